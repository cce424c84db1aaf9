"""The IBNR by the delay integral, against a closed form, a sum by days and a simulation."""

from datetime import date

import numpy as np
import polars as pl
import pytest
from scipy.integrate import quad

from tests.reference.dates import YEAR
from tests.reference.late_claims import ibnr_of
from tests.reference.simple import DATE, frame, policy, product, simple_basis
from valuation.analysis.provisions import by_policy, hidden_claims
from valuation.engine.reserves import value_policies
from valuation.model.provision import ProvisionRules

DELAY = [[0.5, 0.4], [2, 0]]
LIFE = policy(
    birth_date=date(1947, 9, 11), issue_date=date(2015, 5, 20), annuity=12000.0, premium=900.0
)
GROWTH = 1.1 ** (np.arange(60, 110) - 78.0)
GRADED = {
    "active.mild": 0.02 * GROWTH,
    "active.severe": 0.01 * GROWTH,
    "active.dead": 0.03 * GROWTH,
    "mild.active": 0.1,
    "mild.severe": 0.4,
    "mild.dead": 0.1 * GROWTH**0.5,
    "severe.dead": 0.3 * GROWTH**0.5,
}
BANDS = (0, 0.25, 1)
SELECT = {"severe.dead": GRADED["severe.dead"] * np.array([[4], [2], [1]])}
MULTIPLE = {"mild": 0.4, "severe": 1}
TOPPED_UP = {"active": {"mild": 1, "severe": 3}, "mild": {"severe": 2}}


def items(lives, terms, basis, unreported=DELAY, **rules):
    policies, products = frame(lives), {terms.name: terms}
    values = value_policies(policies, products, basis, DATE)
    given = ProvisionRules(ibnr={"method": "delay", "unreported": unreported}, **rules)
    return by_policy.policy_items(policies, values, products, basis, DATE, given)


@pytest.mark.parametrize(
    ("issued", "unreported"),
    [(date(2010, 1, 1), DELAY), (date(2025, 8, 31), DELAY), (date(2010, 1, 1), [[0.1, 0]])],
)
def test_with_constant_rates_the_ibnr_is_the_closed_form(issued, unreported):
    enter, die, die_in_claim, force = 0.02, 0.01, 0.3, np.log(1.03)
    forces = {"active.sick": enter, "active.dead": die, "sick.dead": die_in_claim}
    terms = product(annuity={"multiple": {"sick": 1}, "frequency": "continuous"})
    life = policy(issue_date=issued, annuity=12000.0)
    found = items([life], terms, simple_basis(forces, interest=0.03), unreported)

    def certain(force):
        return -np.expm1(-force * 50) / force

    sick = certain(die_in_claim + force)
    active = enter * (certain(enter + die + force) - sick) / (die_in_claim - enter - die)

    def weight(u):
        share = np.interp(u, *zip((0, 1), *unreported, strict=True))
        return enter * share * np.exp((enter + die - die_in_claim) * u)

    longest = min(unreported[-1][0], (DATE - issued).days / YEAR)
    strain = quad(lambda u: weight(u) * 12000 * (sick + u - active), 0, longest)[0]
    assert found["ibnr"].item() == pytest.approx(strain / (1 + quad(weight, 0, longest)[0]), 3e-4)


def annuity(**terms):
    return {"annuity": {"multiple": MULTIPLE, **terms}}


CASES = {
    "grades and recovery": (annuity(), {}),
    "a grade outside the claim": ({"annuity": {"multiple": {"severe": 1}}}, {"state": "mild"}),
    "deferred": (annuity(deferred_months=6), {}),
    "yearly and deferred": (annuity(deferred_months=3, frequency=1), {}),
    "limited": (annuity(deferred_months=3, max_months=12), {}),
    "quarterly and limited": (annuity(max_months=36, frequency=4, timing="advance"), {}),
    "continuous and limited": (annuity(max_months=12, frequency="continuous", indexation=0.05), {}),
    "indexed in claim": (annuity(indexation=0.01, claim_indexation=0.06), {}),
    "lump sums": ({"lump_sum": {"multiple": TOPPED_UP, "indexation": 0.05}}, {"lump_sum": 9e3}),
    "one lump sum, on worsening": (
        annuity() | {"lump_sum": {"multiple": {"mild": {"severe": 1}}, "once": True}},
        {"lump_sum": 5e4},
    ),
    "waiting by cause": (
        annuity() | {"cover": {"waiting_months": {"accident": 0, "illness": 12}}},
        {"issue_date": date(2024, 8, 17), "medical_loading": 1.0},
    ),
    "cover that has ended": (annuity(), {"cover_end_date": date(2025, 10, 5)}),
    "select": (annuity(), {}),
    "select and deferred": (annuity(deferred_months=3), {}),
    "select, yearly and limited": (annuity(max_months=24, frequency=1), {}),
}


