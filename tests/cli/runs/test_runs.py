import subprocess
import sys
from dataclasses import replace

import polars as pl
import pytest

from tests.small_book import DATE, TOTAL, flat_basis, policies, stock, valued
from valuation.close import audit
from valuation.store.bases import save_basis
from valuation.store.database import open_database

RUN = ("run", "--date", DATE, "--basis", "flat")
JSON = ("--format", "json")


def test_a_run_is_made_shown_approved_and_listed(cli, database):
    stock(database)
    made = cli(*RUN, "--by", "Ana", *JSON).json
    assert [made[key] for key in ("run_id", "version", "policies")] == [1, 1, 3]
    assert made["reserve"] == pytest.approx(TOTAL)
    assert cli("runs", "show", 1, *JSON).json == made
    assert "6,000.00" in cli("runs", "show", 1).out
    assert cli("runs", "approve", 1, "--by", "ana", "--four-eyes").code == 2
    assert cli("runs", "approve", 1, "--by", "Bea", "--four-eyes").code == 0
    [listed] = cli("runs", "list", "--date", DATE, *JSON).json
    assert (listed["status"], listed["approved_by"]) == ("approved", "Bea")
    assert cli("runs", "log", *JSON).json[-1]["action"] == "run approved"
    assert pl.read_csv(cli(*RUN, "--format", "csv").out.encode())["version"].to_list() == [2]


@pytest.mark.parametrize(
    ("arguments", "told"),
    [
        (("run", "--date", "2026-11-30", "--basis", "flat"), "choose from: main 2026-12-31"),
        (("run", "--date", DATE, "--basis", "flta"), "Did you mean 'flat'"),
        (("run", "--date", DATE), "Give --basis with one of: flat"),
        (("runs", "show", 10**30), "there is no run"),
        (("runs", "list", "--db", "no/such/folder.db"), "a folder that exists"),
        (("export", "bi_reserve", "-o", "out.csv"), "Did you mean 'bi_reserves'"),
        (("export", "bi_reserves", "-o", "out.txt"), ".csv, .parquet, .xlsx"),
        (("db", "reader"), "SQLite has no roles"),
    ],
)
def test_a_mistake_gets_its_remedy_and_stores_no_run(cli, sqlite_url, arguments, told):
    with open_database(sqlite_url) as database:
        stock(database)
    outcome = cli("--db", sqlite_url, *arguments)
    assert (outcome.code, outcome.out, told in outcome.err) == (2, "", True)
    assert cli("runs", "list", *JSON).json == []


def test_a_run_is_reproduced_from_its_pinned_inputs_and_not_by_other_mathematics(
    cli, database, monkeypatch
):
    valued(database)
    save_basis(database, flat_basis(rate=0.03))
    stock(database, policies(5))
    found = cli("runs", "reproduce", 1, *JSON).json
    assert (found["policies"], found["differing"], found["largest_difference"]) == (3, 0, 0)

    def at_another_rate(book, products, basis, date, value=audit.value_policies):
        return value(book, products, replace(basis, curve=flat_basis(rate=1e-6).curve), date)

    monkeypatch.setattr(audit, "value_policies", at_another_rate)
    outcome = cli("runs", "reproduce", 1)
    assert (outcome.code, "P2" in outcome.out, "3 of its policies" in outcome.err) == (
        1,
        True,
        True,
    )


def test_a_diff_names_the_inputs_and_the_policies_that_differ(cli, database):
    valued(database)
    valued(database, policies(policy_id=["P4", "P2", "P1"], death_benefit=[50.0, 2500.0, 1000.0]))
    found = cli("runs", "diff", 1, 2, *JSON).json
    assert [change["input"] for change in found["inputs"]] == ["snapshot"]
    assert found["change"] == pytest.approx(-2450)
    assert [
        (each["policy_id"], each["status"], round(each["change"])) for each in found["policies"]
    ] == [
        ("P3", "removed", -3000),
        ("P2", "changed", 500),
        ("P4", "added", 50),
    ]
    assert "the same" in cli("runs", "diff", 1, 1).out


def test_a_dry_run_of_prune_removes_nothing(cli, database):
    valued(database)
    for options, left in ((["--dry-run"], 1), (["--yes"], 0)):
        assert [run["run_id"] for run in cli("runs", "prune", *options, *JSON).json] == [1]
        assert len(cli("runs", "list", *JSON).json) == left


def test_an_export_holds_the_rows_of_the_run_asked_for(cli, database):
    valued(database)
    valued(database, policies(2, region="north"))
    assert cli("export", "bi_reserves", "--run", 2, "-o", "out.parquet").code == 0
    assert pl.read_parquet("out.parquet")["valuation_date", "policy_id", "region"].rows() == [
        (DATE, "P1", "north"),
        (DATE, "P2", "north"),
    ]


def test_a_new_readers_password_is_shown_once(cli, postgres_server, postgres_url):
    name = postgres_url.rpartition("/")[2]
    made, again = (cli("db", "reader", name, "--db", postgres_url, *JSON).json for _ in range(2))
    assert "password" not in again
    outcome = cli("runs", "list", "--db", postgres_server.url(name, name, made["password"]))
    assert "permission denied" in outcome.err


def test_a_run_imports_none_of_the_slow_libraries_that_it_does_not_need(sqlite_url):
    with open_database(sqlite_url) as database:
        stock(database)
    command = [
        sys.executable,
        "-X",
        "importtime",
        "-m",
        "valuation",
        *map(str, RUN),
        "--db",
        sqlite_url,
    ]
    imports = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    imported = {line.rpartition("|")[2].strip() for line in imports.splitlines()}
    assert not imported & {"alembic", "prefect", "psycopg", "matplotlib", "xlsxwriter"}
