"""Movement and experience of contracts as they are sold, and of several covers on one life."""

from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from tests.reference.simple import DATE, frame, on, policy, product, simple_basis
from tests.reference.solver import flows, solve
from valuation.analysis.accuracy import gross_value
from valuation.analysis.change import pairs
from valuation.analysis.change.experience import experience
from valuation.analysis.change.movement import Position, movement
from valuation.analysis.synthetic.simulation import simulate
from valuation.engine.reserves import value_policies
from valuation.errors import InputError
from valuation.intake.policies.exits import read_exits
from valuation.model.basis import Expenses, Lapse, Time

FORCES = {
    "active.mild": 0.1,
    "active.ill": 0.05,
    "active.dead": 0.03,
    "mild.active": 0.2,
    "mild.ill": 0.2,
    "mild.dead": 0.1,
    "ill.dead": 0.3,
}
EXPENSES = Expenses(
    per_policy=30,
    per_claim=400,
    in_claim=120,
    first_year_share=0.4,
    inflation=0.02,
    products={"saver": {"per_policy": 45, "inflation": 0.03}},
)
BASIS = simple_basis(
    FORCES,
    interest=0.02,
    lapse=Lapse(rates=(0.3, 0.2), paid_up_share=0.7),
    expenses=EXPENSES,
    causes={"accident": 0.2, "illness": 0.8},
)
ANNUITY = {"multiple": {"mild": 0.5, "ill": 1}, "indexation": 0.01, "claim_indexation": 0.04}
TERMS = {
    "simple": {
        "premium": {
            "tariff": [[40, 100], [62, 120], [66, 150], [70, 210]],
            "revisions": [{"from": on(1, 1, 1), "factor": 1.1}],
        },
        "annuity": ANNUITY,
        "cover": {"waiting_months": {"accident": 0, "illness": 24}, "refund_premiums": True},
        "paid_up": {"scale": [[2, 0.25], [10, 0.7]], "states": ["ill"], "indexed": False},
    },
    "saver": {
        "premium": {"indexation": 0.02},
        "annuity": ANNUITY,
        "paid_up": {"scale": [[3, 0.4]]},
        "surrender": {"paid": True, "premium_share": [[1, 0.3], [10, 0.8]]},
    },
    "capital": {
        "premium": {},
        "lump_sum": {"multiple": {"active": {"ill": 1}, "mild": {"ill": 1}}, "once": True},
        "surrender": {"paid": True, "indexation": 0.02},
        "technical_rate": 0.01,
    },
}
PRODUCTS = {
    name: product(**terms).model_copy(update={"name": name}) for name, terms in TERMS.items()
}
QUARTER = on(1, 3, 31)


def book(lives):
    """Every third life has two covers."""
    random, rows = np.random.default_rng(3), []
    for number in range(lives):
        life = policy(
            policy_id=f"P{number}",
            birth_date=date(1952, 1, 1) + timedelta(int(random.integers(4000))),
            state=random.choice(["active"] * 4 + ["mild", "ill"]).item(),
        )
        for name in random.permutation(list(TERMS))[: 1 + (number % 3 == 0)]:
            issue = date(2020, 1, 1) + timedelta(int(random.integers(2100)))
            issue = issue.replace(day=min(issue.day, 28))
            paid_up = name != "capital" and issue.year == 2020 and number % 2
            amounts = {
                "premium": 900.0,
                "annuity": 9000.0,
                "lump_sum": 2e4,
                "surrender_value": 800.0,
            }
            rows.append(
                life
                | amounts
                | {"product": str(name), "issue_date": issue, "end_date": issue.replace(year=2032)}
                | {"claim_date": None if life["state"] == "active" else max(issue, on(-1, 5, 9))}
                | {"paid_up_date": on(-1) if paid_up else None}
                | {"premiums_paid": 2500.0 if number % 2 else None}
            )
    return frame(rows)


def simulated(basis, policies, end):
    drawn = simulate([(basis, policies)], PRODUCTS, DATE, end, seed=1, new_business=5)
    opening = Position.of([(basis, policies)], PRODUCTS, DATE)
    return opening, Position.of([(basis, drawn.policies)], PRODUCTS, end), drawn.exits


def at(day, policies, basis=BASIS):
    return Position.of([(basis, frame(policies))], PRODUCTS, day)


def steps(*arguments):
    return dict(movement(*arguments).steps.group_by("step").agg(pl.sum("amount")).iter_rows())


def actual(*arguments):
    counted = experience(*arguments).totals.filter(pl.col("actual") > 0)
    return dict(counted.select("to_state", "actual").iter_rows())


