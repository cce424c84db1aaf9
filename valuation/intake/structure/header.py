"""Finds a table's header among its titles, and the wanted column under each heading."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache

import polars as pl

from valuation.errors import Fault, InputError, suggest
from valuation.intake.sources.grid import LINE, STORED, WIDTH, Grid, Row
from valuation.intake.spec.mapping import SourceMapping, Unit
from valuation.intake.spec.shape import SEX, Column, Shape
from valuation.intake.spec.units import is_unit, split_unit
from valuation.intake.text.codes import BOTH, SEX_WORDS, sexes_of, state_of
from valuation.intake.text.spelling import fold, listed, words
from valuation.model.kinds import Kind
from valuation.model.states import SEXES

_SEX_IN_A_HEADING = {"m", *(word for word, sex in SEX_WORDS.items() if sex != BOTH)}
_SEX_HEADINGS = {SEX.name, *SEX.aliases}
# What accented letters turn into when text is read in the wrong encoding.
_GARBLED = re.compile("[ÃÂ§¢¤¼¡‚‡]")


@dataclass(frozen=True)
class Heading:
    """The heading at a position of the grid. `unit` is one that it, or a row of units, states."""

    position: str
    text: str
    unit: Unit | None = None

    @property
    def key(self) -> str:
        """The heading without its spelling or its unit."""
        return heading_key(self.text)


@dataclass(frozen=True)
class Found:
    """A wanted column in the source. `sex` is set where each sex has a column of its own."""

    column: Column
    heading: Heading
    sex: str | None = None

    @property
    def name(self) -> str:
        """Its name in a frame of the source's rows."""
        return self.column.name if self.sex is None else f"{self.column.name}_{self.sex}"


@dataclass(frozen=True)
class Header:
    """The header on `line`. Data start after `last_line`, which may be a row of units."""

    line: int
    last_line: int
    titles: str
    headings: tuple[Heading, ...]
    found: tuple[Found, ...]

    @property
    def others(self) -> list[Heading]:
        """The headings of the columns that are not wanted ones."""
        taken = {found.heading.position for found in self.found}
        return [heading for heading in self.headings if heading.position not in taken]

    def has(self, name: str) -> bool:
        """Whether the source has this one of our columns."""
        return any(found.column.name == name for found in self.found)


@cache
def heading_key(text: str) -> str:
    """A heading without its spelling or its unit."""
    return fold(split_unit(text)[0])


def wanted_headings(row: Row, shape: Shape, mapping: SourceMapping) -> int:
    """How many of a row's cells are headings that the reader wants."""
    names = [
        *(name for c in shape.columns for name in (c.name, *c.aliases, *c.weak)),
        *map(str, mapping.columns.values()),
        *shape.hints,
    ]
    return len({heading_key(cell[:200]) for cell in row if cell} & set(map(heading_key, names)))


def find_header(grid: Grid, shape: Shape, mapping: SourceMapping) -> Header:
    """The header of a grid, with whichever wanted columns it has."""
    header = bare_header(grid, shape, mapping)
    try:
        return replace(header, found=tuple(_match(header.headings, shape, mapping)))
    except InputError as error:
        placed = (replace(f, file=grid.name, line=header.line or None) for f in error.faults)
        raise InputError(placed) from None


def bare_header(grid: Grid, shape: Shape, mapping: SourceMapping) -> Header:
    """The header of a grid, before any column is matched."""
    head = grid.head
    rows: dict[int, Row] = dict(zip(head[LINE], head.drop(LINE, WIDTH).rows(), strict=True))
    filled = {line: sum(map(bool, row)) for line, row in rows.items()}
    if not any(filled.values()):
        raise InputError.of("there is no table here", "Check the file", file=grid.name)
    line = mapping.header_line
    if line is None:
        line = max(rows, key=lambda n: (wanted_headings(rows[n], shape, mapping), filled[n]))
    elif line and line not in rows:
        raise InputError.of(
            "no header stands on this line", "Correct `header_line`", file=grid.name, line=line
        )
    first = line or next(n for n in rows if filled[n])
    width = head.filter(pl.col(LINE) == first)[WIDTH].item() or len(rows[first])
    texts = [(cell or "").removeprefix(STORED) if line else "" for cell in rows[first][:width]]
    titles = " ".join(cell for n, row in rows.items() if n < line for cell in row if cell)
    below = rows.get(line + 1, ())
    has_units = bool(line) and any(below) and all(is_unit(cell) for cell in below if cell)
    headings = tuple(
        Heading(
            str(n),
            text,
            split_unit(f"{text} {below[n] or ''}" if has_units else text)[1],
        )
        for n, text in enumerate(_under_sexes(texts, rows.get(line - 1, ())))
    )
    return Header(line, line + has_units, titles, headings, ())


