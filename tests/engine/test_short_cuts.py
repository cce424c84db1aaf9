"""Long cover on ordinary rates, which is where the engine's short cuts apply."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from tests.long_cover import AMOUNTS, BASIS, CURVES, HOLDERS, basis_of
from tests.reference.cases import Case
from tests.reference.simple import DATE, frame, policy, product, simple_basis
from valuation.engine.projection import project_policies
from valuation.engine.reserves import PRESENT_VALUES, value_policies
from valuation.model.basis import Expenses, Lapse
from valuation.model.curve import Curve

ANNUITIES = {
    "monthly": {},
    "continuous": {"frequency": "continuous"},
    "yearly in advance": {"frequency": 1, "timing": "advance", "indexation": 0.03},
    "deferred and limited": {"deferred_months": 6, "max_months": 36, "indexation": 0.05},
}


def case_of(annuity, basis, premiums=4):
    contract = product(
        premium={"frequency": premiums, "indexation": 0.01},
        annuity={"multiple": {"mild": 0.5, "severe": 1}, **annuity},
        lump_sum={"multiple": {"active": {"severe": 1}}},
        death_benefit={},
        cover={"waiting_months": 12},
    )
    return Case([AMOUNTS | holder for holder in HOLDERS], contract, basis, DATE)


def assert_agrees(case):
    exact = case.solve()
    found = value_policies(*case.arguments).select(PRESENT_VALUES).to_numpy()
    # A fifth of what is promised.
    shares = np.array([case.tolerance(holder) for holder in case.policies]) / 5
    assert (np.abs(found - exact).max(axis=1) <= shares * exact.sum(axis=1)).all()


@pytest.mark.parametrize("curve", CURVES.values(), ids=CURVES)
@pytest.mark.parametrize("annuity", ANNUITIES.values(), ids=ANNUITIES)
def test_long_cover_agrees_with_the_independent_solver(annuity, curve):
    assert_agrees(case_of(annuity, replace(BASIS, curve=curve)))


@pytest.mark.parametrize("curve", CURVES.values(), ids=CURVES)
def test_monthly_instalments_agree_with_the_independent_solver(curve):
    assert_agrees(case_of({"indexation": 0.01}, replace(BASIS, curve=curve), premiums=12))


@pytest.mark.parametrize("limiting_age", [95, 105])
@pytest.mark.parametrize("last_force", [0.3, 50])
def test_the_lives_who_reach_the_last_age_are_valued_in_full(limiting_age, last_force):
    basis = basis_of(limiting_age, last_force)
    assert_agrees(case_of(ANNUITIES["yearly in advance"], basis, premiums=1))


@pytest.mark.parametrize(
    "birth", [date(1961, 12, 31), date(1962, 1, 1), date(1961, 12, 20)], ids=str
)
@pytest.mark.parametrize("frequency", [1, 4, 12])
@pytest.mark.parametrize(
    "forces",
    [
        {"active.ill": 0.05, "active.dead": 0.01, "ill.active": 12},
        {"active.ill": 0.05, "active.dead": 0.01, "ill.dead": 2},
        {"active.mild": 0.4, "mild.worse": 0.4, "worse.ill": 0.4, "ill.dead": 0.4},
    ],
    ids=["quick recovery", "quick death", "three moves away"],
)
def test_a_short_term_annuity_in_a_state_that_is_yet_to_be_reached(forces, frequency, birth):
    contract = product(annuity={"multiple": {"ill": 1}, "frequency": frequency})
    life = policy(birth_date=birth, issue_date=date(2020, 1, 9), annuity=1e4)
    lives = [life | {"end_date": end} for end in (date(2027, 3, 9), date(2028, 1, 9), None)]
    assert_agrees(Case(lives, contract, simple_basis(forces, interest=0.03), DATE))


@pytest.mark.parametrize("indexation", [0.1, 0.5, 0.99])
def test_a_short_term_is_not_lost_in_a_lifetime_of_indexation(indexation):
    contract = product(
        premium={"indexation": indexation},
        annuity={"multiple": {"severe": 1}, "indexation": indexation},
    )
    young = policy(birth_date=date(2005, 4, 5), end_date=date(2030, 12, 31))
    basis = replace(BASIS, curve=Curve.flat(-0.09), lapse=Lapse(), expenses=Expenses())
    assert_agrees(Case([young | {"annuity": 1e4}, young | {"premium": 1e3}], contract, basis, DATE))


def test_the_hours_between_the_limiting_age_and_its_birthday_are_not_a_year():
    # 110 years of 365.25 days end at noon on 11 January, and steep forces end a step after that.
    life = policy(birth_date=date(1916, 1, 12), issue_date=date(2000, 3, 31), premium=5000.0)
    contract = product(premium={"frequency": "continuous"})
    for force in np.linspace(61, 63, 5):
        assert_agrees(Case([life], contract, simple_basis({"active.dead": force}), DATE))


@pytest.mark.parametrize("curve", CURVES.values(), ids=CURVES)
@pytest.mark.parametrize("annuity", ["monthly", "deferred and limited"])
def test_what_is_reused_from_one_policy_never_changes_the_next(annuity, curve):
    case = case_of(ANNUITIES[annuity], replace(BASIS, curve=curve), premiums=12)
    _, *rest = case.arguments
    holders = [*case.policies, *case.policies[::-1]]
    together = value_policies(frame(holders), *rest)["reserve"].to_list()
    assert together == [value_policies(frame([one]), *rest)["reserve"].item() for one in holders]


def test_a_run_off_by_windows_equals_one_that_follows_each_cohort_of_claims():
    case = case_of(ANNUITIES["deferred and limited"], BASIS)
    holders = frame(case.policies)
    # Two bands with the same rates change nothing, but make the engine follow cohorts.
    twice = np.repeat(BASIS.transitions.intensities, 2, axis=2)
    banded = replace(BASIS.transitions, intensities=twice, durations=np.array([0.0, 1.0]))
    ends, groups = [date(year, 6, 30) for year in range(2026, 2080)], np.arange(len(holders))
    by_windows, by_cohorts = (
        project_policies(holders, {"simple": case.product}, basis, DATE, ends, groups)
        for basis in (BASIS, replace(BASIS, transitions=banded))
    )
    for item in ("policies", "reserve", "annuities", "expenses", "pv_net_outgo"):
        expected = getattr(by_cohorts, item)
        assert getattr(by_windows, item) == pytest.approx(expected, abs=2e-4 * abs(expected).max())
