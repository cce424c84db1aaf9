"""Tables that fit a terminal. No figure is ever cut short."""

import textwrap
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import takewhile

import numpy as np
import polars as pl
from rich.cells import cell_len, chop_cells

from valuation.reports.language import Language

WIDTH = 120
#: A longer table shows only its first and last rows, this many of each among all its parts.
MOST_ROWS, ENDS, _LEAST_ENDS = 60, 25, 10
_GAP, _NARROW_GAP = 3, 2
#: Text is wrapped to no less than this, and the labels that each part of a table repeats to half.
_LEAST_TEXT, _MOST_LABELS = 24, WIDTH // 2
#: What is smaller than this is only rounding.
_NOTHING = 1e-9


@dataclass(frozen=True)
class _Column:
    """`cells` starts with the heading. A column of numbers is set to the right."""

    cells: Sequence[str]
    is_number: bool
    is_label: bool
    width: int

    def lines(self, row: int) -> list[str]:
        pieces = [self.cells[row]]
        if cell_len(pieces[0]) > self.width or "\n" in pieces[0]:
            wrapped = textwrap.wrap(pieces[0], self.width, break_on_hyphens=False)
            pieces = [piece for line in wrapped for piece in chop_cells(line, self.width)]
        pads = (" " * (self.width - cell_len(piece)) for piece in pieces)
        return [
            pad + piece if self.is_number else piece + pad
            for pad, piece in zip(pads, pieces, strict=True)
        ]


def table_lines(
    frame: pl.DataFrame, language: Language, *, whole: bool = False, rows: int = 0
) -> Iterator[str]:
    """A table too wide has its text wrapped, or else comes in parts. A long one is shortened.

    Where the `frame` is only the two ends of a long table, `rows` is the length of that.
    """
    rows = rows or frame.height
    ends = None if whole or rows <= MOST_ROWS else ENDS
    parts = list(_parts(_columns(frame, language, ends)))
    if ends and len(parts) > 1:
        ends = max(ends // len(parts), _LEAST_ENDS)
        parts = list(_parts(_columns(frame, language, ends)))
    for part in parts:
        yield ""
        yield from _lines(part)
    if ends:
        hidden = rows - 2 * ends
        yield f" {hidden:,} of {rows:,} rows are not shown. For them all, add --format csv."
    yield ""


def _columns(frame: pl.DataFrame, language: Language, ends: int | None) -> list[_Column]:
    columns: list[_Column] = []
    for column in pl.concat([frame.head(ends), frame.tail(ends)]) if ends else frame:
        cells = [column.name, *cells_of(column, language)]
        if ends:
            cells.insert(ends + 1, "...")
        is_label, width = not (columns and column.dtype.is_float()), max(map(cell_len, cells))
        columns.append(_Column(cells, column.dtype.is_numeric(), is_label, width))
    return columns


def cells_of(column: pl.Series, language: Language) -> list[str]:
    """A column as text: money to the cent, and rates to six figures, with no exponent."""
    # Polars would take a name such as ^a$ for a pattern.
    column = column.alias("cells")
    if not column.dtype.is_float():
        return ["" if value is None else str(value) for value in column]
    sizes = column.abs()
    written: Callable[[float], str] = plainly
    if (sizes.drop_nulls() % 1 == 0).all() and not (sizes >= 1000).any():
        written = "{:z.0f}".format
    elif (sizes >= 100).any():
        written = "{:z,.2f}".format
    return ["" if value is None else language.marked(written(value)) for value in column]


def plainly(value: float, figures: int = 6) -> str:
    """A number to some significant figures, with no exponent.

    >>> plainly(0.0000123456789), plainly(-3.9e-10), plainly(2.5)
    ('0.0000123457', '0', '2.5')
    """
    shown = 0.0 if abs(value) < _NOTHING else value
    return np.format_float_positional(shown, figures, fractional=False, trim="-")


def _span(columns: Sequence[_Column], gap: int) -> int:
    return 1 + sum(column.width + gap for column in columns) - gap


def _parts(columns: Sequence[_Column]) -> Iterator[Sequence[_Column]]:
    """Columns that fit side by side. Each part repeats the first few, which name the rows."""
    if _span(fitted := _wrapped(columns), _NARROW_GAP) <= WIDTH:
        yield fitted
        return
    labels = list(takewhile(lambda column: column.is_label, fitted))
    while len(labels) > 1 and _span(labels, _NARROW_GAP) > _MOST_LABELS:
        labels.pop()
    part = columns[: len(labels)]
    for column in columns[len(labels) :]:
        if len(part) > len(labels) and _span(_wrapped([*part, column]), _NARROW_GAP) > WIDTH:
            yield _wrapped(part)
            part = columns[: len(labels)]
        part = [*part, column]
    yield _wrapped(part)


def _wrapped(columns: Sequence[_Column]) -> list[_Column]:
    """The widest texts give way, until the columns fit or none can be narrower."""

    def within(most: int) -> list[_Column]:
        return [replace(one, width=min(one.width, max(most, _least(one)))) for one in columns]

    fits = (within(most) for most in range(WIDTH, _LEAST_TEXT, -1))
    return next((one for one in fits if _span(one, _NARROW_GAP) <= WIDTH), within(_LEAST_TEXT))


def _least(column: _Column) -> int:
    return max(map(len, column.cells[1:]), default=0) if column.is_number else 0


def _lines(columns: Sequence[_Column]) -> Iterator[str]:
    gap = _GAP if _span(columns, _GAP) <= WIDTH else _NARROW_GAP
    for row in range(len(columns[0].cells) if columns else 0):
        cells = [column.lines(row) for column in columns]
        for line in range(max(map(len, cells))):
            pieces = (
                cell[line] if line < len(cell) else " " * column.width
                for cell, column in zip(cells, columns, strict=True)
            )
            yield f" {(' ' * gap).join(pieces)}".rstrip()
        if row == 0:
            yield " " + "─" * (_span(columns, gap) - 1)