@pytest.mark.parametrize("end", [QUARTER, on(1)])
@pytest.mark.parametrize("time", list(Time))
def test_a_simulated_book_with_every_term_is_explained_and_needs_no_correction(time, end):
    basis, policies = replace(BASIS, time=time), book(200)
    gross = value_policies(policies, PRODUCTS, basis, DATE).select(gross_value().sum()).item()
    opening, closing, exits = simulated(basis, policies, end)
    assert closing.books[0][1].filter(pl.col("paid_up_date") > DATE).height > 0
    found = steps(opening, closing, exits)
    assert abs(found["unexplained"]) < 1e-5 * gross
    assert abs(found["data corrections"]) < 1e-7 * gross


@pytest.mark.parametrize("time", list(Time))
def test_paid_up_cover_that_stays_indexed_is_explained_too(time):
    terms = TERMS["saver"] | {"annuity": ANNUITY | {"claim_indexation": None}}
    products, basis = {"simple": product(**terms)}, replace(BASIS, time=time)
    policies = (
        book(90)
        .unique("policy_id", keep="first")
        .sort("policy_id")
        .with_columns(product=pl.lit("simple"))
    )
    drawn = simulate([(basis, policies)], products, DATE, on(1), seed=1)
    opening = Position.of([(basis, policies)], products, DATE)
    found = steps(opening, Position.of([(basis, drawn.policies)], products, on(1)), drawn.exits)
    assert (found["unexplained"], found["data corrections"]) == pytest.approx((0, 0), abs=0.5)


def test_the_results_do_not_depend_on_the_parts(monkeypatch):
    opening, closing, exits = simulated(replace(BASIS, time=Time.ANNUAL), book(60), on(1))
    strangers = pl.DataFrame({"policy_id": ["X2", "X1"], "cause": "lapse"})
    given = opening, closing, pl.concat([exits[2:], strangers], how="diagonal")
    whole = movement(*given), experience(*given)
    monkeypatch.setattr("valuation.analysis.parts.PART_ROWS", 45)
    parted = movement(*given), experience(*given)
    assert_frame_equal(whole[0].steps, parted[0].steps, rel_tol=1e-9, abs_tol=1e-6)
    assert_frame_equal(whole[1].cells, parted[1].cells, rel_tol=1e-9)
    assert [one.warnings for one in whole] == [one.warnings for one in parted]
    assert "2 of the exits, such as X2" in parted[1].warnings[0]


SAVER = policy(
    product="saver", premium=900.0, annuity=9000.0, issue_date=date(2020, 6, 1), end_date=on(9)
)
# The insurer's own scale may differ from the product's.
REDUCED = SAVER | {"premium": 0.0, "annuity": 3500.0, "paid_up_date": on(1, 2, 1)}
LEVEL = replace(BASIS, expenses=Expenses())


@pytest.mark.parametrize("listed", [False, True])
def test_being_made_paid_up_is_a_lapse_and_no_correction(listed):
    exits = pl.DataFrame({"policy_id": ["P1"], "cause": ["lapse"]}) if listed else None
    opening, reduced = at(DATE, [SAVER], LEVEL), at(QUARTER, [REDUCED], LEVEL)
    quiet, found = steps(opening, at(QUARTER, [SAVER], LEVEL)), steps(opening, reduced, exits)
    before, after = (solve(one, PRODUCTS["saver"], LEVEL, QUARTER) for one in (SAVER, REDUCED))
    change = {
        step: found[step] - quiet[step] for step in found if abs(found[step] - quiet[step]) > 0.01
    }
    assert change == pytest.approx({"lapses": after.reserve - before.reserve}, rel=1e-3)
    assert actual(opening, reduced, exits) == {"lapsed": 1}


def test_the_lapses_expected_are_those_who_leave_and_those_who_stay_paid_up():
    totals = experience(at(DATE, [SAVER]), at(QUARTER, [SAVER])).totals
    ahead = flows(SAVER, PRODUCTS["saver"], BASIS, DATE, [QUARTER])
    expected = ahead.lapses[1].sum() + ahead.paid_up[1].sum()
    assert totals.filter(to_state="lapsed")["expected"][0] == pytest.approx(expected, rel=1e-4)


