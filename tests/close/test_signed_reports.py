"""What a report says is signed, and that a signed report stays as it is."""

from dataclasses import replace

import pytest

from tests import small_book
from tests.reported import OPENING, two_quarters
from tests.small_close import write_close
from valuation.close.analysing import stress_run
from valuation.close.analysing_change import explain_movement
from valuation.close.reporting import run_record
from valuation.close.valuing import run_valuation
from valuation.reports.contents import report_of
from valuation.reports.language import Language
from valuation.reports.signed_files import place_for, signed_stamp
from valuation.store.database import open_database
from valuation.store.signoff import approve_run
from valuation.store.snapshots import save_snapshot
from valuation.store.views import read_view

JUNE = "2026-06-30"


def report(database, run_id=2, **options):
    return report_of(run_record(database, run_id, **options), Language.ENGLISH)


def unsigned(document):
    return [one.key for one in document.sections if one.mark.words.startswith("Not signed")]


def notices(document):
    return " ".join(notice.words for notice in document.notices)


@pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)
def test_a_scenario_that_takes_a_signed_name_is_unsigned_until_approved_again(database, tmp_path):
    two_quarters(database)
    stress_run(database, 2, "solvency2")
    explain_movement(database, 1, 2)
    assert len(unsigned(report(database))) == len(report(database).sections)
    approve_run(database, 2, "Ana")
    signed, official = report(database), read_view(database, "bi_official_scenarios")
    digest = read_view(database, "bi_approvals")["digest"].item()
    assert (unsigned(signed), digest in repr(signed.sections[0].blocks)) == ([], True)
    own = tmp_path / "own.toml"
    own.write_text('[[scenario]]\nname = "solvency2 longevity"\ninterest.shift = 0.01\n')
    stress_run(database, 2, own)
    later = report(database)
    assert read_view(database, "bi_official_scenarios").equals(official)
    assert unsigned(later) == ["sensitivities"]
    assert "Approved" not in later.footer + notices(later)
    assert report(database, signed=True).footer == signed.footer
    approve_run(database, 2, "Bea")
    again = report(database)
    assert (unsigned(again), digest[:12] in again.footer) == ([], False)


def test_a_report_tells_when_its_opening_run_has_been_restated(database):
    two_quarters(database)
    explain_movement(database, 1, 2)
    for run in (1, 2):
        approve_run(database, run, "Ana")
    save_snapshot(database, small_book.extract_of(small_book.policies(2)), OPENING)
    run_valuation(database, replace(small_book.REQUEST, date=OPENING, reason="P3 was a duplicate"))
    approve_run(database, 3, "Ana")
    restated = notices(report(database, 3))
    assert "replaces approved run 1, and changes its reserve by -3,000.00. P3 was" in restated
    stale = report(database)
    assert "starts from run 1, but the official run at 2026-09-30 is now run 3" in notices(stale)
    assert "Controls that fail: The opening reserve, of run 1" in notices(stale)
    explain_movement(database, 3, 2)
    approve_run(database, 2, "Ana")
    mended = report(database)
    assert "run 1" not in notices(mended)
    assert "Reserve of run 3" in repr(mended.sections[0].blocks)


def test_a_report_tells_when_a_signed_figure_has_been_altered(sqlite_url):
    with open_database(sqlite_url) as database:
        approve_run(database, small_book.valued(database).id, "Ana")
        assert "altered" not in notices(report(database, 1))
        with database.writing() as connection:
            connection.exec_driver_sql("DROP TRIGGER run_totals_update_guard")
            connection.exec_driver_sql("UPDATE run_totals SET reserve_floored = 7")
        assert "They have been altered" in notices(report(database, 1))


def test_a_backfill_writes_its_draft_beside_the_report_of_an_approved_run(cli, tmp_path):
    name = f"r-{JUNE}.xlsx"
    write_close(tmp_path, JUNE, valuation='report = "r-{date}.xlsx"\nlanguage = "es"')
    assert cli("close", "--date", JUNE).code == cli("runs", "approve", 1, "--by", "Ana").code == 0
    kept = (tmp_path / name).read_bytes()
    small_book.policies(4).write_csv(tmp_path / f"in-{JUNE}.csv")
    outcome = cli("close", "--from", JUNE, "--to", JUNE, "--format", "json")
    assert (outcome.json[0]["report"], "stays as it is" in outcome.err) == (
        f"r-{JUNE}-run2.xlsx",
        True,
    )
    assert (tmp_path / name).read_bytes() == kept
    assert cli("report", "--run", 1, "-o", name, "--language", "es").code == 0
    assert signed_stamp(tmp_path / name)[-1] == "Aprobado"
    assert "report of an approved run" in cli("export", "bi_runs", "-o", name).err


@pytest.mark.parametrize(
    ("there", "coming", "placed"),
    [
        ("Run 1, version 1 · Approved", "Run 2, version 2 · Not approved", ("r-run2", False)),
        (
            "Run 1, version 1 · Digest a · Approved",
            "Run 1, version 1 · Digest a · Approved",
            ("r", True),
        ),
        (
            "Run 1, version 1 · Digest a · Approved",
            "Run 1, version 1 · Partly unsigned",
            ("r-run1", False),
        ),
        (
            "Run 1, version 1 · Partly unsigned",
            "Run 1, version 1 · Digest b · Approved",
            ("r", False),
        ),
        ("Cálculo 1, versión 1 · Sustituido", "Run 2, version 2 · Approved", ("r-run2", False)),
        ("Run 1, version 1 · Not approved", "Run 2, version 2 · Not approved", ("r", False)),
    ],
)
def test_only_a_draft_or_a_partly_signed_page_is_replaced(tmp_path, there, coming, placed):
    (tmp_path / "r.html").write_text(f'<p class="stamp">{JUNE} · {there}</p>', "utf-8")
    place, is_there = place_for(tmp_path / "r.html", f"{JUNE} · {coming}", approved=[])
    assert (place.stem, is_there) == placed
