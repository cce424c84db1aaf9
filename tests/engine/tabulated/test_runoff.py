"""The tabulated run-off, against the independent solver and against the exact method."""

from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pytest

from tests.engine.agreement import ends_of
from tests.long_cover import AMOUNTS, BASIS, CURVES, HOLDERS, basis_of
from tests.reference.cases import Case
from tests.reference.dates import add_months
from tests.reference.simple import DATE, policy, product, simple_basis
from tests.reference.solver import Flows, flows
from valuation.engine.projection import LEAST_TABULATED, project_policies, project_totals
from valuation.engine.tabulated import method
from valuation.model.periods import Period

#: How far a figure may be out, as a share of the largest of its kind.
FLOWS, RESERVE, RESERVE_BY_STATE = 1e-3, 5e-5, 6e-3
CONTRACT = product(
    premium={"frequency": 4, "indexation": 0.01},
    annuity={"multiple": {"mild": 0.5, "severe": 1}, "indexation": 0.02},
    lump_sum={"multiple": {"active": {"severe": 1}}},
    death_benefit={},
    maturity={},
    cover={"waiting_months": 12},
)
AS_SOLD = product(
    premium={"tariff": [[18, 100], [65, 130], [75, 170]]},
    annuity={"multiple": {"mild": 0.5, "severe": 1}, "indexation": 0.02, "claim_indexation": 0.03},
    lump_sum={"multiple": {"active": {"severe": 1}}},
    death_benefit={},
    paid_up={"scale": [[8, 0.25], [30, 0.7]]},
    surrender={"paid": True, "premium_share": [[1, 0.1], [8, 0.3]]},
)
LIVES = [AMOUNTS | holder for holder in HOLDERS]


@pytest.fixture
def tabulated(monkeypatch):
    """Lists, for each policy of a run-off that was offered to the method, whether it took it."""
    taken = []

    def noting(*arguments, project=method.project):
        accepted = project(*arguments)
        taken.extend(accepted.tolist())
        return accepted

    monkeypatch.setattr(method, "project", noting)
    return taken


