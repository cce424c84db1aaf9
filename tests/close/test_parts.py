"""Work that goes part by part, to keep memory flat, on parts of a few policies."""

import json
import re

import polars as pl
import pytest

import valuation
from tests.small_book import DATE, two_runs
from valuation.analysis.parts import Pool
from valuation.api import notices
from valuation.close import audit
from valuation.close.analysing import project_run
from valuation.close.analysing_change import explain_movement
from valuation.store import kept, snapshots

LATER = DATE.replace(year=DATE.year + 1)


@pytest.fixture
def book(cli, monkeypatch):
    monkeypatch.setattr("valuation.analysis.parts.PART_ROWS", 5)
    monkeypatch.setattr("valuation.close.workers.CHUNK_ROWS", 5)
    monkeypatch.setattr(audit, "PART_ROWS", 1)
    monkeypatch.setattr(audit, "_SAMPLED", 1)
    with valuation.open_database() as database:
        two_runs(database)
        yield database


def test_long_analyses_tell_their_progress(book):
    told = []
    pool = Pool(lambda done, total: told.append((done, total)))
    project_run(book, 1, pool=pool)
    explain_movement(book, 1, 2, pool=pool)
    assert told == [(5, 10), (10, 10)] * 2


def test_a_difference_lists_the_largest_changes_first_in_every_format(book, cli):
    assert valuation.diff_runs(book, 1, 2).policies["policy_id"].to_list() == ["P10", "P9"]
    printed = cli("runs", "diff", 1, 2, "--format", "json")
    assert [one["change"] for one in printed.json["policies"]] == pytest.approx([-10_000, -9000])
    assert (printed.json["removed"], printed.json["changed"]) == (2, 0)
    assert printed.out == json.dumps(printed.json, indent=2) + "\n"
    assert cli("runs", "diff", 1, 1, "--format", "json").json["policies"] == []
    lines = cli("runs", "diff", 1, 2, "--format", "csv").out.splitlines()
    assert [line.split(",")[0] for line in lines] == ["policy_id", "P10", "P9"]
    assert "P9" in cli("runs", "diff", 1, 2).out


def test_snapshots_are_reconciled_across_parts(book):
    found = valuation.compare_snapshots(book, DATE, LATER)
    assert found.by_state.select("opening", "exits", "closing").rows() == [(10, 2, 8)]
    assert found.findings["policy_id"].to_list() == ["P10", "P9"]


def test_a_simulation_in_parts_accounts_for_every_policy_and_numbers_each_new_one(book, cli):
    given = ("--date", LATER, "--new-business", 3, "-o", "next.csv", "--exits", "exits.csv")
    assert cli("policies", "simulate", "--run", 1, *given).code == 0
    written = pl.read_csv("next.csv")["policy_id"].to_list()
    expected = [f"P{n}" for n in range(1, 11)] + [f"SYN-20271231-00000{n}" for n in (1, 2, 3)]
    assert sorted([*written, *pl.read_csv("exits.csv")["policy_id"]]) == sorted(expected)
    assert valuation.simulate_run(book, 1, LATER, 1, 3).policies["policy_id"].to_list() == written


def test_the_risk_of_each_policy_is_printed_in_order_from_its_parts(book, cli, monkeypatch):
    given, ids = ("risk", "--run", 1, "--by-policy"), [f"P{n}" for n in range(1, 11)]
    assert [row["policy_id"] for row in cli(*given, "--format", "json").json] == ids
    monkeypatch.setattr("valuation.cli.output.MOST_ROWS", 3)
    monkeypatch.setattr("valuation.cli.text_tables.MOST_ROWS", 3)
    monkeypatch.setattr("valuation.cli.text_tables.ENDS", 2)
    table = cli(*given).out
    assert re.findall(r"P\d+", table) == ["P1", "P2", "P9", "P10"]
    assert "6 of 10 rows are not shown" in table


@pytest.mark.parametrize(
    "analyse",
    [
        lambda book: valuation.run_valuation(book, DATE, "flat"),
        lambda book: valuation.project_run(book, 1),
        lambda book: valuation.run_duration(book, 1),
        lambda book: valuation.run_risk(book, 1),
        lambda book: valuation.reproduce_run(book, 1),
        lambda book: valuation.provision_run(book, 1, {}),
        lambda book: valuation.compare_experience(book, 1, 2),
    ],
)
def test_a_command_hears_the_progress_of_the_function_that_it_calls(book, analyse):
    told = []
    with notices.sent_to(notices.Listener(warn=print, progress=lambda *done: told.append(done))):
        analyse(book)
    assert told[-1] == (10, 10)


def test_policies_that_are_kept_come_back_as_they_were_read(book, monkeypatch):
    monkeypatch.setattr(kept, "BLOCK_ROWS", 4)
    first, second = (snapshots.find_snapshot(book, date) for date in (DATE, LATER))
    asked = [
        (first, ["state", "policy_id"], range(3, 10)),
        (first, None, range(1, 11)),
        (second, None, range(4, 6)),
    ]
    expected = [snapshots.load_policies(book, *one) for one in asked]
    with kept.policies_kept(book):
        found = [snapshots.load_policies(book, *one) for one in asked]
        monkeypatch.setattr(snapshots, "read_frame", None)
        again = [snapshots.load_policies(book, *one) for one in asked]
    assert all(one.equals(rows) for one, rows in zip(found + again, expected * 2, strict=True))
