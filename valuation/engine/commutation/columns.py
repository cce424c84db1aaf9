"""The commutation columns of one set of forces, for each whole day of age.

Births and due dates fall on whole days, so no figure is ever interpolated. Each day is measured
from the last birthday, which keeps every factor near 1.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from valuation.engine.commutation.paths import multiply, padded, set_diagonal, set_exponential
from valuation.engine.contract.legs import When
from valuation.engine.contract.records import NONE, Contracts, Record
from valuation.engine.inputs.rates import YEARS_A_DAY, Rates, year_of
from valuation.engine.jit.compiled import inlined, kernel, part
from valuation.engine.jit.fours import added_up, four, plus_product, read, write
from valuation.model.arrays import FloatArray, IntArray
from valuation.model.curve import DAYS_A_YEAR

#: Due dates and birthdays both repeat after four years, which have this many days.
CYCLE = 1461


class Columns(NamedTuple):
    """Days count from the `first`, and years from the age in that day."""

    first: int
    statuses: int
    birthdays: IntArray  # (year): its first day; and then the number of days
    years: NDArray[np.uint8]  # (day)
    since_birthday: FloatArray  # (day, from, to): a path
    whole_years: FloatArray  # (year, from, to): a path
    #: (leg, day, status on the last birthday): what 1 due on that day is worth. For a leg with no
    #: schedule, that includes 1 due in each later cycle.
    dues: FloatArray


@inlined
def is_dated(leg: Record) -> bool:
    """Whether a leg is paid on certain days, and not continuously."""
    return bool(leg.when == When.AT_END or (leg.when == When.IN_STATUS and leg.frequency > 0))


@inlined
def repeats(leg: Record) -> bool:
    """Whether a leg's instalments are the same in every cycle."""
    return bool(leg.when == When.IN_STATUS and leg.level == 0)


@kernel
def columns_of(
    rates: Rates, contracts: Contracts, row: int, shares: FloatArray, places: IntArray
) -> Columns:
    """From a policy's last birthday on. `shares` multiply the moves' forces.

    `places` gives each leg's column: in a path, or else in `dues`.
    """
    policy = contracts.policies[row]
    age, statuses = int(-policy.birth * YEARS_A_DAY), len(contracts.statuses)
    dated = 0
    for leg in contracts.legs:
        dated += is_dated(leg)
    size, first = statuses + len(places) - dated, math.ceil(age * DAYS_A_YEAR)
    # The limiting birthday can be a little after the limiting age.
    days = int(rates.limiting_age * DAYS_A_YEAR) + 4 - first
    columns = Columns(
        first,
        statuses,
        np.full(rates.limiting_age - age + 2, days),
        np.empty(days, np.uint8),
        np.empty((days, size, padded(size))),
        np.zeros((rates.limiting_age - age + 1, size, padded(size))),
        np.zeros((dated, days, padded(statuses))),
    )
    work = np.zeros((6, size, padded(size)))
    _set_paths(rates, contracts, policy, shares, places, age, columns, work)
    work = np.zeros((4, size, padded(size)))
    for number, leg in enumerate(contracts.legs):
        if is_dated(leg):
            _set_dues(contracts, number, columns, columns.dues[places[number]], work)
    return columns


