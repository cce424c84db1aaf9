"""A close notices what is wrong with its period, and stops if its file says so."""

import datetime
import re

import polars as pl
import pytest

from tests.reported import Page
from tests.small_book import policies, rows, scalar
from tests.small_close import SOURCE, write_close

JUNE, SEPTEMBER, DECEMBER = "2026-06-30", "2026-09-30", "2026-12-31"
WITH_EXITS = f'{SOURCE}\nexits = "exits-{{date}}.csv"\n'
JSON = ("--format", "json")
on_sqlite = pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)


@pytest.fixture
def after_june(cli, tmp_path):
    """June is approved with ten policies, worth 55,000. September keeps the first few."""

    def prepare(kept, controls="", exits=None, valuation="movement = true"):
        source = WITH_EXITS if exits is not None else SOURCE
        write_close(tmp_path, source=source, valuation=f"{valuation}\n[controls]\n{controls}")
        policies(10).write_csv(tmp_path / f"in-{JUNE}.csv")
        policies(kept).write_csv(tmp_path / f"in-{SEPTEMBER}.csv")
        (tmp_path / f"totals-{JUNE}.csv").write_text("policies,death_benefit\n10,55000\n")
        if exits:
            (tmp_path / f"exits-{SEPTEMBER}.csv").write_text(f"policy_id,cause\n{exits}")
        assert cli("close", "--date", JUNE).code == 0
        assert cli("runs", "approve", 1, "--by", "Ana").code == 0
        return lambda *more: cli("close", "--date", SEPTEMBER, *more)

    return prepare


def logged(cli):
    return len(cli("runs", "log", *JSON).json)


def test_a_cut_extract_is_told_first_with_no_controls_and_shown_in_the_report(
    cli, database, after_june, tmp_path
):
    report = 'report = "{date}.html"\nlanguage = "es"' if database.is_sqlite else ""
    outcome = after_june(3, valuation=report)()
    told = outcome.err.splitlines()
    assert (outcome.code, told[0]) == (0, "New since approved run 1:")
    assert "7 of the 10 lives of 2026-06-30 (70.0%), with a reserve of 49,000.00" in told[1]
    stored = "SELECT code, count, amount FROM bi_warnings WHERE run_id = 2 AND is_new ORDER BY 1"
    assert rows(database, stored) == [("reserve-change", 1, -49_000), ("vanished", 7, 49_000)]
    if report:
        page = Page((tmp_path / f"{SEPTEMBER}.html").read_text("utf-8"))
        assert "Controles del cierre que deben revisarse: Asegurados desaparecidos" in page.source
        assert page.row("Sin causa conocida") == ["7"]
        assert page.row("vanished")[0].startswith("7 de los 10 asegurados del 30/06/2026 (70,0")
        assert page.row("vanished")[1:] == ["7", "49.000,00", "NUEVO"]


@on_sqlite
def test_a_limit_stops_a_cut_extract_before_anything_is_stored_unless_it_is_accepted(
    cli, database, after_june
):
    close, before = after_june(8, "max_vanished = 0.1"), logged(cli)
    stopped = close()
    assert (stopped.code, logged(cli)) == (2, before)
    assert "key controls.max_vanished: 2 of the 10 lives" in stopped.err
    assert close("--accept", "A group scheme has left").code == 0
    result = "SELECT result FROM bi_controls WHERE run_id = 2 AND control = 'vanished'"
    assert scalar(database, result) == "accepted"


def test_listed_exits_have_not_vanished_and_serve_every_later_comparison(
    cli, database, after_june, tmp_path
):
    close = after_june(8, "max_vanished = 0", "P9,death\nP10,lapse\n")
    outcome = close()
    assert (outcome.code, "vanished" in outcome.err) == (0, False)
    compared = cli("policies", "compare", "--date", SEPTEMBER, *JSON).json
    assert (compared["findings"], len(compared["gone"])) == ([], 2)
    # September is not approved, so December's movement starts from June. P9 was not dead at all.
    policies(9).filter(pl.col("policy_id") != "P8").write_csv(tmp_path / f"in-{DECEMBER}.csv")
    (tmp_path / f"exits-{DECEMBER}.csv").write_text("policy_id,cause\nP8,lapse\n")
    assert cli("close", "--date", DECEMBER).code == 0
    lapses = "SELECT amount FROM bi_movements WHERE to_run_id = 3 AND step = 'lapses'"
    assert scalar(database, lapses) == pytest.approx(-18_000)
    assert cli("movement", 1, 3).code == 0
    assert scalar(database, lapses) == pytest.approx(-18_000)


def test_a_late_or_faulty_file_of_exits_fails_before_anything_is_stored(
    cli, database, after_june, tmp_path
):
    close, before = after_june(8, exits=""), logged(cli)
    for listed, told in (
        ("P9,flood", "not arrived"),
        ("P1,death", "no such cause"),
        ("", "it alive"),
    ):
        outcome = close()
        assert (outcome.code, told in outcome.err, logged(cli)) == (2, True, before)
        (tmp_path / f"exits-{SEPTEMBER}.csv").write_text(f"policy_id,cause\n{listed}\n")


