"""Actual against expected, and the simulation, which draws paths without the engine's solvers."""

from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest

from tests.reference.simple import DATE, frame, on, policy, product, simple_basis
from valuation.analysis.change.experience import by_transition, experience
from valuation.analysis.change.movement import Position, movement
from valuation.analysis.synthetic.simulation import simulate
from valuation.engine.reserves import value_policies
from valuation.model.basis import Expenses, Lapse, Time
from valuation.model.curve import Curve

FORCES = {
    "active.mild": np.linspace(0.02, 0.4, 92),
    "active.ill": 0.1,
    "active.dead": 0.05,
    "mild.active": 0.2,
    "mild.ill": 0.3,
    "mild.dead": 0.15,
    "ill.mild": 0.1,
    "ill.dead": 0.4,
}
BASIS = replace(
    simple_basis(FORCES),
    curve=Curve(maturities=(1, 10), spots=(0.01, 0.03)),
    lapse=Lapse(rates=(0.2, 0.05)),
    expenses=Expenses(per_policy=30, premium_share=0.05, inflation=0.02),
)
PRODUCTS = {
    "simple": product(
        premium={"indexation": 0.01},
        annuity={"multiple": {"mild": 0.5, "ill": 1}, "indexation": 0.02},
        lump_sum={"multiple": {"active": {"ill": 1}, "mild": {"ill": 1}}, "once": True},
        cover={"waiting_months": 12, "medical_loading": 0.2},
    )
}
LATER = on(1, 6, 30)
STEPS = ("new claims", "worsening", "recovery", "deaths", "lapses", "exits")


def portfolio(count):
    random = np.random.default_rng(7)

    def drawn(number):
        issue = date(2022, 1, 1) + timedelta(int(random.integers(1460)))
        issue = issue.replace(day=min(issue.day, 28))
        return policy(
            policy_id=f"P{number}",
            sex=("male", "female")[number % 2],
            birth_date=date(1935, 1, 1) + timedelta(int(random.integers(12_000))),
            issue_date=issue,
            end_date=issue.replace(year=issue.year + 4 + number % 5),
            state=random.choice(["active", "active", "mild", "ill"]).item(),
            premium=800.0,
            annuity=10_000.0,
            lump_sum=3000.0,
        )

    return frame(list(map(drawn, range(count))))


def positions(basis, policies, seed, products=PRODUCTS):
    drawn = simulate([(basis, policies)], products, DATE, LATER, seed)
    opening = Position.of([(basis, policies)], products, DATE)
    return opening, Position.of([(basis, drawn.policies)], products, LATER), drawn.exits


@pytest.mark.parametrize("time", list(Time))
def test_a_portfolio_simulated_from_its_basis_meets_its_expectations(time):
    totals = experience(*positions(replace(BASIS, time=time), portfolio(20_000), 1)).totals
    assert totals.height >= 10
    assert totals["exposure"].n_unique() == totals["from_state"].n_unique()
    errors = (totals["actual"] - totals["expected"]) / totals["expected"].sqrt()
    assert errors.abs().max() < 3.5


@pytest.mark.parametrize(("time", "seeds"), [(Time.CONTINUOUS, 8), (Time.ANNUAL, 16)])
def test_a_simulated_movement_is_explained_and_its_experience_is_sampling_error(time, seeds):
    basis, policies = replace(BASIS, time=time), portfolio(2000)
    values = value_policies(policies, PRODUCTS, basis, DATE)
    gross = values.select("pv_benefits", "pv_expenses", "pv_premiums").sum_horizontal().sum()
    runs = [movement(*positions(basis, policies, seed)).steps for seed in range(seeds)]
    amounts = pl.concat(runs).group_by("step").agg("amount")
    by_step = {step: np.array(drawn) for step, drawn in amounts.iter_rows()}
    assert np.abs(by_step["unexplained"]).max() < 1e-6 * gross
    assert np.abs(by_step["data corrections"]).max() < 1e-6 * gross
    for step in STEPS:
        assert abs(by_step[step].mean()) <= 4 * by_step[step].std(ddof=1) / np.sqrt(seeds) + 1e-6


