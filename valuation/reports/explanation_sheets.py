"""The sheets of an explanation's workbook: how they look, and how they print."""

import datetime
from collections.abc import Mapping, Sequence
from typing import Any

import polars as pl
from xlsxwriter.utility import quote_sheetname, xl_col_to_name

from valuation.reports.explanation_words import heading
from valuation.reports.language import Language
from valuation.reports.workbook import put

MONEY, FACTOR, GENERAL = "#,##0.00", "0.000000", "General"
_FACTORS = (
    "years",
    "in_force",
    "spot_rate",
    "discount_factor",
    "probability",
    "of_which",
    "rate",
    "slope",
)
_A4 = 9
#: A longer table prints only this many rows, which fill a page.
_PRINTED_ROWS = 60
#: A table that is wider than this, in characters, prints in landscape.
_PORTRAIT_WIDTH = 135

#: A label, its figure, and any formula for it.
Line = tuple[str, Any, str | None]


class Sheets:
    """Writes the engine's figures in blue, and formulas in black. Sheets go by their keys."""

    def __init__(self, book: Any, language: Language) -> None:
        self.book, self.language = book, language
        #: What the names of the sheets start with: the cover's number, if there are several.
        self.prefix = ""
        self.bold = book.add_format({"bold": True})
        self._wrapped = book.add_format({"text_wrap": True, "valign": "top"})
        self.header = book.add_format({"bold": True, "bottom": 1, "align": "right"})
        dates = language.say("format.excel_date")
        self._date = book.add_format({"num_format": dates, "align": "left"})
        self.date_header = book.add_format({"num_format": dates, "bold": True, "bottom": 1})
        self._numbers = {
            (style, live): book.add_format(
                {"num_format": style, "font_color": "black" if live else "blue"}
                | ({"align": "left"} if style == GENERAL else {})
            )
            for style in (MONEY, FACTOR, GENERAL)
            for live in (True, False)
        }

    def add(self, key: str, footer: str = "") -> Any:
        """A new sheet, which prints on one page."""
        sheet = self.book.add_worksheet(self._name(key))
        sheet.set_paper(_A4)
        sheet.fit_to_pages(1, 1)
        sheet.set_margins(left=0.5, right=0.5)
        sheet.set_header("&L&B&A")
        sheet.set_footer(f"&L{footer}&R&P / &N")
        return sheet

    def reference(self, key: str) -> str:
        """What comes before the address of a cell on another sheet."""
        return f"{quote_sheetname(self._name(key))}!"

    def put(
        self, sheet: Any, cell: tuple[int, int], value: Any, style: str, formula: str | None = None
    ) -> None:
        """A formula is written with its value, for the programs that do not recalculate."""
        if formula is not None:
            sheet.write_formula(*cell, formula, self._numbers[style, True], value)
        else:
            look = self._numbers[style, False] if isinstance(value, int | float) else None
            put(sheet, *cell, value, self._date if isinstance(value, datetime.date) else look)

    def lines(self, sheet: Any, lines: Sequence[Line], notes: Sequence[str] = ()) -> None:
        """Labels and their figures from the first row, and then notes."""
        sheet.set_column(0, 0, 48)
        sheet.set_column(1, 1, 34)
        for row, (label, value, formula) in enumerate(lines):
            put(sheet, row, 0, label, self.bold)
            self.put(sheet, (row, 1), value, MONEY, formula)
        self.notes(sheet, len(lines) + 1, notes, columns=2, characters=85)

    def notes(
        self, sheet: Any, row: int, notes: Sequence[str], columns: int, characters: int
    ) -> None:
        """Each note across some columns, which hold about so many characters."""
        for number, note in enumerate(notes, row):
            sheet.merge_range(number, 0, number, columns - 1, "", self._wrapped)
            self.long_text(sheet, (number, 0), note, characters)

    def long_text(self, sheet: Any, cell: tuple[int, int], text: str, characters: int) -> None:
        """A text in a row that is tall enough for it, at about so many characters a line."""
        put(sheet, *cell, text, self._wrapped)
        sheet.set_row(cell[0], 15 * (len(text) // characters + 1))

    def table(
        self,
        key: str,
        frame: pl.DataFrame,
        formulas: Mapping[str, str | list[str]] | None = None,
        *,
        in_full: bool = False,
    ) -> None:
        """A sheet of `frame`, whose first page alone is printed unless it prints `in_full`.

        A column's formula names the other cells of its row as {column}; or each row has its own.
        """
        footer, is_cut = "", not in_full and len(frame) > _PRINTED_ROWS
        if is_cut:
            footer = self.language.say("explain.first_rows", some=_PRINTED_ROWS, rows=len(frame))
        sheet = self.add(key, footer)
        sheet.freeze_panes(1, 1)
        if is_cut:
            sheet.print_area(0, 0, _PRINTED_ROWS, frame.width - 1)
        letters = {name: xl_col_to_name(index) for index, name in enumerate(frame.columns)}
        titles = [heading(self.language, name) for name in frame.columns]
        widths = [max(len(title) + 1, 11) for title in titles]
        if sum(widths) > _PORTRAIT_WIDTH and not in_full:
            sheet.set_landscape()
        for index, column in enumerate(frame.iter_columns()):
            put(sheet, 0, index, titles[index], self.header)
            sheet.set_column(index, index, widths[index])
            style = FACTOR if column.name.startswith(_FACTORS) else MONEY
            given = (formulas or {}).get(column.name)
            for row, value in enumerate(column, 1):
                formula = given[row - 1] if isinstance(given, list) else None
                if isinstance(given, str):
                    cells = {name: f"{letter}{row + 1}" for name, letter in letters.items()}
                    formula = given.format_map(cells)
                self.put(sheet, (row, index), value, style, formula)

    def _name(self, key: str) -> str:
        return self.prefix + self.language.say(f"explain_sheet.{key}")
