"""CSV, TSV and space-aligned text, read a block at a time.

Lines are split here, not by polars' CSV reader, which gives neither a row's line nor its number
of cells. The first is needed to name a fault, and the second to notice a shifted or cut row.
"""

import csv
import re
from collections.abc import Callable, Iterator
from pathlib import Path

import polars as pl

from valuation.errors import InputError
from valuation.intake.spec.encoding import find_encoding
from valuation.intake.spec.grid import HEAD_ROWS, LINE, WIDTH, Grid, Row, trimmed
from valuation.intake.spec.limits import MAX_COLUMNS, MAX_LINE_CHARACTERS, check_limit
from valuation.intake.spec.mapping import Layout

BLOCK_CHARACTERS = 2**23
SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}

_HEAD_CHARACTERS = 2**16
_MOST_LINES_IN_A_CELL = 100
_SEPARATOR_LINE = re.compile(r'"?sep=(.)"?\s*$', re.IGNORECASE)
_QUOTED = r'"(?:[^"]|"")*"'
_TEXT = pl.col("text")


def delimited_grid(path: Path, start: bytes, layout: Layout, fit: Callable[[Row], int]) -> Grid:
    """The grid of a text file. `fit` counts the wanted headers in a row."""
    encoding = find_encoding(path, start, layout.encoding)
    with path.open(encoding=encoding) as stream:
        lines = stream.read(_HEAD_CHARACTERS).split("\n")[:HEAD_ROWS]
    separator = layout.separator or _find_separator(lines, fit)

    def batches(block: int | None = None) -> Iterator[pl.DataFrame]:
        for records in _records(path, encoding, separator, block or BLOCK_CHARACTERS):
            yield _cells(records, separator, str(path))

    shown = encoding.removesuffix("-sig")
    return Grid(
        str(path),
        batches,
        (f"Text in {shown}, separated by {SEPARATORS.get(separator, repr(separator))}",),
        separator,
        preview=lambda: next(batches(_HEAD_CHARACTERS)),
    )


def _find_separator(lines: list[str], fit: Callable[[Row], int]) -> str:
    """The one that a `sep=` line names, or that shows most wanted headers, or is on most lines."""
    if stated := _SEPARATOR_LINE.match(lines[0]):
        return stated[1]

    def merit(separator: str) -> tuple[int, int]:
        rows = [next(csv.reader([line], delimiter=separator), []) for line in lines]
        split = [row for row in rows if len(row) > 1]
        return max(map(fit, split), default=0), len(split)

    merits = {separator: merit(separator) for separator in SEPARATORS}
    spaces = merits.pop(" ")
    best = max(merits, key=merits.__getitem__)
    return " " if spaces[0] > 1 and spaces[1] > 2 * merits[best][1] else best


def _mark(separator: str) -> str:
    """The separator as a pattern."""
    return f"\\u{ord(separator):04x}"


def _cell(separator: str) -> str:
    """The pattern of one cell. A quote opens a cell only at its start."""
    mark = _mark(separator)
    if separator == " ":
        return rf'{_QUOTED}|[^" ][^ ]*'
    return rf' *(?:{_QUOTED}(?:[^"{mark}][^{mark}]*)?|[^" {mark}][^{mark}]*)?'


def _records(path: Path, encoding: str, separator: str, size: int) -> Iterator[pl.DataFrame]:
    """Frames of `line` and `text`, in which the lines of a quoted cell are joined."""
    file, first, unfinished = str(path), 1, ""
    with path.open(encoding=encoding) as stream:
        block = stream.read(size)
        while True:
            block = unfinished + block + stream.readline(MAX_LINE_CHARACTERS + 1)
            following = stream.read(size)
            texts = pl.Series([block.removesuffix("\n")]).str.split("\n")[0]
            lines = pl.DataFrame({"text": texts}).with_row_index(LINE, first)
            longest = lines.select(_TEXT.str.len_bytes().max()).item()
            check_limit(longest, MAX_LINE_CHARACTERS, "characters a line", file, "Save it as CSV")
            if separator == " ":
                lines = lines.with_columns(_TEXT.str.replace_all(r"\s+", " ").str.strip_chars())
            used = lines.height
            if '"' in block:
                lines, used = _join_quoted(lines, separator, file, more=bool(following))
            yield lines
            if not following:
                return
            block, first = following, first + used
            unfinished = "".join(f"{text}\n" for text in texts[used:])


def _join_quoted(
    lines: pl.DataFrame, separator: str, file: str, more: bool
) -> tuple[pl.DataFrame, int]:
    """The whole records among some lines, and the number of lines that they use."""
    cell = _cell(separator)
    whole = rf"^(?:(?:{cell})(?:{_mark(separator)}(?:{cell}))*)?$"
    texts = lines["text"]
    openings = (~texts.str.contains(whole)).arg_true()
    if openings.is_empty():
        return lines, lines.height
    records: list[str | None] = texts.to_list()
    usual = max(2, texts.str.count_matches(separator, literal=True).mode().sort()[-1])
    is_whole, used = re.compile(whole).match, lines.height
    for start in openings:
        if records[start] is None:
            continue
        parts = texts[start : start + _MOST_LINES_IN_A_CELL].to_list()
        count = next((n for n in range(2, len(parts) + 1) if is_whole("\n".join(parts[:n]))), None)
        if count is None and more and len(parts) < _MOST_LINES_IN_A_CELL:
            used = start
            break
        # Two stray quotes would otherwise swallow every row between them.
        if count is None or sum(part.count(separator) >= usual for part in parts[:count]) > 1:
            raise InputError.of(
                "a quote opens a cell here and is not closed in the row",
                'Close it or remove it; a quote inside a quoted cell is written ""',
                file=file,
                line=lines[LINE][start],
                value=parts[0][:80],
            )
        records[start : start + count] = ["\n".join(parts[:count]), *[None] * (count - 1)]
    return lines.with_columns(text=pl.Series(records, dtype=pl.String))[:used].drop_nulls(), used


def _cells(records: pl.DataFrame, separator: str, file: str) -> pl.DataFrame:
    quoted = records["text"].str.contains('"', literal=True).any()
    cell = _cell(separator)
    pieces = (
        (_TEXT + separator).str.extract_all(f"(?:{cell}){_mark(separator)}")
        if quoted
        else _TEXT.str.split(separator)
    )
    rows = records.select(pl.col(LINE).cast(pl.Int64), pieces).with_columns(
        _TEXT.list.len().cast(pl.Int64).alias(WIDTH)
    )
    width = rows.select(pl.col(WIDTH).max()).item() or 0
    check_limit(width, MAX_COLUMNS, "columns", file, "Export the columns that are needed")
    cells = rows.select(
        LINE, WIDTH, *(_TEXT.list.get(n, null_on_oob=True).alias(str(n)) for n in range(width))
    )
    text = pl.col(pl.String)
    if quoted:
        cells = cells.with_columns(text.str.strip_suffix(separator).str.strip_chars(" "))
        cells = cells.with_columns(_unwrapped(text, '"'))
        if records["text"].str.contains('="', literal=True).any():
            # ="000123" is how an export keeps a spreadsheet from dropping leading zeros.
            cells = cells.with_columns(_unwrapped(text, '="'))
    return cells.with_columns(trimmed(text))


def _unwrapped(cells: pl.Expr, opening: str) -> pl.Expr:
    inner = cells.str.strip_prefix(opening).str.strip_suffix('"')
    wrapped = cells.str.starts_with(opening) & cells.str.ends_with('"')
    return pl.when(wrapped).then(inner.str.replace_all('""', '"', literal=True)).otherwise(cells)
