import shutil
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from math import exp, log
from pathlib import Path

import pytest

from tests.databases import on_sqlite_alone
from tests.small_book import DATE, TOTAL, policies, rows, scalar
from tests.small_close import write_close
from valuation.close.period import close_period
from valuation.intake.settings.close_file import read_close
from valuation.store.analyses import list_analyses
from valuation.store.analysis_kinds import Kind
from valuation.store.bases import load_basis

JUNE, SEPTEMBER = "2026-06-30", "2026-09-30"
JSON = ("--format", "json")


def test_a_repeated_close_makes_no_duplicate_and_a_corrected_extract_a_new_version(
    cli, database, tmp_path
):
    write_close(tmp_path, DATE)
    [first] = cli("close", "--date", DATE, *JSON).json
    [again] = cli("close", "--date", DATE, *JSON).json
    assert first["reserve"] == pytest.approx(TOTAL)
    assert again == first | {"new": False}
    policies(4).write_csv(tmp_path / f"in-{DATE}.csv")
    [corrected] = cli("close", "--date", DATE, *JSON).json
    assert (corrected["version"], corrected["reserve"]) == (2, pytest.approx(10_000))
    assert scalar(database, "SELECT count(*) FROM bi_runs") == 2


def test_two_triggers_at_once_make_one_run(database, tmp_path):
    close = read_close(write_close(tmp_path, DATE))
    with ThreadPoolExecutor(2) as pool:
        both = list(pool.map(lambda _: close_period(database, close, DATE)[0], range(2)))
    assert sorted(closed.is_new for closed in both) == [False, True]
    assert rows(database, "SELECT status FROM bi_runs") == [("complete",)]


@on_sqlite_alone
def test_a_backfill_closes_each_quarter_until_an_extract_is_late(cli, database, tmp_path):
    write_close(tmp_path, JUNE, SEPTEMBER)
    outcome = cli("close", "--from", "2026-04-01", "--to", DATE)
    assert outcome.code == 2
    assert f"the file for {DATE} has not arrived" in outcome.err
    assert SEPTEMBER in outcome.out
    closed = rows(database, "SELECT valuation_date FROM bi_runs ORDER BY run_id")
    assert [str(day) for (day,) in closed] == [JUNE, SEPTEMBER]


def test_movement_is_against_the_last_approved_run_and_not_the_last_run(cli, database, tmp_path):
    asked = 'movement = true\nexperience = true\nrunoff = true\nscenarios = "standard"'
    write_close(tmp_path, JUNE, SEPTEMBER, valuation=asked)
    policies(4).write_csv(tmp_path / f"in-{DATE}.csv")
    early = cli("close", "--from", JUNE, "--to", SEPTEMBER, *JSON)
    assert "none to compare with" in early.err
    june = early.json[0]["run_id"]
    cli("runs", "approve", june, "--by", "reviewer")
    [closed] = cli("close", "--date", DATE, *JSON).json
    assert closed["from_run_id"] == june
    assert scalar(database, "SELECT sum(amount) FROM bi_movements") == pytest.approx(4000)
    paid = f"SELECT sum(benefits) FROM bi_runoff WHERE run_id = {closed['run_id']}"
    assert scalar(database, paid) == pytest.approx(10_000)
    assert scalar(database, "SELECT count(DISTINCT run_id) FROM bi_scenarios") == 3


@on_sqlite_alone
def test_solvency_takes_the_files_settings_and_its_taper_only_from_2027(cli, database, tmp_path):
    march = "2027-03-31"
    asked = 'scenarios = ["standard", "solvency2"]\ntaper = 0.9\nfixed = "life"'
    write_close(tmp_path, DATE, march, valuation=asked)
    outcome = cli("close", "--from", DATE, "--to", march, *JSON)
    assert outcome.code == 0, outcome.err
    assert "taper" not in outcome.err
    stored = [list_analyses(database, closed["run_id"]) for closed in outcome.json]
    settings = [one.definition for found in stored for one in found if one.kind is Kind.SOLVENCY]
    assert [(one["taper"], one["fixed"]) for one in settings] == [(1, ["life"]), (0.9, ["life"])]


