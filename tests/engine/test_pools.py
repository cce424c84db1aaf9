"""A run-off in pools equals the sum of its policies' own, whatever they have in common."""

from dataclasses import fields, replace
from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest

from tests.long_cover import AMOUNTS, BASIS, CURVES, HOLDERS, basis_of
from tests.reference.dates import add_months
from tests.reference.simple import DATE, frame, policy, product, simple_basis, transitions_of
from tests.reference.solver import solve
from valuation.analysis.runoff.in_force import period_ends
from valuation.engine import pools, projection, solver
from valuation.engine.projection import last_date, project_policies, project_totals
from valuation.model.periods import Period

CONTRACT = product(
    premium={"frequency": 4, "indexation": 0.01},
    annuity={"multiple": {"mild": 0.5, "severe": 1}, "indexation": 0.02},
    lump_sum={"multiple": {"active": {"severe": 1}}},
    death_benefit={},
    maturity={},
    cover={"waiting_months": 12},
)


@pytest.fixture
def pooled(monkeypatch):
    """Lets a small book be pooled, and lists how many policies each chunk gave to pools."""
    counts = []

    def counting(tables, policies, groups, *rest):
        alone = pools.project_pools(tables, policies, groups, *rest)
        counts.append(len(groups) - len(alone))
        return alone

    monkeypatch.setattr(projection, "LEAST_POOLED", 1)
    monkeypatch.setattr(pools, "LEAST_MEMBERS", 1)
    monkeypatch.setattr(solver, "project_pools", counting)
    return counts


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


def both_ways(policies, basis, period, groups, contract=CONTRACT, today=DATE):
    ends = period_ends(today, last_date(policies, basis, today), period)
    arguments = policies, {"simple": contract}, basis, today, ends, groups
    return project_totals(*arguments), project_policies(*arguments)


def interpolated(found, expected):
    """How many groups differ by more than rounding, and so went through a pool's birthdays."""
    return (np.abs(found.policies - expected.policies).max(axis=(1, 2)) > 1e-12).sum()


def assert_alike(found, expected, share):
    """Each figure is within a share of the largest that its group has of that kind."""
    for name in (field.name for field in fields(found)):
        figures = getattr(expected, name)
        allowed = share * np.abs(figures).max(axis=(1, 2), keepdims=True) + 1e-9
        errors = np.abs(getattr(found, name) - figures) / allowed
        assert errors.max() <= 1, (name, np.unravel_index(errors.argmax(), errors.shape))


@pytest.mark.parametrize("curve", CURVES.values(), ids=CURVES)
@pytest.mark.parametrize("period", Period)
def test_a_mixed_book_in_pools_equals_its_policies_one_by_one(pooled, period, curve):
    lives = [one for seed, holder in enumerate(HOLDERS[1:]) for one in like(holder, 30, seed)]
    groups = np.arange(len(lives)) % 2
    found, expected = both_ways(frame(lives), replace(BASIS, curve=curve), period, groups)
    assert sum(pooled) > 0.8 * len(lives)
    assert interpolated(found, expected) == 2
    assert_alike(found, expected, 1e-4)


@pytest.mark.parametrize("today", [DATE, date(2026, 2, 28), date(2028, 2, 29), date(2026, 8, 17)])
@pytest.mark.parametrize("period", Period)
def test_each_member_of_a_pool_keeps_its_own_dates(pooled, period, today):
    lives = [AMOUNTS | holder for holder in HOLDERS]
    found, expected = both_ways(frame(lives), BASIS, period, np.arange(len(lives)), today=today)
    # All but those born at a period's end, and the one with amounts of its own.
    assert interpolated(found, expected) >= len(lives) - 4
    assert_alike(found, expected, 1e-4)


@pytest.mark.parametrize("curve", CURVES.values(), ids=CURVES)
def test_a_pools_reserve_and_discounted_flows_agree_with_the_independent_solver(pooled, curve):
    lives, basis = [AMOUNTS | holder for holder in HOLDERS], replace(BASIS, curve=curve)
    found, one_by_one = both_ways(frame(lives), basis, Period.YEAR, np.arange(len(lives)))
    # Corners within a period raise the estimated error, so that most policies go one by one.
    assert interpolated(found, one_by_one) >= (3 if curve is CURVES["broken years"] else 7)
    for number, life in enumerate(lives):
        exact = solve(life, CONTRACT, basis, DATE)
        reserve = pytest.approx(exact.reserve, abs=1e-4 * sum(exact))
        assert found.reserve[number, 0].sum() == reserve
        assert found.pv_net_outgo[number].sum() == reserve