def each_repeated(case, ends):
    """A run-off with a group for each policy, and the copies of it that make enough to tabulate."""
    policies, *rest = case.arguments
    copies = -(-LEAST_TABULATED // len(policies))
    rows = np.arange(len(policies)).repeat(copies)
    return project_totals(policies[rows], *rest, ends, rows), copies


def like(holder, count, seed):
    """Policies with other birthdays, due dates, amounts and states, and terms on anniversaries."""
    random = np.random.default_rng(seed)
    for _ in range(count):
        one = {name: amount * random.uniform(0.5, 2) for name, amount in AMOUNTS.items()} | holder
        one["birth_date"] -= timedelta(int(random.integers(120)))
        shift = timedelta(int(random.integers(200)))
        for name in {"issue_date", "premium_end_date", "end_date", "cover_end_date"} & set(one):
            one[name] -= shift
        yield one | {"state": random.choice([one["state"], "mild", "severe"], p=[0.8, 0.1, 0.1])}


def mixed_book(basis):
    lives = [one for seed, holder in enumerate(HOLDERS[1:]) for one in like(holder, 20, seed)]
    return Case(lives, CONTRACT, basis, DATE)


def assert_within(found, expected, share, name):
    assert np.abs(found - expected).max() <= share * np.abs(expected).max() + 1e-9, name


def assert_equals_the_exact_run_off(case):
    arguments = *case.arguments, ends_of(case, Period.YEAR), np.zeros(len(case.policies), np.int64)
    found, exact = project_totals(*arguments), project_policies(*arguments)
    for name in Flows._fields:
        assert_within(getattr(found, name), getattr(exact, name), FLOWS, name)
    assert_within(found.reserve.sum(axis=2), exact.reserve.sum(axis=2), RESERVE, "reserve")
    assert_within(found.reserve, exact.reserve, RESERVE_BY_STATE, "reserve by state")


@pytest.mark.parametrize("contract", [CONTRACT, AS_SOLD], ids=["plain", "as sold"])
def test_a_books_yearly_lives_and_flows_agree_with_the_independent_solver(tabulated, contract):
    case = Case(LIVES[1:], contract, BASIS, DATE)
    ends = ends_of(case, Period.YEAR)
    found, copies = each_repeated(case, ends)
    exact = [flows(life, contract, BASIS, DATE, ends) for life in case.policies]
    assert np.mean(tabulated) >= 0.9
    for name, figures in zip(Flows._fields, np.sum(exact, axis=0), strict=True):
        assert_within(getattr(found, name).sum(axis=0) / copies, figures, FLOWS, name)


@pytest.mark.parametrize("curve", CURVES.values(), ids=CURVES)
def test_the_opening_reserve_and_the_discounted_flows_are_the_solvers_reserve(tabulated, curve):
    case = Case(LIVES, CONTRACT, replace(BASIS, curve=curve), DATE)
    (found, copies), exact = each_repeated(case, ends_of(case, Period.YEAR)), case.solve()
    assert np.mean(tabulated) >= 0.7
    for reserves in (found.reserve[:, 0].sum(axis=1), found.pv_net_outgo.sum(axis=(1, 2))):
        assert (np.abs(reserves / copies - exact @ [1, 1, -1]) <= 1e-4 * exact.sum(axis=1)).all()


@pytest.mark.parametrize("curve", CURVES.values(), ids=CURVES)
def test_a_mixed_book_equals_its_policies_one_by_one(tabulated, curve):
    assert_equals_the_exact_run_off(mixed_book(replace(BASIS, curve=curve)))
    assert np.mean(tabulated) >= 0.7


@pytest.mark.parametrize(
    "today", [date(2026, 2, 28), date(2028, 2, 29), date(2026, 8, 17)], ids=str
)
def test_periods_may_end_with_february_on_its_29th_or_within_a_month(tabulated, today):
    assert_equals_the_exact_run_off(replace(mixed_book(BASIS), date=today))
    assert np.mean(tabulated) > 0.9


def test_policies_that_are_not_tabulated_join_the_same_totals(tabulated):
    case = mixed_book(BASIS)
    ending = [one | {"end_date": DATE + timedelta(100)} for one in case.policies[::5]]
    assert_equals_the_exact_run_off(replace(case, policies=case.policies + ending))
    assert (tabulated.count(True), tabulated.count(False)) == (200, 40)


@pytest.mark.parametrize("last_force", [None, 50], ids=["usual rates", "a year of certain death"])
@pytest.mark.parametrize("period", Period)
def test_the_reserve_rolls_forward_until_nobody_is_left(tabulated, period, last_force):
    case = mixed_book(basis_of(last_force=last_force))
    (policies, *rest), ends = case.arguments, ends_of(case, period)
    groups = np.zeros(len(policies), np.int64)
    found = project_totals(policies.drop("technical_rate"), *rest, ends, groups)
    assert tabulated == [True] * len(policies)
    assert found.policies[0, -1, :-1] == pytest.approx(0, abs=1e-9)
    discount = 1.03 ** -np.array([0, *((end - DATE).days / 365.25 for end in ends)])
    reserve = found.reserve[0].sum(axis=1)
    left = reserve[0] - found.pv_net_outgo[0].sum(axis=1).cumsum()
    assert reserve * discount == pytest.approx(left, abs=1e-9 * reserve[0])


@pytest.mark.parametrize("today", [DATE, date(2026, 8, 28)], ids=str)
@pytest.mark.parametrize("period", [Period.MONTH, Period.YEAR])
def test_each_periods_instalments_are_right_after_february_2100(tabulated, period, today):
    life = policy(birth_date=date(2005, 6, 15), issue_date=date(2020, 1, 31), annuity=1e4)
    case, a_year = Case([life], CONTRACT, BASIS, today), 12 // period.months
    ends = ends_of(case, period)
    found, copies = each_repeated(case, ends)
    exact = project_policies(*case.arguments, ends, np.zeros(1, np.int64))
    assert set(tabulated) == {True}
    around = slice(73 * a_year, 80 * a_year)
    assert found.annuities[0, around] / copies == pytest.approx(
        exact.annuities[0, around], rel=1e-4
    )


def test_survivors_and_premiums_follow_a_constant_force(tabulated):
    holder = policy(premium=1200.0, issue_date=date(2020, 6, 15))
    lives = [one | {"state": "active"} for one in like(holder, LEAST_TABULATED, seed=1)]
    case = Case(lives, product(premium={}), simple_basis({"active.dead": 0.2}), DATE)
    found = project_totals(*case.arguments, ends_of(case, Period.YEAR), np.zeros(len(lives), int))
    assert tabulated == [True] * len(lives)
    assert found.policies[0, 8, 0] == pytest.approx(len(lives) * np.exp(-0.2 * 8))
    dues = np.concatenate([add_months(one["issue_date"], np.arange(200)) for one in lives])
    in_2030 = dues[dues.astype("datetime64[Y]") == np.datetime64("2030")]
    years = (in_2030 - np.datetime64(DATE)).astype(float) / 365.25
    assert found.premiums[0, 5, 0] == pytest.approx(100 * np.exp(-0.2 * years).sum(), rel=1e-6)


@pytest.mark.parametrize("period", Period)
def test_lives_are_conserved(tabulated, period):
    case = mixed_book(BASIS)
    groups = np.zeros(len(case.policies), np.int64)
    found = project_totals(*case.arguments, ends_of(case, period), groups)
    gone = (found.lapses + found.expiries).sum(axis=2).cumsum(axis=1)
    assert found.policies.sum(axis=2) + gone == pytest.approx(len(case.policies), rel=1e-6)


def test_a_policy_that_ends_with_a_period_expires_in_it(tabulated):
    today = date(2028, 2, 29)
    lives = [
        one | {"end_date": date(2029 + number % 9, 2, 28)}
        for number, one in enumerate(like(LIVES[1], LEAST_TABULATED, seed=2))
    ]
    case = Case(lives, CONTRACT, BASIS, today)
    arguments = *case.arguments, ends_of(case, Period.YEAR), np.zeros(len(lives), np.int64)
    found, exact = project_totals(*arguments), project_policies(*arguments)
    assert np.mean(tabulated) > 0.5
    assert_within(found.expiries, exact.expiries, FLOWS, "expiries")
