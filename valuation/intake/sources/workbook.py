"""The sheets of a spreadsheet file, as grids."""

import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date
from functools import cache, cached_property
from pathlib import Path
from xml.etree.ElementTree import ParseError
from xml.parsers.expat import ExpatError

import fastexcel
import polars as pl

from valuation.errors import InputError, suggest
from valuation.intake.limits import (
    MAX_COLUMNS,
    MAX_SHEET_CELLS,
    MAX_UNPACKED_BYTES,
    check_limit,
)
from valuation.intake.sources.grid import (
    BATCH_ROWS,
    EXCEL_EPOCH,
    STORED,
    Grid,
    as_cells,
    stored_number,
)
from valuation.intake.sources.xlsx import WORKBOOK_PART, Texts, Xlsx
from valuation.intake.text.codes import name_of

_EXACT_DIGITS = 15
_MAC_EPOCH = date(1904, 1, 1)
_OLD_FORMAT = "; in this format a cell with an error reads as blank, so .xlsx is safer"
_SAVE_AS_CSV = "Save the table alone, or as CSV"
# A cell's reference or number that is not one raises ValueError or ArithmeticError.
_DAMAGE = (
    *(fastexcel.FastExcelError, zipfile.BadZipFile, zlib.error),
    *(ParseError, ExpatError, ValueError, ArithmeticError),
)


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
        xlsx = self._xlsx
        with self._reading():
            return Grid(
                str(self.path),
                lambda: cells().iter_slices(BATCH_ROWS),
                (f"Sheet '{sheet}'" + ("" if xlsx else _OLD_FORMAT),),
                sheet=sheet,
                percent_cells=xlsx is None or bool(xlsx.formats.percent),
                epoch=_MAC_EPOCH if xlsx and xlsx.counts_from_1904 else EXCEL_EPOCH,
            )

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except _DAMAGE as error:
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

    @cached_property
    def _xlsx(self) -> Xlsx | None:
        return Xlsx(self.path) if WORKBOOK_PART in map(str.lower, self._sizes) else None

    def _corrections(self, sheet: str) -> Texts:
        """The cells of a sheet that the library would misread."""
        if self._xlsx is None:
            return {}
        with self._reading():
            scan = self._xlsx.scan(sheet)
        # The library lays a sheet out whole, so one far cell could take all the memory.
        check_limit(
            scan.width * scan.height, MAX_SHEET_CELLS, "cells", str(self.path), _SAVE_AS_CSV
        )
        return scan.texts

    def _cells(self, sheet: str) -> pl.DataFrame:
        corrections = self._corrections(sheet)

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
        for column in loaded.selected_columns:
            changed = corrections.get(column.absolute_index, {})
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
