"""Reads a table that fits in memory, of any shape, from a file of any format."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Self

import polars as pl
from pydantic import JsonValue

from valuation.errors import Fault, InputError
from valuation.intake.cells.conventions import decide
from valuation.intake.cells.conversion import (
    Converter,
    Survey,
    as_error,
    named_cells,
    with_constants,
)
from valuation.intake.limits import MAX_TABLE_ROWS, check_limit
from valuation.intake.opening import open_grid
from valuation.intake.sources.grid import LINE, STORED, Grid
from valuation.intake.spec.mapping import SourceMapping
from valuation.intake.spec.shape import NUMERIC, Column, Shape
from valuation.intake.spec.units import split_unit
from valuation.intake.structure.currencies import Currencies
from valuation.intake.structure.header import Found, Header, Heading, check_complete, find_header
from valuation.intake.structure.lookalikes import check_unused
from valuation.intake.structure.rows import Account, data_rows
from valuation.intake.structure.titles import with_titled_unit
from valuation.intake.text.codes import BOTH, SEX_WORDS, state_of
from valuation.intake.text.spelling import fold, listed, words
from valuation.model.kinds import Kind
from valuation.model.states import SEXES


@dataclass(frozen=True)
class Wording:
    """The words that may say what a table's figures are. `found` has its columns' headings."""

    found: tuple[Found, ...] = ()
    titles: str = ""
    sheet: str = ""
    content: str | None = None

    def headings(self, name: str) -> list[Heading]:
        """The headings of one of our columns: one for each sex, in a wide table."""
        return [found.heading for found in self.found if found.column.name == name]


@dataclass(frozen=True, eq=False)
class Table:
    """Typed columns under our names, with each row's `line`; and how the source was read.

    `facts` are what the source says of itself, such as a curve's date. They go on record with it.
    """

    frame: pl.DataFrame
    decisions: tuple[str, ...]
    source: str
    warnings: tuple[str, ...] = ()
    facts: Mapping[str, JsonValue] = field(default_factory=dict)
    wording: Wording = field(default_factory=Wording)

    def changed(self, frame: pl.DataFrame, *decisions: str) -> Self:
        """The table with another frame, and the reasons."""
        return replace(self, frame=frame, decisions=(*self.decisions, *decisions))

    def warned(self, *warnings: str) -> Self:
        """The table with more that its user must be told."""
        return replace(self, warnings=(*self.warnings, *warnings))

    def refuse(self, wrong: pl.Expr, column: str, problem: str, remedy: str) -> None:
        """Raise an InputError with a fault for each row that is `wrong`, if any is."""
        rows = self.frame.filter(wrong).select(LINE, column).sort(LINE)
        if not rows.is_empty():
            faults = (
                Fault(problem, remedy, self.source, line, column=column, value=_shown(value))
                for line, value in rows.head(1000).iter_rows()
            )
            raise InputError(faults, rows.height)


def read_table(
    path: Path,
    shape: Shape,
    mapping: SourceMapping | None = None,
    *,
    states: Collection[str] | None = None,
) -> Table:
    """The table in a file, or an InputError with all the faults of its cells.

    `states` are the names that a column of states may spell; with none, any name is taken.
    """
    mapping = mapping or SourceMapping()
    return read_grid(open_grid(path, shape, mapping), shape, mapping, states=states)


def read_grid(
    grid: Grid, shape: Shape, mapping: SourceMapping, *, states: Collection[str] | None = None
) -> Table:
    """The table in a grid, as `read_table` gives it."""
    header = find_header(grid, shape, mapping)
    check_complete(grid, header, shape, mapping)
    account, currencies, batches = Account(), Currencies(grid, header, mapping), []
    for batch in data_rows(grid, header, mapping, account, may_be_empty=shape.may_be_empty):
        check_limit(account.read, MAX_TABLE_ROWS, "rows", grid.name, "Keep the rows that are used")
        currencies.check(batch)
        batches.append(batch)
    if not batches:
        names = [column.name for column in shape.columns if column.required]
        schema = pl.Schema({LINE: pl.Int64} | dict.fromkeys(names, pl.String))
        return Table(pl.DataFrame(schema=schema), (*grid.decisions, "There are no rows"), grid.name)
    rows, said = _without_both_sexes(pl.concat(batches), header)
    columns = with_constants(header, shape, mapping)
    columns += _other_columns(rows, header, shape, mapping, grid)
    columns = with_titled_unit(columns, rows, header, mapping, grid)
    check_unused(columns, rows, header, shape, mapping, grid)
    cells = named_cells(rows, columns, mapping)
    survey = Survey(columns, grid)
    survey.add(cells)
    conventions = decide(columns, survey.census(), grid, mapping, {Kind.STATE: states or ()})
    frame, faults = Converter(columns, conventions, len(header.headings))(cells)
    if not faults.is_empty():
        raise as_error(faults, grid.name)

    used = {found.heading.position for found in columns}
    unused = {
        h.text or f"number {int(h.position) + 1}": h.position
        for h in header.headings
        if h.position not in used and (h.text or rows[h.position].is_not_null().any())
    }
    if unused:
        said.append(f"Columns not used: {listed(list(unused))}")
    decisions = (*grid.decisions, *renamings(columns), *account.decisions, *said)
    titles = f"{grid.title} {header.titles}".strip()
    wording = Wording(tuple(columns), titles, grid.sheet or "", grid.content)
    table = Table(frame, (*decisions, *conventions.decisions), grid.name, wording=wording)
    table = _one_sex(_stacked(table, columns), mapping.sex)
    _check_key(table, shape, rows.select(LINE, *unused.values()), list(unused))
    return table


def renamings(columns: Sequence[Found]) -> list[str]:
    """The decision on the headings that are not spelt as our names."""
    renamed = [
        f"'{found.heading.text}' is {found.name}"
        for found in columns
        if found.heading.text and found.heading.text != found.name
    ]
    return [f"Columns: {', '.join(renamed)}"] if renamed else []


def _shown(value: object) -> str | None:
    return None if value is None else f"{value:.15g}" if isinstance(value, float) else str(value)


def _without_both_sexes(rows: pl.DataFrame, header: Header) -> tuple[pl.DataFrame, list[str]]:
    """Set aside the rows for both sexes together, if there are others."""
    for found in header.found:
        if found.column.kind is Kind.SEX:
            codes = rows[found.heading.position]
            both = [c for c in codes.drop_nulls().unique() if SEX_WORDS.get(fold(c)) == BOTH]
            together = codes.is_in(both).fill_null(False)
            if both and not together.all():
                return rows.filter(~together), [f"{together.sum():,} rows for both sexes not used"]
    return rows, []


def _other_columns(
    rows: pl.DataFrame, header: Header, shape: Shape, mapping: SourceMapping, grid: Grid
) -> list[Found]:
    """The columns that a shape takes by any name, unless the mapping or the sexes have named them.

    Where they are to be numbers, a column with no number in it is a label, and is left out.
    """
    if shape.others is None or any(found.column not in shape.columns for found in header.found):
        return []
    aside = set(map(fold, [*mapping.ignore, *mapping.filters]))
    others: dict[str, Found] = {}
    for heading in header.others:
        numbers = rows[heading.position].str.contains(rf"^[{STORED}(.,-]*[0-9]").any()
        label = split_unit(heading.text)[0]
        name = state_of(label) or "_".join(words(label))
        if not heading.text or fold(heading.text) in aside or header.has(name):
            continue
        if shape.others in NUMERIC and not numbers and state_of(label) is None:
            continue
        if not name or name in others or name == LINE:
            raise InputError.of(
                "this header repeats another, or is not a name",
                "Rename it, or list it under `ignore` in the mapping",
                file=grid.name,
                line=header.line,
                column=heading.text,
            )
        others[name] = Found(Column(name, shape.others), heading)
    return list(others.values())


def _stacked(table: Table, columns: Sequence[Found]) -> Table:
    """A table with a column for each sex as one with a row for each."""
    wide = [found for found in columns if found.sex is not None]
    if not wide:
        return table
    shared = pl.exclude([found.name for found in wide])
    frames, said = [], []
    for sex in (sex for sex in SEXES if any(found.sex == sex for found in wide)):
        names = {found.column.name: f"{found.column.name}_{sex}" for found in wide}
        for name in set(names.values()) - set(table.frame.columns):
            raise InputError.of(
                "the other sex has this column, and this one has not",
                "Add it, or name it in the mapping",
                file=table.source,
                column=name,
            )
        blank = pl.all_horizontal(pl.col(*names.values()).is_null())
        for name in names.values():
            table.refuse(pl.col(name).is_null() & ~blank, name, "this cell is blank", "Fill it in")
        frame = table.frame.filter(~blank).select(shared, sex=pl.lit(sex), **names)
        if frame.is_empty():
            raise InputError.of(
                f"there are no rates for {sex} lives", "Fill them in", file=table.source
            )
        if frame.height < table.frame.height:
            said.append(f"{table.frame.height - frame.height:,} rows are blank for {sex} lives")
        frames.append(frame)
    return table.changed(pl.concat(frames), *said)


def _one_sex(table: Table, sex: str | None) -> Table:
    """The table for the mapping's `sex`, if it has one; with no `sex` column, if it is for both."""
    frame = table.frame
    if frame.schema.get("sex") == pl.String:
        table.refuse(pl.col("sex").is_null(), "sex", "this cell is blank", "Fill it in")
        if (frame["sex"] == BOTH).all():
            frame = frame.drop("sex")
            table = table.changed(frame, "The table is for both sexes")
    if sex is None:
        return table
    if "sex" not in frame.columns:
        return table.changed(frame.with_columns(sex=pl.lit(sex)))
    if sex not in frame["sex"]:
        raise InputError.of(f"no row is for {sex} lives", "Check the table", file=table.source)
    return table.changed(frame.filter(sex=sex))


