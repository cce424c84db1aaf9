from dataclasses import replace
from datetime import date

import polars as pl
import pytest

from tests import small_book
from tests.reported import fully_analysed, two_quarters
from valuation.close.analysing import Sales, project_run
from valuation.close.analysing_change import explain_movement
from valuation.close.reporting import run_record
from valuation.close.valuing import run_valuation
from valuation.model.periods import Period
from valuation.model.snapshot import Controls
from valuation.reports.contents import report_of
from valuation.reports.document import Chart, Facts, Shape, Table, Text
from valuation.reports.language import Language
from valuation.store.analyses import load_analysis, save_analysis
from valuation.store.analysis_kinds import Kind
from valuation.store.bases import save_basis
from valuation.store.database import open_database
from valuation.store.signoff import approve_run


@pytest.fixture
def book(sqlite_url):
    with open_database(sqlite_url) as database:
        yield database


def report(database, run_id=1):
    return report_of(run_record(database, run_id), Language.ENGLISH)


def blocks(document, section, kind):
    found = next(one for one in document.sections if one.key == section)
    return [block for block in found.blocks if isinstance(block, kind)]


def rows(document, section, title):
    table = next(one for one in blocks(document, section, Table) if one.title.startswith(title))
    return {row[0]: list(row[1:]) for row in table.rows}


def notices(document):
    return " ".join(notice.words for notice in document.notices)


def test_every_analysis_is_reported_and_every_control_agrees(database):
    fully_analysed(database)
    document = report(database, 2)
    assert document.headline.rows[0] == pytest.approx((10_000, 10_000, 4))
    by_state = rows(document, "reserves", "By state")
    assert {state: row[4] for state, row in by_state.items()} == pytest.approx(
        {"healthy": 7000, "sick": 3000, "Total": 10_000}
    )
    steps = rows(document, "movement", "Steps")
    totals = [steps[name][-1] for name in ("Opening reserve", "New business", "Closing reserve")]
    assert totals == [6000, 4000, 10_000]
    assert [row[-1] for row in rows(document, "controls", "Reconc").values()] == ["Agrees"] * 5
    assert "SLT health underwriting risk" in rows(document, "solvency", "Capital")
    assert not any("art." in name for name in rows(document, "sensitivities", "The reserve"))
    # Garwood's 95% limits for a count of 1 are 0.0253 and 5.572.
    sick = next(row for row in blocks(document, "experience", Table)[0].rows if row[1] == "sick")
    actual, expected, _, lower, upper = sick[3:8]
    assert (actual, lower * expected, upper * expected) == pytest.approx((1, 0.0253, 5.572), 1e-3)


def test_an_analysis_that_was_not_made_has_no_section(book):
    two_quarters(book)
    sections = [section.key for section in report(book, 2).sections]
    assert sections == ["summary", "controls", "reserves", "inputs", "bases"]


def test_ages_are_last_birthday_in_bands_of_five_years(book):
    born = [date(1966, 12, 31), date(1967, 1, 1), date(1962, 1, 1)]
    small_book.valued(book, small_book.policies(birth_date=born))
    by_age = rows(report(book), "reserves", "By age")
    assert {band: row[4] for band, row in by_age.items()} == pytest.approx(
        {"55–59": 2000, "60–64": 4000, "Total": 6000}
    )


def test_the_status_follows_the_sign_off(book):
    small_book.valued(book)
    assert notices(report(book)) == "Draft: this run is not approved."
    approve_run(book, 1, "approver")
    assert notices(report(book)).startswith("Approved: this is the official run")
    assert blocks(report(book), "summary", Facts)[0].lines["Approved by"].startswith("approver, ")
    run_valuation(book, replace(small_book.REQUEST, reason="late data"))
    assert "A later version exists, not approved: run 2" in notices(report(book))
    assert "The official one is run 1" in notices(report(book, 2))
    approve_run(book, 2, "approver")
    assert notices(report(book)).startswith("Superseded")
    assert report(book).footer.endswith("Superseded")


@pytest.mark.parametrize(
    ("labels", "words"),
    [("yes", "The policies are synthetic"), (["yes", "No", None], "in every total: 1 of 3")],
)
def test_synthetic_policies_are_declared_first_and_on_every_page(book, labels, words):
    small_book.valued(book, small_book.policies(synthetic=labels))
    assert words in notices(report(book))
    assert "Synthetic data" in report(book).footer


