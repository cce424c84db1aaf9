import re
import sqlite3
import zipfile
from contextlib import closing
from datetime import date
from decimal import Decimal

import openpyxl
import polars as pl
import pytest
import sqlalchemy as sa
import xlsxwriter

from tests.intake.extracts import STANDARD, extract_text, faults_of, read, write
from valuation.intake.rates.tables import read_mortality
from valuation.intake.sources import files as sources
from valuation.intake.sources import workbook
from valuation.intake.sources.sql import SqlSource
from valuation.intake.spec import limits
from valuation.intake.spec.mapping import Layout
from valuation.intake.structure import rows

HEADER = ["policy_id", *STANDARD, "premium"]
TYPED = ["renta", "male", date(1950, 6, 15), date(2010, 3, 20), "active"]
XTBML = """<?xml version="1.0" encoding="utf-8"?>{prolog}<XTbML>
<ContentClassification><ContentType>{content}</ContentType><TableName>{name}</TableName>
</ContentClassification><Table><MetaData><ScalingFactor>0</ScalingFactor>
<AxisDef><AxisName>Age</AxisName></AxisDef></MetaData>
<Values><Axis><Y t="60">0.01</Y><Y t="61">0.02</Y></Axis></Values></Table></XTbML>"""


def save_book(folder, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, table in sheets.items():
        sheet = book.create_sheet(name)
        for row in table:
            sheet.append(row)
    book.save(folder / "book.xlsx")
    return folder / "book.xlsx"


def policy_rows(*premiums):
    return [HEADER, *([n, *TYPED, premium] for n, premium in enumerate(premiums, start=1))]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_the_encoding_is_found(tmp_path, encoding):
    path = write(tmp_path, extract_text(region=["Cataluña €"]), encoding)
    assert read(path)[0]["region"].item() == "Cataluña €"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("regions", [["Ñ"] * 100, ["½"], ["x"] * 2000 + ["Aragón"]], ids=len)
def test_accents_that_are_unlike_prose_or_come_late_are_read(tmp_path, encoding, regions):
    path = write(tmp_path, extract_text(region=regions), encoding)
    assert read(path)[0]["region"].to_list() == regions


def test_a_byte_order_mark_overrules_the_encoding_given(tmp_path):
    path = write(tmp_path, extract_text(region=["Aragón"]), "utf-8-sig")
    assert read(path, {"encoding": "cp850"})[0]["region"].item() == "Aragón"


@pytest.mark.parametrize("separator", [",", ";", "\t", "   "])
def test_quotes_guard_a_cell_and_lines_keep_their_numbers(tmp_path, separator):
    notes = ['"a,;b ""c"""', '"two\r\nlines"', '5"', '="007"', ' "x" ', "y"]
    text = extract_text(separator, note=notes, premium=["1"] * 5 + ["-1"])
    policies, extract = read(write(tmp_path, text), allow_rejects=True)
    assert policies["note"].to_list() == ['a,;b "c"', "two\nlines", '5"', "007", "x"]
    assert extract.rejects["line"].to_list() == [8]


@pytest.mark.parametrize("rows_after", [0, 150])
def test_a_quote_that_is_never_closed_is_refused_at_its_line(tmp_path, rows_after):
    path = write(tmp_path, extract_text(note=["a", '"open', *["b"] * rows_after]).rstrip())
    (fault,) = faults_of(read, path)
    assert (fault.line, "quote" in fault.problem) == (3, True)


def test_two_encodings_in_one_file_are_refused(tmp_path):
    path = write(tmp_path, extract_text(region=["Cataluña", "X"]))
    path.write_bytes(path.read_bytes().replace(b"X", "Aragón".encode("cp1252")))
    assert faults_of(read, path)[0].line == 3


@pytest.mark.parametrize(
    "content",
    [b"", b"\n\n", b"PK\x03\x04junk", b"PAR1junk", b"%PDF-1.7", b"<html>", bytes(range(256)) * 9],
    ids=["empty", "blank", "zip", "parquet", "pdf", "html", "binary"],
)
def test_a_file_that_is_no_table_is_refused_by_name(tmp_path, content):
    (tmp_path / "x.csv").write_bytes(content)
    assert faults_of(read, tmp_path / "x.csv")[0].file == str(tmp_path / "x.csv")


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


def test_of_two_sheets_of_policies_one_must_be_chosen(tmp_path):
    path = save_book(tmp_path, Enero=policy_rows(1), Febrero=policy_rows(2))
    assert "Enero, Febrero" in faults_of(read, path)[0].remedy
    assert read(path, {"sheet": "febrero"})[0]["premium"].item() == 2


def test_per_cent_is_not_taken_off_twice(tmp_path):
    book = openpyxl.load_workbook(save_book(tmp_path, Tabla=[["age", "qx (%)"], [60, 0.012]]))
    book.active["B2"].number_format = "0.00%"
    book.save(tmp_path / "book.xlsx")
    assert read_mortality(tmp_path / "book.xlsx").frame["qx"].to_list() == [0.012]
    book.active.append([61, 0.013])
    book.save(tmp_path / "book.xlsx")
    assert "per-one" in faults_of(read_mortality, tmp_path / "book.xlsx")[0].remedy
    table = read_mortality(tmp_path / "book.xlsx", Layout(unit="per-one"))
    assert table.frame["qx"].to_list() == [0.012, 0.013]


def test_an_identifier_keeps_the_zeros_that_its_sheet_shows(tmp_path):
    rows = [line.split(",") for line in extract_text(policy_id=["", "123"]).splitlines()]
    book = openpyxl.load_workbook(save_book(tmp_path, Cartera=rows))
    book.active["A2"], book.active["A2"].number_format = 123, "000000"
    book.save(tmp_path / "book.xlsx")
    assert read(tmp_path / "book.xlsx")[0]["policy_id"].to_list() == ["000123", "123"]


def test_parquet_keeps_its_types(tmp_path):
    frame = pl.DataFrame(policy_rows(Decimal("1.234"))[1:], schema=HEADER, orient="row")
    frame.cast({"birth_date": pl.Datetime, "sex": pl.Categorical}).write_parquet(tmp_path / "p[1]")
    assert read(tmp_path / "p[1]")[0].rows() == [("1", *TYPED, 1.234)]


@pytest.fixture
def policy_system(tmp_path):
    with closing(sqlite3.connect(tmp_path / "admin.db")) as connection, connection:
        connection.execute(f'CREATE TABLE "in force" ({", ".join(HEADER)})')
        values = [[n, *STANDARD.values(), premium] for n, premium in enumerate([1.234, 5, "2,5"])]
        connection.executemany('INSERT INTO "in force" VALUES (?, ?, ?, ?, ?, ?, ?)', values)
    return f"sqlite:///{tmp_path / 'admin.db'}"


def test_a_table_or_a_query_of_another_database_loads(policy_system):
    assert read(SqlSource(policy_system, "in force"))[0]["premium"].to_list() == [1.234, 5, 2.5]
    query = "SELECT * FROM \"in force\" WHERE policy_id LIKE '1%' AND ':x' <> ''"
    assert read(SqlSource(policy_system, query=query))[0]["premium"].to_list() == [5]


def test_a_query_cannot_change_its_database(policy_system):
    faults_of(read, SqlSource(policy_system, query='DROP TABLE "in force"'))
    assert read(SqlSource(policy_system, "in force"))[0].height == 3


def test_a_postgresql_query_loads_and_its_password_is_never_shown(postgres_url):
    url = sa.make_url(postgres_url)
    url = url.set(password=url.password or "s3cret")
    address = url.render_as_string(hide_password=False)
    query = (
        "SELECT 7 AS policy_id, 'renta%' AS product, 'male' AS sex,"
        " DATE '1950-06-15' AS birth_date,"
        " TIMESTAMP '2010-03-20' AS issue_date, 'active' AS state, 1.234::numeric AS premium"
    )
    policies, extract = read(SqlSource(address, query=query))
    assert policies.rows() == [("7", "renta%", *TYPED[1:], 1.234)]
    (fault,) = faults_of(read, SqlSource(address, "absent"))
    assert f":{url.password}@" not in f"{extract.source} {fault} {SqlSource(address, 'absent')}"


def test_an_xtbml_table_loads_and_a_projection_scale_is_not_taken_for_one(tmp_path):
    table = write(tmp_path, XTBML.format(prolog="", content="Annuitant Mortality", name="T"))
    assert read_mortality(table).frame["age", "qx"].rows() == [(60, 0.01), (61, 0.02)]
    scale = write(tmp_path, XTBML.format(prolog="", content="Projection Scale", name="T"))
    assert faults_of(read_mortality, scale)[0].column == "qx"


def test_xml_entities_are_not_expanded(tmp_path):
    prolog = '<!DOCTYPE XTbML [<!ENTITY name "T">]>'
    path = write(tmp_path, XTBML.format(prolog=prolog, content="Mortality", name="&name;"))
    assert "entities" in faults_of(read_mortality, path)[0].problem


@pytest.mark.parametrize(
    ("module", "limit"),
    [(sources, "MAX_FILE_BYTES"), (rows, "MAX_ROWS"), (workbook, "MAX_UNPACKED_BYTES")],
)
def test_a_source_over_a_limit_is_refused(tmp_path, monkeypatch, module, limit):
    monkeypatch.setattr(module, limit, 2)
    path = save_book(tmp_path, Datos=policy_rows(1, 2, 3))
    assert "limit of 2 " in faults_of(read, path)[0].problem


@pytest.mark.parametrize(
    "columns",
    [
        {f"c{n}": ["x"] for n in range(limits.MAX_COLUMNS)},
        {"note": ["x" * limits.MAX_LINE_CHARACTERS]},
        {"state": [f"s{n}" for n in range(31)]},
    ],
    ids=["columns", "line", "states"],
)
def test_a_text_file_over_a_limit_is_refused(tmp_path, columns):
    assert "limit of" in faults_of(read, write(tmp_path, extract_text(**columns)))[0].problem


def test_one_far_cell_does_not_exhaust_the_memory(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "book.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write("A1", "policy_id")
        sheet.write("XFD1048576", "x")
    assert "cells" in faults_of(read, tmp_path / "book.xlsx")[0].problem


def test_an_archive_is_not_taken_for_a_workbook(tmp_path):
    with zipfile.ZipFile(tmp_path / "p.zip", "w") as archive:
        archive.writestr("p.csv", extract_text(premium=["1"]))
    assert "unpack" in faults_of(read, tmp_path / "p.zip")[0].remedy
