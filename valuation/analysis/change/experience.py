"""Actual against expected: the transitions between snapshots, over one period or many."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import partial

import polars as pl

from valuation.analysis.books import Products
from valuation.analysis.change.counting import (
    DRAW,
    EXIT,
    LAPSED,
    PAID_UP,
    SUMS,
    Counted,
    count_part,
    sampled,
)
from valuation.analysis.change.credibility import VARIANCE, blended, rated
from valuation.analysis.change.observation import Account, renewal_rates
from valuation.analysis.change.outcomes import exits_of_period, warnings_of
from valuation.analysis.change.pairs import Position, paired
from valuation.analysis.change.study import BY_SEX_AND_AGE, Study, in_order, label, labelled
from valuation.analysis.parts import IN_TURN, Pool
from valuation.errors import InputError
from valuation.model.coded_warning import coded
from valuation.model.states import DEAD

MOVE = ("from_state", "to_state")


@dataclass(frozen=True, eq=False)
class Experience:
    """`cells` has `from_state`, `to_state` and the `groups`; `totals` only the first two.

    Both go on with `exposure` (lives at the opening, times the years to the closing or to the end
    of their cover), `actual`, `expected`, their `ratio`, its confidence limits `lower` and `upper`,
    its `credibility` and the `blended` ratio, and the two counts as rates a year. `lives` accounts
    for every life of each opening: `counted`, or why it is left out.
    """

    cells: pl.DataFrame
    totals: pl.DataFrame
    warnings: tuple[str, ...]
    lives: Mapping[str, int] = field(default_factory=dict)
    groups: tuple[str, ...] = BY_SEX_AND_AGE


@dataclass(frozen=True, eq=False)
class Sample:
    """Some of the `lives` that one period followed."""

    lives: pl.DataFrame
    products: Products
    span: tuple[date, date]


@dataclass(frozen=True, eq=False)
class Observed:
    """All that a study has counted. Unless `has_causes`, deaths and lapses are seen only as exits.

    `counts` has the `SUMS` by `basis`, `MOVE` and the study's labels.
    """

    study: Study
    counts: pl.DataFrame
    states: Sequence[str]
    has_causes: bool
    samples: Sequence[Sample]
    lives: Mapping[str, int]
    warnings: tuple[str, ...]

    def seen_as(self, counts: pl.DataFrame) -> pl.DataFrame:
        """Any counts, with each `to_state` as the snapshots and the exits can tell it."""
        merged = {PAID_UP: LAPSED} | ({} if self.has_causes else {DEAD: EXIT, LAPSED: EXIT})
        return counts.with_columns(pl.col("to_state").replace(merged))

    def by(self, *groups: str) -> pl.DataFrame:
        """The `rated` moves, by some of the columns of `counts`."""
        sums = self.seen_as(self.counts).group_by(*MOVE, *groups).agg(pl.sum(*SUMS))
        sums = sums.with_columns(exposure=pl.sum("years").over("from_state", *groups))
        order = pl.Enum(list(dict.fromkeys([*self.states, DEAD, LAPSED, EXIT])))
        moves = sums.filter(pl.col("from_state") != pl.col("to_state")).sort(
            pl.col(MOVE).cast(order), *in_order(sums, groups), nulls_last=True
        )
        amounts: list[pl.Expr | str] = [pl.col("actual").cast(pl.Int64), "expected"]
        if self.study.weight is not None:
            amounts = [pl.col("lives").cast(pl.Int64), "actual", "expected", VARIANCE]
        return rated(moves.select(*MOVE, *groups, "exposure", *amounts), self.study.confidence)

    def experience(self) -> Experience:
        """The tables. A group that has the name of one of their columns becomes `own_` that."""
        exposure = pl.when(pl.col("exposure") > 0).then("exposure")
        cells, totals = (
            self.by(*groups).with_columns(
                blended=blended(pl.col("ratio")),
                actual_rate=pl.col("actual") / exposure,
                expected_rate=pl.col("expected") / exposure,
            )
            for groups in (self.study.labels, ())
        )
        names = {label(name): "own_" * (name in totals) + name for name in self.study.group_by}
        return Experience(
            cells.rename(names), totals, self.warnings, self.lives, (*names.values(),)
        )


def experience(
    opening: Position,
    closing: Position,
    exits: pl.DataFrame | None = None,
    band_years: int = 10,
    confidence: float = 0.95,
    pool: Pool = IN_TURN,
) -> Experience:
    """One period, by lives, sex and age band."""
    return observe([(opening, closing)], exits, Study(band_years, confidence), pool).experience()


def observe(
    periods: Sequence[tuple[Position, Position]],
    given: pl.DataFrame | None,
    study: Study,
    pool: Pool = IN_TURN,
) -> Observed:
    """Compare where each period's opening lives are at its end with where they were expected.

    Snapshots show only the two ends of a path, so that is what is counted on both sides. The exits
    that are `given` are those of all the periods.
    """
    dates = [periods[0][0].date, *(closing.date for _, closing in periods)]
    kinds = dict.fromkeys(("basis", *MOVE), pl.String) | dict.fromkeys(SUMS, pl.Float64)
    counts = pl.DataFrame(schema=kinds | dict.fromkeys(study.labels, pl.Null))
    states, samples, warnings = list[str](), list[Sample](), list[str]()
    account, given_back, vanished, used = Counter[str](), 0, 0, set[int]()
    for opening, closing in periods:
        if closing.date <= opening.date:
            problem = f"no time passes from {opening.date} to {closing.date}"
            raise InputError.of(problem, "Give runs of two dates, the earlier first")
        exits, later = exits_of_period(given, opening, closing)
        span, parts = (opening.date, closing.date), list[Counted]()
        with paired(_labelled(opening, span, study), closing, exits, pool) as pairs:
            work, lives = (
                partial(count_part, study, dates, renewal_rates(pairs)),
                list[pl.DataFrame](),
            )
            for part in pool.map(work, pairs, opening.size):
                counts = pl.concat([counts, *part.counts], how="diagonal_relaxed")
                counts = counts.group_by("basis", *MOVE, *study.labels).sum()
                lives = [sampled(pl.concat(kept))] if (kept := [*lives, *part.sample]) else []
                parts.append(replace(part, counts=[], sample=[]))
            first = pairs[0]
        bases = (*first.opening.bases.values(), *first.closing.bases.values())
        states += [name for basis in bases for name in basis.states.living]
        samples = _thinned([*samples, *(Sample(one, opening.products, span) for one in lives)])
        vanished += sum(one.vanished for one in parts)
        warnings += later if len(periods) == 1 else []
        warnings += warnings_of(
            [one.doubts for one in parts],
            vanished * (closing.date == dates[-1]),
            opening.date,
            exits is not None,
        )
        account += sum((one.account for one in parts), Counter[str]())
        given_back += sum(one.given_back for one in parts)
        used.update(line for one in parts for line in one.exits)
    if len(periods) > 1 and given is not None:
        unused = given.height - len(used)
        warnings += [coded("exits-of-no-period", count=unused)] * bool(unused)
    warnings += _left_out(account, given_back, dates)
    lived = {name.value: account[name] for name in Account}
    has_causes = given is not None or not vanished
    return Observed(study, counts, states, has_causes, samples, lived, tuple(warnings))


def by_transition(cells: pl.DataFrame, confidence: float) -> pl.DataFrame:
    """Stored cells, for both sexes and all ages. Each move out of a state repeats its exposure."""
    once = pl.struct(BY_SEX_AND_AGE).is_first_distinct()
    whole = cells.with_columns(pl.col("exposure").filter(once).sum().over("from_state"))
    totals = whole.group_by(MOVE, maintain_order=True).agg(
        pl.first("exposure"), pl.sum("actual").cast(pl.Int64), pl.sum("expected")
    )
    return rated(totals, confidence)


def _labelled(opening: Position, span: tuple[date, date], study: Study) -> Position:
    books = (
        (basis, labelled(book, basis.name, opening.products, span, study))
        for basis, book in opening.books
    )
    return replace(opening, books=books)


def _thinned(samples: Sequence[Sample]) -> list[Sample]:
    """No more lives for all the periods together than for one."""
    if len(samples) < 2:
        return list(samples)
    draws = sampled(pl.concat(one.lives.select("basis", "from_state", DRAW) for one in samples))
    kept = pl.col(DRAW).is_in(draws[DRAW].implode())
    return [replace(one, lives=one.lives.filter(kept)) for one in samples]


def _left_out(account: Mapping[str, int], given_back: int, dates: Sequence[date]) -> Iterator[str]:
    lives = sum(account.values())
    if given_back:
        yield coded("late-claims-given-back", count=given_back)
    for code, count in (
        ("late", account[Account.LATE] - given_back),
        ("term", account[Account.TERM]),
        ("limit", account[Account.LIMIT]),
    ):
        if count:
            yield coded(f"left-out-{code}", count=count, lives=lives, date=dates[-2])
