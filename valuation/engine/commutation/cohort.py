"""Commutation columns as the lives of one age see them, from their last birthday."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from valuation.engine.commutation.columns import Columns
from valuation.engine.commutation.paths import multiply, set_diagonal, set_inverse
from valuation.engine.jit.compiled import inlined, part, routine
from valuation.engine.jit.fours import added_up, four, plus_product, read, write
from valuation.model.arrays import BoolArray, FloatArray


class Cohort(NamedTuple):
    paths: FloatArray  # (year, from, to): from that birthday to each later one
    dues: FloatArray  # as those of the columns, but by the status on that birthday
    known: BoolArray  # (leg, year): whether those have been worked out
    work: FloatArray  # the path back from today to that birthday, and one more
    life: FloatArray  # who, on that birthday, would be today's policy


@routine
def new_cohort(columns: Columns) -> Cohort:
    years, size, width = columns.whole_years.shape
    return Cohort(
        np.zeros((years, size, width)),
        np.empty(columns.dues.shape),
        np.zeros((len(columns.dues), years), np.bool_),
        np.zeros((2, size, width)),
        np.zeros(width),
    )


@inlined
def join(columns: Columns, cohort: Cohort, last: int, today: int, start: FloatArray) -> None:
    """Take up a policy on its day of age, after one whose day was `last`, or -1."""
    if today != last:
        _set_day(columns, cohort, last, today)
    runs = len(cohort.life) >> 2
    for run in range(runs):
        life = four(0.0)
        for status, share in enumerate(start):
            if share:
                life = plus_product(life, four(share), read(cohort.work, status * runs + run))
        write(cohort.life, run, life)


@part
def _set_day(columns: Columns, cohort: Cohort, last: int, today: int) -> None:
    set_inverse(columns.since_birthday[today], columns.statuses, cohort.work[0], cohort.work[1])
    if last < 0 or columns.years[today] != columns.years[last]:
        set_diagonal(cohort.paths[columns.years[today]], 1.0)
        for year in range(columns.years[today], len(cohort.paths)):
            if year + 1 < len(cohort.paths):
                multiply(cohort.paths[year], columns.whole_years[year], cohort.paths[year + 1])
            for place in range(len(cohort.known)):
                cohort.known[place, year] = False


@inlined
def worth(
    columns: Columns,
    cohort: Cohort,
    place: int,
    days: NDArray[np.int32],
    offset: int,
    months: tuple[int, int, int],
) -> float:
    """What 1 is worth on the day of each month in a range, as far as the columns go."""
    (month, beyond, stride), limit = months, len(columns.years) - offset
    if days[np.uint64(month)] >= limit:
        return 0.0
    while days[np.uint64(beyond - 1)] >= limit:
        beyond -= 1
    first = columns.years[np.uint64(days[np.uint64(month)] + offset)]
    last = columns.years[np.uint64(days[np.uint64(beyond - 1)] + offset)]
    for year in range(first, last + 1):
        if not cohort.known[np.uint64(place), np.uint64(year)]:
            _set_dues(columns, cohort, place, year)
    runs, value, one = cohort.dues.shape[2] >> 2, four(0.0), four(1.0)
    for run in range(runs):
        # Two sums take turns, so that neither waits for the other.
        this, other, start = (
            four(0.0),
            four(0.0),
            (place * len(columns.years) + offset) * runs + run,
        )
        for due in range(np.uint64(month), np.uint64(beyond), np.uint64(stride)):
            this, other = (
                other,
                plus_product(this, read(cohort.dues, start + days[due] * runs), one),
            )
        value = plus_product(value, plus_product(this, other, one), read(cohort.life, run))
    return added_up(value)


@part
def _set_dues(columns: Columns, cohort: Cohort, place: int, year: int) -> None:
    path, turned, dues = cohort.paths[year], cohort.work[1], columns.dues[place]
    statuses, runs = columns.statuses, dues.shape[1] >> 2
    set_diagonal(turned, 0.0)
    for status in range(statuses):
        for other in range(statuses):
            turned[other, status] = path[status, other]
    for day in range(columns.birthdays[year], columns.birthdays[year + 1]):
        for run in range(runs):
            value = four(0.0)
            for other in range(statuses):
                value = plus_product(value, four(dues[day, other]), read(turned[other], run))
            write(cohort.dues[place], day * runs + run, value)
    cohort.known[place, year] = True


@inlined
def paid_by(columns: Columns, cohort: Cohort, place: int, day: int) -> float:
    """What a continuous leg has paid from today to a day of age, in the prices of that day."""
    at, paid = np.uint64(day), 0.0
    path, rest = cohort.paths[columns.years[at]], columns.since_birthday[at]
    for row in range(np.uint64(len(path))):
        onward = 0.0
        for column in range(np.uint64(len(path))):
            onward += path[row, column] * rest[column, np.uint64(place)]
        paid += cohort.life[row] * onward
    return paid
