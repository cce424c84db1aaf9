"""The moves that a policy may make in a period, and the change of reserve expected of each."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import cached_property
from itertools import pairwise

import numpy as np
import polars as pl

from valuation.analysis.accuracy import gross_value, promised_accuracy
from valuation.analysis.ageing import (
    basis_after,
    indexed,
    made_paid_up,
    within_limit,
    years_between,
)
from valuation.analysis.books import Products, codes_of, column, lump_sum_paid
from valuation.analysis.change.expectation import Expectation
from valuation.engine.reserves import value_policies
from valuation.model.arrays import BoolArray, FloatArray, IntArray
from valuation.model.basis import Basis
from valuation.model.policies import extra_columns
from valuation.model.product import Product

#: A smaller chance is only rounding.
_POSSIBLE = 1e-12


@dataclass(frozen=True, eq=False)
class Span:
    """Some policies in force at `start`, each with `in_claim`, on their way to `end`."""

    policies: pl.DataFrame
    products: Products
    basis: Basis
    start: date
    end: date

    @cached_property
    def states(self) -> IntArray:
        return codes_of(self.policies["state"], self.basis.states.names)

    def aged(self, policies: pl.DataFrame, outcomes: pl.DataFrame | None = None) -> pl.DataFrame:
        """Some rows at the end, with any `state`, `claim_date` and `lump_sum_paid` of outcomes."""
        later = indexed(policies, self.products, self.basis, self.start, self.end, outcomes)
        return later if outcomes is None else later.with_columns(outcomes)

    def valued(self, frames: Sequence[pl.DataFrame]) -> list[pl.DataFrame]:
        """The `reserve` at the end, its `gross` value and `accuracy`, all in one valuation."""
        rows = within_limit(pl.concat(map(_bare, frames), how="diagonal"), self.basis, self.end)
        later = basis_after(self.basis, years_between(self.start, self.end))
        values = value_policies(rows, self.products, later, self.end)
        accuracy = promised_accuracy(rows, values, self.products, self.basis)
        found = values.select("in_force", "reserve", gross=gross_value(), accuracy=accuracy)
        edges = np.cumsum([0, *(frame.height for frame in frames)])
        return [found[first:last] for first, last in pairwise(edges)]


@dataclass(frozen=True, eq=False)
class Moves:
    """`chances` is (policy, move): to each living state, and last, being made paid-up.

    `staying` has each policy's row at the end, had it made no move.
    """

    span: Span
    staying: pl.DataFrame
    chances: FloatArray

    @classmethod
    def of(cls, span: Span, staying: pl.DataFrame, expected: Expectation) -> "Moves":
        chances = np.column_stack([expected.lives[:, :-1], expected.made_paid_up.sum(axis=1)])
        chances[np.arange(len(chances)), span.states] = 0
        return cls(span, staying, chances * (chances > _POSSIBLE))

    def among(self, chosen: BoolArray) -> "Moves":
        """The moves of the chosen policies alone."""
        return replace(self, chances=self.chances * chosen[:, None])

    def made_on(self, day: date, *, afresh: bool = False) -> pl.DataFrame:
        """A row at the end for each possible move, had it been made on `day`.

        An open claim keeps its date, unless it has ended and begun `afresh`.
        """
        span, (rows, moves) = self.span, np.nonzero(self.chances)
        living, on_path = span.basis.states.living, any(map(_rises_by_path, span.products.values()))
        claims = span.policies.select(
            "in_claim",
            claim_date=column(span.policies, "claim_date"),
            lump_sum_paid=lump_sum_paid(span.policies, span.products),
        )
        policies = _bare(span.policies if on_path else self.staying).with_columns(claims)[rows]
        lapsing = pl.Series(moves == len(living))
        policies = made_paid_up(policies, span.products, span.basis, pl.when(lapsing).then(day))
        states = np.where(lapsing, span.states[rows], moves)
        products = codes_of(span.policies["product"], tuple(span.products))[rows]
        pays = _paying_moves(span.products, living)[products, span.states[rows], states]
        outcomes = policies.select(
            state=pl.Series(living).gather(states),
            claim_date=pl.when(pl.col("in_claim") & (not afresh)).then("claim_date").otherwise(day),
            lump_sum_paid=pl.col("lump_sum_paid") | pl.Series(pays),
        )
        return span.aged(policies, outcomes) if on_path else policies.with_columns(outcomes)

    def made_midway(self) -> pl.DataFrame:
        return self.made_on(self.span.end - (self.span.end - self.span.start) // 2)

    def by_move(self, figures: pl.Series) -> FloatArray:
        """A figure of each row of `made_on`, in its place."""
        found = np.zeros(self.chances.shape)
        found[self.chances > 0] = figures.to_numpy()
        return found

    def strain(self, moved: pl.DataFrame, stayed: FloatArray) -> FloatArray:
        """The chance of each move, times its change of reserve."""
        return self.chances * (self.by_move(moved["reserve"]) - stayed[:, None])


def shared_out(
    gaps: FloatArray, leeway: FloatArray, detours: FloatArray, moves: Moves, moved: pl.DataFrame
) -> tuple[FloatArray, FloatArray]:
    """Share each policy's gap among its moves, and give also what no move could take.

    The gap is between the strain that the opening reserve implies and that of the moves, `moved`
    midway. It may come from the policy's `leeway`, from the accuracy of their reserves, from the
    days on which they are made, or from `detours`, which can reach a reserve that no single move
    does. Each move takes a share by its own uncertainty. A wider gap is in neither result, and so
    stays unexplained.
    """
    span, doubts = moves.span, moves.chances * moves.by_move(moved["accuracy"])
    largest = moves.by_move(moved["gross"]).max(axis=1)
    beyond = np.abs(gaps) > leeway + detours * largest + doubts.sum(axis=1)
    if (suspects := moves.among(beyond)).chances.any():
        states = np.arange(moves.chances.shape[1]) < len(span.basis.states.living)
        claiming = beyond & (detours > 0) & span.policies["in_claim"].to_numpy()
        again = replace(moves, chances=np.outer(claiming, states).astype(np.float64))
        days = span.start + timedelta(days=1), span.end
        found = span.valued(
            [*map(suspects.made_on, days), *(again.made_on(day, afresh=True) for day in days)]
        )
        dated = [suspects.by_move(one["reserve"]) for one in found[:2]]
        doubts += suspects.chances * np.ptp([moves.by_move(moved["reserve"]), *dated], axis=0)
        for one in found[2:]:
            largest = np.maximum(largest, again.by_move(one["gross"]).max(axis=1))
    leeway = leeway + detours * largest
    whole = doubts.sum(axis=1)
    accepted = gaps * (np.abs(gaps) <= leeway + whole)
    shares = doubts / np.where(whole > 0, whole, 1)[:, None]
    return shares * accepted[:, None], accepted * (whole == 0)


def _rises_by_path(product: Product) -> bool:
    """Whether a move changes how amounts rise, so that they must be indexed again for each."""
    in_claim = product.annuity is not None and product.annuity.claim_indexation is not None
    return in_claim or (product.paid_up is not None and not product.paid_up.indexed)


def _bare(policies: pl.DataFrame) -> pl.DataFrame:
    """Only the columns that a valuation reads."""
    return policies.drop("basis", *extra_columns(policies.columns), strict=False)


def _paying_moves(products: Products, living: Sequence[str]) -> BoolArray:
    """(product, from, to): whether the move pays a lump sum."""
    multiples = (one.lump_sum.multiple if one.lump_sum else {} for one in products.values())
    return np.array(
        [
            [[of.get(left, {}).get(to, 0) > 0 for to in living] for left in living]
            for of in multiples
        ]
    )