@part
def _set_paths(
    rates: Rates,
    contracts: Contracts,
    policy: Record,
    shares: FloatArray,
    places: IntArray,
    age: int,
    columns: Columns,
    work: FloatArray,
) -> None:
    """In steps that end on each day, each birthday and each change of rates."""
    now, cell, year, day, known = age * DAYS_A_YEAR, 0, 0, 0, -1.0
    path, step, spare, other = work[0], work[1], work[0], work[2]
    set_diagonal(path, 1.0)
    columns.birthdays[0] = 0
    while day < len(columns.years):
        while rates.cell_starts[cell + 1] <= now:
            cell, known = cell + 1, -1.0
        birthday = (age + year + 1) * DAYS_A_YEAR
        end = min(float(columns.first + day), birthday, rates.cell_starts[cell + 1])
        if end - now != known or rates.slopes.size:
            known, middle = end - now, (now + end) / 2 - rates.cell_starts[cell]
            _set_generator(rates, contracts, policy, shares, places, cell, middle, work[3])
            set_exponential(work[3], len(contracts.statuses), known * YEARS_A_DAY, step, work[4:])
        if end == birthday:
            multiply(path, step, columns.whole_years[year])
            path, year = spare, year + 1
            set_diagonal(path, 1.0)
            columns.birthdays[year] = day
        elif end == columns.first + day:
            multiply(path, step, columns.since_birthday[day])
            path = columns.since_birthday[day]
            columns.years[day], day = year, day + 1
        else:
            spare, other = other, spare
            multiply(path, step, spare)
            path = spare
        now = end


@inlined
def _set_generator(
    rates: Rates,
    contracts: Contracts,
    policy: Record,
    shares: FloatArray,
    places: IntArray,
    cell: int,
    days: float,
    generator: FloatArray,
) -> None:
    """The slope of a path, so many `days` into a cell."""
    interest = rates.interest[0] if math.isnan(policy.interest) else policy.interest
    set_diagonal(generator, -interest)
    for number, move in enumerate(contracts.moves):
        force = _force(rates, contracts, policy, move, cell, days) * shares[number]
        generator[move.origin, move.origin] -= force
        if move.target >= 0:
            generator[move.origin, move.target] += force
    for payment in contracts.payments:
        leg, rate = contracts.legs[payment.leg], payment.multiple
        if payment.move != NONE:
            move = contracts.moves[payment.move]
            rate *= _force(rates, contracts, policy, move, cell, days) * shares[payment.move]
        if not is_dated(leg):
            generator[payment.status, places[payment.leg]] += rate
            generator[places[payment.leg], places[payment.leg]] = -leg.inflation


@part
def _force(
    rates: Rates, contracts: Contracts, policy: Record, move: Record, cell: int, days: float
) -> float:
    """The basis's part in a move's force: NaN before its first calendar year."""
    year = year_of(rates, policy.birth_year, cell)
    if move.cause < 0 or year < 0:
        return 1.0 if year >= 0 else math.nan
    place = 0, policy.sex, year, 0, cell, contracts.statuses[move.origin].state, move.cause
    slope = rates.slopes[place] if rates.slopes.size else 0.0
    return float(rates.forces[place] + slope * days * YEARS_A_DAY)


@part
def _set_dues(
    contracts: Contracts, number: int, columns: Columns, dues: FloatArray, work: FloatArray
) -> None:
    statuses, days, known = len(contracts.statuses), len(columns.years), -1
    multiples, width = work[0, 0], work.shape[2] >> 2
    set_diagonal(work[0], 0.0)
    for payment in contracts.payments:
        multiples[payment.status] += payment.multiple * (payment.leg == number)
    for day in range(days):
        for status in range(statuses):
            due, row = four(0.0), (day * len(work[0]) + status) * width
            for run in range(dues.shape[1] >> 2):
                due = plus_product(
                    due, read(columns.since_birthday, row + run), read(multiples, run)
                )
            dues[day, status] = added_up(due)
    runs, back = dues.shape[1] >> 2, work[3]
    for day in range(days - CYCLE - 1 if repeats(contracts.legs[number]) else -1, -1, -1):
        if columns.years[day] != known:
            known = columns.years[day]
            multiply(columns.whole_years[known], columns.whole_years[known + 1], work[1])
            multiply(columns.whole_years[known + 2], columns.whole_years[known + 3], work[2])
            multiply(work[1], work[2], work[0])
            for status in range(statuses):
                for other in range(statuses):
                    back[other, status] = work[0, status, other]
        for run in range(runs):
            value = read(dues, day * runs + run)
            for other in range(statuses):
                later = four(dues[day + CYCLE, other])
                value = plus_product(value, later, read(back[other], run))
            write(dues, day * runs + run, value)
