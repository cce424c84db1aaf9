from datetime import date

import numpy as np
import polars as pl
import pytest

from valuation.analysis.change.reconciliation import reconcile
from valuation.model.basis import Basis
from valuation.model.curve import Curve
from valuation.model.states import StateSpace
from valuation.model.transitions import Transitions

BORN = date(1950, 1, 1)


def book(**states):
    frame = pl.DataFrame({"policy_id": list(states), "state": list(states.values())})
    return frame.with_columns(sex=pl.lit("male"), birth_date=BORN)


def basis_with(*moves):
    states = StateSpace(("active", "mild", "severe", "dead"))
    rates = np.zeros((2, 1, 1, 1, 4, 4))
    for start, end in moves:
        rates[..., states.index(start), states.index(end)] = 0.1
    transitions = Transitions(states, np.array([60.0, 61.0]), rates, rates[:, :, 0] + np.eye(4))
    return Basis("b", transitions, Curve.flat(0))


def test_each_state_rolls_from_opening_to_closing():
    opening = book(A="active", B="active", C="active", D="mild", E="dead")
    closing = book(A="active", B="mild", D="dead", F="active", G="mild")
    assert reconcile(opening.iter_slices(2), closing).by_state.rows() == [
        ("active", 3, 1, 0, 1, 1, 2),
        ("mild", 1, 1, 1, 1, 0, 2),
        ("dead", 1, 0, 1, 0, 1, 1),
    ]


def test_a_policy_has_vanished_only_if_it_was_alive_and_had_not_ended():
    ends = pl.Series([None, None, date(2025, 6, 30), date(2026, 6, 30), None])
    opening = book(A="active", B="dead", C="active", D="mild", E="active").with_columns(
        end_date=ends
    )
    findings = reconcile(opening, book(E="active"), closing_date=date(2025, 12, 31)).findings
    assert findings.rows() == [("vanished", "A", "active", None), ("vanished", "D", "mild", None)]


def test_a_changed_birth_date_or_sex_is_listed():
    closing = book(A="active").with_columns(sex=pl.lit("female"), birth_date=date(1951, 1, 1))
    assert reconcile(book(A="active"), closing).findings.rows() == [
        ("birth date changed", "A", "1950-01-01", "1951-01-01"),
        ("sex changed", "A", "male", "female"),
    ]


@pytest.mark.parametrize(
    ("basis", "impossible"),
    [
        (None, ["C"]),
        (basis_with(("active", "mild"), ("mild", "severe")), ["B", "C"]),
        (basis_with(("active", "mild"), ("mild", "severe"), ("mild", "active")), ["C"]),
    ],
)
def test_a_move_is_impossible_only_if_no_chain_of_transitions_makes_it(basis, impossible):
    opening = book(A="active", B="Mild", C="dead", D="mild")
    closing = book(A="severe", B="active", C="active", D="dead")
    assert reconcile(opening, closing, basis).findings["policy_id"].to_list() == impossible


def test_a_known_death_or_lapse_has_not_vanished():
    opening = book(A="active", B="active", C="active", D="active", E="active", F="dead")
    day = date(2026, 12, 31)
    exits = pl.DataFrame(
        {"policy_id": list("ABCE"), "cause": ["death", "lapse", "lapse", "lapse"]}
    ).with_columns(date=pl.Series([day, None, date(2027, 1, 1), day]))
    found = reconcile(opening, book(E="active"), closing_date=day, parts=2, exits=exits)
    assert found.findings["finding", "policy_id"].rows() == [
        ("vanished", "C"),
        ("vanished", "D"),
        ("exit still held", "E"),
    ]
    assert dict(found.gone.rows()) == {"vanished": 2, "death": 1, "lapse": 1, "ended": 1}


def test_the_exit_of_one_cover_does_not_explain_the_loss_of_another():
    life = book(A="active")
    opening = pl.concat(life.with_columns(product=pl.lit(name)) for name in ("x", "y", "z"))
    exits = pl.DataFrame({"policy_id": ["A"], "cause": "lapse", "product": "X"})
    found = reconcile(opening, opening[2:], exits=exits)
    assert found.findings.rows() == [("cover vanished", "A", "y", None)]


def test_a_claim_that_outlasts_its_cover_can_still_vanish():
    ended, began = date(2026, 6, 30), pl.Series([None, date(2026, 1, 1), None])
    opening = book(A="active", B="mild", C="active")
    opening = opening.with_columns(cover_end_date=ended, claim_date=began)
    found = reconcile(opening, opening[2:], basis_with(("active", "mild")), date(2026, 12, 31))
    assert found.findings["policy_id"].to_list() == ["B"]
