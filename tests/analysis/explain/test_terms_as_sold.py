"""Thiele's split under surrenders, paid-up cover, costs of claims and claim indexation."""

from datetime import date

import numpy as np
import polars as pl
import pytest
from openpyxl import load_workbook

from tests.reference.cases import random_case, random_terms
from tests.reference.simple import DATE, frame, on, policy, product, simple_basis
from tests.reference.solver import flows, solve, solve_by_kind
from valuation.analysis.explain.explanation import OUTGO, explain_policy
from valuation.engine.reserves import BY_KIND
from valuation.model.basis import Expenses, Lapse, Time
from valuation.model.periods import Period
from valuation.reports.explanation_workbook import write_workbook

FORCES = {"active.ill": 0.05, "active.dead": 0.02, "ill.dead": 0.25}
EXPENSES = Expenses(per_policy=30, per_claim=1, products={"simple": {"per_claim": 400}, "b": {}})
BASIS = simple_basis(
    FORCES,
    interest=0.03,
    lapse=Lapse(rates=(0.1,), paid_up_share=0.6),
    expenses=EXPENSES,
    causes={"accident": 0.2, "illness": 0.8},
)
SOLD = product(
    premium={"frequency": "continuous", "revisions": [{"from": on(40), "factor": 1.1}]},
    annuity={
        **{"multiple": {"ill": 1}, "frequency": "continuous"},
        **{"indexation": 0.02, "claim_indexation": 0.05},
    },
    lump_sum={"multiple": {"active": {"ill": 1}}},
    cover={"waiting_months": {"accident": 0, "illness": 12}, "refund_premiums": True},
    surrender={"paid": True, "indexation": 0.01},
    paid_up={"scale": [[2, 0.2], [8, 0.8]], "indexed": False},
)
HOLDER = policy(premium=900, annuity=6000, lump_sum=2000, surrender_value=700, end_date=on(10))


@pytest.fixture(scope="module")
def sold():
    return explain_policy(frame([HOLDER]), {"simple": SOLD}, BASIS, DATE, Period.MONTH)


def moves_in(found, month_end):
    month = found.transitions.filter(date=month_end)
    return {(row["from"], row["to"]): row for row in month.to_dicts()}


def test_a_surrender_and_a_refund_are_each_the_benefit_of_their_own_move(sold):
    moves = moves_in(sold, date(2026, 6, 30))
    assert moves["active", "(lapsed)"]["benefit"] == pytest.approx(700)
    assert moves["active", "(ended)"]["benefit"] == pytest.approx(900 * 166 / 365.25, rel=1e-3)
    assert moves["active", "ill"]["benefit"] == pytest.approx(2000 + 400)
    assert ("active", "(paid-up)") not in moves


def test_each_sum_at_risk_takes_the_independent_solvers_reserves_on_either_side(sold):
    def reserve(day, **changes):
        later = HOLDER | {"annuity": 6000 * 1.02**2, "surrender_value": 700 * 1.01**2} | changes
        return solve(later, SOLD, BASIS, day).reserve

    # In the first months with a paid-up right, every paid-up life keeps the same share.
    end, day = date(2028, 6, 30), date(2028, 6, 15)
    kept = {"annuity": 0.2 * 6000 * 1.02**2, "paid_up_date": day}
    claim = {"state": "ill", "claim_date": day}
    paying, paid_up, moves = reserve(day), reserve(day, **kept), moves_in(sold, end)
    lives = flows(HOLDER, SOLD, BASIS, DATE, [day])
    share = lives.paid_up[1, 0] / lives.policies[1, 0]
    expected = {
        "(lapsed)": 700 * 1.01**2 - paying,
        "(paid-up)": paid_up - paying,
        "dead": -(1 - share) * paying - share * paid_up,
        "ill": 400
        + (1 - share) * (2000 + reserve(day, **claim) - paying)
        + share * (reserve(day, **kept, **claim) - paid_up),
    }
    found = {target: moves["active", target]["sum_at_risk"] for target in expected}
    assert found == pytest.approx(expected, rel=5e-4)


