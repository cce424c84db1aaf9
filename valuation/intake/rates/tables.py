"""Tables of mortality, prevalence, transition rates, lapses and premiums, as tidy frames."""

import re
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

import polars as pl

from valuation.errors import InputError
from valuation.intake.opening import open_grid
from valuation.intake.rates.columns import LAPSES, MORTALITY, PREVALENCE, TARIFF, TRANSITIONS
from valuation.intake.sources.grid import LINE
from valuation.intake.spec.mapping import SourceMapping, Unit
from valuation.intake.spec.shape import AGE
from valuation.intake.structure.header import Header, find_header
from valuation.intake.tables import Table, read_grid, read_table
from valuation.intake.text.spelling import listed

_HMD_TITLE = re.compile(r"Life tables \(period 1x1\), (Males|Females|Total)")
# A fitted curve may pass 1 at later ages, which `last_age` leaves unused. The derivation refuses
# any that it does use.
_OLDEST_SURVEYED = 100
_INE_RISK = "Riesgo de muerte"
_GIVE_THE_UNIT = 'Correct it; or if the table is not per 1, give unit = "per-mille" or "percent"'


def read_mortality(path: Path, mapping: SourceMapping | None = None) -> Table:
    """`[sex], age, qx`, with `year` or with `improvement, base_year` where it is generational.

    The ages of each sex and year run without a gap.
    """
    mapping, shape = mapping or SourceMapping(), MORTALITY
    if mapping.first_age is not None:
        shape = replace(shape, columns=tuple(c for c in shape.columns if c is not AGE), key=())
    grid = open_grid(path, shape, mapping)
    header = find_header(grid, shape, mapping)
    if mapping.first_age is not None and find_header(grid, MORTALITY, mapping).has("age"):
        raise InputError.of("the table has its own ages", "Remove it", key="first_age").in_file(
            grid.name
        )
    mapping, publisher = _as_published(header, mapping)
    table = read_grid(grid, shape, _for_year(mapping))
    if publisher is not None:
        table = table.changed(table.frame, f"The layout is {publisher}'s")
    table = _years(table, mapping, by_year=publisher is None)
    if mapping.first_age is not None:
        table = _numbered(table, mapping.first_age)
    table.refuse(pl.col("age") % 1 != 0, "age", "this is not a whole age", "Give whole ages")
    table = _with_base_year(table.changed(table.frame.cast({"age": pl.Int64})), mapping)
    if _ends_at_a_thousand(table) and mapping.unit is None:
        return read_mortality(path, mapping.model_copy(update={"unit": Unit.PER_MILLE}))
    table.refuse(pl.col("qx") > 1, "qx", "a probability cannot be more than 1", _GIVE_THE_UNIT)
    return _without_gaps(_tidy(table, "sex", "year", "age"), "age", ("sex", "year"))


def read_prevalence(path: Path, mapping: SourceMapping | None = None) -> Table:
    """`[sex], age [, age_to]` and a column for each grade. `age_to` is null in an open band."""
    mapping = mapping or SourceMapping()
    table = _years(read_table(path, PREVALENCE, _for_year(mapping)), mapping, by_year=False)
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
    return _bands(_tidy(table.changed(table.frame.select(*keys, *ordered), *unused), "sex", "age"))


def read_transition_rates(
    path: Path, mapping: SourceMapping | None = None, states: Collection[str] | None = None
) -> Table:
    """`[sex], age, from, to, rate [, year] [, duration]`, with states spelt as in `states`."""
    mapping = mapping or SourceMapping()
    table = read_table(path, TRANSITIONS, _for_year(mapping), states=states)
    table = _years(table, mapping, by_year=True)
    if "duration" in table.frame.columns:
        table = table.changed(table.frame.with_columns(pl.col("duration").fill_null(0.0)))
    return _tidy(table, "sex", "year", "age")


def read_lapses(path: Path, mapping: SourceMapping | None = None) -> Table:
    """`policy_year, rate`, for each year from 1."""
    table = _tidy(read_table(path, LAPSES, mapping), "policy_year")
    year = pl.col("policy_year")
    late = (year == year.min()) & (year > 1)
    table.refuse(late, "policy_year", "the table starts after year 1", "Add the first years")
    return _without_gaps(table, "policy_year", ())


def read_tariff(path: Path, mapping: SourceMapping | None = None) -> Table:
    """`[sex], age, rate`, by rising age. A band of ages goes by its first."""
    table = _bands(_tidy(read_table(path, TARIFF, mapping), "sex", "age"))
    table.refuse(pl.col("rate") <= 0, "rate", "a tariff's rates are above 0", "Correct it")
    return table


def _as_published(header: Header, mapping: SourceMapping) -> tuple[SourceMapping, str | None]:
    """The mapping completed for a publisher's own table, and that publisher."""
    if hmd := _HMD_TITLE.search(header.titles):
        sex = {"Males": "male", "Females": "female"}.get(hmd[1])
        stated = {"constants": {"sex": sex, **mapping.constants}} if sex else {}
        return mapping.model_copy(update=stated), "the Human Mortality Database"
    functions = [heading.text for heading in header.others if heading.key == "funciones"]
    if functions:
        filters = {functions[0]: _INE_RISK, **mapping.filters}
        unit = mapping.unit or Unit.PER_MILLE
        return mapping.model_copy(update={"filters": filters, "unit": unit}), "INE"
    return mapping, None


def _for_year(mapping: SourceMapping) -> SourceMapping:
    """The mapping with its `year` as a filter, so that other years' cells are not read."""
    if not isinstance(mapping.year, int):
        return mapping
    return mapping.model_copy(update={"filters": {**mapping.filters, "year": mapping.year}})


def _years(table: Table, mapping: SourceMapping, by_year: bool) -> Table:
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


def _numbered(table: Table, first_age: int) -> Table:
    """Ages for a table that has none. They go by the line, so a blank row leaves a gap."""
    ages = pl.col(LINE) - pl.col(LINE).min() + first_age
    return table.changed(table.frame.with_columns(age=ages), f"Rows are ages from {first_age}")


def _with_base_year(table: Table, mapping: SourceMapping) -> Table:
    frame = table.frame
    if "improvement" not in frame.columns:
        return table.changed(frame.drop("base_year", strict=False))
    if mapping.base_year is not None:
        frame = frame.with_columns(base_year=pl.lit(mapping.base_year, pl.Int64))
    if "base_year" not in frame.columns:
        raise InputError.of(
            "the table has improvement factors, but not the year that they start from",
            "Add a base_year column, or give it, as in base_year = 2012",
            file=table.source,
        )
    table = table.changed(frame)
    for name in ("improvement", "base_year"):
        table.refuse(pl.col(name).is_null(), name, "this cell is blank", "Fill it in")
    return table


def _ends_at_a_thousand(table: Table) -> bool:
    """Whether the table climbs to a certain death of 1,000, as only one per mille does."""
    rates = table.frame["qx"]
    return rates.max() == 1000 and (rates.is_between(1, 1000, closed="none")).sum() > 1


def _tidy(table: Table, *key: str) -> Table:
    names = [name for name in key if name in table.frame.columns]
    order = [pl.col(name) == "female" if name == "sex" else pl.col(name) for name in names]
    return table.changed(
        table.frame.sort(*order, LINE).select(*names, pl.exclude(*names, LINE), LINE)
    )


def _within(steps: pl.Expr, table: Table, groups: Collection[str]) -> pl.Expr:
    present = [name for name in groups if name in table.frame.columns]
    return steps.over(present) if present else steps


def _without_gaps(table: Table, column: str, groups: Collection[str]) -> Table:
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
