"""The risk of policies that have several covers, which are not independent of one another."""

import datetime
import math
from collections.abc import Iterator
from dataclasses import dataclass

import polars as pl

from valuation.analysis.books import Books, Products
from valuation.analysis.parts import IN_TURN, by_policy, each_book
from valuation.analysis.stress.risk import Risk, portfolio_risk, risk_of, sums_of
from valuation.engine.risk import policy_moments
from valuation.model.basis import Basis
from valuation.model.covers import suspects


@dataclass(frozen=True)
class BoundedRisk(Risk):
    """The covers of one life are taken to move together, so `standard_deviation` is an upper bound.

    The engine gives each cover's moments, but not their covariances. By Cauchy-Schwarz, a sum's
    standard deviation is at most the sum of its parts'. No such bound holds for the skewness.
    """

    lives: int
    standard_deviation_if_independent: float

    @property
    def warning(self) -> str:
        """What its reader must know."""
        return (
            "Covers on one life are not independent. They are taken to move together, so the "
            "standard deviation is an upper bound, and no skewness is given."
        )


def risk_of_lives(
    books: Books, repeated: pl.Series, products: Products, date: datetime.date
) -> Risk:
    """The risk of a portfolio, given the hashes of the policy numbers that may be `repeated`."""
    if repeated.is_empty():
        return portfolio_risk(books, products, date)
    sums, spread = [], pl.col("variance").sqrt()

    def work(basis: Basis, book: pl.DataFrame) -> tuple[tuple[float, ...], pl.DataFrame]:
        moments = policy_moments(book, products, basis, date)
        return sums_of(moments), suspects(moments.select("policy_id", "variance"), repeated)

    def shared() -> Iterator[pl.DataFrame]:
        for totals, covers in each_book(work, books):
            sums.append(totals)
            yield covers

    parts, further, added = IN_TURN.parts(len(repeated)), 0, []
    with by_policy(shared(), parts) as read:
        for covers in map(read, range(parts)):
            lives = covers.group_by("policy_id").agg(added=spread.sum() ** 2 - (spread**2).sum())
            further += covers.height - lives.height
            added.append(math.fsum(lives["added"]))
    independent = risk_of(sums)
    if not further:
        return independent
    return BoundedRisk(
        policies=independent.policies,
        in_force=independent.in_force,
        mean=independent.mean,
        standard_deviation=math.sqrt(independent.standard_deviation**2 + math.fsum(added)),
        skewness=None,
        lives=independent.policies - further,
        standard_deviation_if_independent=independent.standard_deviation,
    )
