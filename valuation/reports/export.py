"""Rows to a CSV, Parquet or Excel file, in bounded memory. No text becomes a live formula."""

import os
import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import polars as pl

from valuation.errors import InputError
from valuation.reports.files import whole_file, writer_for
from valuation.reports.spreadsheet_text import as_inert_text
from valuation.reports.workbook import new_workbook, put

EXCEL_ROWS = 1_048_576
EXCEL_FORMATS = {pl.Date: "yyyy-mm-dd", pl.Datetime: "yyyy-mm-dd hh:mm:ss"}


def export_rows(chunks: Iterable[pl.DataFrame], path: Path) -> int:
    """Write frames of one schema, by the file's ending, and count their rows.

    The file appears whole or not at all.
    """
    write = writer_for(path, WRITERS)
    heights = []

    def counted() -> Iterator[pl.DataFrame]:
        for chunk in chunks:
            heights.append(chunk.height)
            yield chunk

    with whole_file(path) as draft:
        write(counted(), draft)
    return sum(heights)


def _write_csv(chunks: Iterator[pl.DataFrame], path: Path) -> None:
    with path.open("wb") as file:
        for number, chunk in enumerate(chunks):
            text = as_inert_text(chunk).write_csv(
                include_header=number == 0, datetime_format="%Y-%m-%d %H:%M:%S"
            )
            file.write(text.encode())


def _write_parquet(chunks: Iterator[pl.DataFrame], path: Path) -> None:
    parts = []
    try:
        for number, chunk in enumerate(chunks):
            parts.append(path.with_name(f"part{number}"))
            chunk.write_parquet(parts[-1], compression="lz4")
        pl.scan_parquet(parts, glob=False).sink_parquet(path)
    except pl.exceptions.ComputeError as error:
        # Polars reports a full disk as a fault of the file's format.
        if not (code := re.search(r"\(os error ([0-9]+)\)", str(error))):
            raise
        raise OSError(int(code[1]), os.strerror(int(code[1]))) from None


def _write_excel(chunks: Iterator[pl.DataFrame], path: Path) -> None:
    with new_workbook(path, constant_memory=True) as book:
        sheet, done = book.add_worksheet(), 0
        for chunk in chunks:
            if done == 0:
                _write_header(book, sheet, chunk.schema)
            if done + chunk.height >= EXCEL_ROWS:
                raise InputError.of(
                    f"a sheet holds at most {EXCEL_ROWS - 1:,} rows",
                    "Export to .csv or .parquet, or choose one run with --run",
                )
            for number, row in enumerate(chunk.iter_rows(), done + 1):
                for place, value in enumerate(row):
                    put(sheet, number, place, value)
            done += chunk.height


def _write_header(book: Any, sheet: Any, schema: pl.Schema) -> None:
    bold = book.add_format({"bold": True})
    sheet.freeze_panes(1, 0)
    for place, (name, kind) in enumerate(schema.items()):
        style = next((code for of, code in EXCEL_FORMATS.items() if kind == of), None)
        sheet.set_column(place, place, 19, style and book.add_format({"num_format": style}))
        put(sheet, 0, place, name, bold)


WRITERS: dict[str, Callable[[Iterator[pl.DataFrame], Path], None]] = {
    ".csv": _write_csv,
    ".parquet": _write_parquet,
    ".xlsx": _write_excel,
}
