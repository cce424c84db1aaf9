"""The analysis of change: from one valuation's reserve to another's, step by step."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial

import polars as pl

from valuation.analysis.accuracy import promised_accuracy
from valuation.analysis.change.assumptions import SCHEMA, in_all
from valuation.analysis.change.corrections import corrected
from valuation.analysis.change.ledger import MADE_PAID_UP, Ledger, Step
from valuation.analysis.change.outcomes import (
    Doubts,
    beside_closing,
    exits_of_period,
    matched,
    warnings_of,
    with_outcomes,
)
from valuation.analysis.change.pairs import RESERVE, Holding, Pair, Position, paired
from valuation.analysis.change.reasons import alike, reported_late
from valuation.analysis.change.restatement import bases_of_peers, restate
from valuation.analysis.change.roll_forward import roll_forward
from valuation.analysis.change.strain import Span
from valuation.analysis.parts import IN_TURN, Pool
from valuation.engine.reserves import value_policies
from valuation.errors import InputError
from valuation.model.coded_warning import coded

__all__ = ["Movement", "Position", "Step", "movement"]

Reserves = Mapping[str, float]

_CARRIED = pl.Schema(
    {"next_row": pl.UInt32, "product": pl.String, "as_closed": pl.Boolean}
    | {"carried": pl.Float64, "vanished": pl.Boolean}
)


@dataclass(frozen=True, eq=False)
class Movement:
    """`steps` has `step`, `product` and `amount`, and leads from `opening` to `closing`.

    `assumptions` splits the step of that name by `kind`, `assumption` and `product`.
    """

    steps: pl.DataFrame
    opening: Reserves
    closing: Reserves
    warnings: tuple[str, ...]
    assumptions: pl.DataFrame = field(default_factory=SCHEMA.to_frame)

    def bridge(self) -> pl.DataFrame:
        """The two reserves and the steps between them, to the cent, with a column a product."""
        steps = self.steps["step"].unique(maintain_order=True)
        by_product = {
            name: [self.opening.get(name, 0.0), *rows["amount"], self.closing.get(name, 0.0)]
            for (name,), rows in self.steps.group_by("product", maintain_order=True)
        }
        return _to_the_cent(["opening reserve", *steps, "closing reserve"], by_product)

    def assumptions_by_product(self) -> pl.DataFrame:
        """The parts of the step `assumptions`, to the cent, with a column a product."""
        parts = self.assumptions.select("kind", "assumption").unique(maintain_order=True)
        by_product = self.assumptions.group_by("product", maintain_order=True)
        amounts = {name: [*rows["amount"]] for (name,), rows in by_product}
        return _to_the_cent([*parts["assumption"]], amounts)


def _to_the_cent(labels: list[str], by_product: Mapping[str, list[float]]) -> pl.DataFrame:
    amounts = pl.DataFrame(by_product)
    amounts = amounts.with_columns(amounts.sum_horizontal().alias("all products"))
    cents = pl.when(pl.all().abs() >= 0.005).then(pl.all().round(2)).otherwise(0.0)
    return amounts.select(cents).insert_column(0, pl.Series("", labels))


@dataclass(frozen=True, eq=False)
class _Found:
    """In one part. `opening` and `closing` have today's `reserve` and `accuracy` by product."""

    ledger: Ledger
    opening: pl.DataFrame
    closing: pl.DataFrame
    doubts: Doubts | None
    vanished: int
    late: int
    warnings: list[str]


