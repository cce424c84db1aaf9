"""Reads the totals that an extract should come to, from a small file of their own.

They may stand across the file, under their names, or down it, each after its name. Several rows
for one name, as by product, are added up, unless one of them is the total.
"""

import datetime
import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

from valuation.errors import InputError
from valuation.intake.cells.numbers import lone_number
from valuation.intake.opening import open_grid
from valuation.intake.sources.grid import HEAD_ROWS, LINE, STORED, WIDTH
from valuation.intake.spec.mapping import SourceMapping
from valuation.intake.spec.shape import Column, Shape, spellings
from valuation.intake.structure.header import heading_key
from valuation.intake.structure.totals import COUNT
from valuation.model.kinds import Kind
from valuation.model.policies import AMOUNTS, COLUMNS

Cells = dict[str, str]

_SHAPE = Shape(
    tuple(
        Column(name, Kind.NUMBER, spellings(aliases), required=False)
        for name, aliases in {
            COUNT: "rows, count, records, policy count, pólizas, filas, registros",
            **{name: f"{name}s, primas" if name == "premium" else "" for name in AMOUNTS},
        }.items()
    )
)
_OURS = {
    heading_key(spelling): column.name
    for column in _SHAPE.columns
    for spelling in (
        column.name,
        *column.aliases,
        *(spellings(COLUMNS[column.name].headers) if column.name in COLUMNS else ()),
    )
}
_VALUES = ("value", "total", "totals", "amount", "sum", "expected", "valor", "importe", "suma")
_DATES = ("date", "valuationdate", "asof", "asat", "fecha", "fechadevaloracion")
_WORDS_FOR_A_SUM = re.compile(
    r"(?i)^(total|sum|suma|number|número|nº)[ _]+((of|de)[ _]+)?|[ _]total$"
)
_NUMBER = re.compile(rf"{STORED}.*|€? ?[-+]?[\d.,' \u00a0\u202f]*\d ?(€|EUR)?")
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_LAYOUT = "Write a line of names, such as policies,premium, and a line of their totals"


def read_control_totals(path: Path, date: datetime.date) -> dict[str, float]:
    """The count of `policies` and the sums of amounts, by our names or else as they are written."""
    grid = open_grid(path, _SHAPE, SourceMapping())
    if grid.head.height >= HEAD_ROWS:
        raise InputError.of("it is too long for a file of totals", _LAYOUT, file=grid.name)
    rows = {
        row.pop(LINE): {place: cell for place, cell in row.items() if cell is not None}
        for row in grid.head.drop(WIDTH).iter_rows(named=True)
    }
    totals: dict[str, float] = defaultdict(float)
    try:
        for line, name, text in _stated(rows):
            if heading_key(name) in _DATES:
                _check_date(text, date, line)
            elif _NUMBER.fullmatch(text):
                ours = _OURS.get(heading_key(_WORDS_FOR_A_SUM.sub("", name)), name)
                totals[ours] += _figure(text, ours, line)
            elif heading_key(_WORDS_FOR_A_SUM.sub("", name)) in _OURS:
                raise InputError.of("it is no number", "Correct it", line=line, value=text)
    except InputError as error:
        raise error.in_file(grid.name) from None
    if not totals:
        raise InputError.of("it holds no total", _LAYOUT, file=grid.name)
    return dict(totals)


def _stated(rows: dict[int, Cells]) -> Iterator[tuple[int, str, str]]:
    """Each cell that may be a total, after its line and its name."""
    figures = [line for line, row in rows.items() if any(map(_NUMBER.fullmatch, row.values()))]
    if not figures:
        return
    above = [row for line, row in rows.items() if line < figures[0] and row]
    above = [row for row in above if not any(map(_ISO_DATE.fullmatch, row.values()))]
    header = above[-1] if above else {}
    body = {line: row for line, row in rows.items() if line >= figures[0] and row}
    of_all = {line: row for line, row in body.items() if "total" in map(heading_key, row.values())}
    values = [place for place, text in header.items() if heading_key(text) in _VALUES]
    first = list(rows[figures[0]].values())
    named_in_rows = len(first) == 2 and heading_key(_WORDS_FOR_A_SUM.sub("", first[0])) in _OURS
    if header and not values and not named_in_rows:
        for line, row in (of_all or body).items():
            if stray := [text for place, text in row.items() if place not in header]:
                _refuse_figures(stray, line)
            yield from ((line, name, row.get(place, "")) for place, name in header.items())
        return
    # The rows above the first figure are read too, lest a total with none pass for a heading.
    for line, row in rows.items():
        if not row:
            continue
        *labels, last = row.values()
        _refuse_figures(labels if labels else [last], line)
        yield (line, labels[-1], last) if labels else (line, last, "")


def _refuse_figures(cells: list[str], line: int) -> None:
    for text in filter(_NUMBER.fullmatch, cells):
        remedy = f"{_LAYOUT}, with quotes around any that holds the separator"
        value = text.removeprefix(STORED)
        raise InputError.of("this figure has no name", remedy, line=line, value=value)


def _figure(text: str, name: str, line: int) -> float:
    if text.startswith(STORED):
        return float(text.removeprefix(STORED))
    if name == COUNT and re.fullmatch(r"\d{1,3}([., ]\d{3})+", text):
        return float(re.sub(r"\D", "", text))
    if (figure := lone_number(re.sub("€|EUR", "", text))) is None:
        problem = "this is no number, or its mark could be for decimals or for thousands"
        raise InputError.of(problem, "Write it as 1234.56", line=line, column=name, value=text)
    return figure


def _check_date(text: str, date: datetime.date, line: int) -> None:
    if _ISO_DATE.fullmatch(text) and text != date.isoformat():
        problem = f"these are not the totals of {date}"
        raise InputError.of(problem, "Give that date's file", line=line, value=text)
