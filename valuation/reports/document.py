"""A report in one language, before it takes the form of a page or of a workbook."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, auto

import polars as pl
from polars import selectors

from valuation.reports.language import Cell, Language, Unit

Row = Sequence[Cell]


@dataclass(frozen=True)
class Column:
    """A table's column, or a chart's series."""

    heading: str
    unit: Unit = Unit.PLAIN


@dataclass(frozen=True)
class Table:
    """`totals` are the rows in bold; -1 is the last. A `detail` is for the workbook alone."""

    title: str
    columns: Sequence[Column]
    rows: Sequence[Row]
    totals: Collection[int] = ()
    detail: bool = False

    def is_total(self, row: int) -> bool:
        """Whether a row, counted from 0, is in bold."""
        return row in self.totals or row - len(self.rows) in self.totals


class Shape(Enum):
    """The kinds of chart. A waterfall's one series is two levels with the steps between them."""

    COLUMNS = auto()
    AREAS = auto()
    LINES = auto()
    LOG_LINES = auto()
    TORNADO = auto()
    WATERFALL = auto()


@dataclass(frozen=True)
class Chart:
    """The table's first column is the axis, and each other a series. `half` is of the width."""

    shape: Shape
    table: Table
    half: bool = False


@dataclass(frozen=True)
class Facts:
    """Labels, each with its value in words."""

    title: str
    lines: Mapping[str, str]


@dataclass(frozen=True)
class Text:
    """A paragraph, perhaps followed by a command. An `alert` stands out."""

    words: str
    command: str | None = None
    alert: bool = False


@dataclass(frozen=True)
class Signatures:
    """Room to sign, under each of these captions."""

    captions: Sequence[str]


Block = Table | Chart | Facts | Text | Signatures


@dataclass(frozen=True)
class Section:
    """A chapter of the page, and a sheet of the workbook. `key` is the same in every language.

    `mark` says whether it is signed.
    """

    key: str
    title: str
    blocks: Sequence[Block]
    mark: Text


@dataclass(frozen=True)
class Document:
    """`notices` and `headline`, a table of one row, come first. `footer` is on each page."""

    language: Language
    title: str
    subtitle: str
    footer: str
    notices: Sequence[Text]
    headline: Table
    sections: Sequence[Section]


def columns_of(language: Language, **units: Unit) -> list[Column]:
    """Columns headed by the words for these names."""
    return [Column(language.say(f"column.{name}"), unit) for name, unit in units.items()]


def table_of(
    language: Language,
    key: str,
    frame: pl.DataFrame,
    *,
    total: bool = False,
    detail: bool = False,
    **fields: Cell,
) -> Table:
    """A frame under the title `table.key`. With `total`, a last row adds up its numbers."""
    units = {name: _unit(name, kind) for name, kind in frame.schema.items()}
    rows: list[Row] = list(frame.rows())
    if total:
        sums = frame.select(selectors.numeric().sum()).row(0, named=True)
        rows.append([language.say("column.total"), *map(sums.get, frame.columns[1:])])
    title = language.say(f"table.{key}", **fields)
    return Table(title, columns_of(language, **units), rows, (-1,) * total, detail)


def crossed(
    title: str, axis: Column, cells: Sequence[Row], unit: Unit, missing: float | None = 0.0
) -> Table:
    """(row, column, value) triples as a table, in their order. Names may be any text."""
    values = {(row, column): value for row, column, value in cells}
    rows, names = (list(dict.fromkeys(cell[side] for cell in cells)) for side in (0, 1))
    return Table(
        title,
        [axis, *(Column(str(name), unit) for name in names)],
        [[row, *(values.get((row, name), missing) for name in names)] for row in rows],
    )


def translated(language: Language, frame: pl.DataFrame, **groups: str) -> pl.DataFrame:
    """A frame with the names in each given column put into words, by their group of terms."""
    return frame.with_columns(
        pl.Series(name, [language.term(group, text) for text in frame[name]], pl.String)
        for name, group in groups.items()
    )


def _unit(name: str, kind: pl.DataType) -> Unit:
    if name == "share":
        return Unit.PERCENT
    if kind.is_float():
        return Unit.DECIMAL
    return Unit.COUNT if kind.is_integer() else Unit.PLAIN
