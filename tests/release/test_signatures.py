"""An approval given under release 1.0.0 covers what was stored beside its run at the time."""

import sqlite3
from contextlib import closing

import pytest

import valuation

KINDS = ("runoff", "scenarios", "solvency", "movements", "experience")


@pytest.mark.parametrize("engine", ["sqlite", "postgres"])
def test_the_analyses_that_the_release_approved_are_official(released):
    for kind in KINDS:
        official = valuation.read_view(released, f"bi_official_{kind}")
        assert official.height > 0
        assert official.equals(valuation.read_view(released, f"bi_{kind}"))
    approvals = valuation.read_view(released, "bi_approvals")
    assert approvals.select("run_id", "approved_by", "digest").rows() == [
        (run, "approver", None) for run in range(1, 7)
    ]


def test_capital_that_the_release_replaced_after_the_approval_is_not_signed(restored):
    with closing(sqlite3.connect(restored)) as old, old:
        signed = old.execute("SELECT amount FROM bi_solvency WHERE run_id = 2").fetchall()
        old.executescript(
            "INSERT INTO analyses (id, kind, name, digest, run_id, definition, grouping_columns) "
            "VALUES (999, 'solvency', '', 'later', 2, '{}', '{}');"
            "INSERT INTO solvency VALUES (999, 1, 'slt health', 7);"
            "INSERT INTO events (logged_at, actor, action, subject, subject_id) "
            "VALUES ('2027-02-01 00:00:00', 'preparer', 'analysis stored', 'solvency', 999)"
        )
    with valuation.open_database(restored, upgrade=True) as database:

        def capital(view):
            return valuation.read_view(database, view, run_id=2).select("amount").rows()

        assert (capital("bi_solvency"), capital("bi_official_solvency")) == ([(7,)], signed)
        valuation.approve_run(database, 2, "approver")
        assert capital("bi_official_solvency") == [(7,)]


def test_every_warning_that_the_release_stored_has_a_code(released):
    stored = valuation.read_view(released, "bi_warnings")
    assert {"rejected-rows", "repairs"} <= set(stored["code"])
    assert stored.filter(code="other")["message"].to_list() == []