def test_every_faulty_file_is_told_at_once_and_none_is_stored(cli, tmp_path):
    write_close(tmp_path, JUNE, valuation='scenarios = "s-{year}.toml"\ncurve = "c-{date}.csv"')
    (tmp_path / "s-2026.toml").write_text("[[scenario]]\nnome = 1\n")
    (tmp_path / f"c-{JUNE}.csv").write_text("maturity,spot\n1,high\n")
    outcome = cli("close", "--date", JUNE)
    assert (outcome.code, logged(cli)) == (2, 0)
    assert ("s-2026.toml" in outcome.err, f"c-{JUNE}.csv" in outcome.err) == (True, True)


@pytest.mark.parametrize("named_by", ["the close", "the policies"])
def test_a_policy_that_cannot_be_valued_is_refused_before_anything_is_stored(
    cli, tmp_path, named_by
):
    path = write_close(tmp_path, top='bases = "basis.toml"')
    born = pl.Series([datetime.date(year, 1, 1) for year in (1960, 1990, 1960)])
    book = policies().with_columns(birth_date=born, basis=pl.Series(["Flat", "flat", "flit"]))
    if named_by == "the policies":
        path.write_text(path.read_text().replace('basis = "basis.toml"', 'purpose = "accounting"'))
    book.write_csv(tmp_path / f"in-{JUNE}.csv")
    outcome = cli("close", "--date", JUNE)
    assert (outcome.code, logged(cli)) == (2, 0)
    # P2 is younger than the first rates, and P3's own basis counts only if the close names none.
    named = ["P2"] if named_by == "the close" else ["P2", "P3"]
    assert sorted(re.findall(r"P\d", outcome.err)) == named


def test_control_totals_must_arrive_and_tie(cli, after_june, tmp_path):
    close, before = after_june(9, 'totals = "totals-{date}.csv"', valuation=""), logged(cli)
    assert "has not arrived" in close().err
    totals = tmp_path / f"totals-{SEPTEMBER}.csv"
    totals.write_text("column,total\npolicies,10\ndeath_benefit,55000\n")
    stopped = close()
    assert (stopped.code, "given as 10, and the rows come to 9" in stopped.err) == (2, True)
    assert logged(cli) == before
    totals.write_text("column,total\npolicies,9\ndeath_benefit,45000\n")
    assert close().code == 0
    shown = cli("runs", "controls", 2, *JSON).json
    assert [(one["subject"], one["found"]) for one in shown if one["subject"]] == [
        ("policies", 9),
        ("death_benefit", 45_000),
    ]


@on_sqlite
def test_a_change_beyond_its_limit_stops_every_attempt_and_is_told_at_approval(
    cli, database, after_june
):
    close = after_june(11, "max_change = 0.15")
    for _ in range(2):
        stopped = close()
        assert (stopped.code, "+11,000.00 (+20.0%)" in stopped.err) == (2, True)
    assert rows(database, "SELECT * FROM bi_movements") == []
    assert "was not accepted: change in reserve" in cli("runs", "approve", 2, "--by", "Ana").err


def test_last_quarters_curve_is_noticed_and_can_stop_the_close(cli, after_june, tmp_path):
    for date in (JUNE, SEPTEMBER):
        (tmp_path / f"c-{date}.csv").write_text("maturity,spot\n1,0.01\n10,0.02\n")
    close = after_june(10, 'stop_on = "curve-unchanged"', valuation='curve = "c-{date}.csv"')
    stopped = close()
    assert (stopped.code, "the very one of official run 1" in stopped.err) == (2, True)
    (tmp_path / f"c-{SEPTEMBER}.csv").write_text("maturity,spot\n1,0.011\n10,0.02\n")
    assert close().code == 0


def test_a_claim_that_contradicts_its_cover_is_valued_as_given_and_named(cli, database, tmp_path):
    write_close(tmp_path)
    (tmp_path / "life.toml").write_text(
        'name = "life"\n[death_benefit]\n[annuity]\nmultiple.sick = 1'
    )
    late = {"state": "sick", "claim_date": "2026-03-01"}
    book = policies(**late, waiting_months=[12, 120, None])
    book.write_csv(tmp_path / f"in-{JUNE}.csv")
    outcome = cli("close", "--date", JUNE, *JSON)
    assert outcome.json[0]["reserve"] == pytest.approx(6000)
    assert "1, with a reserve of 2,000.00. They are P2. [claim-in-waiting]" in outcome.err
    claims = "SELECT result, found, amount FROM bi_controls WHERE control = 'claims'"
    assert rows(database, claims) == [("warning", 1, 2000)]
    [listed] = cli("runs", "controls", 1, "--claims", *JSON).json
    assert (listed["policy_id"], listed["against"]) == ("P2", "2030-01-01")
