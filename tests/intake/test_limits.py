import pytest
import xlsxwriter

from tests.intake.extracts import extract_text, faults_of, policy_rows, read, save_book, write
from valuation.intake import limits
from valuation.intake import opening as sources
from valuation.intake.sources import workbook
from valuation.intake.structure import rows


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
