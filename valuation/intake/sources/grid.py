"""Any source as a grid of text cells, with the line that each row stands on."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from typing import Self

import polars as pl

from valuation.errors import InputError
from valuation.intake.limits import MAX_COLUMNS, check_limit

LINE = "line"
WIDTH = "width"
BATCH_ROWS = 200_000
HEAD_ROWS = 200
EXCEL_EPOCH = date(1899, 12, 30)

# Starts a fraction that the source holds as a number, so that no decimal convention applies to it.
STORED = "\ue000"
UNCALCULATED = "#UNCALCULATED"
PADDING = " \t\r\n\0\x1a\u00a0\u202f\u200b\ufeff\u3000"

Row = Sequence[str | None]


@dataclass(frozen=True)
class Grid:
    """Each batch has `line`, `width` and a text column for each position: "0", "1", ...

    `width` counts the cells on a line of a text file, and is null in other sources. Cells are
    trimmed, and null where blank. `percent_cells` is true of a sheet that may show 0.05 as 5%.
    A format with fields for them gives the `content` that it declares, and its `title`.
    """

    file: str
    batches: Callable[[], Iterator[pl.DataFrame]]
    decisions: tuple[str, ...] = ()
    separator: str | None = None
    sheet: str | None = None
    percent_cells: bool = False
    epoch: date = EXCEL_EPOCH
    preview: Callable[[], pl.DataFrame] | None = None
    content: str | None = None
    title: str = ""

    @cached_property
    def head(self) -> pl.DataFrame:
        """The first rows, among which the header stands."""
        first = self.preview() if self.preview else next(self.batches(), None)
        return as_cells(pl.DataFrame(), 1) if first is None else first.head(HEAD_ROWS)

    @property
    def name(self) -> str:
        """The source, as a message names it."""
        return self.file if self.sheet is None else f"{self.file} [{self.sheet}]"

    def rewritten(self, change: Callable[[pl.DataFrame], pl.DataFrame], *said: str) -> Self:
        """The grid with a change to each of its batches, and the reasons."""
        return replace(
            self,
            batches=lambda: map(change, self.batches()),
            preview=lambda: change(self.head),
            decisions=(*self.decisions, *said),
        )


def trimmed(cells: pl.Expr) -> pl.Expr:
    """Text without its padding, and null where nothing else is left."""
    bare = cells.str.strip_chars(PADDING)
    return pl.when(bare != "").then(bare)


def as_written(cells: pl.Expr) -> pl.Expr:
    """Cells without the mark of a stored number."""
    return cells.str.strip_prefix(STORED)


def stored_number(numbers: pl.Expr) -> pl.Expr:
    """Numbers as cells, with every digit."""
    text = numbers.cast(pl.String).str.replace(r"\.0+$", "")
    return pl.when(text.str.contains(".", literal=True)).then(STORED + text).otherwise(text)


def as_cells(frame: pl.DataFrame, first_line: int) -> pl.DataFrame:
    """A frame of any types as a batch of a grid."""
    cells = (
        _as_text(pl.nth(position), kind).alias(str(position))
        for position, kind in enumerate(frame.dtypes)
    )
    lines = pl.int_range(first_line, first_line + frame.height, eager=True)
    return pl.DataFrame({LINE: lines}).with_columns(
        pl.lit(None, pl.Int64).alias(WIDTH), *frame.select(cells).get_columns()
    )


def typed_grid(
    file: str, names: Sequence[str], frames: Callable[[], Iterator[pl.DataFrame]], origin: str
) -> Grid:
    """The grid of a source with named, typed columns. The names are line 1, as in a CSV file."""
    check_limit(len(names), MAX_COLUMNS, "columns", file, "Select the columns that are needed")
    header = as_cells(pl.DataFrame([list(names)], orient="row"), 1)

    def batches() -> Iterator[pl.DataFrame]:
        yield header
        line = 2
        for frame in frames():
            for name, kind in frame.schema.items():
                if kind.is_nested() or kind in (pl.Binary, pl.Object, pl.Duration):
                    raise InputError.of(
                        f"a column of type {kind} cannot be read",
                        "Leave it out of the extract, or convert it to text",
                        file=file,
                        column=name,
                    )
            yield as_cells(frame, line)
            line += frame.height

    return Grid(file, batches, (origin,), preview=lambda: header)


def _as_text(cells: pl.Expr, kind: pl.DataType) -> pl.Expr:
    if kind.is_float() or kind.is_decimal():
        return stored_number(cells)
    return trimmed(cells.cast(pl.String))
