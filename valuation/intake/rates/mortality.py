"""A mortality table in any layout and measure, as probabilities of death by age."""

from dataclasses import dataclass, replace
from pathlib import Path

import polars as pl

from valuation.errors import InputError
from valuation.intake.opening import only_one, open_grids
from valuation.intake.rates.columns import MORTALITY
from valuation.intake.rates.experience import read_crude_rates
from valuation.intake.rates.figures import with_figures, with_function
from valuation.intake.rates.measure import Clues, as_probabilities, by_calendar_year, measure_of
from valuation.intake.rates.plausibility import checked_as_mortality, falls, series_of
from valuation.intake.rates.publishers import Publisher, as_published, publisher_of
from valuation.intake.rates.tables import for_year, tidy, with_years, without_gaps
from valuation.intake.sources.grid import LINE, Grid
from valuation.intake.spec.mapping import SourceMapping, Unit, Years
from valuation.intake.spec.shape import Content, Shape
from valuation.intake.spec.units import split_unit
from valuation.intake.structure.crosstab import has_labels_below, unfolded
from valuation.intake.structure.header import find_header, missing_columns, split_sex
from valuation.intake.tables import Table, read_grid
from valuation.intake.text.codes import sexes_of
from valuation.intake.text.spelling import fold
from valuation.model.coded_warning import coded
from valuation.model.states import SEXES

_AGE = pl.col("age")
# From this age, a publisher may have no figure because nobody was observed.
_SPARSE_AGE = 100
_DURATIONS = {"duration", "duracion", "duree", "issueage", "entryage", "selectage"}


@dataclass(frozen=True)
class _Source:
    """A grid with one header, the mapping that finds its figures, and what is known of them."""

    grid: Grid
    shape: Shape
    mapping: SourceMapping
    clues: Clues
    sex: str | None


def read_mortality(path: Path, mapping: SourceMapping | None = None) -> Table:
    """`[sex], age, qx`, with `year` or with `improvement, base_year` where it is generational.

    The ages of each sex and year run without a gap. Years are calendar years.
    """
    mapping, shape = mapping or SourceMapping(), MORTALITY
    if mapping.first_age is not None:
        shape = replace(shape, columns=tuple(c for c in shape.columns if c.name != "age"), key=())
    grids = open_grids(path, shape, mapping, lambda grid: _fits(grid, shape, mapping))
    sheets = {_sex_of(grid): grid for grid in grids}
    if len(grids) != len(SEXES) or set(sheets) != set(SEXES):
        return _read(_source(only_one(grids, shape), shape, mapping))
    tables = [
        _read(_source(sheets[sex], shape, mapping.model_copy(update={"sex": sex})))
        for sex in ([mapping.sex] if mapping.sex else SEXES)
    ]
    if len({tuple(table.frame.columns) for table in tables}) > 1:
        only_one(grids, shape)
    return Table(
        pl.concat(table.frame for table in tables),
        tuple(dict.fromkeys(said for table in tables for said in table.decisions)),
        str(path),
        tuple(dict.fromkeys(warning for table in tables for warning in table.warnings)),
    )


def read_crude_mortality(path: Path, mapping: SourceMapping) -> Table:
    """Crude rates by age or band, to be graduated, as probabilities in `qx`."""
    table = read_crude_rates(path, mapping, Content.MORTALITY)
    found = tuple(
        replace(one, column=replace(one.column, name="qx"))
        for one in table.wording.found
        if one.column.name == "rate"
    )
    table = table.changed(table.frame.rename({"rate": "qx"}))
    if not found:
        return table
    return in_probabilities(replace(table, wording=replace(table.wording, found=found)), mapping)


def in_probabilities(table: Table, mapping: SourceMapping) -> Table:
    """Any table with a column `qx` of mortality, converted from what that column measures."""
    ordered, by = tidy(table, "sex", "year", "age"), {"by": Years.CALENDAR}
    measure = measure_of(ordered, mapping.model_copy(update=by), Clues(Publisher()))
    return as_probabilities(ordered, measure)


