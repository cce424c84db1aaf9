"""A book's run-off, against the independent solver and against each policy's own workings."""

from dataclasses import fields, replace
from datetime import date, timedelta

import numpy as np
import pytest

from tests.engine.agreement import ends_of
from tests.long_cover import AMOUNTS, BASIS, CURVES, HOLDERS, basis_of
from tests.reference.cases import Case
from tests.reference.dates import add_months
from tests.reference.simple import DATE, policy, product, simple_basis
from tests.reference.solver import flows
from valuation.engine.projection import project_policies, project_totals
from valuation.model.periods import Period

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


def both_ways(case, period, groups):
    arguments = *case.arguments, ends_of(case, period), groups
    return project_totals(*arguments), project_policies(*arguments)


def assert_alike(found, expected, share):
    """Each figure is within a share of the largest that its group has of that kind."""
    for name in (field.name for field in fields(found)):
        figures = getattr(expected, name)
        allowed = share * np.abs(figures).max(axis=(1, 2), keepdims=True) + 1e-9
        errors = np.abs(getattr(found, name) - figures) / allowed
        assert errors.max() <= 1, (name, np.unravel_index(errors.argmax(), errors.shape))


@pytest.mark.parametrize("contract", [CONTRACT, AS_SOLD], ids=["plain", "as sold"])
def test_each_policys_yearly_lives_and_flows_agree_with_the_independent_solver(contract):
    case = Case(LIVES[1:], contract, BASIS, DATE)
    ends = ends_of(case, Period.YEAR)
    found = project_totals(*case.arguments, ends, np.arange(len(case.policies)))
    for number, life in enumerate(case.policies):
        for name, figures in flows(life, contract, BASIS, DATE, ends)._asdict().items():
            error = np.abs(getattr(found, name)[number] - figures).max()
            assert error <= 1e-4 * np.abs(figures).max() + 1e-9, name


@pytest.mark.parametrize("curve", CURVES.values(), ids=CURVES)
def test_the_opening_reserve_and_the_discounted_flows_are_the_solvers_reserve(curve):
    case = Case(LIVES, CONTRACT, replace(BASIS, curve=curve), DATE)
    found = project_totals(*case.arguments, ends_of(case, Period.YEAR), np.arange(len(LIVES)))
    exact = case.solve()
    for reserves in (found.reserve[:, 0].sum(axis=1), found.pv_net_outgo.sum(axis=(1, 2))):
        assert (np.abs(reserves - exact @ [1, 1, -1]) <= 1e-4 * exact.sum(axis=1)).all()


@pytest.mark.parametrize("curve", CURVES.values(), ids=CURVES)
@pytest.mark.parametrize("period", Period)
def test_a_mixed_book_equals_its_policies_one_by_one(period, curve):
    case = mixed_book(replace(BASIS, curve=curve))
    assert_alike(*both_ways(case, period, np.arange(len(case.policies)) % 2), 1e-4)


@pytest.mark.parametrize("today", [DATE, date(2026, 2, 28), date(2028, 2, 29), date(2026, 8, 17)])
@pytest.mark.parametrize("period", Period)
def test_each_policy_of_a_book_keeps_its_own_dates(period, today):
    case = Case(LIVES, CONTRACT, BASIS, today)
    assert_alike(*both_ways(case, period, np.arange(len(LIVES))), 1e-4)


def test_merging_old_claims_keeps_each_figure_within_the_promised_accuracy():
    window = product(premium={}, annuity={"multiple": {"mild": 0.5, "severe": 1}, "max_months": 60})
    lives = [life | {"claim_date": DATE - timedelta(290)} for life in LIVES]
    found, expected = both_ways(
        Case(lives, window, BASIS, DATE), Period.YEAR, np.arange(len(lives))
    )
    assert np.abs(found.annuities - expected.annuities).max() > 0
    assert_alike(found, expected, 2e-3)