def movement(
    opening: Position,
    closing: Position,
    exits: pl.DataFrame | None = None,
    booked: tuple[Reserves, Reserves] | None = None,
    by_other_engine: tuple[bool, bool] = (False, False),
    pool: Pool = IN_TURN,
) -> Movement:
    """Explain the change in reserve between two dates, or between two versions of one.

    `exits` has `policy_id`, `cause` and optionally `date` and `product`. `booked` holds the opening
    and closing reserves by product, if they are known already. Where one was booked
    `by_other_engine`, its difference from this engine's is the step `method`.
    """
    if closing.date < opening.date:
        problem = f"the movement would run backwards, from {opening.date} to {closing.date}"
        raise InputError.of(problem, "Give the earlier run first")
    if closing.date == opening.date and exits is not None:
        raise InputError.of("both runs are of one date, so nobody has left", "Give no exits")
    exits, warnings = exits_of_period(exits, opening, closing)
    with paired(opening, closing, exits, pool) as pairs:
        parts = list(pool.map(partial(_of_part, bases_of_peers(pairs)), pairs, opening.size))

    ledger, vanished = Ledger(), sum(part.vanished for part in parts)
    for part in parts:
        ledger.add(part.ledger)
    if vanished and exits is None:
        ledger.merge(Step.DEATHS, into=Step.EXITS)
        ledger.merge(Step.LAPSES, into=Step.EXITS)
    ledger.merge(MADE_PAID_UP, into=Step.LAPSES)
    if doubts := [part.doubts for part in parts if part.doubts is not None]:
        warnings += warnings_of(doubts, vanished, opening.date, exits is not None)
    if late := sum(part.late for part in parts):
        amount = ledger.total(Step.LATE_CLAIMS)
        warnings.append(coded("late-claims", count=late, date=opening.date, amount=amount))
    warnings += sorted({line for part in parts for line in part.warnings})

    first = pl.concat(part.opening for part in parts).group_by("product").sum()
    last = pl.concat(part.closing for part in parts).group_by("product").sum()
    before, after = booked or (dict(one["product", "reserve"].iter_rows()) for one in (first, last))
    if by_other_engine[0]:
        warnings.append(_change_of_method("opening", first, before, 1, ledger))
    if by_other_engine[1]:
        warnings.append(_change_of_method("closing", last, after, -1, ledger))
    assumptions = in_all(ledger.assumptions, sorted({*before, *after}))
    return Movement(ledger.closed(before, after), before, after, tuple(warnings), assumptions)


def _of_part(peers: pl.DataFrame, pair: Pair) -> _Found:
    (opening, first), (closing, last) = _valued(pair.opening), _valued(pair.closing)
    pair, ledger, doubts = Pair(opening, closing, pair.exits), Ledger(), None
    if closing.date > opening.date:
        policies, doubts = with_outcomes(pair)
        carried = _through_the_period(pair, policies, ledger)
    else:
        policies = matched(pair)
        as_closed = alike(policies, closing.policies[policies["next_row"]])
        carried = policies.with_columns(carried=RESERVE, as_closed=as_closed, vanished=False)
    before = beside_closing(pair, policies)
    warnings = restate(pair, before, carried.select(_CARRIED.names()), peers, ledger)
    late = closing.policies["policy_id"].filter(reported_late(before, closing.policies, pair))
    vanished = int(carried["vanished"].sum())
    return _Found(ledger, first, last, doubts, vanished, late.n_unique(), warnings)


def _through_the_period(pair: Pair, policies: pl.DataFrame, ledger: Ledger) -> pl.DataFrame:
    opening, closing, carried = pair.opening, pair.closing, [pl.DataFrame(schema=_CARRIED)]
    for basis, book in opening.books(policies):
        if (in_force := corrected(book, basis, pair, ledger)).height:
            span = Span(in_force, opening.products, basis, opening.date, closing.date)
            carried.append(roll_forward(span, closing.policies, ledger))
    return pl.concat(carried)


def _valued(holding: Holding) -> tuple[Holding, pl.DataFrame]:
    """With each policy's `RESERVE`; and the totals, with the accuracy of what had to be valued."""
    policies = holding.policies.with_columns(accuracy=0.0)
    if RESERVE not in policies:
        books = [policies.clear().with_columns(pl.col("accuracy").alias(RESERVE))]
        for basis, book in holding.books(policies):
            values = value_policies(book, holding.products, basis, holding.date)
            accuracy = promised_accuracy(book, values, holding.products, basis)
            books.append(book.with_columns(values["reserve"].alias(RESERVE), accuracy=accuracy))
        policies = pl.concat(books, rechunk=True)
    totals = policies.group_by("product").agg(pl.sum("accuracy"), reserve=pl.sum(RESERVE))
    return replace(holding, policies=policies.drop("accuracy")), totals


def _change_of_method(
    end: str, today: pl.DataFrame, booked: Reserves, sign: int, ledger: Ledger
) -> str:
    """Post the step to this engine's reserve, or with a `sign` of -1 back from it, and say so."""
    gaps = today["reserve"] - pl.Series([booked.get(name, 0.0) for name in today["product"]])
    ledger.post(today, {Step.METHOD: sign * gaps.to_numpy()})
    beyond = ", ".join(sorted(today["product"].filter(gaps.abs() > today["accuracy"])))
    code = "method-beyond-accuracy" if beyond else "change-of-method"
    return coded(f"{code}.{end}", amount=gaps.sum(), product=beyond)
