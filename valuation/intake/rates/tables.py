"""Tables of prevalence, transition rates, lapses and premiums, as tidy frames."""

import re
from collections.abc import Collection
from pathlib import Path

import polars as pl

from valuation.errors import InputError
from valuation.intake.rates.columns import LAPSES, PREVALENCE, TARIFF, TRANSITIONS
from valuation.intake.sources.grid import LINE
from valuation.intake.spec.mapping import SourceMapping
from valuation.intake.tables import Table, read_table
from valuation.intake.text.spelling import listed

# A fitted curve may pass 1 at later ages, which `last_age` leaves unused. The derivation refuses
# any that it does use.
_OLDEST_SURVEYED = 100
_GIVE_THE_UNIT = 'Correct it; or if the table is not per 1, give unit = "per-mille" or "percent"'


def read_prevalence(path: Path, mapping: SourceMapping | None = None) -> Table:
    """`[sex], age [, age_to]` and a column for each grade. `age_to` is null in an open band."""
    mapping = mapping or SourceMapping()
    table = with_years(read_table(path, PREVALENCE, for_year(mapping)), mapping, by_year=False)
    frame = table.frame
    if "last_age" in frame.columns:
        frame = frame.drop("age_to").rename({"last_age": "age_to"})
    table = _grades_as_columns(table.changed(frame))
    keys = [
        name for name in (LINE, "sex", "age", "age_to", "exposure") if name in table.frame.columns
    ]
    others = [name for name in table.frame.columns if name not in keys]
    standard = sorted(name for name in others if re.fullmatch(r"grade[0-9]", name))
    grades = [name for name in others if name not in ("active", "total", "prevalence")] or others
    if not grades:
        raise InputError.of(
            "the table has no column of prevalences",
            "Add one for each grade, such as grade1, grade2 and grade3",
            file=table.source,
        )
    if standard and not mapping.columns:
        for name in (name for name in grades if name not in standard):
            raise InputError.of(
                f"this column is not named as a grade, as {', '.join(standard)} are",
                "Rename it, list it under `ignore`, or name every grade under `columns`",
                file=table.source,
                column=name,
            )
    for grade in grades:
        table.refuse(pl.col(grade).is_null(), grade, "this cell is blank", "Fill it in")
        outside = (pl.col(grade) < 0) | ((pl.col(grade) > 1) & (pl.col("age") <= _OLDEST_SURVEYED))
        table.refuse(outside, grade, "a prevalence lies between 0 and 1", _GIVE_THE_UNIT)
    unused = [f"Not a grade: {name}" for name in others if name not in grades]
    ordered = standard if len(standard) == len(grades) else grades
    return _bands(tidy(table.changed(table.frame.select(*keys, *ordered), *unused), "sex", "age"))


def read_transition_rates(
    path: Path, mapping: SourceMapping | None = None, states: Collection[str] | None = None
) -> Table:
    """`[sex], age, from, to, rate [, year] [, duration]`, with states spelt as in `states`."""
    mapping = mapping or SourceMapping()
    table = read_table(path, TRANSITIONS, for_year(mapping), states=states)
    table = with_years(table, mapping, by_year=True)
    # A generator's diagonal is minus the rest of its row, which the derivation checks.
    is_move = pl.col("from") != pl.col("to")
    table.refuse(is_move & (pl.col("rate") < 0), "rate", "this is negative", "Correct it")
    if "duration" in table.frame.columns:
        table = table.changed(table.frame.with_columns(pl.col("duration").fill_null(0.0)))
    return tidy(table, "sex", "year", "age")


def read_lapses(path: Path, mapping: SourceMapping | None = None) -> Table:
    """`policy_year, rate`, for each year from 1."""
    table = tidy(read_table(path, LAPSES, mapping), "policy_year")
    year = pl.col("policy_year")
    late = (year == year.min()) & (year > 1)
    table.refuse(late, "policy_year", "the table starts after year 1", "Add the first years")
    return without_gaps(table, "policy_year", ())