def test_a_policys_run_off_does_not_depend_on_those_beside_it():
    window = product(
        premium={}, annuity={"multiple": {"severe": 1}, "deferred_months": 3, "max_months": 48}
    )
    lives = [
        life | {"claim_date": DATE - timedelta(290)} for life in mixed_book(BASIS).policies[::4]
    ]
    case = Case(lives, window, BASIS, DATE)
    (policies, *rest), ends = case.arguments, ends_of(case, Period.YEAR)
    together = project_totals(policies, *rest, ends, np.arange(len(lives)))
    for row in range(0, len(lives), 7):
        alone = project_totals(policies[row], *rest, ends, np.zeros(1, np.int64))
        for name in ("annuities", "reserve"):
            expected = pytest.approx(getattr(together, name)[row], rel=1e-9, abs=1e-9)
            assert getattr(alone, name)[0] == expected


@pytest.mark.parametrize("last_force", [None, 50], ids=["usual rates", "a year of certain death"])
@pytest.mark.parametrize("period", Period)
def test_lives_are_conserved_and_the_reserve_rolls_forward(period, last_force):
    case = mixed_book(basis_of(last_force=last_force))
    (policies, *rest), ends = case.arguments, ends_of(case, period)
    groups = np.zeros(len(policies), np.int64)
    found = project_totals(policies.drop("technical_rate"), *rest, ends, groups)
    assert found.policies[0, -1, :-1] == pytest.approx(0, abs=1e-9)
    gone = (found.lapses + found.expiries).sum(axis=2).cumsum(axis=1)
    assert found.policies.sum(axis=2) + gone == pytest.approx(len(policies), rel=1e-9)
    discount = 1.03 ** -np.array([0, *((end - DATE).days / 365.25 for end in ends)])
    reserve = found.reserve[0].sum(axis=1)
    left = reserve[0] - found.pv_net_outgo[0].sum(axis=1).cumsum()
    assert reserve * discount == pytest.approx(left, abs=1e-9 * reserve[0])


@pytest.mark.parametrize("today", [DATE, date(2026, 8, 28)], ids=str)
@pytest.mark.parametrize("period", [Period.MONTH, Period.YEAR])
def test_each_periods_instalments_are_right_after_february_2100(period, today):
    life = policy(birth_date=date(2005, 6, 15), issue_date=date(2020, 1, 31), annuity=1e4)
    case, a_year = Case([life], CONTRACT, BASIS, today), 12 // period.months
    found, exact = both_ways(case, period, np.zeros(1, np.int64))
    around = slice(73 * a_year, 80 * a_year)
    assert found.annuities[0, around] == pytest.approx(exact.annuities[0, around], rel=3e-5)


def test_survivors_and_premiums_follow_a_constant_force():
    holder = policy(premium=1200.0, issue_date=date(2020, 6, 15))
    lives = [one | {"state": "active"} for one in like(holder, 40, seed=1)]
    case = Case(lives, product(premium={}), simple_basis({"active.dead": 0.2}), DATE)
    found = project_totals(*case.arguments, ends_of(case, Period.YEAR), np.zeros(len(lives), int))
    assert found.policies[0, 8, 0] == pytest.approx(len(lives) * np.exp(-0.2 * 8))
    dues = np.concatenate([add_months(one["issue_date"], np.arange(200)) for one in lives])
    in_2030 = dues[dues.astype("datetime64[Y]") == np.datetime64("2030")]
    years = (in_2030 - np.datetime64(DATE)).astype(float) / 365.25
    assert found.premiums[0, 5, 0] == pytest.approx(100 * np.exp(-0.2 * years).sum(), rel=1e-6)


def test_a_policy_that_ends_with_a_period_expires_in_it():
    lives = [
        one | {"end_date": date(2029 + number % 9, 2, 28)}
        for number, one in enumerate(like(LIVES[1], 40, seed=2))
    ]
    case = Case(lives, CONTRACT, BASIS, date(2028, 2, 29))
    found = project_totals(*case.arguments, ends_of(case, Period.YEAR), np.arange(len(lives)))
    last = [np.flatnonzero(expiries.sum(axis=1))[-1] for expiries in found.expiries]
    assert last == [1 + number % 9 for number in range(len(lives))]
