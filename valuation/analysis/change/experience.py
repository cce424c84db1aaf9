"""Actual against expected: the transitions between two snapshots, by sex and age band."""

from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy.special import gammaincinv

from valuation.analysis.ageing import whole_months, within_limit, years_between
from valuation.analysis.change.expectation import expectation
from valuation.analysis.change.outcomes import Position, unknown_exits_warning, with_outcomes
from valuation.engine.reserves import value_policies
from valuation.errors import InputError
from valuation.model.basis import Basis
from valuation.model.exits import Cause
from valuation.model.states import DEAD

LAPSED, EXIT = "lapsed", "exit"
_DESTINATIONS = {Cause.DEATH: DEAD, Cause.LAPSE: LAPSED, Cause.OTHER: EXIT, Cause.UNKNOWN: EXIT}
_GROUP = ("from_state", "sex", "first_age")
_MOVE = ("from_state", "to_state")
_COUNTS = ("actual", "expected")
_GROUPS = {"from_state": pl.String, "sex": pl.String, "first_age": pl.Int64}


@dataclass(frozen=True, eq=False)
class Experience:
    """`cells` has `from_state`, `to_state`, `sex` and `age_band`; `totals` only the first two.

    Both go on with `exposure` (lives at the opening, times the years between the snapshots),
    `actual`, `expected`, their `ratio`, and its confidence limits `lower` and `upper`.
    """

    cells: pl.DataFrame
    totals: pl.DataFrame
    warnings: tuple[str, ...]


def experience(
    opening: Position,
    closing: Position,
    exits: pl.DataFrame | None = None,
    band_years: int = 10,
    confidence: float = 0.95,
) -> Experience:
    """Compare where the opening lives are at the closing with where their basis expected them.

    Snapshots show only the two ends of a path, so that is what is counted on both sides. The limits
    are exact for a Poisson count (Garwood, 1936).
    """
    _check(opening, closing, band_years, confidence)
    policies, warnings = with_outcomes(opening, closing, exits)
    age = whole_months(pl.col("birth_date"), pl.lit(opening.date)).cast(pl.Int64) // 12
    destinations = {str(cause): state for cause, state in _DESTINATIONS.items()}
    policies = policies.with_columns(
        from_state="state",
        to_state=pl.col("next_state").fill_null(pl.col("cause").replace(destinations)),
        first_age=age // band_years * band_years,
    )
    schema = _GROUPS | {"to_state": pl.String} | dict.fromkeys(_COUNTS, pl.Float64)
    parts, vanished = [pl.DataFrame(schema=pl.Schema(schema))], 0
    for basis, book in opening.books(policies):
        observed = _observable(book, basis, opening, closing)
        vanished += observed.filter(cause=Cause.UNKNOWN.value).height
        actual = observed.group_by(*_GROUP, "to_state").agg(actual=pl.len().cast(pl.Float64))
        parts += [
            actual,
            *([_expected(observed, basis, opening, closing)] if observed.height else []),
        ]
    counts = pl.concat(parts, how="diagonal")
    if vanished and exits is None:
        counts = counts.with_columns(pl.col("to_state").replace([DEAD, LAPSED], [EXIT, EXIT]))

    lives, years = pl.sum("actual"), years_between(opening.date, closing.date)
    counts = counts.group_by(*_GROUP, "to_state").sum()
    counts = counts.with_columns(exposure=lives.over(_GROUP) * years)
    counts = _in_order(counts.filter(pl.col("from_state") != pl.col("to_state")), opening, closing)
    band = pl.format("{}-{}", "first_age", pl.col("first_age") + band_years - 1)
    cells = counts.select(*_MOVE, "sex", band.alias("age_band"), "exposure", *_COUNTS)
    warnings += unknown_exits_warning(vanished, exits is not None)
    return Experience(_rated(cells, confidence), by_transition(cells, confidence), tuple(warnings))


def by_transition(cells: pl.DataFrame, confidence: float) -> pl.DataFrame:
    """Both sexes and all ages together. A state's exposure is the same for each move out of it."""
    once = pl.struct("sex", "age_band").is_first_distinct()
    whole = cells.with_columns(pl.col("exposure").filter(once).sum().over("from_state"))
    totals = whole.group_by(_MOVE, maintain_order=True).agg(pl.first("exposure"), pl.sum(*_COUNTS))
    return _rated(totals, confidence)


def _check(opening: Position, closing: Position, band_years: int, confidence: float) -> None:
    if closing.date <= opening.date:
        problem = f"no time passes from {opening.date} to {closing.date}"
        raise InputError.of(problem, "Give runs of two dates, the earlier first")
    if band_years < 1:
        raise InputError.of(
            "an age band has no width", "Give 1 year or more", value=f"{band_years}"
        )
    if not 0 < confidence < 1:
        remedy = "Give a number between 0 and 1, such as 0.95"
        raise InputError.of("it is not a level of confidence", remedy, value=f"{confidence}")


def _observable(
    book: pl.DataFrame, basis: Basis, opening: Position, closing: Position
) -> pl.DataFrame:
    """The policies in force that would still be so at the closing, had nothing happened to them."""
    book = within_limit(book, basis, closing.date)
    return book.filter(value_policies(book, opening.products, basis, closing.date)["in_force"])


def _expected(
    book: pl.DataFrame, basis: Basis, opening: Position, closing: Position
) -> pl.DataFrame:
    ahead = expectation(book, opening.products, basis, opening.date, closing.date)
    chances = np.column_stack([ahead.lives, ahead.lapses, ahead.expiries])
    targets = [*basis.states.names, LAPSED, EXIT]
    by_target = [
        book.select(*_GROUP, expected=chance)
        .group_by(_GROUP)
        .sum()
        .with_columns(to_state=pl.lit(to))
        for to, chance in zip(targets, np.ascontiguousarray(chances.T), strict=True)
    ]
    return pl.concat(by_target).filter(pl.col("expected") > 0)


def _in_order(counts: pl.DataFrame, *positions: Position) -> pl.DataFrame:
    living = [
        name for at in positions for basis in at.bases.values() for name in basis.states.living
    ]
    order = pl.Enum(list(dict.fromkeys([*living, DEAD, LAPSED, EXIT])))
    return counts.sort(pl.col("from_state", "to_state").cast(order), "sex", "first_age")


def _rated(counts: pl.DataFrame, confidence: float) -> pl.DataFrame:
    actual, tail = counts["actual"].to_numpy(), (1 - confidence) / 2
    limits = {
        "ratio": actual,
        "lower": np.nan_to_num(gammaincinv(actual, tail)),
        "upper": gammaincinv(actual + 1, 1 - tail),
    }
    expected = pl.when(pl.col("expected") > 0).then("expected")
    ratios = {name: pl.lit(pl.Series(count)) / expected for name, count in limits.items()}
    return counts.with_columns(pl.col("actual").cast(pl.Int64), **ratios)
