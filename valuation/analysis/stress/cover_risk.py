"""The risk of policies that have several covers, which are not independent of one another."""

import datetime
import math
from dataclasses import dataclass

import polars as pl

from valuation.analysis.books import Books, Products
from valuation.analysis.parts import each_book
from valuation.analysis.stress.risk import Risk, policy_risks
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


def with_covers(
    independent: Risk, books: Books, repeated: pl.Series, products: Products, date: datetime.date
) -> Risk:
    """The risk found for independent rows, given the hashes of the `repeated` policy numbers."""

    def shared(basis: Basis, book: pl.DataFrame) -> pl.DataFrame:
        risks = policy_risks(suspects(book, repeated), products, basis, date)
        return risks.select("policy_id", "standard_deviation")

    covers, spread = pl.concat(each_book(shared, books)), pl.col("standard_deviation")
    lives = covers.group_by("policy_id").agg(added=spread.sum() ** 2 - (spread**2).sum())
    if lives.height == covers.height:
        return independent
    return BoundedRisk(
        policies=independent.policies,
        in_force=independent.in_force,
        mean=independent.mean,
        standard_deviation=math.sqrt(independent.standard_deviation**2 + math.fsum(lives["added"])),
        skewness=None,
        lives=independent.policies - covers.height + lives.height,
        standard_deviation_if_independent=independent.standard_deviation,
    )
