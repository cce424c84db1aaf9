"""The periods of a run-off, where they recur as months, quarters and years do."""

from typing import NamedTuple

import numpy as np

from valuation.engine.calendar import CYCLE
from valuation.engine.compiled import inlined
from valuation.engine.steps import YEARS_A_DAY
from valuation.model.arrays import FloatArray
from valuation.model.curve import DAYS_A_YEAR

_CYCLE_DAYS = CYCLE * DAYS_A_YEAR


class Periods(NamedTuple):
    """Period j is the days (`ends[j]`, `ends[j + 1]`], and they run on past every life.

    `cycles` is (j, 4): `ends[j]`, and the same date in the next three years.
    """

    ends: FloatArray
    cycles: FloatArray
    a_year: int


def recurring(days: FloatArray, limiting_age: int) -> Periods | None:
    """The periods that end on `days`, from 0, unless they are irregular or span under a cycle."""
    for a_year in (1, 4, 12):
        lag = CYCLE * a_year
        # A cycle that holds February 2100 is a day short.
        if len(days) > lag and np.isin(days[lag:] - days[:-lag], (1460, _CYCLE_DAYS)).all():
            laps = np.arange(1, limiting_age // CYCLE + 4)[:, None]
            ends = np.append(days, days[-lag:] + laps * _CYCLE_DAYS)
            later = np.arange(len(ends))[:, None] + a_year * np.arange(CYCLE)
            return Periods(ends, ends.take(later, mode="clip"), a_year)
    return None


@inlined
def period_of(periods: Periods, day: float) -> int:
    """The period that holds a day, or -1 for the valuation date and before."""
    if day <= 0:
        return -1
    period = int(day * YEARS_A_DAY * periods.a_year)
    while periods.ends[period] >= day:
        period -= 1
    while periods.ends[period + 1] < day:
        period += 1
    return period
