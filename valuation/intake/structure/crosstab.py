"""Unfolds a table that has sexes, years or ages across its columns, or as labels between its rows.

Statistical offices publish such tables. Unfolded, one has a single header, and a row for each
sex, year and age. Each row keeps the line that its figures stand on.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import pairwise

import polars as pl

from valuation.errors import InputError
from valuation.intake.limits import MAX_TABLE_ROWS, check_limit
from valuation.intake.sources.grid import LINE, STORED, WIDTH, Grid, Row, as_written
from valuation.intake.spec.shape import AGE, SEX, YEAR
from valuation.intake.spec.units import is_unit
from valuation.intake.structure.header import Header, heading_key
from valuation.intake.text.ages import band_of
from valuation.intake.text.codes import SEX_WORDS
from valuation.intake.text.spelling import fold, plain, words

#: The heading of the labels between rows that are no sex, year or age.
GROUP = "group"

_FIGURE = rf"^{STORED}?[-−(]?[.,]?[0-9][0-9.,'\s]*(?:[eE][-+]?[0-9]+)?\s*[%‰)]?$"
_YEAR_LABEL = re.compile(
    r"(?:(?P<symbol>[qmlp]x?)[ _]?|(?P<words>(?:(?:calendar|year|ano|annee|born|in|of|de|birth|"
    r"cohorte?|generacion|generation|nacimiento|naissance)[ _]?)*))"
    r"(?P<year>1[7-9][0-9]{2}|2[0-2][0-9]{2})(?:\.0)?(?: ?\(\w\)| ?\*+)?"
)
_MARKED_YEAR = r"^([0-9]{4}) ?(?:\(\w\)|\*+)$"
_KEY_HEADINGS = {
    heading_key(name): column.name
    for column in (AGE, SEX, YEAR)
    for name in (column.name, *column.aliases, *column.weak)
}
_OLDEST = AGE.bounds[1]


@dataclass(frozen=True)
class Crosstab:
    """The unfolded grid. Where years ran across, `years` has the words that stood by them."""

    grid: Grid
    years: str | None = None


@dataclass
class _Record:
    """The columns that share a sex, year or age: the position of each, by its heading."""

    keys: dict[str, str]
    stub: dict[str, int]
    values: dict[str, int] = field(default_factory=dict)


def unfolded(grid: Grid) -> Crosstab | None:
    """The table in a grid, if it is laid out in more than one header and rows of data."""
    first = next(grid.batches(), grid.head).head(1000)
    rows: dict[int, Row] = dict(zip(first[LINE], first.drop(LINE, WIDTH).rows(), strict=True))
    start = _first_data_line(rows)
    heads = [] if start is None else _header_lines(rows, start)
    if start is None or not heads:
        return None
    cells = _all_cells(grid)
    body = _body(cells, heads[-1], [rows[line] for line in heads])
    labels = [[_text(cell) for cell in rows[line]] for line in heads]
    labels = [row for row in labels if any(label.strip("-–") for label in row)] or labels
    records, spare = _records(body, labels, grid)
    if not records:
        return None
    filled = pl.any_horizontal(
        pl.col(str(n)).is_not_null() for one in records for n in one.values.values()
    )
    above = [row for line, row in rows.items() if line < heads[0] and any(row)]
    body, groups = _with_groups(body, filled, above[-1] if above else ())
    is_stacked = sum(not all(map(is_unit, filter(None, row))) for row in labels) > 1
    if not (is_stacked or set(groups) - {GROUP} or any(one.keys for one in records)):
        return None
    titles = {n: " ".join(filter(None, row)) for n, row in rows.items() if n < heads[0]}
    long, names = _long(body.filter(filled), records, groups)
    check_limit(long.height, MAX_TABLE_ROWS, "rows", grid.name, "Keep the rows that are used")
    head = pl.concat([_rows_of({n: [t] for n, t in titles.items() if t}, len(names)),
                      _rows_of({heads[-1]: names}, len(names))])  # fmt: skip
    across = dict.fromkeys(key for one in records for key in one.keys)
    said = [f"The header is on lines {heads[0]} to {heads[-1]}"] * (len(heads) > 1)
    said += [f"The columns are by {' and '.join(across)}"] * bool(across)
    said += [f"Labels between the rows give the {' and '.join(groups)}"] * bool(groups)
    blanks = body.filter(filled).height * len(records) - long.height
    said += [f"Blank cells: {blanks:,}"] * bool(blanks)
    said += [f"Columns with no figures are not used: {', '.join(spare)}"] * bool(spare)
    flat = replace(
        grid,
        batches=lambda: iter([pl.concat([head, long])]),
        preview=lambda: head,
        decisions=(*grid.decisions, *said),
    )
    return Crosstab(flat, _words_by_years(labels) if YEAR.name in across else None)


def has_labels_below(grid: Grid, header: Header) -> bool:
    """Whether a header is only the first of several rows, or a sex stands alone below it."""
    below = grid.head.filter(pl.col(LINE) > header.last_line).select(pl.col(pl.String)).rows()
    rows = [cells for row in below if (cells := [cell for cell in row if cell])]
    if any(len(row) == 1 and _kind(row[0]) == SEX.name and fold(row[0]) != "total" for row in rows):
        return True
    first = rows[0] if rows else []
    return len(first) > 1 and all(
        _kind(c) == YEAR.name or not re.search("[0-9]$|^[0-9]", c) for c in first
    )


@cache
def _key_of(label: str) -> tuple[str, str] | None:
    """Whether a label is a sex, a year or an age, and which."""
    if fold(label) in SEX_WORDS or fold(label) == "m":
        return SEX.name, label
    if year := _YEAR_LABEL.fullmatch(plain(label)):
        return YEAR.name, year["year"]
    band = band_of(label)
    return (AGE.name, label) if band and band.first <= _OLDEST else None


def _kind(label: str | None) -> str | None:
    key = _key_of(_text(label)) if label else None
    return key and key[0]


def _text(cell: str | None) -> str:
    return " ".join((cell or "").removeprefix(STORED).split())


def _is_figure(cell: str | None) -> bool:
    return bool(cell and re.match(_FIGURE, cell))


def _first_data_line(rows: dict[int, Row]) -> int | None:
    """The first row with a figure after a sex, a year or an age, or below a lone age."""
    previous: list[str] = []
    for line, row in rows.items():
        cells = [cell for cell in row if cell]
        lead = next((n for n, cell in enumerate(cells) if _kind(cell)), None)
        if len(previous) == 1 and _kind(previous[0]) == AGE.name:
            lead = 0
        figures = lead is not None and any(map(_is_figure, cells[lead + 1 :]))
        if figures and not _are_labels(cells[lead:]):
            # A row of data with a faulty cell must be refused, and not taken for a header.
            while _is_faulty_data(rows.get(line - 1, ()), row):
                line -= 1
            return line
        previous = cells
    return None


def _is_faulty_data(row: Row, sound: Row) -> bool:
    """Whether a row has an age, or a figure that is no label, where a sound row of data has one."""
    cells = [cell for cell in row if cell]
    figures = [cell for cell in cells if _is_figure(cell)]
    if len(cells) < 2 or (len(figures) > 1 and _are_labels(figures)):
        return False
    is_title = len(words(cells[0])) > 3
    alike = (
        _is_figure(cell) and _is_figure(other) for cell, other in zip(row, sound, strict=False)
    )
    return not is_title and any(
        both and _kind(cell) != YEAR.name for both, cell in zip(alike, row, strict=False)
    )


def _are_labels(cells: Sequence[str]) -> bool:
    """Whether the figures of a row are years, or ages one after another, that head columns."""
    if all(_kind(cell) == YEAR.name for cell in cells):
        return True
    ages = [band_of(_text(cell)) for cell in cells]
    return len(ages) > 2 and all(a and b and b.first == a.first + 1 for a, b in pairwise(ages))


def _header_lines(rows: dict[int, Row], start: int) -> list[int]:
    """The run of rows above the data that have labels beyond the first column."""
    edge = min(n for row in rows.values() for n, cell in enumerate(row) if cell)
    lines: list[int] = []
    for line in sorted((line for line in rows if line < start), reverse=True):
        cells = [cell for cell in rows[line] if cell]
        is_group = not lines and len(cells) == 1 and _kind(cells[0]) in (SEX.name, AGE.name)
        # Commas may have split a title into several cells.
        is_title = lines and rows[lines[0]][edge] and len(words(rows[line][edge] or "")) > 3
        if any(rows[line][edge + 1 :]) and not (is_group or is_title):
            lines.insert(0, line)
        elif lines:
            break
    return lines


def _all_cells(grid: Grid) -> pl.DataFrame:
    batches, count = [], 0
    for batch in grid.batches():
        count += batch.height
        check_limit(count, MAX_TABLE_ROWS, "rows", grid.name, "Keep the rows that are used")
        batches.append(batch)
    return pl.concat(batches, how="diagonal")


def _body(cells: pl.DataFrame, after: int, heads: Sequence[Row]) -> pl.DataFrame:
    """The rows down to the last figure, less any that repeat the header."""
    figure = pl.any_horizontal(pl.col(pl.String).str.contains(_FIGURE))
    repeats = (
        pl.all_horizontal(pl.col(str(n)).eq_missing(cell) for n, cell in enumerate(row))
        for row in heads
    )
    line = pl.col(LINE)
    return cells.filter(
        line > after, line <= line.filter(figure).max(), ~pl.any_horizontal(repeats)
    )


def _records(
    body: pl.DataFrame, labels: list[list[str]], grid: Grid
) -> tuple[list[_Record], list[str]]:
    """The groups of columns of figures, and the headings of the columns that hold none."""
    records: dict[tuple[tuple[str, str], ...], _Record] = {}
    stub: dict[str, int] = {}
    spare = []
    for n, spanning in enumerate(_spanning(labels)):
        own, cells = [row[n] for row in labels if row[n]], body[str(n)].drop_nulls()
        keys = dict(key for label in spanning if (key := _key_of(label)))
        named = next(filter(None, (_KEY_HEADINGS.get(heading_key(one)) for one in own)), None)
        has_figures = cells.str.contains(_FIGURE).any()
        if cells.is_empty():
            continue
        if not records and (not stub or named or not (own and (has_figures or keys))):
            stub[_stub_heading(own, named, cells, stub)] = n
        elif named == AGE.name and own[-1] == labels[-1][n]:
            stub = stub | {named: n}
        elif not has_figures:
            spare += own[-1:]
        else:
            heading = " ".join(filter(None, map(_leftover, spanning))) or "value"
            record = records.setdefault(tuple(keys.items()), _Record(keys, stub))
            if keys and (heading in record.values or keys.keys() & stub.keys()):
                raise _unclear(n, grid)
            record.values[heading if heading not in record.values else f"{heading} {n + 1}"] = n
    # Columns that have no sex or year, beside others that have, hold for all of those.
    shared = records.pop(()).values if () in records and len(records) > 1 else {}
    for record in records.values():
        for heading in shared.keys() & record.values.keys():
            raise _unclear(shared[heading], grid)
        record.stub = shared | record.stub
    return list(records.values()), spare


def _unclear(position: int, grid: Grid) -> InputError:
    return InputError.of(
        f"the labels above column {position + 1} do not tell it from the others",
        "Put each sex or year above the first of its columns, and give it once",
        file=grid.name,
    )


def _spanning(labels: list[list[str]]) -> list[list[str]]:
    """Each column's labels. One in an upper row runs on, as a merged cell does, to the next."""
    columns, running = [], [""] * len(labels)
    for n, own in enumerate(zip(*labels, strict=True)):
        for level, label in enumerate(own):
            if label:
                running[level:] = [label] + [""] * (len(own) - level - 1)
        if not any(own):
            running = [label if _kind(label) else "" for label in running]
        columns.append([label for label in [*running[:-1], own[-1]] if label])
        # The heading of the rows' own labels says nothing of the columns after it.
        is_corner = [n == 0 or heading_key(label) in _KEY_HEADINGS for label in running]
        running = [
            "" if corner and not _kind(label) else label
            for label, corner in zip(running, is_corner, strict=True)
        ]
    return columns


