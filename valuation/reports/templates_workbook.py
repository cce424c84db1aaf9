"""Solvency II's templates as a workbook: a plain table on each sheet, and then the notes."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import polars as pl

from valuation.reports.chart_style import NAVY
from valuation.reports.language import Unit
from valuation.reports.workbook import new_workbook, put

_NOTES = {
    "Use": "These are figures from which to fill in the templates. This workbook is not fit for "
    "filing: its codes are those from before EIOPA's taxonomy 2.8.",
    "S.12.01": "Health insurance similar to life, in all. The best estimate is the run's reserve, "
    "with no floor. It leaves out pending and unreported claims.",
    "S.13.01": "Undiscounted, by years from the valuation date. Premiums are positive. "
    "Recoverables are net of ceded premiums and commission, and before any adjustment for default.",
    "Capital": "Underwriting risk of health business similar to life. It is not the whole SCR, and "
    "the risk margin covers no other risk. Where there are treaties, `amount` is gross, "
    "and S.12.01 has the net risk margin.",
}
_NUMBER_WIDTH, _LABEL_WIDTH, _PROSE_WIDTH = 20, 24, 110


def write_workbook(
    path: Path,
    s12_01: pl.DataFrame,
    s13_01: pl.DataFrame,
    capital: pl.DataFrame,
    facts: Mapping[str, object],
    warnings: Sequence[str],
) -> None:
    """The sheets S.12.01, S.13.01, Capital and Notes."""
    with new_workbook(path) as book:
        for name, rows in {"S.12.01": s12_01, "S.13.01": s13_01, "Capital": capital}.items():
            _write_table(book, _sheet(book, name), rows)
        notes = _sheet(book, "Notes")
        label = book.add_format({"bold": True, "valign": "top"})
        prose = book.add_format({"text_wrap": True, "align": "left", "num_format": "yyyy-mm-dd"})
        notes.set_column(0, 0, _LABEL_WIDTH)
        notes.set_column(1, 1, _PROSE_WIDTH)
        lines = [*facts.items(), *_NOTES.items(), *(("Warning", line) for line in warnings)]
        for row, (heading, words) in enumerate(lines):
            put(notes, row, 0, heading, label)
            put(notes, row, 1, words, prose)


def _sheet(book: Any, name: str) -> Any:
    sheet = book.add_worksheet(name)
    sheet.fit_to_pages(1, 0)
    return sheet


def _write_table(book: Any, sheet: Any, rows: pl.DataFrame) -> None:
    heading = {"bold": True, "font_color": "white", "bg_color": NAVY}
    money = book.add_format({"num_format": Unit.DECIMAL.value[1]})
    sheet.freeze_panes(1, 0)
    for place, column in enumerate(rows):
        is_money = column.dtype.is_numeric()
        width = _NUMBER_WIDTH if is_money else max(map(len, [column.name, *column])) + 2
        sheet.set_column(place, place, width)
        side = {"align": "right" if is_money else "left"}
        put(sheet, 0, place, column.name, book.add_format(heading | side))
        for row, value in enumerate(column, 1):
            put(sheet, row, place, value, money if is_money else None)