def _check_key(table: Table, shape: Shape, unused: pl.DataFrame, headings: list[str]) -> None:
    """Refuse rows that repeat a key, naming the unused columns that tell them apart."""
    key = [name for name in shape.key if name in table.frame.columns]
    if not key:
        return
    repeats = table.frame.filter(pl.struct(key).is_duplicated())
    if repeats.is_empty():
        return
    lines = repeats.filter(pl.struct(key) == pl.struct(key).first())[LINE]
    alike = unused.filter(pl.col(LINE).is_in(lines.to_list())).drop(LINE)
    held = {
        heading: cells.drop_nulls().str.strip_prefix(STORED).unique(maintain_order=True).to_list()
        for heading, cells in zip(headings, alike, strict=True)
        if cells.n_unique() > 1
    }
    choices = "; ".join(f"'{name}' holds {listed(texts, 8)}" for name, texts in [*held.items()][:4])
    remedy = "Keep one of them"
    if held:
        name = min(held, key=lambda name: held[name][0][0].isdigit())
        remedy = f'Choose rows, as in filters = {{ "{name}" = "{held[name][0]}" }}: {choices}'
    raise InputError.of(
        f"this row has the same {', '.join(name for name in key if name != 'age_to')} "
        f"as line {lines[0]}",
        remedy,
        file=table.source,
        line=lines[1],
        column=key[-1],
        value=_shown(repeats[key[-1]][0]),
    )