def _leftover(label: str) -> str | None:
    """What a label says besides a sex, a year or an age."""
    if year := _YEAR_LABEL.fullmatch(plain(label)):
        return year["symbol"]
    return None if _key_of(label) else label


def _stub_heading(own: list[str], named: str | None, cells: pl.Series, stub: dict[str, int]) -> str:
    """The heading of a column of the rows' labels: what they are, where its own does not say."""
    kinds = [_kind(cell) for cell in cells.head(50)]
    kind = max(kinds, key=kinds.count)
    heading = named or kind or (own[-1] if own else GROUP)
    if kind == YEAR.name and own:
        heading = own[-1] if named or "\\" not in own[-1] else kind
    return heading if heading not in stub else f"{heading} {len(stub) + 1}"


def _with_groups(body: pl.DataFrame, filled: pl.Expr, above: Row) -> tuple[pl.DataFrame, list[str]]:
    """The rows with a column for each kind of label that stands alone, and holds for those below.

    The first sex may stand above the header.
    """
    texts = pl.col(pl.String)
    lone = ~filled & (pl.sum_horizontal(texts.is_not_null()) == 1)
    labels = body.select(pl.when(lone).then(as_written(pl.coalesce(texts)))).to_series()
    taken = body.filter(filled).select(as_written(pl.coalesce(texts))).to_series().head(50)
    kinds = {
        label: _kind(label) or GROUP for label in labels.drop_nulls().unique(maintain_order=True)
    }
    # A label of the same kind as the rows' own is only a row with no figures.
    groups = [k for k in dict.fromkeys(kinds.values()) if k not in set(map(_kind, taken))]
    for kind in groups:
        values = {
            label: key[1] if (key := _key_of(label)) else label
            for label, own in kinds.items()
            if own == kind
        }
        column = labels.replace_strict(values, default=None, return_dtype=pl.String).forward_fill()
        first = [cell for cell in above if cell]
        if kind == SEX.name and len(first) == 1 and _kind(first[0]) == kind:
            column = column.fill_null(first[0])
        body = body.with_columns(column.alias(f"_{kind}"))
    return body, groups


