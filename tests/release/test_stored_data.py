"""What release 1.0.0 stored opens whole."""

import json
from dataclasses import replace
from datetime import date

import pytest
import sqlalchemy as sa

import valuation
from tests.release.record import rounding, view_rows

BASES = ("graded", "annual", "by-duration")
on_both_engines = pytest.mark.parametrize("engine", ["sqlite", "postgres"])
pytestmark = pytest.mark.filterwarnings("ignore:Repairs")


def in_any_order(rows, columns):
    return sorted(json.dumps([row[column] for column in columns]) for row in rows)


@on_both_engines
def test_each_view_keeps_its_columns_and_its_rows(released, recorded, engine):
    then, now = recorded(f"{engine}-views"), view_rows(released)
    assert len(then) == 16
    # The list of states has gained those that only a run-off or a study has.
    states = {row["state"] for view in ("bi_states", "bi_runoff") for row in then[view]}
    states |= {row[end] for row in then["bi_experience"] for end in ("from_state", "to_state")}
    then["bi_states"] = [{"state": state} for state in states]
    for view, rows in then.items():
        columns = list(rows[0])
        assert in_any_order(now[view], columns) == in_any_order(rows, columns), view
        read = valuation.read_view(released, view)
        assert (read.height, set(columns) - set(read.columns)) == (len(rows), set()), view


@on_both_engines
def test_an_approved_run_is_still_protected(released):
    with pytest.raises(valuation.DatabaseError, match="approved"), released.writing() as connection:
        connection.execute(sa.text("DELETE FROM reserves WHERE run_id = 1"))


@on_both_engines
def test_an_unchanged_product_makes_no_new_version(released, inputs):
    for name in ("renta", "integral", "endowment", "severe"):
        for given in (inputs / f"products/{name}.toml", valuation.stored_product(released, name)):
            saved = valuation.load_product(released, given)
            assert (name, saved.version, saved.is_new) == (name, 1, False)


@on_both_engines
@pytest.mark.parametrize("name", BASES)
def test_an_unchanged_basis_makes_no_new_version(released, inputs, name):
    stored = valuation.stored_basis(released, name)
    read = valuation.read_basis(inputs / f"{name}.toml")
    for rates in ("intensities", "probabilities"):
        then = getattr(stored.transitions, rates)
        assert getattr(read.transitions, rates) == pytest.approx(then, abs=1e-9, nan_ok=True)
    for basis in (stored, replace(read, transitions=stored.transitions)):
        saved = valuation.load_basis(released, basis)
        assert (saved.version, saved.is_new) == (1, False)


def test_an_unchanged_basis_file_gives_the_same_rates_to_the_last_bit(released, inputs):
    if rounding() != (inputs.parent / "made/rounding.txt").read_text().strip():
        pytest.skip("this machine rounds otherwise than the one that made the databases")
    for name in BASES:
        assert not valuation.load_basis(released, inputs / f"{name}.toml").is_new, name


def test_an_unchanged_policy_file_makes_no_new_snapshot(released, inputs):
    for name in BASES:
        for day in (date(2025, 12, 31), date(2026, 12, 31)):
            file = inputs / f"{name}-{day}.csv"
            assert not valuation.load_policies(released, file, day, portfolio=name).is_new, file
