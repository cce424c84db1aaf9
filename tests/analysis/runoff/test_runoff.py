from datetime import date

import numpy as np
import polars as pl
import pytest

from tests.reference.simple import DATE, frame, on, policy, product, simple_basis
from tests.reference.solver import solve
from valuation.analysis.runoff.entrants import Entrants, run_off_with_entrants
from valuation.analysis.runoff.in_force import by_period, period_ends, run_off
from valuation.analysis.runoff.shares import project_shares
from valuation.errors import InputError
from valuation.model.basis import Expenses, Lapse, Time
from valuation.model.periods import Period

FORCES = {"active.ill": 0.05, "active.dead": 0.02, "ill.active": 0.1, "ill.dead": 0.2}
COSTS = Expenses(per_policy=30, premium_share=0.05, inflation=0.02)
OWN_COSTS = {"acquisition": 150, "per_policy": 10}
INCOME = product(premium={}, annuity={"multiple": {"ill": 1}}, death_benefit={})
AMOUNTS = {"premium": 500.0, "annuity": 10_000.0, "death_benefit": 2000.0}
POLICIES = [
    policy(**AMOUNTS),
    policy(**AMOUNTS, policy_id="P2", issue_date=date(2020, 5, 17), end_date=date(2030, 5, 17)),
    policy(**AMOUNTS, policy_id="P3", state="ill", sex="female", birth_date=date(1930, 2, 1)),
]


def basis_in(time=Time.CONTINUOUS):
    return simple_basis(
        FORCES, interest=0.03, time=time, lapse=Lapse(rates=(0.04,)), expenses=COSTS
    )


def books(basis):
    """One policy at a time, so that each chunk has a horizon of its own."""
    return ((basis, frame([one])) for one in POLICIES)


@pytest.mark.parametrize("period", list(Period))
@pytest.mark.parametrize("time", list(Time))
def test_lives_are_conserved_and_the_discounted_flows_equal_the_reserve(time, period):
    basis = basis_in(time)
    runoff = run_off(books(basis), {"simple": INCOME}, DATE, period)
    totals = runoff.group_by("period_end", maintain_order=True).agg(pl.col(pl.Float64).sum())
    lives = totals["policies"] + (totals["lapses"] + totals["expiries"]).cum_sum()
    assert lives.to_numpy() == pytest.approx(3)
    assert by_period(runoff).select("in active", "in ill", "reserve").row(-1) == (0, 0, 0)
    reserve = sum(solve(one, INCOME, basis, DATE).reserve for one in POLICIES)
    assert totals["pv_net_outgo"].sum() == pytest.approx(reserve, rel=1e-5)
    assert totals["reserve"][0] == pytest.approx(reserve, rel=1e-5)


def test_the_reserve_rolls_forward_with_interest():
    totals = by_period(run_off(books(basis_in()), {"simple": INCOME}, DATE, Period.QUARTER))
    growth = 1.03 ** ((totals["period_end"] - DATE).dt.total_days().to_numpy() / 365.25)
    rolled = (totals["reserve"][0] - totals["pv_net_outgo"].cum_sum().to_numpy()) * growth
    assert totals["reserve"].to_numpy() == pytest.approx(rolled, abs=0.01)


def test_each_group_has_its_own_survivors_and_a_blank_is_a_group():
    policies = frame([policy(), policy(), policy()]).with_columns(
        region=pl.Series(["N", None, "N"])
    )
    book = (simple_basis({"active.dead": 0.1}), policies)
    runoff = run_off([book], {"simple": product()}, DATE, group_by=["region"])
    alive = runoff.filter(period_end=on(4), state="active").select("region", "policies")
    assert dict(alive.iter_rows()) == pytest.approx({"N": 2 * np.exp(-0.4), None: np.exp(-0.4)})


def test_periods_from_a_months_end_stay_on_months_ends():
    ends = period_ends(date(2027, 11, 30), date(2028, 5, 1), Period.QUARTER)
    assert ends == [date(2028, 2, 29), date(2028, 5, 31)]
    assert period_ends(date(2027, 1, 30), date(2027, 3, 1), Period.MONTH)[1] == date(2027, 3, 30)


@pytest.mark.parametrize("time", list(Time))
def test_entrants_join_each_year_and_pay_their_first_premium(time):
    basis = simple_basis({"active.dead": 0}, interest=0.05, time=time)
    sale = policy(premium=100.0, issue_date=date(2025, 3, 1), end_date=date(2027, 3, 1))
    entrants = Entrants([(basis, frame([sale]))], years=2, growth=0.5)
    products = {"simple": product(premium={"frequency": 1})}
    runoff = run_off_with_entrants([(basis, frame([policy()]))], products, DATE, entrants)
    new = runoff.filter(business="new", state="active").head(5)
    assert new["policies"].to_list() == pytest.approx([0, 1, 2.5, 1.5, 0])
    assert new["premiums"].to_list() == pytest.approx([0, 100, 250, 150, 0])
    value = 100 / 1.05 + 250 / 1.05**2 + 150 / 1.05**3
    assert new["pv_net_outgo"].sum() == pytest.approx(-value, rel=1e-4)


@pytest.mark.parametrize("time", list(Time))
@pytest.mark.parametrize("paying", ["premium", "premiums_paid"])
def test_entrants_bear_acquisition_and_first_year_commission(time, paying):
    costs = Expenses(premium_share=0.05, first_year_share=0.4, products={"simple": OWN_COSTS})
    basis = simple_basis({"active.dead": 0}, time=time, expenses=costs)
    sale = policy(**{paying: 100.0}, issue_date=date(2025, 3, 1), end_date=date(2027, 3, 1))
    products = {"simple": product(premium={"frequency": 1})}
    new = run_off_with_entrants([], products, DATE, Entrants([(basis, frame([sale]))]))
    second = 100 * (paying == "premium")
    assert new["premiums"].sum() == pytest.approx(100 + second)
    assert new["expenses"].sum() == pytest.approx(150 + 40 + 0.05 * second + 2 * 10, rel=1e-3)
    assert new["pv_net_outgo"].sum() == pytest.approx((new["expenses"] - new["premiums"]).sum())


def test_an_entrant_who_is_already_paid_up_is_refused():
    entrants = Entrants([(basis_in(), frame([policy(paid_up_date=DATE)]))])
    with pytest.raises(InputError, match=r"policy P1.*not paid-up"):
        run_off_with_entrants([], {"simple": INCOME}, DATE, entrants)


def test_an_entrant_who_is_already_in_claim_is_refused():
    entrants = Entrants([(basis_in(), frame(POLICIES))])
    with pytest.raises(InputError, match=r"policy P3.*starts in the state 'active'"):
        run_off_with_entrants([], {"simple": INCOME}, DATE, entrants)


def test_shares_follow_the_one_year_matrices_and_all_die_at_the_limiting_age():
    basis = simple_basis({"active.dead": -np.log(0.9)})
    path = project_shares(basis, [100], "male", 107, joining=10)
    assert path["active"].to_list() == pytest.approx([100, 100, 100, 0])
    assert path["dead"].to_list() == pytest.approx([0, 10, 20, 120])


@pytest.mark.parametrize(("shares", "age"), [([1], 60), ([1, -1], 60), ([1, 0], 110)])
def test_shares_that_do_not_fit_the_basis_are_refused(shares, age):
    with pytest.raises(InputError, match="Give a"):
        project_shares(basis_in(), shares, "male", age)
