from dataclasses import replace

import polars as pl
import pytest

from tests.small_book import REQUEST, TOTAL, flat_basis, policies, rows, scalar, stock, valued
from tests.store.analysed import analyse, frame_of
from valuation.close.valuing import run_valuation
from valuation.errors import InputError
from valuation.model.basis import Provenance
from valuation.model.snapshot import REJECT_SCHEMA
from valuation.store.analyses import save_analysis
from valuation.store.analysis_kinds import Kind
from valuation.store.bases import save_basis
from valuation.store.exits import save_exits
from valuation.store.failures import DatabaseError
from valuation.store.schema import metadata
from valuation.store.signoff import approve_run, prunable_runs, prune_runs

OFFICIAL = "SELECT version, sum(reserve) FROM bi_official_reserves GROUP BY 1"


def execute(database, statement):
    with database.writing() as connection:
        connection.exec_driver_sql(statement)


def tamperings(database, table):
    """Statements that would change a table, each valid but for the triggers."""
    names = [f'"{column.name}"' for column in table.c]
    yield f"DELETE FROM {table.name}"
    yield f"UPDATE {table.name} SET {names[-1]} = {names[-1]}"
    if database.is_sqlite:
        yield f"INSERT OR REPLACE INTO {table.name} SELECT * FROM {table.name}"
    else:
        yield f"TRUNCATE {table.name} CASCADE"
    if "row_number" in table.c:
        moved = ", ".join(names).replace('"row_number"', '"row_number" + 100')
        yield f"INSERT INTO {table.name} ({', '.join(names)}) SELECT {moved} FROM {table.name}"


def test_the_database_refuses_every_change_to_an_approved_run_and_its_inputs(database):
    refused = pl.DataFrame([{"line": 9}], REJECT_SCHEMA)
    stock(database, policies(region="north"), rejects=refused)
    inputs = {"mortality": pl.DataFrame({"qx": [0.1]})}
    save_basis(database, flat_basis(rate=0.01, provenance=Provenance(inputs=inputs)))
    run = run_valuation(database, REQUEST)
    analyse(database, run.id, run.id)
    save_exits(
        database, pl.DataFrame({"policy_id": ["P9"], "cause": "death"}), "x", "main", run.date
    )
    save_analysis(database, Kind.RUNOFF, run.id, frame_of(Kind.RUNOFF), {"warnings": ["Beware"]})
    approve_run(database, run.id, "Ana")
    for table in metadata.sorted_tables:
        for statement in tamperings(database, table) if table.name != "disclosures" else ():
            with pytest.raises(DatabaseError, match=r"cannot (be|gain)|only a running|foreign key"):
                execute(database, statement)


def test_a_draft_cannot_take_the_place_of_an_approved_run(database):
    approve_run(database, valued(database).id, "Ana")
    valued(database)
    with pytest.raises(DatabaseError):
        execute(
            database,
            f"UPDATE {'OR REPLACE' * database.is_sqlite} runs SET version = 1 WHERE id = 2",
        )
    assert rows(database, OFFICIAL) == [(1, pytest.approx(TOTAL))]


def test_a_draft_cannot_be_made_official_with_no_approver(database):
    approve_run(database, valued(database).id, "Ana")
    valued(database)
    with pytest.raises(DatabaseError, match="no approver"):
        execute(database, "UPDATE runs SET status = 'approved' WHERE id = 2")


def test_an_analysis_inserted_by_hand_displaces_no_signed_one(database):
    run = valued(database)
    analyse(database, run.id, run.id)
    approve_run(database, run.id, "Ana")
    signed = rows(database, "SELECT * FROM bi_movements")
    copied = "kind, name, digest, run_id, from_run_id, definition, grouping_columns"
    execute(
        database, f"INSERT INTO analyses (id, {copied}) SELECT id + 100, {copied} FROM analyses"
    )
    execute(
        database,
        "INSERT INTO movements (analysis_id, row_number, step, product, amount) "
        "SELECT analysis_id + 100, row_number, step, product, 7 FROM movements",
    )
    assert rows(database, "SELECT * FROM bi_movements") == signed != []