def test_claims_with_a_deferred_and_a_maximum_period_are_dated_and_explained():
    terms = {"multiple": {"mild": 0.5, "ill": 1}, "deferred_months": 3, "max_months": 24}
    products = {"simple": product(premium={}, annuity=terms)}
    claiming = pl.col("state") != "active"
    policies = portfolio(300).with_columns(claim_date=pl.when(claiming).then("issue_date"))
    opening, closing, exits = positions(BASIS, policies, 1, products)
    found = movement(opening, closing, exits)
    assert abs(found.steps["amount"][-1]) < 1e-5 * found.opening["simple"]
    [(_, later)] = closing.books
    assert later.filter(pl.col("claim_date") > DATE).height > 10
    assert later.select(claiming == pl.col("claim_date").is_not_null()).to_series().all()


def test_a_seed_gives_one_snapshot_with_every_policy_accounted_for():
    books = [(BASIS, portfolio(500))]
    first, again, other = (simulate(books, PRODUCTS, DATE, LATER, seed, 20) for seed in (1, 1, 2))
    assert first.policies.equals(again.policies)
    assert not first.exits.equals(other.exits)
    assert pl.concat([first.policies["policy_id"], first.exits["policy_id"]]).n_unique() == 520
    assert first.policies.filter(pl.col("issue_date") > DATE).height == 20
    assert first.exits["date"].is_between(on(1, 1, 1), LATER).all()


def deaths(survivors, exits=None):
    lives = frame([policy(policy_id=f"P{number}") for number in range(100)])
    basis, products = simple_basis({"active.dead": 0.01}), {"simple": product()}
    opening = Position.of([(basis, lives)], products, DATE)
    closing = Position.of([(basis, lives.head(survivors))], products, on(4))
    causes = exits and lives[survivors:].select("policy_id", cause=pl.lit(exits))
    return experience(opening, closing, causes).cells.row(0, named=True)


def test_the_interval_is_the_exact_one_for_a_poisson_count():
    expected = 100 * (1 - np.exp(-0.04))
    # Garwood's 95% limits for a count of 10 are 4.7954 and 18.3904.
    figures = {"exposure": 400, "actual": 10, "expected": expected, "ratio": 10 / expected}
    figures |= {"lower": 4.7954 / expected, "upper": 18.3904 / expected}
    labels = {"from_state": "active", "to_state": "dead", "sex": "male", "age_band": "60-69"}
    cell = deaths(90, "death")
    assert {name: cell.pop(name) for name in labels} == labels
    assert {name: cell[name] for name in figures} == pytest.approx(figures, rel=1e-4)


def test_a_move_that_only_some_ages_can_make_keeps_the_whole_states_exposure():
    cells = pl.DataFrame(
        {"to_state": ["dead", "dead", "lapsed"], "age_band": ["60-69", "70-79", "60-69"]}
    ).with_columns(
        from_state=pl.lit("active"),
        sex=pl.lit("male"),
        exposure=pl.Series([10.0, 5.0, 10.0]),
        actual=1,
        expected=0.5,
    )
    totals = by_transition(cells, 0.95).select("to_state", "exposure", "actual")
    assert totals.rows() == [("dead", 15, 2), ("lapsed", 15, 1)]


def test_no_events_give_a_lower_limit_of_zero():
    cell = deaths(100)
    assert (cell["lower"], cell["upper"] * cell["expected"]) == pytest.approx((0, -np.log(0.025)))


def test_exits_of_unknown_cause_are_compared_with_all_exits():
    cell = deaths(90)
    assert (cell["to_state"], cell["actual"]) == ("exit", 10)
    assert cell["expected"] == pytest.approx(100 * (1 - np.exp(-0.04)))
