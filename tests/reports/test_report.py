import errno
import os
import re
import shutil
import subprocess
import tomllib
import zipfile
from dataclasses import replace
from datetime import date, datetime
from importlib.resources import files
from pathlib import Path
from string import Formatter

import openpyxl
import polars as pl
import pytest
from defusedxml import ElementTree

from tests import small_book
from tests.reported import Page, fully_analysed, page_of
from valuation.analysis.change.ledger import Step
from valuation.close.analysing import project_run
from valuation.close.analysing_change import explain_movement
from valuation.close.reporting import write_report
from valuation.close.valuing import run_valuation
from valuation.model.curve import Curve
from valuation.model.states import StateSpace
from valuation.reports.document import Chart, Column, Shape, Table
from valuation.reports.language import Language, Unit
from valuation.reports.report_workbook_chart import as_plotted
from valuation.reports.waterfall import waterfall_of
from valuation.store.analyses import save_analysis
from valuation.store.analysis_kinds import Kind
from valuation.store.bases import save_basis
from valuation.store.database import open_database
from valuation.store.products import save_product
from valuation.store.signoff import approve_run
from valuation.store.snapshots import save_snapshot

pytestmark = pytest.mark.xdist_group("reports")

AWKWARD = ["=1+1", "<b>R&D</b>", "$5 to ^$", "_plan", "http://example.org", "介護", "Sheet1!$A$1"]
BROWSER_FLAGS = (
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
)


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    """A folder with en.html, es.html, en.xlsx and es.xlsx."""
    folder = tmp_path_factory.mktemp("reports")
    with open_database(str(folder / "book.db")) as database:
        fully_analysed(database)
        for name in ("en.html", "es.html", "en.xlsx", "es.xlsx"):
            write_report(database, 2, folder / name, name[:2])
    return folder


@pytest.fixture
def browser(tmp_path):
    """Opens a local file in headless Chromium, and returns what that prints."""
    program = next(filter(None, map(shutil.which, ("chromium", "google-chrome"))), None)
    if program is None:
        refuse = pytest.fail if os.environ.get("CI", "").lower() in ("true", "1") else pytest.skip
        refuse("Chromium is not installed")
    flags = [*BROWSER_FLAGS, f"--user-data-dir={tmp_path / 'profile'}"]
    flags += ["--no-sandbox"] * (os.name == "posix" and os.geteuid() == 0)

    def run(page, *action):
        command = [program, *flags, *action, page.as_uri()]
        return subprocess.run(command, capture_output=True, check=True, timeout=120).stdout.decode()

    return run


def read(path):
    return Page(path.read_text(encoding="utf-8"))


def cells(path):
    return [cell for sheet in openpyxl.load_workbook(path) for row in sheet.rows for cell in row]


def test_the_page_needs_no_other_file_and_has_no_script(written):
    page = read(written / "en.html")
    assert not {tag for tag, _ in page.tags} & {"script", "link", "img", "iframe", "object"}
    ids = [attributes["id"] for _, attributes in page.tags if "id" in attributes]
    assert len(ids) == len(set(ids))
    links = re.findall(r'(?:href="|src="|url\()([^")]*)', page.source)
    assert set(links) <= {f"#{name}" for name in ids}
    assert "://" not in page.source


def test_the_page_has_each_chart(written):
    titles = [found["aria-label"] for _, found in read(written / "en.html").tags if "role" in found]
    assert titles == [
        *("Reserve by state and product", "Reserve by age and sex"),
        *("Expected policies in force, by state", "Expected reserve, by state"),
        "Expected cash flows of each year: outgo above zero, premiums below",
        *("Change in the reserve", "From the opening reserve to the closing reserve"),
        *("Incidence: men", "Incidence: women", "Mortality: men", "Mortality: women"),
    ]