def test_the_strain_expected_of_each_kind_of_move_is_its_chance_times_its_change_of_reserve():
    claimant = SAVER | {"state": "mild", "claim_date": on(0, 9, 1), "paid_up_date": on(-1)}
    found = steps(at(DATE, [claimant], LEVEL), at(QUARTER, [claimant], LEVEL))
    chances = flows(claimant, PRODUCTS["saver"], LEVEL, DATE, [QUARTER]).policies[1]
    active, mild, ill = (
        solve(claimant | {"state": state}, PRODUCTS["saver"], LEVEL, QUARTER).reserve
        for state in ("active", "mild", "ill")
    )
    expected = -chances[0] * (active - mild), -chances[2] * (ill - mild), 0
    kinds = found["recovery"], found["worsening"], found["new claims"]
    assert kinds == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("state", ["active", "mild", "ill"])
def test_a_wrong_opening_reserve_is_not_taken_for_the_strain_of_moves(state):
    insured = SAVER | {"state": state, "claim_date": None if state == "active" else DATE}
    right = solve(insured, PRODUCTS["saver"], BASIS, DATE)
    error = 0.02 * (right.pv_benefits + right.pv_premiums)
    opening = at(DATE, [insured | {pairs.RESERVE: right.reserve + error}])
    found = steps(opening, at(QUARTER, [insured]))
    assert found["unexplained"] == pytest.approx(-error, rel=0.03)


CAPITAL = SAVER | {"product": "capital", "issue_date": date(2022, 6, 1), "lump_sum": 2e4}
OTHER = SAVER | {"policy_id": "P2"}


def exits_from(tmp_path, text):
    (tmp_path / "exits.csv").write_text(text)
    return read_exits(tmp_path / "exits.csv").frame


def test_an_exit_that_names_a_product_is_of_that_cover_alone(tmp_path):
    opening, closing = at(DATE, [SAVER, CAPITAL], LEVEL), at(QUARTER, [SAVER], LEVEL)
    exits = exits_from(tmp_path, "policy_id,cause,product\nP1,lapse,Capital\n")
    quiet = steps(opening, at(QUARTER, [CAPITAL, SAVER], LEVEL))
    found = steps(opening, closing, exits)
    released = solve(CAPITAL, PRODUCTS["capital"], LEVEL, QUARTER).reserve
    assert found["lapses"] - quiet["lapses"] == pytest.approx(-released, rel=1e-3)
    assert (found["data corrections"], quiet["data corrections"]) == pytest.approx((0, 0), abs=0.01)
    with pytest.raises(InputError, match="name the product"):
        movement(opening, closing, exits.drop("product"))


@pytest.mark.parametrize(
    "text",
    [
        "policy_id,cause\nP1,death\n",
        "policy_id,cause,product\nP1,death,\n",
        "policy_id,cause,product\nP1,death,capital\n",
        "policy_id,cause,product\nP1,death,capital\nP1,death,saver\n",
    ],
)
def test_a_life_with_two_covers_dies_once(tmp_path, text):
    opening, closing = at(DATE, [SAVER, CAPITAL, OTHER]), at(QUARTER, [OTHER])
    found = experience(opening, closing, exits_from(tmp_path, text))
    dead = found.totals.filter(to_state="dead").row(0, named=True)
    assert (dead["actual"], dead["exposure"]) == (1, pytest.approx(2 * 90 / 365.25))
    assert found.warnings == ()


def test_a_product_code_of_the_users_own_does_not_hide_the_exit_of_a_single_cover(tmp_path):
    exits = exits_from(tmp_path, "policy_id,cause,product\nP1,death,LTC-07\n")
    assert actual(at(DATE, [SAVER, OTHER]), at(QUARTER, [OTHER]), exits) == {"dead": 1}


def test_a_cover_added_to_a_policy_is_new_business():
    added = CAPITAL | {"issue_date": on(1, 2, 1)}
    found = steps(at(DATE, [SAVER], LEVEL), at(QUARTER, [added, SAVER], LEVEL))
    value = solve(added, PRODUCTS["capital"], LEVEL, QUARTER).reserve
    assert (found["new business"], found["data corrections"]) == pytest.approx((value, 0), abs=0.5)


def test_parts_that_one_snapshot_lacks_and_a_file_with_no_exits_do_no_harm(tmp_path, monkeypatch):
    monkeypatch.setattr("valuation.analysis.parts.PART_ROWS", 1)
    earlier = [SAVER | {"policy_id": f"P{number}"} for number in range(4)]
    sold = CAPITAL | {"policy_id": "N", "issue_date": on(1, 2, 1)}
    exits = exits_from(tmp_path, "policy_id,cause\n")
    given = at(DATE, earlier, LEVEL), at(QUARTER, [sold], LEVEL), exits
    assert steps(*given)["unexplained"] == pytest.approx(0, abs=0.01)
    assert actual(*given) == {"exit": 4}
