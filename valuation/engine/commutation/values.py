"""Present values, looked up in commutation columns on each policy's real dates."""

import math

import numpy as np
from numpy.typing import NDArray

from valuation.engine.commutation.columns import CYCLE, Columns, columns_of, is_dated, repeats
from valuation.engine.commutation.paths import multiply, set_diagonal, set_inverse
from valuation.engine.contract.legs import When
from valuation.engine.contract.records import STOP, Contracts, Record
from valuation.engine.inputs.rates import YEARS_A_DAY, Rates, monthly_date, months_run
from valuation.engine.jit.compiled import inlined, kernel, part
from valuation.engine.jit.fours import added_up, four, plus_product, read, write
from valuation.model.arrays import FloatArray, IntArray

_MONTHS_IN_CYCLE = 48
#: By frequency, the months between instalments. To divide would take longer than to look them up.
_STRIDES = 12 // np.maximum(np.arange(13), 1)


@kernel
def value(
    rates: Rates,
    contracts: Contracts,
    shares: FloatArray,
    places: IntArray,
    due_days: NDArray[np.int32],
    breaks: IntArray,
    rows: IntArray,
    values: FloatArray,
) -> None:
    """Fill (leg, policy) for `rows` that have the same forces, youngest first.

    `due_days` is (day of the month, month). They repeat in each cycle between any two `breaks`.
    """
    columns = columns_of(rates, contracts, contracts.policies[rows[0]], shares, places)
    years, size, width = columns.whole_years.shape
    paths, lives = np.zeros((years + 2, size, width)), np.zeros((years, width))
    _look_up(rates, contracts, places, due_days, breaks, rows, values, columns, paths, lives)


@part
def _look_up(
    rates: Rates,
    contracts: Contracts,
    places: IntArray,
    due_days: NDArray[np.int32],
    breaks: IntArray,
    rows: IntArray,
    values: FloatArray,
    columns: Columns,
    paths: FloatArray,
    lives: FloatArray,
) -> None:
    """By year, `paths` lead from the last birthday to each, and `lives` is who is there."""
    cohort, last, years = -1, rows[0], len(columns.whole_years)
    for row in rows:
        policy = contracts.policies[row]
        today = int(-policy.birth) - columns.first
        alike = cohort >= 0 and policy.birth == contracts.policies[last].birth
        if not alike:
            set_inverse(
                columns.since_birthday[today], len(contracts.statuses), paths[-1], paths[-2]
            )
        for status in range(len(contracts.statuses)):
            alike &= contracts.start[row, status] == contracts.start[last, status]
        if columns.years[today] != cohort:
            cohort = columns.years[today]
            set_diagonal(paths[cohort], 1.0)
            for year in range(cohort, years - 1):
                multiply(paths[year], columns.whole_years[year], paths[year + 1])
        if not alike:
            _set_lives(contracts.start[row], paths, cohort, lives)
        for number, leg in enumerate(contracts.legs):
            place, found = places[number], contracts.amounts[row, number]
            if is_dated(leg):
                days = due_days[np.uint64(policy.issue_day)]
                found *= _dated(rates, contracts, row, leg, place, days, breaks, columns, lives)
            else:
                found *= _continuous(rates, contracts, row, leg, place, columns, lives)
            values[number, row] = found
        last = row


@part
def _set_lives(start: FloatArray, paths: FloatArray, cohort: int, lives: FloatArray) -> None:
    """Take a life back from today to its last birthday, by the last of `paths`, and then on."""
    size, runs, back = paths.shape[1], lives.shape[1] >> 2, paths[-1]
    for run in range(cohort * runs, len(lives) * runs):
        write(lives, run, four(0.0))
    for row in range(size):
        traced = 0.0
        for status in range(len(start)):
            traced += start[status] * back[status, row] if start[status] else 0.0
        for run in range(runs):
            for year in range(cohort, len(lives)):
                place, path = year * runs + run, read(paths, (year * size + row) * runs + run)
                write(lives, place, plus_product(read(lives, place), four(traced), path))