def test_spanish_has_its_own_words_numbers_and_dates(written):
    english, spanish = read(written / "en.html"), read(written / "es.html")
    assert (english.row("Reserve"), spanish.row("Provisión")) == (["10,000.00"], ["10.000,00"])
    assert spanish.row("31/12/2026")[-1] == english.row("2026-12-31")[-1].replace(
        "10,000.00", "10.000,00"
    )
    assert {"+4.000,00", "Nueva producción", "interés ±1 punto"} <= set(spanish.texts)
    assert not [text for text in spanish.texts if re.search(r"\d,\d{3}\b(?!\s%)", text)]
    assert '<html lang="es">' in spanish.source


def test_every_phrase_has_both_languages_with_the_same_fields():
    lists = (files("valuation.reports") / "data").iterdir()
    groups = [group for file in lists for group in tomllib.loads(file.read_text("utf-8")).items()]
    words = dict(groups)
    assert len(words) == len(groups)
    for english, spanish in (entry for group in words.values() for entry in group.values()):
        fields = [{part[1] for part in Formatter().parse(text)} for text in (english, spanish)]
        assert fields[0] - {None} == fields[1] - {None}, english
    assert set(Step) <= set(words["step"])


@pytest.mark.parametrize(
    ("value", "unit", "english", "spanish"),
    [
        (-1234567.891, Unit.DECIMAL, "-1,234,567.89", "-1.234.567,89"),
        (-0.001, Unit.DECIMAL, "0.00", "0,00"),
        (1234, Unit.DECIMAL, "1,234", "1.234"),
        (2026, Unit.PLAIN, "2026", "2026"),
        (0.125, Unit.PERCENT, "12.50%", "12,50\N{NO-BREAK SPACE}%"),
        (date(2026, 3, 1), Unit.PLAIN, "2026-03-01", "01/03/2026"),
        (None, Unit.DECIMAL, "", ""),
    ],
)
def test_each_language_writes_a_figure_its_own_way(value, unit, english, spanish):
    assert [language.show(value, unit) for language in Language] == [english, spanish]


@pytest.mark.parametrize(
    ("amounts", "is_cut"),
    [([1000, 5, 1005], True), ([-1000, 5, -995], True), ([10, -30, -20], False), ([0, 0], False)],
)
def test_a_waterfall_shows_every_level_and_knows_when_its_axis_omits_zero(amounts, is_cut):
    fall = waterfall_of(amounts)
    assert all(fall.low <= end <= fall.high for _, end in fall.bars)
    assert (fall.low < fall.high, fall.is_cut) == (True, is_cut)


def test_a_step_that_crosses_zero_is_stacked_on_both_sides_of_it():
    steps = [("opening", 10.0), ("fall", -30.0), ("rise", 5.0), ("closing", -15.0)]
    chart = Chart(Shape.WATERFALL, Table("", [Column("step"), Column("amount")], steps))
    rows = as_plotted(chart, Language.ENGLISH).rows
    assert [[part for part in row[1:] if part] for row in rows] == [
        [10],
        [10, -20],
        [-15, -5],
        [-15],
    ]


def test_the_workbook_holds_numbers_dates_and_charts_of_its_own(written):
    book = openpyxl.load_workbook(written / "es.xlsx")
    summary = {row[0]: row[1] for row in book["Resumen"].values}
    assert summary["Valor actual de las prestaciones"] == pytest.approx(10_000)
    dates = [cell for cell in book["Proyección y flujos de caja"]["A"] if cell.is_date]
    assert (dates[0].value, dates[0].number_format) == (datetime(2026, 12, 31), "dd/mm/yyyy")
    with zipfile.ZipFile(written / "en.xlsx") as parts:
        assert sum(name.startswith("xl/charts/") for name in parts.namelist()) == 11
        assert not any(name.startswith("xl/media/") for name in parts.namelist())


