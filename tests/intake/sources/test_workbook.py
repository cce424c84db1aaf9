import re
import zipfile
from datetime import date

import openpyxl
import pytest
import xlsxwriter

from tests.intake.extracts import (
    HEADER,
    STANDARD,
    TYPED,
    extract_text,
    faults_of,
    policy_rows,
    read,
    save_book,
)
from valuation.intake.rates.mortality import read_mortality
from valuation.intake.spec.mapping import SourceMapping


def test_a_number_that_a_sheet_stores_keeps_its_value_among_spanish_text(tmp_path):
    policies, _ = read(save_book(tmp_path, Datos=policy_rows(1.234, "1.234", "2,5", 1 / 3)))
    assert policies["premium"].to_list() == [1.234, 1234, 2.5, pytest.approx(1 / 3, abs=1e-15)]
    assert policies.row(0)[:6] == ("1", *TYPED)


@pytest.mark.parametrize("cell", ["#N/A", "=1+1"])
def test_a_failed_or_uncalculated_formula_is_not_a_zero(tmp_path, cell):
    table = [[], *([None, *row] for row in policy_rows(5, cell))]
    (fault,) = faults_of(read, save_book(tmp_path, Notes=[["Read me"]], Datos=table))
    assert (fault.line, fault.column) == (4, "premium")


def prefixed(xml):
    return re.sub(r"<(/?)(?=\w+[ />])", r"<\1x:", xml).replace("xmlns=", "xmlns:x=")


XML_SPELLINGS = {
    "excel": str,
    "prefixed": prefixed,
    "no cell references": lambda xml: re.sub(r'<c r="\w+"', "<c", xml),
    "no references": lambda xml: re.sub(r'<(c|row) r="\w+"', r"<\1", xml),
    "reference last": lambda xml: re.sub(r'<c( r="\w+")([^>/]*)', r"<c\2\1", xml),
    "single quotes": lambda xml: xml.replace('"', "'"),
    "indented": lambda xml: re.sub(r"(?=<(c|f|v|row)[ >/]|</c>)", "\n  ", xml),
}


def respelt(path, spelling):
    """The workbook as another program would write its sheets and styles."""
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, xml in parts.items():
            ours = name.startswith(("xl/worksheets/", "xl/styles", "xl/workbook"))
            archive.writestr(name, spelling(xml) if ours else xml)
    return path


@pytest.mark.parametrize("spelling", XML_SPELLINGS.values(), ids=XML_SPELLINGS)
def test_failed_cells_and_formats_are_seen_however_the_xml_is_spelt(tmp_path, spelling):
    table = policy_rows(5, "#N/A", "=1250*12", 7)
    table = [[*row, "indexation" if row is table[0] else 0.02] for row in table]
    book = openpyxl.load_workbook(save_book(tmp_path, Datos=table))
    for row in range(2, 6):
        book.active.cell(row, 1).number_format = "000000"
        book.active.cell(row, 8).number_format = "0%"
    book.active["H1"] = "indexation (%)"
    book.save(tmp_path / "book.xlsx")
    policies, extract = read(respelt(tmp_path / "book.xlsx", spelling), allow_rejects=True)
    assert policies["policy_id", "premium", "indexation"].rows() == [
        ("000001", 5, 0.02),
        ("000004", 7, 0.02),
    ]
    assert extract.rejects["line", "policy_id", "column", "value"].rows() == [
        (3, "000002", "premium", "#N/A"),
        (4, "000003", "premium", "#UNCALCULATED"),
    ]


@pytest.mark.parametrize("column", ["end_date", "waiting_months", "lump_sum_once", "indexation"])
def test_a_failed_cell_is_not_a_blank_date_or_term(tmp_path, column):
    path = save_book(tmp_path, Datos=[[*HEADER, column], [1, *TYPED, 5, "#N/A"]])
    assert [fault.column for fault in faults_of(read, path)] == [column]


@pytest.mark.parametrize(("result", "accepted"), [("<v></v>", 2), ("", 1)])
def test_a_formula_of_text_is_blank_only_once_it_has_been_calculated(tmp_path, result, accepted):
    def as_text(xml):
        return re.sub(r"><f>(.*?)</f>.*?</c>", rf' t="str"><f>\1</f>{result}</c>', xml)

    path = respelt(save_book(tmp_path, Datos=policy_rows(5, "=T(0)")), as_text)
    assert read(path, allow_rejects=True)[1].controls.accepted == accepted


@pytest.mark.parametrize(
    ("sound", "damaged"), [("<worksheet", "<!DOCTYPE a><worksheet"), ("</sheetData>", "</row>")]
)
def test_a_sheet_with_a_document_type_or_broken_xml_is_refused(tmp_path, sound, damaged):
    path = save_book(tmp_path, Datos=policy_rows(5))
    (fault,) = faults_of(read, respelt(path, lambda xml: xml.replace(sound, damaged)))
    assert "cannot be read as a workbook" in fault.problem


def test_the_placeholder_of_a_formula_is_not_a_zero(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "book.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, HEADER)
        sheet.write_row(1, 0, ["A", *STANDARD.values(), "=100*12"])
    assert "never calculated" in faults_of(read, tmp_path / "book.xlsx")[0].problem


def test_an_identifier_longer_than_excel_holds_is_refused(tmp_path):
    path = save_book(tmp_path, Datos=[HEADER, [1.23456789012345e17, *TYPED, 1]])
    assert "digits are lost" in faults_of(read, path)[0].problem


def test_dates_that_excel_has_half_swapped_are_refused(tmp_path):
    births = [date(1950, 3, 4), date(1951, 5, 6), "25/01/1950"]
    table = [
        [n, "renta", "male", born, date(2010, 7, 8), "active", 1] for n, born in enumerate(births)
    ]
    assert "swapped" in faults_of(read, save_book(tmp_path, Datos=[HEADER, *table]))[0].problem


def test_per_cent_is_not_taken_off_twice(tmp_path):
    book = openpyxl.load_workbook(save_book(tmp_path, Tabla=[["age", "qx (%)"], [60, 0.012]]))
    book.active["B2"].number_format = "0.00%"
    book.save(tmp_path / "book.xlsx")
    assert read_mortality(tmp_path / "book.xlsx").frame["qx"].to_list() == [0.012]
    book.active.append([61, 0.013])
    book.save(tmp_path / "book.xlsx")
    assert "per-one" in faults_of(read_mortality, tmp_path / "book.xlsx")[0].remedy
    table = read_mortality(tmp_path / "book.xlsx", SourceMapping(unit="per-one"))
    assert table.frame["qx"].to_list() == [0.012, 0.013]


def test_an_identifier_keeps_the_zeros_that_its_sheet_shows(tmp_path):
    rows = [line.split(",") for line in extract_text(policy_id=["", "123"]).splitlines()]
    book = openpyxl.load_workbook(save_book(tmp_path, Cartera=rows))
    book.active["A2"], book.active["A2"].number_format = 123, "000000"
    book.save(tmp_path / "book.xlsx")
    assert read(tmp_path / "book.xlsx")[0]["policy_id"].to_list() == ["000123", "123"]
