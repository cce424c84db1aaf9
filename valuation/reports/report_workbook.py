"""The report as a workbook: a sheet for each section, with numbers as numbers."""

import datetime
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from valuation.reports.chart_style import GREY, NAVY, RULE
from valuation.reports.document import Block, Chart, Document, Facts, Signatures, Table, Text
from valuation.reports.language import Language, Unit
from valuation.reports.report_workbook_chart import CHART_ROWS, as_plotted, native_chart
from valuation.reports.workbook import new_workbook, put

A4, ROWS_A_PAGE, LINE_POINTS = 9, 38, 15
# In characters. Prose spans the first column and `SPAN` more.
FIRST_WIDTH, WIDTH, SPAN = 48, 19, 6

Look = dict[str, object]
_HEADING: Look = {"bold": True, "font_color": NAVY}
_COLUMN_HEADING: Look = {"bold": True, "font_color": "white", "bg_color": NAVY}
_RULED: Look = {"bottom": 1, "bottom_color": RULE}
_ALERT: Look = {"bold": True, "bg_color": "#fbf3e2"}
_QUIET: Look = {"font_color": GREY}


class _Sheet:
    """A worksheet that is written from the top down."""

    def __init__(self, book: Any, name: str, document: Document, mark: Text) -> None:
        self.book, self.language, self.row, self.last_column = book, document.language, 0, SPAN
        self._styles: dict[str, Any] = {}
        self.cells = book.add_worksheet(name)
        self.cells.hide_gridlines(2)
        self.cells.set_column(0, 0, FIRST_WIDTH)
        self.cells.set_column(1, 40, WIDTH)
        self.cells.set_paper(A4)
        self.cells.set_landscape()
        self.cells.fit_to_pages(1, 0)
        self.cells.set_footer(f"&L{document.footer}&R&P")
        self.line(name if book.worksheets()[1:] else document.title, _HEADING | {"font_size": 16})
        self.cells.set_row(0, 24)
        self.line(document.subtitle, _QUIET)
        self.line(document.footer, _QUIET)
        self.write_row([(mark.words or None, _ALERT if mark.alert else _QUIET)], is_prose=True)

    def line(self, text: str, look: Look) -> None:
        put(self.cells, self.row, 0, text, self._style(look))
        self.row += 1

    def write_row(self, cells: Sequence[tuple[object, Look]], *, is_prose: bool) -> None:
        """In prose the last cell is widened. Excel fits no height to that, so it is estimated."""
        lines = 1
        for place, (value, look) in enumerate(cells):
            room, style = WIDTH if place else FIRST_WIDTH, self._style(look | {"text_wrap": True})
            if is_prose and place == len(cells) - 1 < SPAN:
                self.cells.merge_range(self.row, place, self.row, SPAN, "", style)
                room += WIDTH * (SPAN - place)
            put(self.cells, self.row, place, value, style)
            if isinstance(value, str):
                lines = max(lines, len(value) // room + 1)
        if lines > 1:
            self.cells.set_row(self.row, LINE_POINTS * lines)
        self.row, self.last_column = self.row + 1, max(self.last_column, len(cells) - 1)

    def table(self, table: Table) -> int:
        """Write a table under its title, and return the row of its headings."""
        self.line(table.title, _HEADING)
        top, units = self.row, [column.unit for column in table.columns]
        for number, row in enumerate([[column.heading for column in table.columns], *table.rows]):
            manner = _RULED | {"bold": table.is_total(number - 1)} if number else _COLUMN_HEADING
            cells = [
                (value, _look(value, unit, self.language) | manner)
                for value, unit in zip(row, units, strict=True)
            ]
            self.write_row(cells, is_prose=set(units) == {Unit.PLAIN})
        return top

    def _style(self, look: Look) -> Any:
        key = repr(look)
        if key not in self._styles:
            self._styles[key] = self.book.add_format({"valign": "top", **look})
        return self._styles[key]


def write_sheets(document: Document, path: Path) -> None:
    """Write the workbook. Its charts are Excel's own, and draw on a last sheet of their data."""
    with new_workbook(path) as book:
        book.set_properties({"title": document.title, "subject": document.subtitle})
        sheets = [_Sheet(book, one.title, document, one.mark) for one in document.sections]
        data = _Sheet(book, document.language.say("section.chart_data"), document, Text(""))
        cover: list[Block] = [*document.notices, document.headline]
        for block in cover:
            _write(block, sheets[0], data)
        for sheet, section in zip(sheets, document.sections, strict=True):
            _write_section(section.blocks, sheet, data)


def _write_section(blocks: Sequence[Block], sheet: _Sheet, data: _Sheet) -> None:
    """Pages break between blocks. The details come last, and are not printed."""
    details = [block for block in blocks if isinstance(block, Table) and block.detail]
    page_tops = [0]
    for block in blocks:
        if block not in details:
            top = sheet.row
            _write(block, sheet, data)
            if sheet.row - page_tops[-1] > ROWS_A_PAGE:
                page_tops.append(top)
    sheet.cells.set_h_pagebreaks(page_tops[1:])
    sheet.cells.print_area(0, 0, sheet.row - 1, sheet.last_column)
    for table in details:
        _write(table, sheet, data)


def _write(block: Block, sheet: _Sheet, data: _Sheet) -> None:
    match block:
        case Table():
            sheet.table(block)
        case Facts():
            sheet.line(block.title, _HEADING)
            for label, words in block.lines.items():
                sheet.write_row([(label, _QUIET), (words, {})], is_prose=True)
        case Chart():
            plotted = as_plotted(block, sheet.language)
            top = data.table(plotted)
            data.row += 1
            chart = native_chart(sheet.book, block, (data.cells.name, top), sheet.language)
            sheet.cells.insert_chart(sheet.row, 0, chart, {"description": plotted.title})
            sheet.row += CHART_ROWS
        case Text():
            sheet.write_row([(block.words, _ALERT if block.alert else {})], is_prose=True)
            if block.command:
                sheet.line(block.command, {"font_name": "Consolas"})
        case Signatures():
            for caption in block.captions:
                sheet.row += 3
                sheet.line(caption, _QUIET | {"top": 1})
    sheet.row += 1


def _look(value: object, unit: Unit, language: Language) -> Look:
    if unit is not Unit.PLAIN:
        return {"num_format": unit.of(value).value[1], "align": "right"}
    is_date = isinstance(value, datetime.date)
    code = language.say("format.excel_date") if is_date else unit.value[1]
    return {"num_format": code, "align": "left", "indent": 1}