def test_a_draft_that_has_lost_a_total_is_neither_reproduced_nor_approved(cli, database):
    valued(database, policies(state=["healthy", "healthy", "sick"]))
    execute(database, "DELETE FROM run_totals WHERE state = 'sick'")
    checked, signed = cli("runs", "reproduce", 1), cli("runs", "approve", 1, "--by", "Ana")
    assert (checked.code, "3,000.00" in checked.out) == (1, True)
    assert (signed.code, "leave out some policies" in signed.err) == (2, True)


def test_a_restatement_becomes_official_once_approved_and_the_original_stays(database):
    original = valued(database)
    assert rows(database, OFFICIAL) == []
    approve_run(database, original.id, "Ana")
    stock(database, policies(4))
    restated = run_valuation(database, replace(REQUEST, reason="P4 was left out"))
    assert rows(database, OFFICIAL) == [(1, pytest.approx(TOTAL))]
    approve_run(database, restated.id, "Bea", four_eyes=True)
    assert rows(database, OFFICIAL) == [(2, pytest.approx(TOTAL + 4000))]
    assert scalar(database, "SELECT sum(reserve) FROM bi_official_totals") == pytest.approx(
        TOTAL + 4000
    )
    assert rows(
        database, "SELECT status, official, approved_by, reason FROM bi_runs ORDER BY run_id"
    ) == [
        ("approved", False, "Ana", None),
        ("approved", True, "Bea", "P4 was left out"),
    ]


def test_a_restatement_without_a_reason_records_what_changed_and_fails_four_eyes(database):
    approve_run(database, valued(database).id, "Ana")
    save_basis(database, flat_basis(rate=0.01))
    restated = run_valuation(database, REQUEST)
    assert "basis flat from version 1 to version 2" in restated.reason
    assert "--reason" in restated.warnings[-1]
    with pytest.raises(InputError, match="gives no reason"):
        approve_run(database, restated.id, "Ana", four_eyes=True)


def test_an_approval_is_refused_where_it_would_mislead(database):
    older, newer, damaged = (valued(database).id for _ in range(3))
    with pytest.raises(InputError, match="cannot approve"):
        approve_run(database, newer, " Preparer ", four_eyes=True)
    assert approve_run(database, newer, "Ana") == approve_run(database, newer, "Ana")
    execute(database, f"DELETE FROM reserves WHERE run_id = {damaged} AND row_number = 1")
    for run_id, why in (
        (newer, "Ana approved"),
        (older, "already approved"),
        (damaged, "2 results"),
    ):
        with pytest.raises(InputError, match=why):
            approve_run(database, run_id, "Bea")


def test_pruning_spares_approved_runs_and_what_they_rest_on_and_frees_no_version(database):
    opening, signed, draft, latest = (valued(database).id for _ in range(4))
    analyse(database, opening, signed)
    analyse(database, signed, draft)
    approve_run(database, signed, "Ana")
    assert prunable_runs(database, keep=1) == [draft]
    assert prunable_runs(database, before=REQUEST.date) == []
    for spared in (opening, signed):
        with pytest.raises(InputError, match="approved"):
            prune_runs(database, [draft, spared])
    assert [run.id for run in prune_runs(database, prunable_runs(database))] == [draft, latest]
    assert rows(database, "SELECT DISTINCT run_id FROM reserves ORDER BY 1") == [
        (opening,),
        (signed,),
    ]
    following = valued(database)
    assert (following.id, following.version) == (5, 5)


def test_the_log_tells_who_loaded_ran_and_approved(database, monkeypatch):
    monkeypatch.setenv("VALUATION_USER", "loader")
    approve_run(database, valued(database).id, "Ana")
    assert rows(database, "SELECT action, actor FROM bi_log ORDER BY event_id") == [
        ("basis loaded", "loader"),
        ("product loaded", "loader"),
        ("policies loaded", "loader"),
        ("run started", "preparer"),
        ("run completed", "preparer"),
        ("run approved", "Ana"),
    ]