def test_rejected_rows_and_ended_policies_are_accounted_for(book):
    policies = small_book.policies(state=["healthy", "dead", "sick"])
    small_book.valued(book, policies, controls=Controls(6, 3, rejected=2, not_data=1))
    document = report(book)
    assert rows(document, "controls", "From the rows") == {6: [1, 2, 3, 1, 2]}
    assert "rejected and are in no total: 2" in notices(document)
    assert "bi_rejects" in rows(document, "controls", "Warnings")["rejected-rows"][0]


def test_the_versions_are_those_that_the_run_used(book):
    small_book.valued(book)
    save_basis(book, small_book.flat_basis(rate=0.05))
    document = report(book)
    assert rows(document, "inputs", "What the run used")["Basis"] == ["1", "flat"]
    assert blocks(document, "bases", Facts)[0].lines["Interest"] == "0% a year, effective"
    incidence = blocks(document, "bases", Chart)[0].table
    assert incidence.columns[1].heading == "healthy → sick"
    assert incidence.rows[0] == pytest.approx([60, 0.0097531], abs=1e-7)  # e^-0.02 - e^-0.03


def test_a_large_unexplained_movement_fails_its_control_on_the_first_page(book):
    two_quarters(book)
    explain_movement(book, 1, 2)
    step = pl.col("step")
    shift = pl.when(step == "unexplained").then(50).when(step == "interest").then(-50).otherwise(0)
    steps = load_analysis(book, Kind.MOVEMENT, 2, from_run_id=1).with_columns(
        pl.col("amount") + shift
    )
    save_analysis(
        book, Kind.MOVEMENT, 2, steps, {"warnings": ["something is amiss"]}, from_run_id=1
    )
    document = report(book, 2)
    assert "Controls that fail: The explained steps from run 1" in notices(document)
    assert rows(document, "controls", "Warnings")["other"] == ["something is amiss", 1, None]


@pytest.mark.parametrize("period", list(Period))
def test_the_run_off_is_shown_by_year_whatever_its_periods(book, period):
    small_book.valued(book)
    project_run(book, 1, period, ["sex"])
    document = report(book)
    flows = rows(document, "runoff", "Expected cash flows")
    alive = 0.960789  # e^-0.04, after two years.
    assert flows[date(2028, 12, 31)][-2:] == pytest.approx([3 * alive, 6000 * alive], rel=1e-4)
    assert flows[date(2028, 12, 31)][1] == pytest.approx(6000 * (0.980199 - alive), rel=5e-3)
    assert flows["Total"] == pytest.approx([0, 6000, 0, 6000, None, None])
    lives = blocks(document, "runoff", Chart)[0].table
    assert [column.heading for column in lives.columns[1:]] == ["healthy", "sick"]
    assert sum(lives.rows[2][1:]) == pytest.approx(3 * alive, rel=1e-4)


def test_new_entrants_are_left_out_of_the_run_off_and_that_is_said(book, tmp_path):
    small_book.valued(book)
    small_book.policies(issue_date=small_book.DATE).write_csv(tmp_path / "sales.csv")
    project_run(book, 1, entrants=Sales(tmp_path / "sales.csv"))
    document = report(book)
    assert rows(document, "runoff", "Expected cash flows")["Total"][1] == pytest.approx(6000)
    assert "new entrants" in blocks(document, "runoff", Text)[1].words


def test_the_tornado_pairs_opposite_shocks_and_puts_the_widest_first(book):
    small_book.valued(book)
    changes = {"tax -5%": 30.0, "tax +5%": -20.0, "idle": 0.0, "storm": -400.0}
    results = pl.DataFrame({"scenario": list(changes), "change": list(changes.values())})
    save_analysis(
        book, Kind.SCENARIO, 1, results.with_columns(product=pl.lit("life"), reserve=6000), {}
    )
    document = report(book)
    (tornado,) = blocks(document, "sensitivities", Chart)
    assert tornado.shape is Shape.TORNADO
    assert tornado.table.rows == [["storm", None, None, -400], ["tax ±5%", -20, 30, None]]
    assert list(rows(document, "sensitivities", "The reserve")) == list(changes)