def missing_columns(header: Header, shape: Shape, mapping: SourceMapping) -> list[Column]:
    """The required columns that neither the source nor the mapping gives."""
    return [
        column
        for column in shape.columns
        if column.required and not header.has(column.name) and column.name not in mapping.constants
    ]


def check_complete(grid: Grid, header: Header, shape: Shape, mapping: SourceMapping) -> None:
    """Refuse a header that lacks a required column."""
    spare = listed([heading.text[:40] for heading in header.others if heading.text])
    remedy = 'Head a column so, or name it in the mapping: columns = {{ {} = "its header" }}'
    if _GARBLED.search(spare):
        remedy += '; if the accents are garbled, give the encoding, as in encoding = "cp850"'
    numbered = any(column.name == "qx" for column in shape.columns) and shape.key
    faults = [
        Fault(
            "this column is missing" + (f" (headers not recognised: {spare})" if spare else ""),
            remedy.format(column.name)
            + ("; with a column for each sex, name male and female" if column.by_sex else "")
            + (", or give `first_age`" if column.name == "age" and numbered else ""),
            grid.name,
            header.line or None,
            column=column.name,
        )
        for column in missing_columns(header, shape, mapping)
    ]
    if faults:
        raise InputError(faults)


def heading_named(given: str | int, headings: Sequence[Heading], key: str) -> Heading:
    """The heading that a mapping names, by its text or by its place from 1."""
    if isinstance(given, int) and 1 <= given <= len(headings):
        return headings[given - 1]
    for plain in (str, fold, heading_key):
        fitting = [h for h in headings if h.text and plain(h.text) == plain(str(given))]
        if len(fitting) == 1:
            return fitting[0]
        if fitting:
            raise InputError.of(
                "several columns have this header",
                "Give the column's number, counting from 1",
                key=key,
                value=str(given),
            )
    raise InputError.of(
        "the source has no such column",
        suggest(str(given), [heading.text[:40] for heading in headings if heading.text]),
        key=key,
        value=str(given),
    )


def _under_sexes(texts: list[str], above: Row) -> list[str]:
    """Headings with the sex that a row of merged cells above them gives."""
    if sum(fold(cell) in _SEX_IN_A_HEADING for cell in above if cell) < len(SEXES):
        return texts
    group, joined = "", []
    for text, cell in zip(texts, above, strict=False):
        group = cell or group
        joined.append(f"{text} {group}".strip() if group else text)
    return joined


def _match(headings: Sequence[Heading], shape: Shape, mapping: SourceMapping) -> list[Found]:
    found = [
        Found(column, heading_named(given, headings, f"columns.{name}"), sex)
        for name, given in mapping.columns.items()
        for column, sex in [_mapped_column(name, shape)]
    ]
    aside = {
        heading_named(given, headings, key).position
        for key, names in (("ignore", mapping.ignore), ("keep", mapping.keep))
        for given in names
    }

    def free() -> list[Heading]:
        taken = aside | {one.heading.position for one in found}
        return [heading for heading in headings if heading.text and heading.position not in taken]

    def unmatched() -> list[Column]:
        return [c for c in shape.columns if all(one.column != c for one in found)]

    if not any(heading.key in _SEX_HEADINGS for heading in free()):
        found += _x_and_y(free(), unmatched())
    for column in unmatched():
        found += _only(column, free(), (column.name, *column.aliases))
    if all(one.column.kind is not Kind.SEX for one in found):
        main = next((column for column in shape.columns if column.by_sex), None)
        others = shape.others if not mapping.columns else None
        found += _by_sex(free(), unmatched(), main, others)
    for column in unmatched():
        if column.name not in mapping.constants:
            found += _only(column, free(), column.weak)
    return found


