"""The sheets of a spreadsheet file, as grids."""

import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date
from functools import cache, cached_property
from pathlib import Path, PurePosixPath

import fastexcel
import polars as pl

from valuation.errors import InputError, suggest
from valuation.intake.sources.cell_formats import cell_formats
from valuation.intake.spec.codes import name_of
from valuation.intake.spec.grid import (
    BATCH_ROWS,
    EXCEL_EPOCH,
    STORED,
    UNCALCULATED,
    Grid,
    as_cells,
    stored_number,
)
from valuation.intake.spec.limits import (
    MAX_COLUMNS,
    MAX_SHEET_CELLS,
    MAX_UNPACKED_BYTES,
    check_limit,
)

_BLOCK_BYTES = 2**22
_EXACT_DIGITS = 15
_MAC_EPOCH = date(1904, 1, 1)
_OLD_FORMAT = "; in this format a cell with an error reads as blank, so .xlsx is safer"
_SAVE_AS_CSV = "Save the table alone, or as CSV"

# The library reads an error, or a formula that was never calculated, as a blank cell, and a blank
# amount is 0. These patterns find such cells in the sheet's own XML.
_CELL = rb'<c r="([A-Z]+)([0-9]+)"'
_FORMULA = rb"(?:<f\b[^>]*/>|<f\b[^>]*>[^<]*</f>)"
_ERROR = re.compile(_CELL + rb'[^>]* t="e"[^>]*(?<!/)>' + _FORMULA + rb"?(?:<v>([^<]*)</v>)?")
_FORMULA_CELL = _CELL + rb'(?![^>]* t="str")[^>]*>' + _FORMULA
_UNCALCULATED = re.compile(_FORMULA_CELL + rb"(?:<v ?/>|<v></v>)?</c>")
# Programs that write formulas store 0 as the result, and ask Excel to calculate on opening.
_PLACEHOLDER = re.compile(_FORMULA_CELL + rb"(?:<v ?/>|<v>0?</v>)?</c>")
_FILLED = re.compile(_CELL + rb"[^>]*(?<!/)>")
_DIMENSION = re.compile(rb'<dimension ref="(?:\w+:)?([A-Z]+)([0-9]+)"')


