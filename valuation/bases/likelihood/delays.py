"""The delay from a claim's start to its report, allowing for the claims that are not yet seen.

A claim is in the data only if its delay is no longer than the time for which it was watched, so the
delays seen are too short. Both estimates maximise the likelihood given that truncation.
"""

import datetime
from dataclasses import dataclass

import numpy as np
import polars as pl

from valuation.bases.convergence import NoConvergence
from valuation.errors import InputError
from valuation.model.arrays import FloatArray, IntArray
from valuation.model.coded_warning import coded

#: Delays are counted in calendar months of 31 days, so that a leap year makes none longer.
_MONTH, _YEAR = 31, 372
#: The months at which the share unreported is given. It is given half-yearly after these.
_MONTHS = (0, 0.25, 0.5, 1, 2, 3, 4, 5, 6, 8, 10, 12, 15, 18, 21, 24)
#: Snapshots only place a report between two dates, which supports fewer points; then yearly.
_COARSE_MONTHS = (0, 1, 2, 4, 6, 9, 12, 18, 24)
_DECIMALS = 6
#: With fewer claims than this watched for as long as the longest delay, its share is unsure.
_FEW = 30
#: Longer delays may well exist if more than this share of claims is reported in the last quarter
#: of the time for which any was watched.
_STILL_COMING = 0.01
_MOST_STEPS, _SETTLED = 20_000, 1e-9


@dataclass(frozen=True)
class Delay:
    """`unreported` pairs years since a claim with the share not yet reported, as the rules do.

    It is estimated from so many `claims`. Those `not_yet_reported` began in the same time, and are
    still unknown on `date`.
    """

    unreported: list[list[float]]
    date: datetime.date
    claims: float
    not_yet_reported: float
    warnings: tuple[str, ...] = ()

    @property
    def frame(self) -> pl.DataFrame:
        """`years` and `unreported`."""
        return pl.DataFrame(self.unreported, schema=["years", "unreported"], orient="row")

    @property
    def mean_years(self) -> float:
        """The mean delay: the area under the share unreported, which is 1 at 0."""
        years, shares = np.array([[0, 1], *self.unreported]).T
        return float(np.diff(years) @ (shares[1:] + shares[:-1]) / 2)


def from_reports(claims: pl.DataFrame, date: datetime.date, longest: float | None = None) -> Delay:
    """From each `claim_date`, `report_date` and `count`, for the reports made by `date`.

    This is the chain ladder on a triangle of days, which is Lynden-Bell's estimate.
    """
    counts, watched = claims["count"].to_numpy(), _since_claim(claims, pl.lit(date))
    delays = np.minimum(_since_claim(claims, pl.col("report_date")), _limit(longest))
    size = watched.max() + 2
    reported = np.bincount(delays, counts, size)
    # Those reported by each delay, among the claims that have been watched for that long.
    known = (reported - np.bincount(watched + 1, counts, size)).cumsum()
    if (reported < 0).any():
        raise InputError.of(
            "after some delay, more claims are withdrawn than reported",
            "Leave out the claims that were withdrawn, and their reports",
            column="count",
        )
    later = np.flatnonzero(reported)[1:]
    if (known[later] <= reported[later]).any():
        raise _too_few()
    factors = np.ones(size + 1)
    factors[later] = 1 - reported[later] / known[later]
    shares = np.cumprod(factors[::-1])[::-1][1:]
    shares[: delays.min()] = 0
    knots = _knots(_MONTHS, 6, delays.max())
    curve: FloatArray = shares[np.minimum(knots, size - 1)]
    unseen = counts @ (1 / shares[watched] - 1)
    return _delay(knots, curve, date, counts, float(unseen), watched, delays.max())