def _sex_of(grid: Grid) -> str | None:
    """The sex that a sheet's name, a publisher's title or a declared title gives."""
    codes = (split_sex(text)[0] for text in (grid.sheet or "", grid.title))
    named = (
        sex for code in codes if code and len(code) > 1 for sex in (sexes_of([code]) or {}).values()
    )
    return publisher_of(grid)[1] or next(named, None)


def _fits(grid: Grid, shape: Shape, mapping: SourceMapping) -> bool:
    try:
        return _is_whole(_source(grid, shape, mapping))
    except InputError:
        return False


def _is_whole(source: _Source) -> bool:
    header = find_header(source.grid, source.shape, source.mapping)
    return not missing_columns(header, source.shape, source.mapping)


def _source(grid: Grid, shape: Shape, mapping: SourceMapping) -> _Source:
    publisher, signed = publisher_of(grid)
    sex, grid, years = _sex_of(grid), as_published(grid, publisher), None
    # A line or a column's number in the mapping refers to the file as it stands.
    numbers = [mapping.header_line, mapping.first_age, *mapping.columns.values()]
    crosstab = None
    if not any(isinstance(one, int) for one in numbers) and not _is_plain(
        grid, shape, mapping, publisher
    ):
        crosstab = unfolded(grid)
    if crosstab:
        grid, years = crosstab.grid, crosstab.years
    if crosstab or publisher.missing:
        shape = _with_blanks(shape)
    mapping = with_figures(grid, shape, mapping, publisher)
    mapping, label = with_function(grid, find_header(grid, shape, mapping), mapping)
    if not (crosstab or label or publisher.is_for_its_sex):
        # A table that has been reworked may still cite its publisher.
        publisher = replace(publisher, is_history=False, unit=None)
    stated: dict[str, object] = {
        "blanks": (*mapping.blanks, *publisher.missing),
        "unit": mapping.unit or split_unit(label or "")[1],
    }
    if signed and publisher.is_for_its_sex:
        stated["constants"] = {"sex": signed, **mapping.constants}
    mapping = mapping.model_copy(update=stated)
    return _Source(grid, shape, mapping, Clues(publisher, label, years), sex)


def _is_plain(grid: Grid, shape: Shape, mapping: SourceMapping, publisher: Publisher) -> bool:
    """Whether one header has the columns, and no labels follow it."""
    try:
        header = find_header(grid, shape, with_figures(grid, shape, mapping, publisher))
    except InputError:
        return False
    return not (missing_columns(header, shape, mapping) or has_labels_below(grid, header))


def _with_blanks(shape: Shape) -> Shape:
    columns = tuple(replace(c, blanks=True) if c.name == "qx" else c for c in shape.columns)
    return replace(shape, columns=columns)


def _read(source: _Source) -> Table:
    mapping, publisher = source.mapping, source.clues.publisher
    table = _figures(source)
    has_unit = mapping.unit or any(heading.unit for heading in table.wording.headings("qx"))
    if not has_unit and (publisher.unit or _ends_at_a_thousand(table)):
        mapping = mapping.model_copy(update={"unit": publisher.unit or Unit.PER_MILLE})
        table = _figures(replace(source, mapping=mapping))
    measure = measure_of(table, mapping, source.clues)
    table = checked_as_mortality(as_probabilities(table, measure))
    if measure.years is not Years.GENERATION:
        table = with_years(table, mapping, by_year=not publisher.is_history)
    elif table.frame["year"].n_unique() > 1:
        table = by_calendar_year(table)
    else:
        alone = f"Every life takes the rates of those born in {table.frame['year'][0]}"
        table = table.changed(table.frame.drop("year")).warned(alone)
    table = table.warned(*filter(None, [publisher.caution]))
    facts = {"measure": str(measure.quantity)} | ({"sex": source.sex} if source.sex else {})
    return replace(tidy(_with_base_year(table, mapping), "sex", "year", "age"), facts=facts)


