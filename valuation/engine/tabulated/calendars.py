"""What the method needs of real dates, which it otherwise takes as evenly spaced."""

from functools import lru_cache

import numpy as np

from valuation.engine.inputs.calendar import DAYS_A_MONTH, Calendar
from valuation.model.arrays import FloatArray, IntArray
from valuation.model.curve import DAYS_A_YEAR, Curve
from valuation.model.policies import FREQUENCIES

#: The daily discounts begin this long before today, as a cohort's first step may.
DAYS_BEFORE = 368
_CYCLE, _DAYS = 48, 31
#: Every month has this day, counted from 0. Later ones may be clipped to its end.
IN_EVERY_MONTH = 27


def day_of_year(month: IntArray, day: FloatArray) -> IntArray:
    """A date's column in the tables below."""
    return month % 12 * _DAYS + day.astype(np.int64)


def _dues(calendar: Calendar, frequency: int) -> tuple[IntArray, FloatArray]:
    """(day of the year, instalment): the months and days of the dues, over four years."""
    month, day = np.divmod(np.arange(12 * _DAYS)[:, None], _DAYS)
    months = calendar.this_month + month + np.arange(0, _CYCLE, 12 // frequency)
    return months, calendar.day_in(months, day.astype(np.float64))


@lru_cache(maxsize=8)
def due_offsets(calendar: Calendar) -> FloatArray:
    """(frequency, day of the year): a due in month m is on average this plus m equal months."""
    dues = (_dues(calendar, frequency) for frequency in FREQUENCIES)
    return np.array([(days - months * DAYS_A_MONTH).mean(axis=1) for months, days in dues])


@lru_cache(maxsize=8)
def due_sums(calendar: Calendar) -> FloatArray:
    """(frequency, day from `IN_EVERY_MONTH`, month, 2): earlier dues' days and squares, summed."""
    months = np.arange(len(calendar.firsts) // 12 * 12)
    days = calendar.day_in(months, np.arange(IN_EVERY_MONTH, _DAYS, dtype=np.float64)[:, None])
    powers = np.stack([days, days**2], axis=-1)
    dues = (powers.reshape(len(days), -1, 12 // frequency, 2) for frequency in FREQUENCIES)
    return np.array([(one.cumsum(axis=1) - one).reshape(powers.shape) for one in dues])


def usual_lag(frequency: int, months: int) -> float:
    """The days from a claim's start until so many months from its date have passed."""
    return months * DAYS_A_MONTH + (1.0 if frequency else 0.5)


@lru_cache(maxsize=64)
def extra_lags(calendar: Calendar, frequency: int, months: int) -> FloatArray:
    """By day of the year of issue: the mean years by which that lag is longer at its dues."""
    _, days = _dues(calendar, frequency)
    lags = days - calendar.last_claim_day(days, months)
    return np.asarray((lags.mean(axis=1) - usual_lag(frequency, months)) / DAYS_A_YEAR)


@lru_cache(maxsize=32)
def daily_discounts(curve: Curve, years: int) -> FloatArray:
    """(2, day from `DAYS_BEFORE` ago): the curve's factors, and 1 for those on a flat rate."""
    if curve.is_flat:
        return np.ones((2, 0))
    factors = curve.discount(np.arange(-DAYS_BEFORE, 366 * (years + 2)) / DAYS_A_YEAR)
    return np.array([factors, np.ones_like(factors)])