@inlined
def _sum(
    columns: Columns,
    place: int,
    lives: FloatArray,
    days: NDArray[np.int32],
    offset: int,
    months: tuple[int, int, int],
) -> float:
    """What 1 is worth on the day of each month in a range, as far as the columns go."""
    month, beyond, stride = months
    last = len(columns.years) - offset
    if days[np.uint64(month)] >= last:
        return 0.0
    while days[np.uint64(beyond - 1)] >= last:
        beyond -= 1
    dues, years, value = columns.dues[place], columns.years, four(0.0)
    runs, width = dues.shape[1] >> 2, lives.shape[1] >> 2
    for run in range(runs):
        for due in range(np.uint64(month), np.uint64(beyond), np.uint64(stride)):
            day = days[due] + offset
            life = read(lives, years[np.uint64(day)] * width + run)
            value = plus_product(value, life, read(dues, day * runs + run))
    return added_up(value)


@inlined
def _dated(
    rates: Rates,
    contracts: Contracts,
    row: int,
    leg: Record,
    place: int,
    days: NDArray[np.int32],
    breaks: IntArray,
    columns: Columns,
    lives: FloatArray,
) -> float:
    policy, stop = contracts.policies[row], contracts.dates[row, STOP]
    levels = contracts.levels[policy.profile]
    today, issued = int(-policy.birth) - columns.first, policy.issue_month
    if leg.when == When.AT_END:
        found = _sum(columns, place, lives, days, today + int(stop) - days[0], (0, 1, 1))
        return float(found * levels[leg.level, months_run(rates.firsts, policy, stop) // 12])
    last = min(contracts.dates[row, leg.until], stop) - leg.in_advance
    stride, value = _STRIDES[leg.frequency], 0.0
    month = issued + _first_due(leg, policy.months + 1)
    beyond, limit = issued + months_run(rates.firsts, policy, last) + 1, 0
    while month < beyond:
        if repeats(leg):
            while breaks[limit] <= month:
                limit += 1
            end = issued + _first_due(leg, min(breaks[limit], beyond) - issued)
            # A column holds every later cycle, so those after the end are taken off again.
            first_cycle = month, min(end, month + _MONTHS_IN_CYCLE), stride
            last_cycle = max(month, end - _MONTHS_IN_CYCLE), end, stride
            value += _sum(columns, place, lives, days, today, first_cycle)
            value -= _sum(columns, place, lives, days, today + CYCLE, last_cycle)
        else:
            year = (month - issued) // 12
            end = issued + 12 * (year + 1)
            found = _sum(columns, place, lives, days, today, (month, min(end, beyond), stride))
            value += found * levels[leg.level, year]
        month = end
    return float(value / leg.frequency)


@inlined
def _first_due(leg: Record, months: int) -> int:
    """The months from issue to the first instalment that is at least so many after it."""
    return int((months * leg.frequency + 11) // 12 * _STRIDES[leg.frequency])


@inlined
def _continuous(
    rates: Rates,
    contracts: Contracts,
    row: int,
    leg: Record,
    place: int,
    columns: Columns,
    lives: FloatArray,
) -> float:
    """Policy year by policy year, unless the leg has no schedule."""
    policy, value, paid, end = contracts.policies[row], 0.0, 0.0, 0.0
    last = min(contracts.dates[row, leg.until], contracts.dates[row, STOP])
    today, year = int(-policy.birth) - columns.first, policy.months // 12
    while end < last:
        anniversary = policy.issue_month + 12 * (year + 1)
        end = min(monthly_date(rates.firsts, anniversary, policy.issue_day), last)
        end, so_far = end if leg.level else last, 0.0
        day = today + int(end)
        for source in range(columns.since_birthday.shape[1]):
            so_far += lives[columns.years[day], source] * columns.since_birthday[day, source, place]
        if leg.inflation:
            so_far *= math.exp(leg.inflation * end * YEARS_A_DAY)
        value += (so_far - paid) * contracts.levels[policy.profile, leg.level, year]
        paid, year = so_far, year + 1
    return value