def read_tariff(path: Path, mapping: SourceMapping | None = None) -> Table:
    """`[sex], age, rate`, by rising age. A band of ages goes by its first."""
    table = _bands(tidy(read_table(path, TARIFF, mapping), "sex", "age"))
    table.refuse(pl.col("rate") <= 0, "rate", "a tariff's rates are above 0", "Correct it")
    return table


def for_year(mapping: SourceMapping) -> SourceMapping:
    """The mapping with its `year` as a filter, so that other years' cells are not read."""
    if not isinstance(mapping.year, int):
        return mapping
    return mapping.model_copy(update={"filters": {**mapping.filters, "year": mapping.year}})


def with_years(table: Table, mapping: SourceMapping, by_year: bool) -> Table:
    """Drop a lone year. Several are calendar years of a projection only where `by_year`."""
    if "year" not in table.frame.columns:
        return table
    table.refuse(pl.col("year").is_null(), "year", "this cell is blank", "Fill it in")
    years = [str(year) for year in table.frame["year"].unique().sort()]
    if len(years) == 1:
        return table.changed(table.frame.drop("year"), f"The table is for {years[0]}")
    if by_year or (mapping.year == "all" and "qx" in table.frame.columns):
        return table.changed(table.frame, f"Rates by calendar year, {years[0]} to {years[-1]}")
    raise InputError.of(
        f"the table holds the years {listed(years, 30)}",
        f"Choose one, as in year = {years[-1]}",
        file=table.source,
        column="year",
    )


def tidy(table: Table, *key: str) -> Table:
    """The table in the order of those columns of `key` that it has, men first."""
    names = [name for name in key if name in table.frame.columns]
    order = [pl.col(name) == "female" if name == "sex" else pl.col(name) for name in names]
    return table.changed(
        table.frame.sort(*order, LINE).select(*names, pl.exclude(*names, LINE), LINE)
    )


def _within(steps: pl.Expr, table: Table, groups: Collection[str]) -> pl.Expr:
    present = [name for name in groups if name in table.frame.columns]
    return steps.over(present) if present else steps


def without_gaps(table: Table, column: str, groups: Collection[str]) -> Table:
    """The table, refused if a column skips a whole number within one of the groups."""
    gap = _within(pl.col(column).diff() > 1, table, groups)
    problem = f"the {column.replace('_', ' ')} before this one is missing"
    table.refuse(gap, column, problem, "Give a row for each")
    return table


def _grades_as_columns(table: Table) -> Table:
    """A table with a row for each grade as one with a column for each."""
    frame = table.frame
    if "grade" not in frame.columns:
        return table
    if "prevalence" not in frame.columns:
        raise InputError.of(
            "the table has a row for each grade, but no column of prevalences",
            'Head it so, or name it in the mapping: columns = { prevalence = "its header" }',
            file=table.source,
        )
    table.refuse(pl.col("grade").is_null(), "grade", "this cell is blank", "Fill it in")
    key = [name for name in ("sex", "age", "age_to") if name in frame.columns]
    shared = [name for name in (LINE, "exposure") if name in frame.columns]
    lined = frame.with_columns(pl.col(shared).first().over(key))
    return table.changed(lined.pivot("grade", index=key + shared, values="prevalence"))


def _bands(table: Table) -> Table:
    """Refuse bands that overlap or leave a gap; drop `age_to` where every band is one age."""
    first, last = pl.col("age"), pl.col("age_to")
    step = _within(first.shift(-1) - last.fill_null(first + 1000), table, ("sex",))
    remedy = "Leave out the rows that sum others (with `filters`, if a column marks them)"
    table.refuse(step < 1, "age", "this band overlaps the next", remedy)
    if table.frame.select((last.fill_null(first) == first).all()).item():
        return table.changed(table.frame.drop("age_to"))
    table.refuse(step > 1, "age", "ages are missing after this band", "Give bands that meet")
    return table
