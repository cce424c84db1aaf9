"""CSV, TSV and space-aligned text, read a block at a time.

The `csv` module splits the rows, since polars' reader gives neither a row's line nor its number of
cells. The first is needed to name a fault, and the second to notice a shifted or cut row.
"""

import csv
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path
from statistics import multimode

import polars as pl

from valuation.errors import InputError
from valuation.intake.limits import MAX_COLUMNS, MAX_LINE_CHARACTERS, check_limit
from valuation.intake.sources.grid import HEAD_ROWS, LINE, WIDTH, Grid, Row, trimmed
from valuation.intake.spec.mapping import SourceMapping
from valuation.intake.text.encoding import find_encoding

BLOCK_CHARACTERS = 2**23
SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}

_HEAD_CHARACTERS = 2**16
# Cells take ten times the memory as Python's strings, so few are held in that form at once.
_PIECE_CHARACTERS = 2**19
_MOST_LINES_IN_A_CELL = 100
_SEPARATOR_LINE = re.compile(r'"?sep=(.)"?\s*$', re.IGNORECASE)


def delimited_grid(
    path: Path, mapping: SourceMapping, wanted_headings: Callable[[Row], int]
) -> Grid:
    """The grid of a text file. `wanted_headings` counts the wanted headers in a row."""
    encoding = find_encoding(path, mapping.encoding)
    with path.open(encoding=encoding) as stream:
        lines = stream.read(_HEAD_CHARACTERS).split("\n")[:HEAD_ROWS]
    separator = mapping.separator or _find_separator(lines, wanted_headings)
    counts = [(_single_spaced(n) if separator == " " else n).count(separator) for n in lines if n]
    text = _TextFile(path, encoding, separator, max([2, *multimode(counts)]))

    def batches() -> Iterator[pl.DataFrame]:
        size = min(BLOCK_CHARACTERS, _PIECE_CHARACTERS)
        pieces = text.frames(size)
        while block := list(islice(pieces, BLOCK_CHARACTERS // size)):
            yield _cleaned(pl.concat(block, how="diagonal", rechunk=True))

    shown = encoding.removesuffix("-sig")
    return Grid(
        str(path),
        batches,
        (f"Text in {shown}, separated by {SEPARATORS.get(separator, repr(separator))}",),
        separator,
        preview=lambda: _cleaned(next(text.frames(_HEAD_CHARACTERS))),
    )


def _find_separator(lines: list[str], wanted_headings: Callable[[Row], int]) -> str:
    """The one that a `sep=` line names, or that shows most wanted headers, or is on most lines."""
    if stated := _SEPARATOR_LINE.match(lines[0]):
        return stated[1]

    def merit(separator: str) -> tuple[int, int]:
        rows = [next(csv.reader([line], delimiter=separator), []) for line in lines]
        split = [row for row in rows if len(row) > 1]
        return max(map(wanted_headings, split), default=0), len(split)

    merits = {separator: merit(separator) for separator in SEPARATORS}
    spaces = merits.pop(" ")
    best = max(merits, key=merits.__getitem__)
    return " " if spaces[0] > 1 and spaces[1] > 2 * merits[best][1] else best


@dataclass(frozen=True)
class _TextFile:
    """A file whose lines mostly hold the separator `usual_separators` times."""

    path: Path
    encoding: str
    separator: str
    usual_separators: int

    def frames(self, size: int) -> Iterator[pl.DataFrame]:
        """At least one frame of rows, each from about `size` characters."""
        lines: list[int] = []
        widths: list[int] = []
        cells: list[str] = []
        characters = 0
        for line, length, row in self._rows():
            if characters >= size:
                yield self._frame(lines, widths, cells)
                lines, widths, cells, characters = [], [], [], 0
            lines.append(line)
            widths.append(len(row))
            cells += row
            characters += length
        yield self._frame(lines, widths, cells)

    def _rows(self) -> Iterator[tuple[int, int, list[str]]]:
        """Each row's first line, the length of that line, and the row's cells."""
        line = 1
        # The lines of the row that is being read: several, where a quoted cell holds line breaks.
        texts: list[str] = []

        def lines() -> Iterator[str]:
            with self.path.open(encoding=self.encoding) as stream:
                for text in iter(partial(stream.readline, MAX_LINE_CHARACTERS + 1), ""):
                    if len(text) > MAX_LINE_CHARACTERS:
                        self._check(len(text), MAX_LINE_CHARACTERS, "characters a line")
                    if len(texts) == _MOST_LINES_IN_A_CELL:
                        break
                    texts.append(_single_spaced(text) if self.separator == " " else text)
                    yield texts[-1]
            if texts:
                raise self._stray_quote(line, texts[0])

        try:
            for row in csv.reader(lines(), delimiter=self.separator, skipinitialspace=True):
                # Two stray quotes would otherwise swallow every row between them.
                if len(texts) > 1 and sum(map(self._is_whole_row, texts)) > 1:
                    raise self._stray_quote(line, texts[0])
                yield line, len(texts[0]), row or [""]
                line += len(texts)
                texts.clear()
        except csv.Error as error:
            problem = f"this row cannot be split into cells ({error})"
            remedy = "Shorten its longest cell, or close its quotes"
            raise InputError.of(problem, remedy, file=str(self.path), line=line) from None

    def _frame(self, lines: list[int], widths: list[int], cells: list[str]) -> pl.DataFrame:
        """Rows as a frame. `cells` has each row's cells in turn."""
        widest = max(widths, default=0)
        self._check(widest, MAX_COLUMNS, "columns")
        rows = pl.DataFrame({LINE: lines, WIDTH: widths}, {LINE: pl.Int64, WIDTH: pl.Int64})
        texts, width = pl.lit(pl.Series(cells, dtype=pl.String)), pl.col(WIDTH)
        start = width.cum_sum() - width
        return rows.with_columns(
            texts.gather(pl.when(width > n).then(start + n)).alias(str(n)) for n in range(widest)
        )

    def _is_whole_row(self, text: str) -> bool:
        return text.count(self.separator) >= self.usual_separators

    def _check(self, size: int, limit: int, what: str) -> None:
        check_limit(size, limit, what, str(self.path), "Export the columns that are needed, as CSV")

    def _stray_quote(self, line: int, text: str) -> InputError:
        return InputError.of(
            "a quote opens a cell here and is not closed in the row",
            'Close it or remove it; a quote inside a quoted cell is written ""',
            file=str(self.path),
            line=line,
            value=text.removesuffix("\n")[:80],
        )


def _single_spaced(line: str) -> str:
    return " ".join(line.split()) + "\n"


def _cleaned(rows: pl.DataFrame) -> pl.DataFrame:
    """Cells trimmed, and without the ="000123" by which an export guards its leading zeros."""
    rows = rows.with_columns(trimmed(pl.col(pl.String)))
    for name in rows.drop(LINE, WIDTH).columns:
        cell = pl.col(name)
        if rows[name].str.starts_with('="').any():
            guarded = cell.str.starts_with('="') & cell.str.ends_with('"')
            inner = cell.str.strip_prefix('="').str.strip_suffix('"').str.replace_all('""', '"')
            rows = rows.with_columns(pl.when(guarded).then(trimmed(inner)).otherwise(cell))
    return rows