def _long(
    body: pl.DataFrame, records: list[_Record], groups: list[str]
) -> tuple[pl.DataFrame, list[str]]:
    """A row for each record that has a figure on each line, and the headings."""
    parts = []
    for record in records:
        # A pivot table writes an outer label once, on the first of its rows.
        stub = {name: pl.col(str(n)) for name, n in record.stub.items()}
        outer = [name for name, n in record.stub.items() if n < record.stub.get(AGE.name, 0)]
        stub |= {name: stub[name].forward_fill() for name in outer}
        stub = {name: cells.str.replace(_MARKED_YEAR, "$1") for name, cells in stub.items()}
        values = {heading: pl.col(str(n)) for heading, n in record.values.items()}
        columns = {kind + " 2" * (kind in stub): pl.col(f"_{kind}") for kind in groups} | stub
        columns |= {name: pl.lit(label) for name, label in record.keys.items()} | values
        part = body.select(
            LINE,
            WIDTH,
            *(cells.alias(f"_{name}") for name, cells in columns.items()),
        )
        parts.append(part.filter(pl.any_horizontal(pl.col(f"_{v}").is_not_null() for v in values)))
    long = pl.concat(parts, how="diagonal").sort(LINE, maintain_order=True)
    names = long.columns[2:]
    long = long.rename({name: str(n) for n, name in enumerate(names)})
    return long.with_columns(pl.lit(None, pl.Int64).alias(WIDTH)), [name[1:] for name in names]


def _rows_of(rows: dict[int, list[str]], width: int) -> pl.DataFrame:
    schema = {LINE: pl.Int64, WIDTH: pl.Int64} | {str(n): pl.String for n in range(width)}
    padded = [[line, None, *row, *[None] * (width - len(row))] for line, row in rows.items()]
    return pl.DataFrame(padded, pl.Schema(schema), orient="row")


def _words_by_years(labels: list[list[str]]) -> str:
    """The words of the header other than the years, which may say what those are."""
    texts = (re.sub(r"[0-9]+", "", label).strip() for row in labels for label in row)
    return " ".join(dict.fromkeys(filter(None, texts)))