def _mapped_column(name: str, shape: Shape) -> tuple[Column, str | None]:
    """The column that a key of `columns` means, such as `qx`, `qx_male` or `male`."""
    choices: dict[str, tuple[Column, str | None]] = {c.name: (c, None) for c in shape.columns}
    for column in (c for c in shape.columns if c.by_sex):
        for sex in SEXES:
            choices.setdefault(sex, (column, sex))
            choices[f"{column.name}_{sex}"] = (column, sex)
    if name in choices:
        return choices[name]
    if shape.others is None or name == LINE:
        raise InputError.of(
            "this is not one of our columns, which go on the left of the mapping",
            suggest(name, choices),
            key=f"columns.{name}",
        )
    stem, _, ending = name.rpartition("_")
    if stem and ending in SEXES:
        return Column(stem, shape.others, by_sex=True), ending
    return Column(name, shape.others), None


def _only(column: Column, headings: Iterable[Heading], names: Iterable[str]) -> list[Found]:
    keys = set(map(heading_key, names))
    fitting = [heading for heading in headings if heading.key in keys]
    if column.exact_name:
        fitting = [heading for heading in fitting if heading.text.lower() == column.name]
    if len(fitting) > 1:
        places = [f"'{h.text}' (number {int(h.position) + 1})" for h in fitting]
        raise InputError.of(
            f"{' and '.join(places)} could each be this column",
            f"Remove one, or choose in the mapping: columns = {{ {column.name} = its number }}",
            column=column.name,
        )
    return [Found(column, heading) for heading in fitting]


def _x_and_y(headings: Sequence[Heading], columns: list[Column]) -> list[Found]:
    """`qx` beside `qy`: in the actuaries' notation, a man is aged x and a woman y."""
    pair = [[heading for heading in headings if heading.key == key] for key in ("qx", "qy")]
    rate = next((c for c in columns if c.by_sex and "qx" in (c.name, *c.weak)), None)
    if rate is None or any(len(fitting) != 1 for fitting in pair):
        return []
    return [Found(rate, fitting[0], sex) for fitting, sex in zip(pair, SEXES, strict=True)]


def split_sex(heading: str) -> tuple[str | None, str]:
    """The one word or letter for a sex in a heading, and the rest of it without any unit."""
    parts = words(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", split_unit(heading)[0]))
    codes = [part for part in parts if part in _SEX_IN_A_HEADING]
    if len(codes) != 1:
        return None, "_".join(parts)
    return codes[0], "_".join(part for part in parts if part not in {codes[0], *_SEX_HEADINGS})


def _by_sex(
    headings: Sequence[Heading], columns: list[Column], main: Column | None, others: Kind | None
) -> list[Found]:
    """The columns of a wide table, headed as "Hombres", "qx_f" or "Grado I mujeres".

    A sex alone heads the `main` column, and never another.
    """
    wide = [column for column in columns if column.by_sex]
    coded: list[tuple[Column, Heading, str]] = []
    for heading in headings if wide else ():
        code, rest = split_sex(heading.text)
        if code is None or not (rest or main in wide):
            continue
        named = (c for c in wide if fold(rest) in map(heading_key, (c.name, *c.aliases, *c.weak)))
        column = next(named, None) if rest else main
        if column is None and others is not None:
            column = Column(state_of(rest) or rest, others, by_sex=True)
        if column is not None:
            coded.append((column, heading, code))
    sexes = sexes_of({code for _, _, code in coded})
    found = [Found(column, heading, (sexes or {}).get(code)) for column, heading, code in coded]
    if sexes is None or len({one.name for one in found}) < len(found):
        raise InputError.of(
            f"the sex of each of {listed([heading.text for _, heading, _ in coded])} is not clear",
            'Name them in the mapping: columns = { male = "its header", female = "its header" }',
        )
    return found