@dataclass(frozen=True)
class Workbook:
    """An .xlsx, .xlsm, .xlsb, .xls or .ods file. No formula or macro is run."""

    path: Path

    @cached_property
    def sheet_names(self) -> list[str]:
        """The names of its sheets, in order."""
        return self._reader.sheet_names

    def sheet_named(self, given: str | int) -> str:
        """The sheet with this name, in any spelling, or at this place from 1."""
        names = self.sheet_names
        if name := name_of(str(given), names):
            return name
        if str(given).isdecimal() and 1 <= int(given) <= len(names):
            return names[int(given) - 1]
        raise InputError.of(
            "the workbook has no such sheet",
            suggest(str(given), names),
            file=str(self.path),
            value=str(given),
        )

    def grid(self, sheet: str) -> Grid:
        """A sheet's grid, whose lines are the sheet's rows."""
        cells = cache(lambda: self._cells(sheet))
        styles = self._part("xl/styles.xml")
        return Grid(
            str(self.path),
            lambda: cells().iter_slices(BATCH_ROWS),
            (f"Sheet '{sheet}'" + ("" if "xl/workbook.xml" in self._sizes else _OLD_FORMAT),),
            sheet=sheet,
            percent_cells=not styles or bool(cell_formats(styles).percent),
            epoch=_MAC_EPOCH
            if re.search(rb'date1904="(1|true)"', self._part("xl/workbook.xml"))
            else EXCEL_EPOCH,
        )

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except (fastexcel.FastExcelError, zipfile.BadZipFile, zlib.error) as error:
            raise InputError.of(
                f"it cannot be read as a workbook ({str(error).splitlines()[0]})",
                "Save it again as .xlsx or CSV, with no password; unpack a .zip file first",
                file=str(self.path),
            ) from None

    @cached_property
    def _sizes(self) -> dict[str, int]:
        if not zipfile.is_zipfile(self.path):
            return {}
        with self._reading(), zipfile.ZipFile(self.path) as archive:
            return {part.filename: part.file_size for part in archive.infolist()}

    @cached_property
    def _reader(self) -> fastexcel.ExcelReader:
        size = sum(self._sizes.values()) or self.path.stat().st_size
        check_limit(size, MAX_UNPACKED_BYTES, "bytes unpacked", str(self.path), _SAVE_AS_CSV)
        with self._reading():
            return fastexcel.read_excel(self.path.read_bytes())

    def _part(self, name: str) -> bytes:
        return b"".join(self._blocks(name))

    def _blocks(self, name: str) -> Iterator[bytes]:
        """A part of the archive, in blocks that end where a row does."""
        if name not in self._sizes:
            return
        with self._reading(), zipfile.ZipFile(self.path) as archive, archive.open(name) as part:
            rest = b""
            while block := part.read(_BLOCK_BYTES):
                rows, end, rest = (rest + block).rpartition(b"</row>")
                yield rows + end
            yield rest

    def _sheet_part(self, sheet: str) -> str:
        ids = re.findall(rb'<(?:\w+:)?sheet [^>]*:id="([^"]+)"', self._part("xl/workbook.xml"))
        links = re.findall(rb"<Relationship [^>]*>", self._part("xl/_rels/workbook.xml.rels"))
        wanted = dict(zip(self.sheet_names, ids, strict=False)).get(sheet, b"")
        for link in links:
            if b'Id="%s"' % wanted in link and (target := re.search(rb'Target="([^"]+)"', link)):
                return str(PurePosixPath("/xl", target[1].decode())).removeprefix("/")
        return ""

    def _check_extent(self, part: str) -> None:
        """The library lays a sheet out whole, so one far cell could take all the memory."""
        stated = _DIMENSION.search(next(self._blocks(part), b""))
        if stated and _column_number(stated[1]) * int(stated[2]) <= MAX_SHEET_CELLS:
            return
        width = height = 0
        for block in self._blocks(part):
            if filled := _FILLED.findall(block):
                width = max(width, *map(_column_number, {letters for letters, _ in filled}))
                height = int(filled[-1][1])
            check_limit(width * height, MAX_SHEET_CELLS, "cells", str(self.path), _SAVE_AS_CSV)

    def _unread(self, part: str) -> dict[int, dict[int, str]]:
        """By column and row, from 0, the cells that hold an error or an uncalculated formula."""
        cells: dict[int, dict[int, str]] = {}
        never_opened = b'fullCalcOnLoad="1"' in self._part("xl/workbook.xml")
        uncalculated = _PLACEHOLDER if never_opened else _UNCALCULATED
        for block in self._blocks(part):
            found = _ERROR.findall(block) if b't="e"' in block else []
            if b"<f" in block:
                found += [(*cell, UNCALCULATED.encode()) for cell in uncalculated.findall(block)]
            for letters, row, error in found:
                column = cells.setdefault(_column_number(letters) - 1, {})
                column[int(row) - 1] = error.decode() or "#ERROR"
        return cells

    def _cells(self, sheet: str) -> pl.DataFrame:
        part = self._sheet_part(sheet)
        self._check_extent(part)

        def load(kind: fastexcel.DType) -> fastexcel.ExcelSheet:
            return self._reader.load_sheet(sheet, header_row=None, skip_rows=0, dtypes=kind)

        with self._reading():
            loaded = load("string")
            check_limit(loaded.width, MAX_COLUMNS, "columns", str(self.path), _SAVE_AS_CSV)
            texts = loaded.to_polars()
            inexact = rf"^-?([0-9]+\.[0-9]+|[0-9]{{{_EXACT_DIGITS + 1},}})$"
            names = [column.name for column in texts if column.str.contains(inexact).any()]
            if names:
                # As text, a number is rounded to nine decimals. Only a number reads as a boolean.
                numbers, stored = load("float").to_polars(), load("boolean").to_polars()
                texts = texts.with_columns(
                    _exact(pl.col(name), numbers[name], stored[name]) for name in names
                )
        unread = self._unread(part)
        shown = cell_formats(self._part("xl/styles.xml")).shown(self._blocks(part))
        formatted = {_column_number(letters) - 1: rows for letters, rows in shown.items()}
        for column in loaded.selected_columns:
            place = column.absolute_index
            changed = formatted.get(place, {}) | unread.get(place, {})
            rows = {row: changed[row] for row in sorted(changed) if row < texts.height}
            if rows:
                texts = texts.with_columns(
                    texts[column.name].scatter(list(rows), list(rows.values()))
                )
        return as_cells(texts, 1)


def _exact(texts: pl.Expr, numbers: pl.Series, stored: pl.Series) -> pl.Expr:
    number = pl.lit(numbers)
    is_number = pl.lit(stored).is_not_null() & texts.str.contains(r"^-?[0-9.]+$")
    return (
        pl.when(is_number & (number.abs() >= 10**_EXACT_DIGITS))
        .then(STORED + texts)
        .when(is_number)
        .then(stored_number(number))
        .otherwise(texts)
        .alias(numbers.name)
    )


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("@")) * 26**place for place, letter in enumerate(reversed(letters)))