@pytest.mark.parametrize("today", [DATE, date(2026, 8, 28)], ids=str)
@pytest.mark.parametrize("period", [Period.MONTH, Period.YEAR])
def test_each_periods_instalments_are_right_after_february_2100(pooled, period, today):
    life = policy(birth_date=date(2005, 6, 15), issue_date=date(2020, 1, 31), annuity=1e4)
    found, expected = both_ways(frame([life]), BASIS, period, np.zeros(1, np.int64), today=today)
    a_year = 12 // period.months
    later = slice(76 * a_year, 80 * a_year)
    assert found.annuities[0, later] == pytest.approx(expected.annuities[0, later], rel=3e-5)
    # In 2100 itself, some instalments are taken a day late.
    around = slice(73 * a_year, 76 * a_year)
    assert found.annuities[0, around] == pytest.approx(expected.annuities[0, around], rel=1e-3)


def test_a_pools_survivors_and_premiums_follow_a_constant_force(pooled):
    lives = list(like(policy(premium=1200.0, issue_date=date(2020, 6, 15)), 40, seed=1))
    policies = frame(lives).with_columns(state=pl.lit("active"))
    basis, monthly = simple_basis({"active.dead": 0.2}), product(premium={})
    found, _ = both_ways(policies, basis, Period.YEAR, np.zeros(40, np.int64), monthly)
    assert pooled == [40]
    assert found.policies[0, 8, 0] == pytest.approx(40 * np.exp(-0.2 * 8))
    dues = np.concatenate([add_months(one["issue_date"], np.arange(200)) for one in lives])
    in_2030 = dues[dues.astype("datetime64[Y]") == np.datetime64("2030")]
    years = (in_2030 - np.datetime64(DATE)).astype(float) / 365.25
    assert found.premiums[0, 5, 0] == pytest.approx(100 * np.exp(-0.2 * years).sum(), rel=1e-6)


@pytest.mark.parametrize("period", Period)
def test_pools_conserve_lives_and_roll_forward_through_a_year_of_certain_death(pooled, period):
    lives = [one for seed, holder in enumerate(HOLDERS[1:]) for one in like(holder, 3, seed)]
    policies, basis = frame(lives).drop("technical_rate"), basis_of(last_force=50)
    found, _ = both_ways(policies, basis, period, np.zeros(len(lives), np.int64))
    assert sum(pooled) > 0.8 * len(lives)
    assert min(found.policies.min(), found.deaths.min(), found.annuities.min()) >= 0
    gone = (found.lapses + found.expiries).sum(axis=2).cumsum(axis=1)
    assert found.policies.sum(axis=2) + gone == pytest.approx(len(lives), rel=1e-6)
    ends = period_ends(DATE, last_date(policies, basis, DATE), period)
    discount = 1.03 ** -np.array([0, *((end - DATE).days / 365.25 for end in ends)])
    reserve = found.reserve[0].sum(axis=1)
    left = reserve[0] - found.pv_net_outgo[0].sum(axis=1).cumsum()
    assert reserve * discount == pytest.approx(left, abs=1e-9 * reserve[0])


@pytest.mark.parametrize(("noise", "is_pooled"), [(0, True), (0.1, False)])
def test_rates_that_jump_between_birthdays_are_not_pooled(pooled, noise, is_pooled):
    ages = np.arange(60 * 12, 100 * 12 + 1) / 12
    rates = np.zeros((2, 1, 1, len(ages) - 1, 2, 2))
    rates[..., 0, 1] = 0.01 * np.exp(0.09 * (ages[:-1] - 60)) * (1 + noise * (ages[:-1] % 1 < 0.4))
    slopes = rates * 0.09
    basis = replace(BASIS, transitions=transitions_of(["active"], ages, rates, slopes))
    life = policy(premium=100.0, birth_date=date(1960, 5, 4), issue_date=date(2015, 2, 9))
    yearly = product(premium={"frequency": 1})
    found, expected = both_ways(frame([life]), basis, Period.YEAR, np.zeros(1, np.int64), yearly)
    assert sum(pooled) == is_pooled
    assert_alike(found, expected, 1e-4)
