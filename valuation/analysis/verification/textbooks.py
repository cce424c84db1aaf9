"""Thiele's equation in a textbook and an examination, and the risk margin."""

from collections.abc import Iterator

import numpy as np

from valuation.analysis.pricing.policy_values import policy_values
from valuation.analysis.pricing.premiums import Method, price
from valuation.analysis.pricing.proposal import Proposal
from valuation.analysis.pricing.stepping import Scheme, Stepping
from valuation.analysis.stress.solvency import risk_margin
from valuation.analysis.verification.figure import (
    CONTINUOUS_ACCURACY,
    Citation,
    Figure,
    KnownDifference,
    Origin,
)
from valuation.analysis.verification.laws import sickness_basis
from valuation.engine.reserves import value_at_issue
from valuation.model.curve import Curve
from valuation.model.product import Annuity, DeathBenefit, Premium, Product

EXAMPLE = "Dickson, Hardy and Waters, example 8.7"
QUESTION = "SOA LTAM, spring 2020, question 4"


def disability_income() -> Iterator[Figure]:
    """Age 40, for 20 years: 100,000 a year while sick and 500,000 at death, all continuous."""
    ages = np.arange(40 * 48, 60 * 48 + 1) / 48
    sickness = 4e-4 + 3.4674e-6 * np.exp(0.138155 * ages)
    death = 5e-4 + 7.5858e-5 * np.exp(0.087498 * ages)
    rates = {
        ("healthy", "sick"): sickness,
        ("sick", "healthy"): 0.1 * sickness,
        ("healthy", "dead"): death,
        ("sick", "dead"): death,
    }
    basis = sickness_basis(ages, rates, force_of_interest=0.04)
    product = Product(
        name="income",
        premium=Premium(frequency="continuous"),
        annuity=Annuity(multiple={"sick": 1}, frequency="continuous"),
        death_benefit=DeathBenefit(),
    )
    proposal = Proposal(sex="male", age=40, term=20, annuity=100_000, death_benefit=500_000)

    def values(method: Method) -> list[float]:
        reserves = policy_values(basis, product, proposal, 5500, [0, 10], method)
        healthy_now, _, healthy_later, sick_later = reserves["reserve"]
        premium = price(basis, product, proposal, method).level_premium or np.nan
        return [healthy_now, healthy_later, sick_later, premium]

    labels = ("healthy at issue", "healthy after 10 years", "sick after 10 years", "premium")
    yield from Citation(EXAMPLE).figures(
        "Euler, monthly: {}",
        labels,
        "3,815.35 18,083.95 829,731.3 5,796.59",
        values(Stepping(Scheme.EULER, 1 / 12)),
    )
    # A reserve is a difference of present values, which are about 70,000 at issue.
    exact = Citation(EXAMPLE, Origin.REFERENCE, absolute=CONTINUOUS_ACCURACY * 70_000)
    yield from exact.figures(
        "Thiele, exact: {}",
        labels,
        "3,634.03 17,964.04 828,361.69 5,782.79",
        values(value_at_issue),
    )


def deferred_sickness() -> Iterator[Figure]:
    """1,000 a year from one year into each sickness that starts within ten years."""
    rates = {
        ("healthy", "sick"): 0.03,
        ("healthy", "dead"): 0.02,
        ("sick", "healthy"): 0.01,
        ("sick", "dead"): 0.05,
    }
    # The question has no limiting age. With one of 130, under 0.001 is lost.
    basis = sickness_basis(np.array([0.0, 129.0]), rates, force_of_interest=0.07)
    annuity = Annuity(multiple={"sick": 1}, frequency="continuous", deferred_months=12)
    proposal = Proposal(sex="male", age=0, annuity=1000, cover_term=10)
    value = price(basis, Product(name="sickness", annuity=annuity), proposal).single_premium
    exact = Citation(QUESTION, Origin.REFERENCE, relative=CONTINUOUS_ACCURACY)
    stated = exact.figure("Deferred sickness, exact", "1,184.18", value)
    yield stated
    rounded = KnownDifference(QUESTION, "The published solution works from rounded factors.")
    yield rounded.figure("Deferred sickness, as printed", "1,182.05", stated)


def cost_of_capital() -> Iterator[Figure]:
    """The risk margin at 6%."""
    yield Citation("Delegated Regulation 2015/35, the formula", Origin.REFERENCE).figure(
        "Risk margin of SCRs 100, 80, 60 at 2%",
        "13.8883",
        risk_margin([100, 80, 60], Curve.flat(0.02)),
    )
