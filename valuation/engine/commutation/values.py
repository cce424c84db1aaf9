"""Present values, looked up in commutation columns on each policy's real dates."""

import math

import numpy as np
from numpy.typing import NDArray

from valuation.engine.commutation.cohort import Cohort, join, new_cohort, paid_by, worth
from valuation.engine.commutation.columns import CYCLE, Columns, is_dated, repeats
from valuation.engine.contract.legs import When
from valuation.engine.contract.records import STOP, Contracts, Record
from valuation.engine.inputs.rates import YEARS_A_DAY, Rates, monthly_date, months_run
from valuation.engine.jit.compiled import inlined, kernel, part
from valuation.model.arrays import FloatArray, IntArray

_MONTHS_IN_CYCLE = 48
#: By frequency, the months between instalments. To divide would take longer than to look them up.
_STRIDES = 12 // np.maximum(np.arange(13), 1)


@kernel
def value(
    rates: Rates,
    contracts: Contracts,
    columns: Columns,
    places: IntArray,
    due_days: NDArray[np.int32],
    breaks: IntArray,
    rows: IntArray,
    values: FloatArray,
) -> None:
    """Fill (leg, policy) for `rows` that have the same forces, youngest first.

    `due_days` is (day of the month, month). They repeat in each cycle between any two `breaks`.
    """
    _look_up(rates, contracts, places, due_days, breaks, rows, values, columns, new_cohort(columns))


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
    cohort: Cohort,
) -> None:
    last = -1
    for row in rows:
        policy, at = contracts.policies[np.uint64(row)], np.uint64(row)
        today = int(-policy.birth) - columns.first
        join(columns, cohort, last, today, contracts.start[at])
        stop, last = contracts.dates[at, STOP], today
        for number, leg in enumerate(contracts.legs):
            place, until = places[number], min(contracts.dates[at, np.uint64(leg.until)], stop)
            levels = contracts.levels[np.uint64(policy.profile), np.uint64(leg.level)]
            if is_dated(leg):
                days = due_days[np.uint64(policy.issue_day)]
                found = _dated(
                    rates, policy, leg, place, levels, until, days, breaks, columns, cohort
                )
            else:
                found = _continuous(rates, policy, leg, place, levels, until, columns, cohort)
            values[number, at] = found * contracts.amounts[at, number]


@inlined
def _dated(
    rates: Rates,
    policy: Record,
    leg: Record,
    place: int,
    levels: FloatArray,
    until: float,
    days: NDArray[np.int32],
    breaks: IntArray,
    columns: Columns,
    cohort: Cohort,
) -> float:
    today, issued = int(-policy.birth) - columns.first, policy.issue_month
    months = months_run(rates.firsts, policy, until - leg.in_advance)
    if leg.when == When.AT_END:
        found = worth(columns, cohort, place, days, today + int(until) - days[0], (0, 1, 1))
        return float(found * levels[months // 12])
    stride, value, limit = _STRIDES[np.uint64(leg.frequency)], 0.0, 0
    month, beyond = issued + _first_due(leg, policy.months + 1), issued + months + 1
    while month < beyond:
        year = (month - issued) // 12
        end = issued + 12 * (year + 1)
        level, offset, dues = levels[year], today, (month, min(end, beyond), stride)
        if repeats(leg):
            while breaks[limit] <= month:
                limit += 1
            end = issued + _first_due(leg, min(breaks[limit], beyond) - issued)
            dues = month, min(end, month + _MONTHS_IN_CYCLE), stride
        for _ in range(1 + repeats(leg)):
            value += level * worth(columns, cohort, place, days, offset, dues)
            # Such a column holds every later cycle, so those after the end are taken off again.
            level, offset = -level, today + CYCLE
            dues = max(month, end - _MONTHS_IN_CYCLE), end, stride
        month = end
    return float(value / leg.frequency)


@inlined
def _first_due(leg: Record, months: int) -> int:
    """The months from issue to the first instalment that is at least so many after it."""
    instalments = np.uint64(months * leg.frequency + 11) // np.uint64(12)
    return int(np.int64(instalments) * _STRIDES[np.uint64(leg.frequency)])


@inlined
def _continuous(
    rates: Rates,
    policy: Record,
    leg: Record,
    place: int,
    levels: FloatArray,
    until: float,
    columns: Columns,
    cohort: Cohort,
) -> float:
    """Policy year by policy year, unless the leg has no schedule."""
    today, year = int(-policy.birth) - columns.first, policy.months // 12
    value = paid = end = 0.0
    while end < until:
        end = until
        if leg.level:
            anniversary = policy.issue_month + 12 * (year + 1)
            end = min(monthly_date(rates.firsts, anniversary, policy.issue_day), until)
        so_far = paid_by(columns, cohort, place, today + int(end))
        if leg.inflation:
            so_far *= math.exp(leg.inflation * end * YEARS_A_DAY)
        value += (so_far - paid) * levels[year]
        paid, year = so_far, year + 1
    return value
