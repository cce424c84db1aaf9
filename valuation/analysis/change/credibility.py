"""How far a ratio of actual to expected can be trusted."""

import numpy as np
import polars as pl
from scipy.special import gammaincinv

#: The claims that put a Poisson count within 5% of its mean nine times in ten: (1.645 / 0.05)².
FULLY_CREDIBLE = 1082
#: By amounts, the sum of each expected amount times its weight. It is the variance of `actual`.
VARIANCE = "variance"


def rated(counts: pl.DataFrame, confidence: float) -> pl.DataFrame:
    """With the `ratio` of `actual` to `expected`, its limits and its `credibility`.

    The limits are exact for a Poisson count (Garwood, 1936). An amount is taken as the multiple of
    such a count that has the same mean and variance, so unequal amounts count as fewer claims.
    """
    expected = pl.when(pl.col("expected") > 0).then("expected")
    size = pl.lit(1.0)
    if VARIANCE in counts:
        size = pl.coalesce(pl.col(VARIANCE) / expected, pl.col("actual") / pl.col("lives"), 1.0)
    claims = counts.select((pl.col("actual") / size).fill_nan(0)).to_series().to_numpy()
    tail = (1 - confidence) / 2
    limits = {
        "lower": np.nan_to_num(gammaincinv(claims, tail)),
        "upper": gammaincinv(claims + 1, 1 - tail),
    }
    return counts.with_columns(
        ratio=pl.col("actual") / expected,
        **{name: pl.lit(pl.Series(count)) * size / expected for name, count in limits.items()},
        credibility=pl.Series(np.minimum(np.sqrt(claims / FULLY_CREDIBLE), 1)),
    ).drop(VARIANCE, strict=False)


def blended(factor: pl.Expr) -> pl.Expr:
    """A factor that was observed, trusted as far as its `credibility`, and 1 for the rest."""
    return 1 + pl.col("credibility") * (factor - 1)
