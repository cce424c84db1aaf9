"""The groups of a run-off that follow from a policy's dates."""

from collections.abc import Collection
from datetime import date

import polars as pl

from valuation.analysis.ageing import whole_months
from valuation.errors import InputError

DERIVED = ("issue_year", "age", "age_band")
BAND_YEARS = 10


def with_derived(
    policies: pl.DataFrame, wanted: Collection[str], day: date, band_years: int
) -> pl.DataFrame:
    """With those `wanted` of `DERIVED` that they lack. The age is that last birthday on `day`."""
    if band_years < 1:
        raise InputError.of(
            "an age band has no width", "Give 1 year or more", value=f"{band_years}"
        )
    age = whole_months(pl.col("birth_date"), pl.lit(day)).cast(pl.Int64) // 12
    first = age // band_years * band_years
    band = pl.format("{}-{}", first, first + band_years - 1)
    derived = zip(DERIVED, (pl.col("issue_date").dt.year(), age, band), strict=True)
    return policies.with_columns(
        label.alias(name) for name, label in derived if name in wanted and name not in policies
    )


def in_order(name: str) -> pl.Expr:
    """What to sort a group's labels by, so that the age of 100 comes after that of 99."""
    return pl.col(name).str.replace(r"^(\d\d)(-|$)", "0$1$2") if name in DERIVED else pl.col(name)