def test_a_users_names_stay_text_in_tables_charts_and_cells(sqlite_url, tmp_path):
    with open_database(sqlite_url) as database:
        basis = replace(small_book.flat_basis(), curve=Curve(maturities=(1, 5), spots=(0.01, 0.02)))
        states = StateSpace(("healthy", "<i>$x^$", "dead"))
        save_basis(database, replace(basis, transitions=replace(basis.transitions, states=states)))
        for name in AWKWARD:
            save_product(database, small_book.LIFE.model_copy(update={"name": name}))
        policies = small_book.policies(len(AWKWARD), product=AWKWARD)
        save_snapshot(database, small_book.extract_of(policies), small_book.DATE)
        for _ in range(2):
            run_valuation(database, replace(small_book.REQUEST, purpose="</title><b>"))
        approve_run(database, 2, "<r>=A1</r>")
        project_run(database, 2)
        explain_movement(database, 1, 2)
        results = pl.DataFrame({"scenario": AWKWARD, "product": "x", "reserve": 1.0, "change": 1.0})
        save_analysis(database, Kind.SCENARIO, 2, results, {})
        page = page_of(database, 2, tmp_path)
        workbook = write_report(database, 2, tmp_path / "report.xlsx")
    assert not {tag for tag, _ in page.tags} & {"b", "i", "r"}
    assert all(page.texts.count(name) == 2 and page.row(name) for name in AWKWARD)
    assert "healthy → <i>$x^$" in page.texts
    assert max(map(len, page.rows)) == 7  # The movement's nine columns are split to fit the paper.
    found = cells(workbook)
    assert not [cell.value for cell in found if cell.data_type == "f" or cell.hyperlink]
    assert set(AWKWARD) <= {cell.value for cell in found}
    with zipfile.ZipFile(workbook) as parts:
        charts = [parts.read(name) for name in parts.namelist() if name.startswith("xl/charts/")]
    references = [
        one.text for chart in charts for one in ElementTree.XML(chart).iterfind(".//{*}f")
    ]
    assert {reference.partition("!")[0] for reference in references} == {"'Chart data'"}


@pytest.mark.parametrize(
    ("name", "last_act"),
    [("old.html", "pathlib.Path.write_text"), ("old.xlsx", "zipfile.ZipFile.write")],
)
# XlsxWriter leaves its archive open when a write fails.
@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
def test_a_full_disk_leaves_the_old_report_and_nothing_else(
    written, tmp_path, monkeypatch, name, last_act
):
    def fill(target, *_, **__):
        if isinstance(target, Path):
            target.write_bytes(b"half")
        raise OSError(errno.ENOSPC, "No space left on device")

    (tmp_path / name).write_text("old")
    monkeypatch.setattr(last_act, fill)
    with open_database(str(written / "book.db")) as database, pytest.raises(OSError, match="space"):
        write_report(database, 1, tmp_path / name)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


MEASURE = """<script>
const spills = (inner, outer) => {
  const a = inner.getBoundingClientRect(), b = outer.getBoundingClientRect();
  return !a.width || a.left < b.left - 1 || a.right > b.right + 1 || a.bottom > b.bottom + 1;
};
const faults = [...document.querySelectorAll("svg text, main table")]
  .filter(part => spills(part, part.closest("svg, .table"))).map(part => part.textContent);
document.body.dataset.faults = JSON.stringify(faults);
</script>"""


@pytest.mark.parametrize("language", list(Language))
def test_in_a_browser_no_table_or_label_spills_out_of_its_place(
    written, browser, tmp_path, language
):
    # The page forbids scripts, so a copy without that rule is measured.
    source = re.sub("<meta http-equiv.*", "", read(written / f"{language}.html").source)
    (tmp_path / "measured.html").write_text(source + MEASURE, encoding="utf-8")
    shown = Page(browser(tmp_path / "measured.html", "--window-size=800,1000", "--dump-dom"))
    assert dict(shown.tags)["body"]["data-faults"] == "[]"
    assert sum(tag == "svg" for tag, _ in shown.tags) == 11


def test_the_page_prints_on_a4(written, browser, tmp_path):
    browser(written / "es.html", f"--print-to-pdf={tmp_path / 'report.pdf'}")
    sizes = re.findall(rb"/MediaBox \[0 0 (\S+) (\S+)\]", (tmp_path / "report.pdf").read_bytes())
    assert 5 <= len(sizes) <= 12
    assert [float(side) for side in sizes[0]] == pytest.approx([595, 842], abs=1)
