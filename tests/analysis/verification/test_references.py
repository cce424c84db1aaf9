"""The reference values behind the known differences, from solvers that use none of the package."""

import csv
from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp
from scipy.linalg import expm

from tests.pages import ROOT
from valuation.analysis.verification import leung, pociello, textbooks

STATES = ["able", "mild", "moderate", "severe", "profound", "dead"]


def references(check):
    """The reference value that each of a check's known differences is held to."""
    return [figure.reference.expected for figure in check() if figure.reference is not None]


def leungs_intensities():
    """Table 7 as a function of age: log-linear, and level after 80 but for mortality."""
    table = ROOT / "valuation" / "bases" / "data" / "leung_male_intensities.csv"
    logs, listed = np.zeros((7, 6, 6)), np.zeros((6, 6))
    for row in csv.DictReader(table.read_text("utf-8").splitlines()):
        move = STATES.index(row["from"]), STATES.index(row["to"])
        logs[int(row["age"]) // 10 - 2][move], listed[move] = np.log(float(row["rate"])), 1

    def at(age):
        decade = min(int(age) // 10 - 2, 5)
        share = (age - 20) / 10 - decade
        shares = np.array([min(share, 1)] * 5 + [share])
        return listed * np.exp(logs[decade] + shares * (logs[decade + 1] - logs[decade]))

    return at


def leungs_premiums():
    """Thiele's equation back from 110, where all die: 1 while able, 1 in claim, 1 at death."""
    intensities = leungs_intensities()

    def slope(age, flat):
        rates, values = intensities(age)[:5], flat.reshape(5, 3)
        paid = np.column_stack([[1, 0, 0, 0, 0], [0, 0, 0, 1, 1], rates[:, 5]])
        leaving = np.log(1.04) + rates.sum(axis=1, keepdims=True)
        return (leaving * values - rates[:, :5] @ values - paid).ravel()

    values, while_able = np.tile([0.0, 0.0, 1.0], 5), {}
    for later, age in pairwise(range(110, 10, -10)):
        values = solve_ivp(slope, (later, age), values, "DOP853", rtol=1e-11, atol=1e-12).y[:, -1]
        while_able[age] = values[:3]
    premiums, claims, deaths = np.transpose([while_able[age] for age in (20, 30, 40, 50, 60)])
    single = 400 * 52 * claims
    return [*(single / premiums), *((single + 25_000 * deaths) / premiums), *single]


def test_leungs_reference_premiums_solve_thieles_equation():
    assert references(leung.premiums) == pytest.approx(leungs_premiums(), abs=0.0005)


def test_the_examinations_reference_value_is_its_integral():
    rates = np.array([[-0.05, 0.03], [0.01, -0.06]])
    spells = quad(lambda t: np.exp(-0.07 * t) * expm(rates * t)[0, 0] * 0.03, 0, 10)[0]
    value = 1000 * spells * np.exp(-0.13) / 0.13
    assert references(textbooks.deferred_sickness) == pytest.approx([value], abs=0.005)


def test_pociellos_column_of_incidence_is_the_death_rate_from_age_66():
    printed = [figure.expected for figure in pociello.annual_incidence() if figure.reason]
    deaths = 1 - pociello.LIVES[1:] / pociello.LIVES[:-1]
    assert printed[1:] == pytest.approx(deaths[1:], abs=5e-6)
