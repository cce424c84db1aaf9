"""How far the present value of a policy or a portfolio may stray from its reserve."""

import datetime
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import polars as pl

from valuation.analysis.parts import each_book
from valuation.engine.risk import MOMENTS, policy_moments
from valuation.model.basis import Basis
from valuation.model.product import Product


@dataclass(frozen=True)
class Risk:
    """Of the present value of benefits and expenses, less premiums, whose `mean` is the reserve.

    This is the chance in lives alone: the basis is taken as right. A certain amount has no
    `skewness`.
    """

    policies: int
    in_force: int
    mean: float
    standard_deviation: float
    skewness: float | None


def portfolio_risk(
    books: Iterable[tuple[Basis, pl.DataFrame]],
    products: Mapping[str, Product],
    date: datetime.date,
) -> Risk:
    """The risk of all the policies together, each taken as on a life independent of the others."""

    def sums(basis: Basis, policies: pl.DataFrame) -> tuple[float, ...]:
        return sums_of(policy_moments(policies, products, basis, date))

    return risk_of(list(each_book(sums, books)))


def sums_of(moments: pl.DataFrame) -> tuple[float, ...]:
    """What some policies add to a portfolio's counts and moments."""
    return moments.select(pl.len(), pl.col("in_force", *MOMENTS).sum()).row(0)


def risk_of(sums: Iterable[tuple[float, ...]]) -> Risk:
    """The risk of independent lives, from the `sums_of` each book."""
    count, in_force, mean, variance, third = map(math.fsum, zip((0,) * 5, *sums, strict=True))
    skewness = third / variance**1.5 if variance > 0 else None
    return Risk(int(count), int(in_force), mean, math.sqrt(variance), skewness)


def policy_risks(
    policies: pl.DataFrame, products: Mapping[str, Product], basis: Basis, date: datetime.date
) -> pl.DataFrame:
    """`policy_id`, `in_force`, `mean`, `standard_deviation` and `skewness`, policy by policy."""
    variance = pl.col("variance")
    return policy_moments(policies, products, basis, date).select(
        "policy_id",
        "in_force",
        "mean",
        standard_deviation=variance.sqrt(),
        skewness=pl.when(variance > 0).then(pl.col("third_moment") / variance**1.5),
    )