def from_sightings(
    claims: pl.DataFrame, date: datetime.date, longest: float | None = None
) -> Delay:
    """From each `claim_date`, and the dates on which it was `unseen`, `first_seen` and `last_seen`.

    A claim that ends before it is reported is never seen, which also makes delays look short. So
    each counts as watched only until it was last seen. The share reported is linear between its
    points, whose steps are found by Turnbull's equations of self-consistency.
    """
    after, by, watched = (
        _since_claim(claims, pl.col(name)) for name in ("unseen", "first_seen", "last_seen")
    )
    # A claim is known on its own day at the earliest, and on that day in part.
    limit, by, watched = _limit(longest), by + 1, watched + 1
    after = np.clip(after + 1, 0, limit - 1)
    cases, counts = np.unique([after, by, watched], axis=1, return_counts=True)
    telling = (cases[0] > 0) | (cases[1] < cases[2])
    if not (cases[1] < cases[2]).any():
        raise InputError.of(
            "no claim is in a later snapshot than its first, so none tells of the delay",
            "Load at least three snapshots, or give a file of claim and report dates",
        )
    knots = _knots(_COARSE_MONTHS, 12, after.max() + 1)
    knots = np.unique(np.minimum(knots, limit))
    before, upto, ever = (
        np.clip((day[:, None] - knots[:-1]) / np.diff(knots), 0, 1) for day in cases
    )
    steps = _self_consistent((upto - before)[telling], ever[telling], counts[telling])
    curve = np.append(0, steps.cumsum())
    open_today = watched[(claims["last_seen"] == date).to_numpy()]
    unseen = (1 / np.interp(open_today, knots, curve) - 1).sum()
    return _delay(knots, curve, date, np.ones(len(claims)), float(unseen), watched, after.max())


def _self_consistent(seen: FloatArray, could_be: FloatArray, counts: IntArray) -> FloatArray:
    """The chance of each span of delay. Both arrays are (case, span): the share of it covered."""
    steps = np.full(seen.shape[1], 1 / seen.shape[1])
    likelihood = -np.inf
    for _ in range(_MOST_STEPS):
        found, possible = seen @ steps, could_be @ steps
        likelihood, earlier = counts @ np.log(found / possible) / counts.sum(), likelihood
        if abs(likelihood - earlier) < _SETTLED:
            return steps
        steps = steps * np.sqrt(((counts / found) @ seen) / ((counts / possible) @ could_be))
        steps /= steps.sum()
    raise _too_few()


def _delay(
    knots: IntArray,
    reported: FloatArray,
    date: datetime.date,
    counts: FloatArray,
    unseen: float,
    watched: IntArray,
    longest: int,
) -> Delay:
    shares = np.abs(1 - reported).round(_DECIMALS)
    shares[0] = 1
    last = int(np.argmax(shares == 0))
    level = np.append(np.diff(shares) == 0, False)
    kept = [n for n in range(1, last + 1) if n == last or not (level[n - 1] and level[n])]
    pairs = [[round(float(knots[n]) / _YEAR, _DECIMALS), float(shares[n])] for n in kept]
    warnings = []
    if (few := counts[watched >= longest].sum()) < _FEW:
        warnings.append(coded("delay-few-claims", count=round(few), years=longest / _YEAR))
    if np.interp(0.75 * watched.max(), knots, shares) > _STILL_COMING:
        warnings.append(coded("delay-short-history", years=watched.max() / _YEAR))
    return Delay(pairs, date, float(counts.sum()), unseen, tuple(warnings))


def _since_claim(claims: pl.DataFrame, day: pl.Expr) -> IntArray:
    def count(date: pl.Expr) -> pl.Expr:
        return date.dt.year() * _YEAR + date.dt.month().cast(pl.Int64) * _MONTH + date.dt.day()

    return claims.select(count(day) - count(pl.col("claim_date"))).to_series().to_numpy()


def _knots(months: tuple[float, ...], then_every: int, longest: int) -> IntArray:
    """From 0 to the first point by which the longest delay is over."""
    later = np.arange(months[-1], longest / _MONTH + then_every, then_every)
    knots: IntArray = np.unique(np.rint(np.append(months, later) * _MONTH)).astype(np.int64)
    return knots[: np.searchsorted(knots, max(longest, 1)) + 1]


def _limit(longest: float | None) -> int:
    if longest is not None and not 1 / 12 <= longest <= 100:
        remedy = "Give it in years, from a month to a century"
        raise InputError.of("this is no longest delay", remedy, key="longest", value=f"{longest:g}")
    return round((longest or 10_000) * _YEAR)


def _too_few() -> InputError:
    return NoConvergence.of(
        "the oldest claims all have long delays, so the claims still to come have no bound",
        "Set the longest delay with --longest, or leave those claims out with --since",
    )
