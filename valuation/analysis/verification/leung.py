"""Leung: from probabilities to intensities, and premiums in six states with recovery."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from valuation.analysis.pricing.premiums import tariff
from valuation.analysis.pricing.proposal import Proposal
from valuation.analysis.verification.figure import (
    CONTINUOUS_ACCURACY,
    Citation,
    Figure,
    KnownDifference,
    Origin,
)
from valuation.bases.matrices import exponential, logarithm
from valuation.bases.tables.builtin import builtin_table
from valuation.bases.transitions.derive import from_intensities
from valuation.bases.transitions.generators import RepairMethod, to_intensities
from valuation.bases.transitions.interpolation import Extrapolation, Interpolation
from valuation.model.basis import Basis
from valuation.model.curve import Curve
from valuation.model.product import Annuity, DeathBenefit, Premium, Product
from valuation.model.states import StateSpace
from valuation.model.transitions import generator

STATES = StateSpace(("able", "mild", "moderate", "severe", "profound", "dead"))
MAN_OF_20 = np.array(
    [
        [0.990045, 0.005229, 0.001793, 0.000926, 0.000808, 0.001199],
        [0.15, 0.844587, 0.002142, 0.001107, 0.000965, 0.001199],
        [0, 0.15, 0.846325, 0.001322, 0.001153, 0.001199],
        [0, 0, 0.1, 0.895797, 0.001378, 0.002825],
        [0, 0, 0, 0.05, 0.945549, 0.004451],
        [0, 0, 0, 0, 0, 1],
    ]
)
TABLE_3 = {
    ("able", "mild"): "0.005552",
    ("mild", "able"): "0.163936",
    ("moderate", "able"): "-0.01416",
    ("moderate", "mild"): "0.177510",
    ("severe", "moderate"): "0.114858",
    ("profound", "severe"): "0.054325",
}
AGES = (20, 30, 40, 50, 60)
# For each of his tables: as published, and the reference values.
PREMIUMS = {
    16: ("740 937 1,283 1,931 3,212", "746.276 977.494 1,356.064 1,975.727 2,918.368"),
    17: ("917 1,211 1,758 2,800 4,897", "927.416 1,253.774 1,804.935 2,759.743 4,382.136"),
    18: (
        "14,457 16,646 19,346 22,464 25,560",
        "14,412.877 17,106.018 20,394.859 23,625.638 25,214.809",
    ),
}
UNGRADUATED = (
    "His graduation's parameters are printed too roughly to use at old ages. This basis is his "
    "table 7: log-linear between its ages; after 80 mortality goes on log-linearly to 110 and the "
    "other rates hold."
)


def logarithms() -> Iterator[Figure]:
    """The logarithm of a matrix, and the distance of each repair from the matrix."""
    simple = logarithm(np.array([[[0.9, 0.1, 0], [0, 0.8, 0.2], [0, 0, 1]]]))[0]
    yield Citation("Three states in a chain", Origin.REFERENCE).figure(
        "Logarithm: first state to last", "-0.01242", simple[0, 2]
    )
    logs = logarithm(MAN_OF_20[None])[0]
    for (source, target), printed in TABLE_3.items():
        entry = logs[STATES.index(source), STATES.index(target)]
        yield Citation("Leung, table 3").figure(
            f"Logarithm at 20: {source} to {target}", printed, entry
        )
    table_7 = from_intensities(builtin_table("leung", "intensities").frame.filter(age=20), STATES)
    his = exponential(generator(table_7.transitions.intensities[0, 0, 0, 0]))
    yield from Citation("Leung, tables 1 and 7", Origin.REFERENCE).figures(
        "Distance at 20: {}",
        ("zeroing", "his table 7", "nearest generator"),
        "0.022054 0.017359 0.017314",
        (
            float(to_intensities(MAN_OF_20, RepairMethod.ZEROING).distance),
            float(np.linalg.norm(MAN_OF_20 - his)),
            float(to_intensities(MAN_OF_20, RepairMethod.NEAREST).distance),
        ),
    )


def premiums() -> Iterator[Figure]:
    """400 a week while severe or profound, at 4%; the rider adds 25,000 at death."""
    derived = from_intensities(
        builtin_table("leung", "intensities").frame,
        STATES,
        limiting_age=110,
        interpolation=Interpolation.LOG_LINEAR,
        extrapolation=Extrapolation.MORTALITY,
    )
    basis = Basis("leung", derived.transitions, Curve.flat(0.04))
    product = Product(
        name="care",
        premium=Premium(frequency="continuous"),
        annuity=Annuity(multiple={"severe": 1, "profound": 1}, frequency="continuous"),
        death_benefit=DeathBenefit(),
    )
    proposal = Proposal(sex="male", age=AGES[0], annuity=400 * 52)
    alone = tariff(basis, product, proposal, AGES)
    rider = tariff(basis, product, replace(proposal, death_benefit=25_000), AGES)
    # A level premium is a ratio of two present values, and has the error of both.
    for case, table, present_values, computed in (
        ("Stand-alone, a year", 16, 2, alone["level_premium"]),
        ("With rider, a year", 17, 2, rider["level_premium"]),
        ("Stand-alone, single", 18, 1, alone["single_premium"]),
    ):
        published, reference = PREMIUMS[table]
        accuracy = present_values * CONTINUOUS_ACCURACY
        table_7 = Citation("Leung, table 7, to age 110", Origin.REFERENCE, relative=accuracy)
        stated = list(table_7.figures(case + ": man of {}, on table 7", AGES, reference, computed))
        yield from stated
        yield from KnownDifference(f"Leung, table {table}", UNGRADUATED).figures(
            case + ": man of {}", AGES, published, stated
        )
