"""Headers that nearly spell a wanted column, and so are not to be passed over."""

import re
from collections.abc import Iterable, Sequence

import polars as pl

from valuation.errors import Fault, InputError, nearest
from valuation.intake.sources.grid import Grid
from valuation.intake.spec.mapping import SourceMapping
from valuation.intake.spec.shape import Column, Shape
from valuation.intake.structure.header import Found, Header, Heading, heading_key
from valuation.intake.text.codes import BOTH, SEX_WORDS
from valuation.intake.text.spelling import fold, plain
from valuation.model.kinds import Kind

_LIKENESS = 0.8
_SHORTEST_NAME = 3
_MONTHLY = r"mensu[ae]l|month|(?<![a-z])(?:mth|mes|mois)(?![a-z])"
_PART_YEARLY = r"trimestr|semestr|quarter|half.?year|semi.?annual"
# The optional columns of a table whose loss would change its meaning unnoticed.
_TELLING = ("sex", "year", "duration", "improvement", "exposure")


def alike(heading: Heading, columns: Iterable[Column]) -> str | None:
    """The column with a name or alias that the heading nearly spells."""
    if len(heading.key) < _SHORTEST_NAME:
        return None
    meanings = {
        heading_key(name): column.name
        for column in columns
        if not column.exact_name
        for name in (column.name, *column.aliases, *column.weak)
    }
    key = nearest(heading.key, meanings, _LIKENESS)
    return None if key is None else meanings[key]


def lookalike_fault(heading: Heading, meant: str, line: int, otherwise: str) -> Fault:
    """The fault of a heading that may be `meant`. `otherwise` is the remedy if it is not."""
    mapped = f'columns = {{ {meant} = "{heading.text}" }}'
    remedy = f"If it is, rename it or map it: {mapped}"
    if meant in ("premium", "annuity") and re.search(_MONTHLY, plain(heading.text)):
        remedy = f'If it is, map it with its unit: {mapped} and units = {{ {meant} = "monthly" }}'
    elif meant in ("premium", "annuity") and re.search(_PART_YEARLY, plain(heading.text)):
        remedy = f"If it is, turn it into an amount a year, and head it {meant}"
    return Fault(
        f"this header looks like {meant}, but is not a name for it",
        f"{remedy}. {otherwise}",
        line=line,
        column=heading.text,
    )


def check_unused(
    used: Sequence[Found],
    rows: pl.DataFrame,
    header: Header,
    shape: Shape,
    mapping: SourceMapping,
    grid: Grid,
) -> None:
    """Refuse a table whose unused column may be one that it lacks, such as its sex or its year."""
    taken = {found.heading.position for found in used}
    present = {found.column.name for found in used}
    if mapping.sex or any(found.sex for found in used):
        present.add("sex")
    absent = [c for c in shape.columns if c.name in _TELLING and c.name not in present]
    sex = next((column.name for column in absent if column.kind is Kind.SEX), None)
    aside = set(map(fold, [*mapping.ignore, *mapping.keep, *mapping.filters]))
    faults = [
        lookalike_fault(heading, meant, header.line, f'If not: ignore = ["{heading.text}"]')
        for heading in header.headings
        if heading.text and heading.position not in taken and fold(heading.text) not in aside
        if (meant := sex if sex and _sexes(rows[heading.position]) else alike(heading, absent))
    ]
    if faults:
        raise InputError(faults).in_file(grid.name)


def _sexes(cells: pl.Series) -> bool:
    """Whether a column holds nothing but the words for a sex."""
    codes = [fold(code) for code in cells.drop_nulls().unique().head(10)]
    return bool(codes) and all(len(c) > 1 and SEX_WORDS.get(c, BOTH) != BOTH for c in codes)
