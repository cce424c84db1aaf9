"""Actual against expected: the transitions between two snapshots, by sex and age band."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from datetime import date
from functools import partial

import numpy as np
import polars as pl
from scipy.special import gammaincinv

from valuation.analysis.ageing import whole_months
from valuation.analysis.books import Products, column
from valuation.analysis.change.expectation import expectation
from valuation.analysis.change.observation import Account, observed, renewal_rates
from valuation.analysis.change.outcomes import (
    Doubts,
    exits_of_period,
    warnings_of,
    with_outcomes,
)
from valuation.analysis.change.pairs import Pair, Position, paired
from valuation.analysis.parts import IN_TURN, Pool
from valuation.errors import InputError
from valuation.model.basis import Basis
from valuation.model.coded_warning import coded
from valuation.model.exits import Cause
from valuation.model.states import DEAD

LAPSED, EXIT = "lapsed", "exit"
#: A lapse that is known without a file of exits.
_PAID_UP = "made paid-up"
_DESTINATIONS = {Cause.DEATH: DEAD, Cause.LAPSE: LAPSED, Cause.OTHER: EXIT, Cause.UNKNOWN: EXIT}
_GROUP = ("from_state", "sex", "first_age")
_MOVE = ("from_state", "to_state")
_COUNTS = ("actual", "expected")
_SCHEMA = pl.Schema(
    dict.fromkeys((*_MOVE, "sex"), pl.String)
    | {"first_age": pl.Int64}
    | dict.fromkeys((*_COUNTS, "years"), pl.Float64)
)


@dataclass(frozen=True, eq=False)
class Experience:
    """`cells` has `from_state`, `to_state`, `sex` and `age_band`; `totals` only the first two.

    Both go on with `exposure` (lives at the opening, times the years to the closing or to the end
    of their cover), `actual`, `expected`, their `ratio`, and its confidence limits `lower` and
    `upper`. `lives` accounts for every life of the opening: `counted`, or why it is left out.
    """

    cells: pl.DataFrame
    totals: pl.DataFrame
    warnings: tuple[str, ...]
    lives: Mapping[str, int] = field(default_factory=dict)


def experience(
    opening: Position,
    closing: Position,
    exits: pl.DataFrame | None = None,
    band_years: int = 10,
    confidence: float = 0.95,
    pool: Pool = IN_TURN,
) -> Experience:
    """Compare where the opening lives are at the closing with where their basis expected them.

    Snapshots show only the two ends of a path, so that is what is counted on both sides. The limits
    are exact for a Poisson count (Garwood, 1936).
    """
    _check(opening, closing, band_years, confidence)
    exits, warnings = exits_of_period(exits, opening, closing)
    with paired(opening, closing, exits, pool) as pairs:
        parts = pool.map(partial(_of_part, band_years, renewal_rates(pairs)), pairs, opening.size)
        counted, doubts, unknown, accounts = zip(*parts, strict=True)
        first = pairs[0]
    counts, vanished = pl.concat(counted), sum(unknown)
    warnings += warnings_of(doubts, vanished, opening.date, exits is not None)
    account = sum(accounts, Counter[str]())
    warnings += _left_out(account, opening.date)
    if vanished and exits is None:
        counts = counts.with_columns(pl.col("to_state").replace([DEAD, LAPSED], [EXIT, EXIT]))
    counts = counts.with_columns(pl.col("to_state").replace(_PAID_UP, LAPSED))

    counts = counts.group_by(*_GROUP, "to_state").sum()
    counts = counts.with_columns(exposure=pl.sum("years").over(_GROUP))
    counts = _in_order(counts.filter(pl.col("from_state") != pl.col("to_state")), first)
    band = pl.format("{}-{}", "first_age", pl.col("first_age") + band_years - 1)
    cells = counts.select(*_MOVE, "sex", band.alias("age_band"), "exposure", *_COUNTS)
    lives = {name.value: account[name] for name in Account}
    totals = by_transition(cells, confidence)
    return Experience(_rated(cells, confidence), totals, tuple(warnings), lives)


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


def _of_part(
    band_years: int, renewals: Mapping[str, float], pair: Pair
) -> tuple[pl.DataFrame, Doubts, int, Counter[str]]:
    """The counts, the doubts about exits, how many lives left with no cause, and the account."""
    policies, doubts = with_outcomes(pair)
    books = [observed(book, basis, pair, renewals) for basis, book in pair.opening.books(policies)]
    if not books:
        return pl.DataFrame(schema=_SCHEMA), doubts, 0, Counter()
    age = whole_months(pl.col("birth_date"), pl.lit(pair.opening.date)).cast(pl.Int64) // 12
    destinations = {str(cause): state for cause, state in _DESTINATIONS.items()}
    covers = pl.concat(books).with_columns(
        from_state="state",
        to_state=pl.when("expired")
        .then(pl.lit(EXIT))
        .when("made_paid_up")
        .then(pl.lit(_PAID_UP))
        .otherwise(pl.col("next_state").fill_null(pl.col("cause").replace(destinations))),
        cause=pl.when(~pl.col("expired")).then("cause"),
        first_age=age // band_years * band_years,
        of_life=pl.min("account").over("policy_id"),
    )
    account = Counter(dict(covers.unique("policy_id").group_by("of_life").len().iter_rows()))
    counted = Account.COUNTED.value
    lives = _one_row_a_life(covers.filter(account=counted, of_life=counted))
    actual = lives.group_by(*_GROUP, "to_state").agg(
        pl.sum("years"), actual=pl.len().cast(pl.Float64)
    )
    expected = (_expected(book, basis, pair) for basis, book in pair.opening.books(lives))
    counts = pl.concat([pl.DataFrame(schema=_SCHEMA), actual, *expected], how="diagonal")
    return counts, doubts, lives.filter(cause=Cause.UNKNOWN.value).height, account


def _left_out(account: Mapping[str, int], start: date) -> Iterator[str]:
    codes = {Account.LATE: "late", Account.TERM: "term", Account.LIMIT: "limit"}
    lives = sum(account.values())
    for why, code in codes.items():
        if account[why]:
            yield coded(f"left-out-{code}", count=account[why], lives=lives, date=start)


def _one_row_a_life(covers: pl.DataFrame) -> pl.DataFrame:
    """A life's oldest cover that lasts and is not paid-up: its outcome is the one expected of it.

    If that has gone with no known cause, the life is where another of its covers shows it.
    """
    shared = covers["policy_id"].is_duplicated()
    paid_up = column(covers, "paid_up_date").is_not_null()
    several = covers.filter(shared).with_columns(paid_up=paid_up)
    several = several.sort(-pl.col("years"), "paid_up", "issue_date", "product")
    seen = pl.col("next_state").drop_nulls().first().over("policy_id")
    found = pl.col("cause").eq_missing(Cause.UNKNOWN.value) & seen.is_not_null()
    lives = several.with_columns(
        to_state=pl.when(found).then(seen).otherwise("to_state"),
        cause=pl.when(~found).then("cause"),
    ).filter(pl.col("policy_id").is_first_distinct())
    return pl.concat([covers.filter(~shared), lives.select(covers.columns)])


def _expected(book: pl.DataFrame, basis: Basis, pair: Pair) -> pl.DataFrame:
    ahead = expectation(*_lives_only(book, pair), basis, pair.opening.date, pair.closing.date)
    lapses = ahead.made_paid_up.sum(axis=1), ahead.lapses
    chances = np.column_stack([ahead.lives - ahead.made_paid_up, *lapses, ahead.expiries])
    targets = [*basis.states.names, _PAID_UP, LAPSED, EXIT]
    sums = book.select(_GROUP).hstack(pl.DataFrame(chances)).group_by(_GROUP).sum()
    by_target = (
        sums.select(*_GROUP, expected=pl.nth(place), to_state=pl.lit(target))
        for place, target in enumerate(targets, len(_GROUP))
    )
    return pl.concat(by_target).filter(pl.col("expected") > 0)


def _lives_only(book: pl.DataFrame, pair: Pair) -> tuple[pl.DataFrame, Products]:
    """Without the payments that move no life, which take most of a projection's time."""
    products, unlimited = dict(pair.opening.products), {"deferred_months": 0, "max_months": None}
    for name, product in pair.opening.products.items():
        if product.annuity is not None:
            annuity = product.annuity.model_copy(update=unlimited)
            products[name] = product.model_copy(update={"annuity": annuity})
    bare = book.drop("annuity", "lump_sum", "death_benefit", *unlimited, strict=False)
    return bare.with_columns(premium_frequency=1), products


def _in_order(counts: pl.DataFrame, pair: Pair) -> pl.DataFrame:
    bases = (*pair.opening.bases.values(), *pair.closing.bases.values())
    living = [name for basis in bases for name in basis.states.living]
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