def test_the_active_lives_savings_are_the_growth_of_their_reserves_beyond_interest(sold):
    active, periods = sold.states.filter(state="active"), sold.periods
    moves = sold.transitions.filter(pl.col("from") == "active").with_columns(
        change=pl.col("probability") * (pl.col("sum_at_risk") - pl.col("benefit"))
    )
    # The state's reserve also changes by what the lives that move take away or give up.
    held = (active["probability"] * active["reserve"]).to_numpy()
    mean = np.convolve(held, [0.5, 0.5], "valid")
    growth = np.diff(held) - np.log(1.03) * mean * np.diff(periods["years"])
    for step in (30, 54, 100):
        day = periods["date"][step + 1]
        month = {row["to"]: row["change"] for row in moves.filter(date=day).to_dicts()}
        to_claims = month["dead"] * 0.05 / 0.02
        moved = month["dead"] + to_claims + month["(lapsed)"] + month["(paid-up)"]
        saved = active["savings_premium"][step + 1]
        assert saved == pytest.approx(growth[step] - moved, abs=0.02)


def test_the_facts_and_the_workbook_show_the_terms_that_apply(sold, tmp_path):
    facts = {key: value for key, value in sold.inputs["basis"].items() if "." in key}
    assert facts == {
        "lapse.rates": "0.1",
        "lapse.paid_up_share": 0.6,
        "causes.accident": 0.2,
        "causes.illness": 0.8,
        "expenses.per_policy": 30,
        "expenses.products.simple.per_claim": 400,
    }
    assert sold.inputs["product"]["premium.revisions.1.factor"] == 1.1
    write_workbook(sold, tmp_path / "policy.xlsx")
    book = load_workbook(tmp_path / "policy.xlsx", data_only=True)
    *_, paid_up = book["Probabilities"].columns
    assert [cell.value for cell in paid_up] == pytest.approx(
        ["of_which_paid_up", *sold.periods["paid_up"]]
    )
    other = solve_by_kind(HOLDER, SOLD, BASIS, DATE).pv_other_benefits
    summary = dict(book["Summary"].values)
    assert summary["pv_other_benefits, as stored"] == pytest.approx(other, rel=5e-4)


@pytest.mark.parametrize("time", Time)
@pytest.mark.parametrize("seed", range(8))
def test_an_explanation_agrees_with_the_independent_solver_whatever_the_terms(seed, time):
    case = random_case(seed, random_terms(seed, time), time, policies=2, years=10)
    policies, *rest = case.arguments
    for row, holder in enumerate(case.policies):
        found, given = explain_policy(policies[row], *rest), (holder, case.product, case.basis)
        periods, moves, exact = found.periods, found.transitions, solve_by_kind(*given, case.date)
        margin = case.tolerance(holder) * sum(exact) + 0.01
        for name in BY_KIND:
            assert found.values[name] == pytest.approx(getattr(exact, name), abs=margin)
        expected = flows(*given, case.date, periods["date"].to_list()[1:])

        def agrees(figures, name, within, expected=expected):
            totals = getattr(expected, name).sum(axis=1)
            return figures.to_numpy() == pytest.approx(totals, abs=within)

        def by_date(figure, periods=periods, moves=moves):
            sums = moves.group_by("date").agg(total=figure.sum())
            joined = periods.join(sums, on="date", how="left", maintain_order="left")
            return joined["total"].fill_null(0)

        for name in ("premiums", *OUTGO):
            assert agrees(periods[name], name, margin), name
        assert agrees(periods["present_value"], "pv_net_outgo", margin)
        assert agrees(periods["paid_up"], "paid_up", case.tolerance(holder))
        for target, name in (("(lapsed)", "lapses"), ("(paid-up)", "made_paid_up")):
            chances = by_date(pl.col("probability").filter(pl.col("to") == target))
            assert agrees(chances, name, case.tolerance(holder)), name
        chances = found.states.group_by("date").agg(pl.sum("probability"))["probability"]
        assert chances.to_numpy() == pytest.approx(1.0 * found.inputs["policy"]["in_force"])
        assert by_date(pl.col("risk_premium")).to_numpy() == pytest.approx(
            periods["risk_premium"].to_numpy(), abs=1e-6
        )
        on_moves = by_date(pl.col("probability") * pl.col("benefit"))
        split = periods["savings_premium"] + periods["risk_premium"]
        assert split.to_numpy() == pytest.approx((on_moves - periods["net_outgo"]).to_numpy())
        assert not any(column.is_nan().any() for column in found.side_by_side().drop("date"))
