"""Due dates, as days from the valuation date."""

from dataclasses import dataclass
from datetime import date
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from valuation.engine.compiled import shared
from valuation.model.arrays import FloatArray
from valuation.model.curve import DAYS_A_YEAR

#: Months between instalments.
STRIDES = (1, 3, 6, 12)
DAYS_IN_SHORTEST_MONTH, DAYS_IN_LONGEST_MONTH = 28, 31
#: The years after which dates recur.
CYCLE = 4
#: The engine reads this many due dates at a time: more than any year of age holds.
DUES_AT_ONCE = 16


@dataclass(frozen=True, eq=False)
class Calendar:
    """The months around a valuation date, numbered from the first in the table.

    `firsts` holds each month's first day. `dues` is (stride, day of the month, position): within
    a row the months are ordered so that a policy's successive instalments lie side by side, month
    m being at (m % stride) * (months / stride) + m // stride.

    The `ideal` calendar of a price has twelve equal months a year, and stands just before day 0.
    """

    firsts: FloatArray
    dues: FloatArray
    this_month: int
    ideal: bool

    @cached_property
    def cycles(self) -> FloatArray:
        """(month, 4): its first day, and those of the same month in the next three years."""
        months = np.arange(len(self.firsts))[:, None] + 12 * np.arange(CYCLE)
        return self.firsts.take(months, mode="clip")

    @cached_property
    def year_moments(self) -> FloatArray:
        """(month, k - 1, 4): over a year of `cycles`, the mean kth power of the time since then."""
        months = np.arange(len(self.cycles))[:, None] + np.arange(12)
        days = self.cycles.take(months, axis=0, mode="clip") - self.cycles[:, None]
        years = days / DAYS_A_YEAR
        powers = np.stack([years, years * years, years * years * years], axis=1)
        return np.ascontiguousarray(powers.mean(axis=2), dtype=np.float64)

    @cached_property
    def leap_breaks(self) -> FloatArray:
        """The Februaries, such as 2100's, across which dates do not recur every four years."""
        lengths = np.diff(self.firsts)
        return np.append(self.firsts[48:-1][lengths[48:] < lengths[:-48]], np.inf)


@shared
def place(firsts: FloatArray, days: Any) -> tuple[Any, Any]:
    """The month of each day, and its day within that month, counted from 0."""
    month = np.int64(np.floor((days - firsts[0] - 8) * (12 / DAYS_A_YEAR)))
    month = np.minimum(np.maximum(month, 0), len(firsts) - 3)
    month = month + (firsts[month + 1] <= days)
    return month, np.int64(
        np.minimum(np.maximum(days - firsts[month], 0), DAYS_IN_LONGEST_MONTH - 1)
    )


@shared
def day_in(firsts: FloatArray, month: Any, day: Any) -> Any:
    """That day of that month, clipped to its end. Months beyond the table are its last."""
    month = np.minimum(month, len(firsts) - 2)
    return np.minimum(firsts[month] + day, firsts[month + 1] - 1)


@lru_cache(maxsize=8)
def calendar_around(valuation_date: date | None, limiting_age: int) -> Calendar:
    """A calendar that spans every life. With no date, it is the ideal one."""
    this_month = 12 * (limiting_age + 2)
    months = 2 * this_month + 12 * (DUES_AT_ONCE + 1)
    offsets = np.arange(months + 1) - this_month
    if valuation_date is None:
        firsts: FloatArray = offsets.astype(np.float64) * (DAYS_A_YEAR / 12)
    else:
        starts = (np.datetime64(valuation_date, "M") + offsets).astype("datetime64[D]")
        firsts = (starts - np.datetime64(valuation_date, "D")).astype(np.float64)
    monthly = day_in(firsts, np.arange(months), np.arange(DAYS_IN_LONGEST_MONTH)[:, None])
    dues = np.stack(
        [np.hstack([monthly[:, first::stride] for first in range(stride)]) for stride in STRIDES]
    )
    return Calendar(firsts, np.ascontiguousarray(dues), this_month, ideal=valuation_date is None)
