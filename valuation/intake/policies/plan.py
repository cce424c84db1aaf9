"""Which column of a policy source is which."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import polars as pl

from valuation.errors import InputError
from valuation.intake.cells.conversion import named_cells, with_constants
from valuation.intake.policies.columns import (
    GRADE,
    POLICIES,
    other_columns,
    policy_shape,
)
from valuation.intake.policies.french import in_french
from valuation.intake.policies.purposes import with_codes_and_units
from valuation.intake.sources.grid import LINE, Grid, as_written
from valuation.intake.spec.mapping import SourceMapping
from valuation.intake.spec.shape import Shape
from valuation.intake.structure.header import (
    Found,
    Header,
    check_complete,
    find_header,
    missing_columns,
)
from valuation.intake.structure.titles import check_amounts_title
from valuation.intake.text.codes import GRADE_JOIN, IN_FORCE
from valuation.model.kinds import Kind
from valuation.model.purposes import is_for_a_purpose

_FOR_RATES = (
    *("sex", "measure", "by", "first_age", "year", "base_year"),
    *("currency", "volatility_adjustment"),
)
_STATE = replace(next(c for c in POLICIES.columns if c.name == "state"), french_states=True)


@dataclass(frozen=True)
class Plan:
    """A source, with each column that is read from it or given by its mapping."""

    grid: Grid
    mapping: SourceMapping
    header: Header
    found: list[Found]

    @property
    def columns(self) -> list[Found]:
        """The columns to convert, in which a grade has become part of the state."""
        stated = [f for f in self.found if f.name == "state"] or [
            f for f in self.found if f.name == GRADE
        ]
        rest = [found for found in self.found if found.name not in ("state", GRADE)]
        return [*rest, replace(stated[0], column=_STATE)]

    @property
    def amounts(self) -> list[Found]:
        """The columns of money."""
        return [found for found in self.found if found.column.kind is Kind.MONEY]

    @property
    def for_purposes(self) -> tuple[str, ...]:
        """The names of the columns of the form COLUMN@PURPOSE."""
        return tuple(found.name for found in self.found if is_for_a_purpose(found.name))

    def cells(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Rows of the source under our names."""
        cells = named_cells(rows, self.found, self.mapping)
        if self.mapping.number_rows:
            cells = cells.with_columns(policy_id="line-" + pl.col(LINE).cast(pl.String))
        if GRADE not in cells.columns:
            return cells
        grade = as_written(pl.col(GRADE)).replace("-", None)
        # The French GIR counts from the worst state, and a grade from the mildest.
        if any(found.name == GRADE and found.heading.key == "gir" for found in self.found):
            grade = grade.str.replace("^([0-9])$", "GIR $1")
        if "state" in cells.columns:
            grade = grade.fill_null(
                pl.when(pl.col("state").str.contains(IN_FORCE)).then(pl.lit("0"))
            )
            graded = pl.col("state").fill_null("") + GRADE_JOIN + grade
            state = pl.coalesce(graded, pl.col("state"))
        else:
            state = pl.when(grade.str.contains("^[0-9]$")).then("grade " + grade).otherwise(grade)
        return cells.with_columns(state=state).drop(GRADE)


def plan_columns(grid: Grid, mapping: SourceMapping, states: Collection[str]) -> Plan:
    """The plan for a grid, or an InputError for a column that is missing or in doubt."""
    for key in (key for key in _FOR_RATES if getattr(mapping, key) is not None):
        remedy = "Remove it; `constants` gives a column one value, and `filters` chooses rows"
        raise InputError.of("this key is for tables of rates, not for policies", remedy, key=key)
    shape = policy_shape(mapping)
    header = find_header(grid, shape, mapping)
    is_french = False
    if missing := missing_columns(header, _needed(shape, header), mapping):
        french = find_header(grid, in_french(shape), mapping)
        if len(missing_columns(french, _needed(shape, french), mapping)) < len(missing):
            header, is_french = french, True
    check_complete(grid, header, _needed(shape, header), mapping)
    try:
        others = other_columns(header, mapping, states, is_french)
        ours = with_constants(replace(header, found=(*header.found, *others)), shape, mapping)
        mapping = with_codes_and_units(mapping, ((one.name, one.heading) for one in ours))
        check_amounts_title(ours, header, mapping)
    except InputError as error:
        raise error.in_file(grid.name) from None
    return Plan(grid, mapping, header, ours)


def _needed(shape: Shape, header: Header) -> Shape:
    """A grade may stand in for the state."""
    return shape if header.has(GRADE) else Shape((*shape.columns, _STATE))