@pytest.mark.parametrize("case", CASES)
def test_the_ibnr_is_the_sum_over_every_claim_date(case):
    sections, columns = CASES[case]
    select = {"bands": BANDS} if "select" in case else {}
    causes = {"accident": 0.3, "illness": 0.7}
    forces = GRADED | (SELECT if select else {})
    basis = simple_basis(forces, interest=0.03, ages=(60, 110), causes=causes, **select)
    terms, life = product(premium={}, **sections), LIFE | columns
    found = items([life], terms, basis, delay := [[0.5, 0.4], [1.4, 0]]).row(0, named=True)
    expected = ibnr_of(life, terms, basis, DATE, delay, found["gross"] - found["ibnr"])
    assert found["ibnr"] == pytest.approx(expected, rel=1.5e-3)


def test_the_ibnr_is_what_a_simulation_of_delayed_reports_leaves_unprovided():
    """Lives are followed from five years ago. Those alive with no claim reported look active."""
    enter, die, die_in_claim, count = 0.08, 0.03, 0.25, 2_000_000
    random = np.random.default_rng(15)
    began = random.exponential(1 / enter, count)
    dies_active = random.exponential(1 / die, count)
    claims = (began < dies_active) & (began < 5)
    alive = np.where(claims, began + random.exponential(1 / die_in_claim, count), dies_active) > 5
    delay = np.interp(random.uniform(size=count), [0, 0.4, 1], [2, 0.5, 0])
    shown = alive & ~(claims & (began + delay <= 5))

    forces = {"active.sick": enter, "active.dead": die, "sick.dead": die_in_claim}
    basis = simple_basis(forces, interest=0.03)
    terms = product(
        annuity={"multiple": {"sick": 1}}, lump_sum={"multiple": {"active": {"sick": 1}}}
    )
    life = policy(issue_date=date(2020, 12, 15), annuity=12000.0, lump_sum=5000.0)
    found = items([life, life | {"state": "sick"}], terms, basis)
    active, sick = found["gross"] - found["ibnr"]
    fifteenths = [(DATE - date(y, m, 15)).days / YEAR for y in (2024, 2025) for m in range(1, 13)]
    instalments = np.searchsorted(sorted(fifteenths), 5 - began[shown])
    owed = claims[shown] * (sick + 5000 + 1000 * instalments - active)
    error = owed.std() / np.sqrt(len(owed))
    assert error < 0.005 * owed.mean()
    assert found["ibnr"].to_list() == [pytest.approx(owed.mean(), abs=3 * error), 0]


def test_a_policys_ibnr_is_the_same_alone_as_among_others(monkeypatch):
    basis = simple_basis(GRADED | SELECT, ages=(60, 110), bands=BANDS)
    terms = product(premium={}, **annuity(deferred_months=3))
    lives = [
        LIFE | {"birth_date": date(1947 + n % 2, n, 9), "issue_date": date(2026 - n, 13 - n, 28)}
        for n in range(1, 7)
    ]
    together = items(lives, terms, basis)
    monkeypatch.setattr(hidden_claims, "_YEARS_AT_ONCE", 2)
    assert items(lives, terms, basis)["ibnr"].to_list() == pytest.approx(together["ibnr"], 1e-9)


def test_only_a_life_that_could_have_a_covered_claim_has_an_ibnr():
    basis = simple_basis(GRADED, ages=(60, 110))
    terms = product(**annuity(), cover={"waiting_months": 12})
    others = [
        {"state": "dead"},
        {"state": "severe"},
        {"issue_date": DATE},
        {"issue_date": date(2025, 3, 1)},
        {"end_date": date(2025, 5, 20)},
        {"cover_end_date": date(2023, 5, 20)},
    ]
    found = items([LIFE, *(LIFE | one for one in others)], terms, basis)
    assert found.select(pl.col("ibnr").sign())["ibnr"].to_list() == [1] + [0] * len(others)
