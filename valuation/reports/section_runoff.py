"""The run-off: lives, reserves and cash flows until the portfolio is extinct."""

from collections.abc import Iterator
from dataclasses import replace

import polars as pl

from valuation.analysis.runoff.entrants import BUSINESS, IN_FORCE
from valuation.analysis.runoff.in_force import FIGURES, PAID_UP, paid_up_columns
from valuation.model.periods import Period
from valuation.model.states import DEAD
from valuation.reports.document import (
    Block,
    Chart,
    Column,
    Shape,
    Table,
    Text,
    crossed,
    table_of,
    translated,
)
from valuation.reports.language import Language, Unit
from valuation.reports.record import RunRecord, Stored

# The table shows this many years one by one, and then this many at a time.
DECADE = 10
_PAID = ("premiums", "annuities", "lump_sums", "death_benefits", "other_benefits", "expenses")
_FLOWS = ("premiums", "benefits", "expenses", "pv_net_outgo")


def in_force_only(stored: Stored) -> pl.DataFrame:
    """The rows of the run's own policies, without any new entrants."""
    if stored.definition.get("entrants"):
        return stored.rows.filter(pl.col(BUSINESS) == IN_FORCE)
    return stored.rows


def runoff(record: RunRecord, language: Language) -> Iterator[Block]:
    """Charts and a table by projection year, whatever the length of the stored periods."""
    stored = record.single("runoff")
    if stored is None:
        return
    yield Text(language.say("runoff.note"))
    if stored.definition.get("entrants"):
        yield Text(language.say("runoff.entrants"), alert=True)
    rows = in_force_only(stored)
    paid_up = paid_up_columns(rows)
    rows = rows.select("period_end", "product", "state", *FIGURES, **paid_up)
    if paid_up:
        yield Text(language.say("runoff.paid_up"))
    a_year = 12 // Period(stored.definition.get("period", Period.YEAR)).months
    periods = pl.col("period_end").rank("dense").cast(pl.Int64) - 1
    living = rows.with_columns(
        year=(periods + a_year - 1) // a_year,
        policies=pl.when(pl.col("state") != DEAD).then("policies").otherwise(0.0),
    )
    yield from _charts(living, language)
    yield _table(living, language)
    detail = rows.group_by("period_end", "product", "state", maintain_order=True).agg(
        pl.sum(*FIGURES, *paid_up)
    )
    yield table_of(language, "runoff", translated(language, detail, state="state"), detail=True)


def _charts(rows: pl.DataFrame, language: Language) -> Iterator[Chart]:
    axis = Column(language.say("column.years_ahead"))
    year_ends = rows.filter(
        pl.col("period_end") == pl.max("period_end").over("year"), pl.col("state") != DEAD
    )
    by_state = year_ends.group_by("year", "state", maintain_order=True).agg(
        pl.sum("policies", "reserve")
    )
    for figure in ("policies", "reserve"):
        cells = translated(language, by_state, state="state").select("year", "state", figure)
        title = language.say(f"chart.runoff_{figure}")
        yield Chart(Shape.AREAS, crossed(title, axis, cells.rows(), Unit.DECIMAL), half=True)
    years = rows.filter(pl.col("year") > 0).group_by("year").agg(pl.sum(*_PAID)).sort("year")
    paid = [name for name in _PAID if (years[name] != 0).any()]
    flows = [
        (year["year"], language.say(f"column.{name}"), year[name] * (-1) ** (name == "premiums"))
        for year in years.iter_rows(named=True)
        for name in paid
    ]
    if flows:
        yield Chart(Shape.COLUMNS, crossed(language.say("chart.cash"), axis, flows, Unit.DECIMAL))


def _table(rows: pl.DataFrame, language: Language) -> Table:
    year = pl.col("year")
    span = pl.when(year <= DECADE).then(year).otherwise((year + DECADE - 1) // DECADE * DECADE)
    standing = [name for name in ("policies", PAID_UP[0], "reserve") if name in rows]
    spans = (
        rows.with_columns(span=span)
        .group_by("span", maintain_order=True)
        .agg(
            pl.max("period_end"),
            pl.sum(*_FLOWS),
            pl.col(standing).filter(pl.col("period_end") == pl.max("period_end")).sum(),
        )
        .drop("span")
    )
    table = table_of(language, "cash_flows", spans, total=True)
    opening, *later, total = table.rows
    # The valuation date has no flows, and the lives and reserves of different dates have no sum.
    opening = [opening[0], *[None] * len(_FLOWS), *opening[-len(standing) :]]
    return replace(
        table, rows=[opening, *later, [*total[: -len(standing)], *[None] * len(standing)]]
    )
