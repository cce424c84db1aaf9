"""Calendar months, with every date as a number of days from the valuation date."""

from dataclasses import dataclass
from datetime import date
from functools import cached_property, lru_cache

import numpy as np

from valuation.model.arrays import FloatArray, IntArray
from valuation.model.curve import DAYS_A_YEAR
from valuation.model.product import MAX_MONTHS

NEVER = np.inf
DAYS_A_MONTH = DAYS_A_YEAR / 12
#: Times closer than this, in days, are the same. It turns "on or before" into "before".
INSTANT = 1e-6


@dataclass(frozen=True, eq=False)
class Calendar:
    """The months around a valuation date. `firsts` holds each one's first day.

    The `ideal` calendar of a price has twelve equal months a year, and stands just before day 0.
    """

    firsts: FloatArray
    this_month: int
    ideal: bool

    def month_of(self, days: FloatArray) -> IntArray:
        """The month that holds each day. One beyond the table is taken as its first or last."""
        if self.ideal:
            months = np.floor(days / DAYS_A_MONTH) + self.this_month
            return np.asarray(np.clip(months, 0, len(self.firsts) - 2), dtype=np.int64)
        since = np.clip(days - self.firsts[0], 0, len(self._months) - 1)
        found: IntArray = self._months.take(since.astype(np.int64))
        return found

    def place(self, days: FloatArray) -> tuple[IntArray, FloatArray]:
        """The month of each day, and the days since that month's first."""
        month = self.month_of(days)
        return month, days - self.firsts.take(month)

    def day_in(self, month: IntArray | int, day: FloatArray) -> FloatArray:
        """That day of that month, counted from 0 and clipped to the month's end."""
        same: FloatArray = self.firsts.take(month, mode="clip") + day
        return same if self.ideal else np.minimum(same, self._lasts.take(month, mode="clip"))

    def months_run(self, month: IntArray, day: FloatArray, until: FloatArray) -> IntArray:
        """The whole months from that day of that month `until` a later day."""
        later = self.month_of(until)
        run: IntArray = later - month - (self.day_in(later, day) > until)
        return run

    def last_claim_day(self, days: FloatArray, months: int) -> FloatArray:
        """The last real claim date from which so many `months` end before each day."""
        month, day = self.place(days - 1)
        # Adding months clips to a month's end, so several claim dates can lead to its last day.
        return self.day_in(month - months, np.where(self.month_of(days) > month, NEVER, day))

    @cached_property
    def _lasts(self) -> FloatArray:
        return self.firsts[1:] - 1

    @cached_property
    def _months(self) -> IntArray:
        return np.repeat(np.arange(len(self.firsts) - 1), np.diff(self.firsts).astype(np.int64))


@lru_cache(maxsize=8)
def calendar_around(valuation_date: date | None, limiting_age: int) -> Calendar:
    """A calendar that spans every life and its claims' periods. With no date, the ideal one."""
    this_month = 12 * (limiting_age + 2)
    offsets = np.arange(2 * this_month + 2 * MAX_MONTHS + 1) - this_month
    if valuation_date is None:
        return Calendar(offsets.astype(np.float64) * DAYS_A_MONTH, this_month, ideal=True)
    starts = (np.datetime64(valuation_date, "M") + offsets).astype("datetime64[D]")
    firsts = (starts - np.datetime64(valuation_date, "D")).astype(np.float64)
    return Calendar(firsts, this_month, ideal=False)