def _figures(source: _Source) -> Table:
    """The file's figures under `qx`, one for each whole age in turn."""
    grid, mapping = source.grid, source.mapping
    if mapping.first_age is not None and find_header(grid, MORTALITY, mapping).has("age"):
        problem = "the table has its own ages"
        raise InputError.of(problem, "Remove it", key="first_age", file=grid.name)
    _refuse_select(source)
    table = read_grid(grid, source.shape, for_year(mapping))
    if mapping.first_age is None:
        table = _single_ages(_without_missing(tidy(table, "sex", "year", "age")))
    else:
        ages = pl.col(LINE) - pl.col(LINE).min() + mapping.first_age
        # They go by the line, so a blank row leaves a gap.
        said = f"Rows are ages from {mapping.first_age}"
        table = tidy(table.changed(table.frame.with_columns(age=ages), said), "sex", "year", "age")
    if "year" in table.frame.columns:
        table.refuse(pl.col("year").is_null(), "year", "this cell is blank", "Fill it in")
    if source.clues.publisher.missing:
        table = _until_sparse(table)
    return without_gaps(table, "age", ("sex", "year"))


def _refuse_select(source: _Source) -> None:
    """Refuse rates by duration. Those of one duration would pass for a table by attained age."""
    header = find_header(source.grid, source.shape, source.mapping)
    chosen = set(map(fold, [*source.mapping.ignore, *source.mapping.filters]))
    rows = source.grid.head.filter(pl.col(LINE) > header.last_line)
    for heading in header.others:
        if (
            heading.key in _DURATIONS - chosen
            and rows[heading.position].drop_nulls().n_unique() > 1
        ):
            raise InputError.of(
                "this is a select table, whose rates go by the age at entry and the time since",
                "Give its ultimate rates alone, by attained age",
                file=source.grid.name,
                column=heading.text,
            )


def _without_missing(table: Table) -> Table:
    frame = table.frame.drop_nulls("qx")
    if frame.is_empty():
        raise InputError.of("the table has no figures", "Check any filter", file=table.source)
    missing = table.frame.height - frame.height
    return table.changed(frame, *[f"Rows with no figure: {missing:,}"] * bool(missing))


def _single_ages(table: Table) -> Table:
    """The table without `age_to`. An open group stands for its first age, if no row has that."""
    series, last = series_of(table.frame), pl.col("age_to")
    is_spare = last.is_null() & (pl.len().over(*series, _AGE) > 1)
    if spare := table.frame.select(is_spare.sum()).item():
        said = f"Open groups of ages that are also listed singly are not used: {spare:,}"
        table = table.changed(table.frame.filter(~is_spare), said)
    # Some tables name each year of age by its two ends, as in 65-66.
    by_ends = (last == _AGE + 1) & (_AGE.shift(-1).over(series) == last).fill_null(True)
    is_band = (last > _AGE) & ~(by_ends.all() & (pl.len() > 2))
    table.refuse(is_band, "age", "this is a band of ages", "Give a table with a row for each age")
    opens = table.frame.filter(last.is_null(), _AGE < _SPARSE_AGE)["age"].head(1)
    return table.changed(table.frame.drop("age_to")).warned(
        *(coded("open-band", age=age) for age in opens)
    )


def _until_sparse(table: Table) -> Table:
    """The table as far as the first very old age at which its publisher has no figure."""
    gaps = ((_AGE.diff() > 1) & (_AGE > _SPARSE_AGE)).fill_null(False).cum_sum()
    frame = table.frame.filter(gaps.over(series_of(table.frame)) == 0)
    cut = table.frame.height - frame.height
    return table.changed(frame, *[f"Rows after an age with no figure, not used: {cut}"] * bool(cut))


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
    between = rates.is_between(1, 1000, closed="none").sum()
    return rates.max() == 1000 and between > 1 and not falls(table.frame)
