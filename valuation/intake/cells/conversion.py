"""Turns rows of text into typed columns: one pass to take the census, and one to convert."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from math import inf

import polars as pl

from valuation.errors import Fault, InputError, suggest
from valuation.intake.cells.census import Census, Refusal, Seen
from valuation.intake.cells.conventions import Conventions, Readings
from valuation.intake.cells.dates import day_part
from valuation.intake.cells.numbers import Scale, mask, number_values
from valuation.intake.limits import MAX_FORMS, check_limit
from valuation.intake.sources.grid import LINE, STORED, UNCALCULATED, Grid, as_written
from valuation.intake.spec.mapping import Cell, SourceMapping
from valuation.intake.spec.shape import AGES, CODED, NUMERIC, Shape
from valuation.intake.structure.header import Found, Header, Heading
from valuation.intake.structure.rows import MISFIT, as_comparable, comparable
from valuation.intake.text.ages import Band
from valuation.model.kinds import Kind

FAULT_SCHEMA = pl.Schema(
    {LINE: pl.Int64(), **dict.fromkeys(("column", "value", "problem", "remedy"), pl.String())}
)

_CELL = pl.col("cell")
_VALUE = pl.col("value")
_SHEET_ERROR = rf"^(?:{UNCALCULATED}|#N/[AD]|#ERROR|#[¡¿]?[A-Z/0]+[!?])$"
_EXPONENT = rf"^{STORED}|^[0-9]([.,][0-9]+[eE]\+?|[eE]\+)[0-9]{{2}}$"


def with_constants(header: Header, shape: Shape, mapping: SourceMapping) -> list[Found]:
    """The columns found, and those that the mapping gives one value for."""
    columns = {column.name: column for column in shape.columns}
    names = [*columns, *(found.name for found in header.found)]
    for section in ("constants", "codes", "units"):
        for name in getattr(mapping, section):
            if name not in names and (shape.others is None or section == "constants"):
                remedy = suggest(name, dict.fromkeys(names))
                raise InputError.of("there is no such column", remedy, key=f"{section}.{name}")
    for name in filter(header.has, mapping.constants):
        raise InputError.of(
            "the source has this column already",
            "Remove the constant, or list the source's column under `ignore`",
            key=f"constants.{name}",
        )
    return [*header.found, *(Found(columns[n], Heading("", n)) for n in mapping.constants)]


def named_cells(
    rows: pl.DataFrame, columns: Sequence[Found], mapping: SourceMapping
) -> pl.DataFrame:
    """`line`, `misfit` and the columns' text under our names, with the mapping's codes applied."""

    def cells(found: Found) -> pl.Expr:
        if not found.heading.position:
            return pl.lit(_as_cell(mapping.constants[found.name]), pl.String)
        text = pl.col(found.heading.position)
        codes = dict.fromkeys(mapping.blanks, "") | mapping.codes.get(found.column.name, {})
        if not codes:
            return text
        ours = dict(zip(as_comparable(list(codes)), map(_as_cell, codes.values()), strict=True))
        return comparable(text).replace_strict(ours, default=text, return_dtype=pl.String)

    return rows.select(LINE, MISFIT, *(cells(found).alias(found.name) for found in columns))


@dataclass
class Survey:
    """The census of some columns, taken a batch at a time."""

    columns: Sequence[Found]
    grid: Grid
    _forms: dict[str, pl.DataFrame] = field(default_factory=dict)

    def add(self, cells: pl.DataFrame) -> None:
        """Count a batch of `named_cells`. A row that has shifted tells nothing."""
        fitting = cells.lazy().filter(pl.col(MISFIT).is_null())
        counts = {
            found.name: fitting.select(LINE, text=found.name)
            .drop_nulls()
            .group_by("text")
            .agg(cells=pl.len().cast(pl.Int64), line=pl.col(LINE).min())
            .with_columns(form=_form(found.column.kind, pl.col("text")))
            for found in self.columns
            if found.column.kind not in (Kind.TEXT, Kind.IDENTIFIER)
        }
        for name, batch in zip(counts, pl.collect_all(counts.values()), strict=True):
            forms = (
                pl.concat([self._forms.get(name, batch.clear()), batch])
                .group_by("form")
                .agg(pl.col("text").min_by(LINE), pl.col("cells").sum(), pl.col(LINE).min())
            )
            what = f"different ways of writing {name}"
            check_limit(forms.height, MAX_FORMS, what, self.grid.name, "Check that column")
            self._forms[name] = forms.select(batch.columns)

    def census(self) -> dict[str, Census]:
        """The forms of each column, in the order in which they first occur."""
        census: dict[str, Census] = {found.name: {} for found in self.columns}
        for name, forms in self._forms.items():
            rows = forms.sort(LINE).select("form", "cells", LINE, as_written(pl.col("text")))
            census[name] = {form: Seen(*seen) for form, *seen in rows.iter_rows()}
        return census


class Converter:
    """Converts batches of `named_cells` by a source's conventions."""

    def __init__(self, columns: Sequence[Found], conventions: Conventions, width: int) -> None:
        self._columns = columns
        self._mark = conventions.mark
        self._width = width
        self._lookups = {
            found.name: _lookup(found.column.kind, conventions.readings[found.name])
            for found in columns
            if found.name in conventions.readings
        }

    def __call__(self, cells: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
        """`line` and the typed columns, null where a cell is refused; and the faults."""
        values, faults = [cells[LINE]], [self._misfits(cells)]
        for found in self._columns:
            texts = cells.select(LINE, MISFIT, cell=found.name)
            if found.name in self._lookups:
                read = self._read(texts.select(_CELL.unique()), found)
                typed = read.drop("problem", "remedy")
                typed = texts.join(typed, on="cell", nulls_equal=True, maintain_order="left")
            else:
                typed = read = self._read(texts.select(_CELL), found)
            values.append(typed["value"].alias(found.name))
            if found.column.kind is Kind.AGE_BAND:
                values.append(typed["last"].cast(pl.Int64).alias(f"{found.name}_to"))
            if read["problem"].null_count() < read.height:
                faults.append(_refused(texts, read, found))
        return pl.DataFrame(values), pl.concat(faults)

    def _misfits(self, cells: pl.DataFrame) -> pl.DataFrame:
        short = pl.col(MISFIT) < self._width
        remedy = (
            pl.when(short)
            .then(pl.lit("Complete it; if rows omit their last, blank cells, set `short_rows`"))
            .otherwise(pl.lit("Put quotes round any cell that holds the separator"))
        )
        return cells.filter(pl.col(MISFIT).is_not_null()).select(
            LINE,
            column=pl.lit(None, pl.String),
            value=pl.lit(None, pl.String),
            problem=pl.format(f"this row has {{}} cells, and the header {self._width}", MISFIT),
            remedy=remedy,
        )

    def _read(self, texts: pl.DataFrame, found: Found) -> pl.DataFrame:
        """Each `cell` with its `value`, or its `problem` and `remedy`."""
        kind, read = found.column.kind, texts.lazy()
        if (lookup := self._lookups.get(found.name)) is None:
            text = as_written(_CELL).str.normalize("NFC").str.replace_all("\0", "", literal=True)
            sound = pl.lit(None, pl.String)
            read = read.with_columns(value=text, problem=sound, remedy=sound)
        else:
            read = read.with_columns(form=_form(kind, _CELL)).join(
                lookup.lazy(), on="form", how="left", maintain_order="left"
            )
            if kind in NUMERIC:
                power = pl.col("power") if (lookup["power"] != 0).any() else None
                value = number_values(_CELL, self._mark, pl.col("factor"), power)
                read = read.with_columns(value=value)
        cells = read.collect()
        for wrong, refusal in _checks(found):
            if cells.select(wrong.any()).item():
                cells = cells.with_columns(
                    pl.when(wrong).then(pl.lit(said)).otherwise(name).alias(name)
                    for name, said in (("problem", refusal.problem), ("remedy", refusal.remedy))
                )
        value = pl.when(pl.col("problem").is_null()).then(_VALUE)
        whole = kind in (Kind.INTEGER, Kind.AGE_BAND)
        kept = pl.selectors.by_name("cell", "last", "problem", "remedy", require_all=False)
        return cells.select(kept, value=value.cast(pl.Int64) if whole else value)


def _refused(texts: pl.DataFrame, read: pl.DataFrame, found: Found) -> pl.DataFrame:
    """The faults of a column. A row that has shifted has that one fault."""
    refusals = read.drop_nulls("problem").unique("cell")
    rows = texts.filter(pl.col(MISFIT).is_null()).join(refusals, on="cell", nulls_equal=True)
    column = pl.lit(found.heading.text or found.name).alias("column")
    return rows.select(LINE, column, as_written(_CELL).alias("value"), "problem", "remedy")


def as_error(faults: pl.DataFrame, file: str, count: int | None = None) -> InputError:
    """The error for a frame of faults, in the order of their lines."""
    first = faults.sort(LINE, maintain_order=True).head(1000).drop("row", strict=False)
    return InputError(
        (Fault(file=file, **fault) for fault in first.iter_rows(named=True)), count or faults.height
    )


def _as_cell(value: Cell) -> str | None:
    return f"{STORED}{value!r}" if isinstance(value, float) else str(value).strip() or None


def _form(kind: Kind, cells: pl.Expr) -> pl.Expr:
    if kind in NUMERIC:
        return mask(cells)
    if kind is Kind.DATE:
        return day_part(cells)
    text = as_written(cells)
    return text.str.replace(r"\.0+$", "") if kind in (Kind.BOOLEAN, Kind.FREQUENCY) else text


def _lookup(kind: Kind, readings: Readings) -> pl.DataFrame:
    """A row for each form: its problem and remedy, or what gives its value."""
    parts: dict[str, type[pl.DataType]] = {"value": kind.dtype}
    if kind not in CODED and kind is not Kind.DATE:
        ages = kind in AGES
        parts = (
            {"value": pl.Float64, "last": pl.Float64}
            if ages
            else {"factor": pl.Float64, "power": pl.Int64}
        )

    def row(reading: object) -> tuple[object, ...]:
        nothing = (None,) * len(parts)
        if isinstance(reading, Refusal):
            return reading.problem, reading.remedy, *nothing
        if isinstance(reading, Band | Scale):
            return None, None, *reading
        return None, None, reading, *nothing[1:]

    schema = dict.fromkeys(("form", "problem", "remedy"), pl.String) | parts
    rows = [(form, *row(reading)) for form, reading in readings.items()]
    return pl.DataFrame(rows, schema=schema, orient="row")


def _checks(found: Found) -> list[tuple[pl.Expr, Refusal]]:
    """The faults of a cell that its form does not show."""
    column, checks = found.column, []
    if column.required and not column.blanks and found.sex is None:
        checks.append((_CELL.is_null(), Refusal("this cell is blank", "Fill it in")))
    if column.kind is Kind.IDENTIFIER:
        lost = Refusal(
            "a spreadsheet has turned this identifier into a number, and digits are lost",
            "Export it again with the column formatted as text",
        )
        checks.append((_CELL.str.contains(_EXPONENT), lost))
    if column.kind in (Kind.IDENTIFIER, Kind.NAME, Kind.STATE, Kind.MONEY):
        broken = Refusal(
            "this is a formula that failed, or was never calculated",
            "Mend it, or open the workbook in Excel and save it",
        )
        checks.append((_CELL.str.starts_with("#") & _CELL.str.contains(_SHEET_ERROR), broken))
    if column.kind is Kind.INTEGER:
        checks.append((_VALUE % 1 != 0, Refusal("this is not a whole number", "Correct it")))
    if column.kind in NUMERIC | AGES:
        low, high = column.bounds
        hint = "Correct it"
        if column.kind is Kind.RATE:
            hint += '; or if the column is not per 1, give its unit: "percent" or "per-mille"'
        if high < inf:
            checks.append((high < _VALUE, Refusal(f"this is more than {high:,.15g}", hint)))
        if low > -inf:
            problem = "this is negative" if low == 0 else f"this is less than {low:,.15g}"
            checks.append((low > _VALUE, Refusal(problem, "Correct it")))
        checks.append((_VALUE.abs() > 1e18, Refusal("this is too large", "Correct it")))
    return checks
