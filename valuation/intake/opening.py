"""Opens a file of any format, by its content and not its name, and finds its table."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import polars as pl

from valuation.errors import InputError
from valuation.intake.limits import MAX_FILE_BYTES
from valuation.intake.sources.delimited import delimited_grid
from valuation.intake.sources.grid import Grid
from valuation.intake.sources.parquet import parquet_grid
from valuation.intake.sources.soa import soa_grid
from valuation.intake.sources.workbook import Workbook
from valuation.intake.spec.mapping import SourceMapping
from valuation.intake.spec.shape import Shape
from valuation.intake.structure.header import find_header, missing_columns, wanted_headings
from valuation.intake.text.encoding import first_bytes
from valuation.intake.text.spelling import listed

_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_NOT_TABLES = {
    b"\x1f\x8b": ("a compressed file", "Unpack it first"),
    b"%PDF": ("a PDF file", "Export the table as CSV or Excel"),
    b"SQLite format": ("a database", "Give it as sqlite:///FILE, with --table or --query"),
}


def is_workbook(path: Path) -> bool:
    """Whether a file is a spreadsheet."""
    return first_bytes(path, MAX_FILE_BYTES).startswith(_WORKBOOKS)


def open_grid(path: Path, shape: Shape, mapping: SourceMapping) -> Grid:
    """The grid of a file, or of the sheet that holds a table of this shape."""
    return only_one(open_grids(path, shape, mapping), shape)


def open_grids(
    path: Path, shape: Shape, mapping: SourceMapping, fits: Callable[[Grid], bool] | None = None
) -> list[Grid]:
    """The grid of a file, or those of the sheets that have the shape's columns, or else `fit`."""
    start = first_bytes(path, MAX_FILE_BYTES)
    for mark, (kind, remedy) in _NOT_TABLES.items():
        if start.startswith(mark):
            raise InputError.of(f"this is {kind}", remedy, file=str(path))
    if start.startswith(_WORKBOOKS):
        return _sheets(Workbook(path), shape, mapping, fits)
    text = start.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n").lower()
    is_xml = text.startswith((b"<?xml", b"<xtbml", b"<!", b"<html"))
    if is_xml or (text.lstrip(b'"').startswith(b"table name:") and b"table identity:" in text):
        return [soa_grid(path, is_xml, shape.content, mapping)]
    if mapping.sheet is not None:
        raise InputError.of("this file has no sheets", "Leave the sheet out", file=str(path))
    if start.startswith(b"PAR1"):
        return [parquet_grid(path)]
    return [delimited_grid(path, mapping, partial(wanted_headings, shape=shape, mapping=mapping))]


def only_one(grids: list[Grid], shape: Shape) -> Grid:
    """The grid, unless the user has to choose among several sheets."""
    if len(grids) > 1:
        raise _which_sheet("more than one", grids, shape, grids[0].file)
    return grids[0]


def _sheets(
    workbook: Workbook, shape: Shape, mapping: SourceMapping, fits: Callable[[Grid], bool] | None
) -> list[Grid]:
    if mapping.sheet is not None:
        return [workbook.grid(workbook.sheet_named(mapping.sheet))]
    grids = [workbook.grid(name) for name in workbook.sheet_names]
    if len(grids) > 1:
        grids = [grid for grid in grids if grid.head.height]
    if len(grids) == 1:
        return grids
    fitting = [grid for grid in grids if _has_table(grid, shape, mapping)]
    fitting = fitting or [grid for grid in grids if fits and fits(grid)]
    if not fitting:
        raise _which_sheet("no", grids, shape, str(workbook.path))
    return fitting


def _which_sheet(count: str, grids: list[Grid], shape: Shape, file: str) -> InputError:
    required = ", ".join(column.name for column in shape.columns if column.required)
    return InputError.of(
        f"{count} sheet has the columns {required}",
        "Choose one (`sheet` in the mapping; for policies, also --sheet): "
        + listed([str(grid.sheet) for grid in grids], most=30),
        file=file,
    )


def _has_table(grid: Grid, shape: Shape, mapping: SourceMapping) -> bool:
    try:
        return not missing_columns(find_header(grid, shape, mapping), shape, mapping)
    except InputError:
        # A sheet of policies with a faulty header still counts, lest another be taken in its place.
        return any(
            wanted_headings(row, shape, mapping) > 1
            for row in grid.head.select(pl.col(pl.String)).rows()
        )