@pytest.mark.parametrize("setting", ["taper = 0.9", 'fixed = "life"'])
@on_sqlite_alone
def test_a_setting_of_solvency_is_refused_without_it(cli, database, tmp_path, setting):
    write_close(tmp_path, DATE, valuation=setting)
    assert "goes only with solvency2" in cli("close", "--date", DATE).err
    assert scalar(database, "SELECT count(*) FROM bi_log") == 0


@on_sqlite_alone
def test_each_purpose_has_its_own_run_and_the_dates_curve_leaves_the_basis_alone(
    cli, database, tmp_path
):
    second = '[[valuation]]\npurpose = "best-estimate"\nbasis = "flat"\ncurve = "spot-{date}.csv"'
    write_close(tmp_path, DATE, valuation=second)
    assert f"spot-{DATE}.csv" in cli("close", "--date", DATE).err
    assert scalar(database, "SELECT count(*) FROM bi_log") == 0
    (tmp_path / f"spot-{DATE}.csv").write_text("maturity,spot\n1,0.03\n10,0.03\n")
    accounting, estimate = cli("close", "--date", DATE, *JSON).json
    # A constant force of 0.2, for the 59 years to the limiting age.
    force = 0.2 + log(1.03)
    assurance = 0.2 / force + (1 - 0.2 / force) * exp(-59.2 * force)
    assert estimate["reserve"] == pytest.approx(TOTAL * assurance, rel=1e-6)
    assert accounting["reserve"] == pytest.approx(TOTAL)
    assert set(load_basis(database, "flat").curve.spots) == {0}
    assert [row["new"] for row in cli("close", "--date", DATE, *JSON).json] == [False, False]


def test_a_query_takes_the_rows_of_its_date_and_none_is_a_failure(cli, tmp_path):
    query = "SELECT * FROM in_force WHERE extracted = '{date}'"
    write_close(tmp_path, source=f'url = "admin.db"\nquery = "{query}"')
    extract = policies(extracted=[SEPTEMBER, str(DATE), str(DATE)]).cast(str)
    with closing(sqlite3.connect(tmp_path / "admin.db")) as source, source:
        source.execute(f"CREATE TABLE in_force ({', '.join(extract.columns)})")
        marks = ", ".join("?" * extract.width)
        source.executemany(f"INSERT INTO in_force VALUES ({marks})", extract.rows())
    assert cli("close", "--date", DATE, *JSON).json[0]["reserve"] == pytest.approx(5000)
    assert cli("close", "--date", JUNE).code == 2


@pytest.mark.parametrize(
    "dates", [(), ("--from", JUNE), ("--date", JUNE, "--to", DATE), ("--from", DATE, "--to", JUNE)]
)
def test_a_close_never_guesses_its_date(cli, tmp_path, dates):
    write_close(tmp_path, JUNE, DATE)
    outcome = cli("close", *dates)
    assert (outcome.code, outcome.out) == (2, "")


@pytest.mark.parametrize(
    ("keys", "told"),
    [
        ({"valuation": 'scenarios = "standrad"'}, "Did you mean 'standard'"),
        ({"top": 'workers = 2\ncluster = "tcp://127.0.0.1:1"'}, "Give one"),
        ({"source": 'query = "{date}"\nurl_variable = "NEVER_SET"'}, "variable is not set"),
    ],
)
def test_what_would_fail_every_close_is_refused_before_anything_is_loaded(
    cli, tmp_path, keys, told
):
    write_close(tmp_path, DATE, **keys)
    outcome = cli("close", "--date", DATE)
    assert (outcome.code, told in outcome.err) == (2, True)
    assert cli("runs", "log", *JSON).json == []


def test_the_example_closes_as_its_heading_says(cli, tmp_path):
    example = Path(__file__).parents[2] / "examples" / "close"
    shutil.copytree(example, tmp_path, dirs_exist_ok=True)
    cli(
        "policies",
        "generate",
        50,
        "--date",
        DATE,
        "--product",
        "renta",
        "-o",
        f"policies-{DATE}.csv",
    )
    closed = cli("close", "--date", DATE, *JSON).json
    assert [row["purpose"] for row in closed] == ["accounting", "best-estimate"]
    assert all(Path(row["report"]).stat().st_size for row in closed)
