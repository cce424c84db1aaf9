"""What becomes of a life in each state, period by period, for one birthday of a pool.

A period is cut in two pieces at the birthday, so that occupancy is smooth in each. Instalments are
then read from the occupancy at four points of a piece. Every other flow is exact.

A period's row has its transition matrix and a list of entries. Each entry is a matrix (state at the
period's start, state) that turns a `source`, such as the pool's lump sums by state, into a flow.
"""

import math
from typing import NamedTuple

import numpy as np

from valuation.engine import tally
from valuation.engine.calendar import CYCLE
from valuation.engine.cash import cash_in, staying_in_force
from valuation.engine.compiled import apart, inlined
from valuation.engine.contract import Contract
from valuation.engine.due_moments import MOMENTS, PREMIUMS, STREAMS, blend, four_at
from valuation.engine.forces import Exposure, Forces, exponent, forces_in, series
from valuation.engine.lanes import (
    Lanes,
    diagonal,
    greater,
    load,
    ones_for,
    size_of,
    store,
    zeros_like,
)
from valuation.engine.periods import Periods
from valuation.engine.steps import YEARS_A_DAY, Clock, Step, clock_at, step_from
from valuation.engine.tables import Tables
from valuation.model.arrays import FloatArray

#: Gauss's points on [0, 1], and (point, k) the coefficients of Lagrange's cubics through them.
POINTS = (np.polynomial.legendre.leggauss(MOMENTS)[0] + 1) / 2
LAGRANGE = np.linalg.inv(np.vander(POINTS, increasing=True)).T.ravel().astype(float)
_AT_THE_ENDS = np.array([LAGRANGE[::MOMENTS], LAGRANGE.reshape(MOMENTS, -1).sum(axis=1)]).ravel()

#: The sources: policies, lump sums and death benefits, and then those of `instalment_source`.
POLICIES, LUMP_SUMS, DEATH_BENEFITS, _SPARE, INSTALMENTS = range(5)
#: An entry's `ITEM` of the tally, or -1; its `EXPENSES` and its net `OUTGO`, for each 1 that flows.
SOURCE, ITEM, EXPENSES, OUTGO, _NUMBERS = range(5)
# The continuous flows: as they are paid, and then discounted to the period's start.
_FLOWS = np.array(
    [
        *([POLICIES, item, 0, 0] for item in tally.COUNTS),
        [LUMP_SUMS, tally.LUMP_SUMS, 0, 0],
        [DEATH_BENEFITS, tally.DEATH_BENEFITS, 0, 0],
        [POLICIES, tally.EXPENSES, 0, 0],
        *([source, -1, 0, 1] for source in (LUMP_SUMS, DEATH_BENEFITS, POLICIES)),
    ],
    dtype=np.float64,
)
_PAID, _DISCOUNTED = len(tally.COUNTS), len(tally.COUNTS) + 3
#: A period's row has at most this many entries, and a header as long as one.
ENTRIES = len(_FLOWS) + 2 * STREAMS * MOMENTS
#: The header's numbers: how many entries there are, and the period's discount factor.
COUNT, FALL = range(2)


class Charted(NamedTuple):
    """The clock at a period's end, with matrices from the period's start, discounted to it.

    They are (from, to): the years in force, and how far the instalments' cubics may be out.
    """

    clock: Clock
    years: Lanes
    doubt: Lanes


@inlined
def instalment_source(slot: int, stream: int, point: int, year: int) -> int:
    """The source of the instalments that a point stands for, in a year of the cycle.

    A year's slots are its periods, and last the piece that follows the birthday.
    """
    return INSTALMENTS + ((slot * STREAMS + stream) * MOMENTS + point) * CYCLE + year


@inlined
def entry_size(tables: Tables) -> int:
    """The numbers in one entry."""
    return len(tables.width) ** 2 + _NUMBERS


@inlined
def matrix(tables: Tables, row: FloatArray, entry: int) -> Lanes:
    """An entry's matrix. That of the header, -1, is the period's transition matrix."""
    return load(row, _at(tables, entry) + _NUMBERS, diagonal(ones_for(tables.width)))


@inlined
def number(tables: Tables, row: FloatArray, entry: int, which: int) -> float:
    """One of an entry's numbers."""
    return float(row[_at(tables, entry) + which])


@apart
def chart_period(
    tables: Tables,
    life: Contract,
    periods: Periods,
    clock: Clock,
    period: int,
    since: int,
    birthday: float,
    row: FloatArray,
    points: FloatArray,
) -> Charted:
    """Fill in the row of a period, the one `since` periods into a stretch.

    `birthday` is inside the period, or else NaN. `points` is room for four matrices.
    """
    ones, size = life.ones, len(tables.width) ** 2
    lives = diagonal(ones)
    years = doubt = zeros_like(lives)
    for entry in range(len(_FLOWS)):
        _put(tables, row, entry, years)
        for which in range(_NUMBERS):
            row[_at(tables, entry) + which] = _FLOWS[entry, which]
    entries, fall, last = len(_FLOWS), 1.0, periods.ends[period + 1]
    for piece in range(1 if math.isnan(birthday) else 2):
        start, opening = clock.day, lives * fall
        end = min(last if piece or math.isnan(birthday) else birthday, life.stop)
        slot, closing = periods.a_year if piece else since % periods.a_year, opening
        while clock.day < end:
            step = step_from(tables, life, clock, end, 1.0)
            forces = forces_in(tables, life, step, 0)
            for point in range(MOMENTS):
                day = start + POINTS[point] * (end - start)
                if step.start < day <= step.end:
                    years_in = (day - step.start) * YEARS_A_DAY
                    found = series(step, forces.generator * years_in, lives).after
                    discount = fall * math.exp(-step.interest * years_in)
                    store(points, point * size, found * discount)
                    for stream in range(STREAMS):
                        place = slot, stream, point, since // periods.a_year
                        _put_instalments(tables, life, row, entries, place, found, discount)
                        entries += 1
            lives, closing, in_force = _add_step(tables, life, row, step, forces, lives, fall)
            fall *= math.exp(-step.interest * (step.end - step.start) * YEARS_A_DAY)
            years, clock = years + in_force, clock_at(tables, life, clock, step.end)
        if end > start:
            found_at = four_at(points, 0, size, lives)
            early, late = blend(found_at, _AT_THE_ENDS, 0), blend(found_at, _AT_THE_ENDS, MOMENTS)
            error = greater(size_of(early - opening), size_of(late - closing))
            # The limiting birthday may be a day off this one, and so gain or lose an instalment.
            doubt = doubt + error * ((end - start) * YEARS_A_DAY) + closing * (end == life.stop)
    _put(tables, row, -1, lives)
    row[COUNT], row[FALL] = entries, fall
    return Charted(clock, years, doubt)


@inlined
def _add_step(
    tables: Tables,
    life: Contract,
    row: FloatArray,
    step: Step,
    forces: Forces,
    lives: Lanes,
    fall: float,
) -> tuple[Lanes, Lanes, Lanes]:
    """Add a step's flows. Return who stays, and discounted, who reaches its end and the years."""
    nothing, staying = zeros_like(lives), staying_in_force(life, step)
    after = closing = years = nothing
    for first in (_PAID, _DISCOUNTED):
        discounted = first == _DISCOUNTED
        power = exponent(life, step, forces.generator, step.interest * discounted)
        closing, years, late = series(step, power, lives * (fall if discounted else 1.0))
        cash = cash_in(tables, life, step, forces, Exposure(closing, years, late, nothing, nothing))
        for entry, flow in enumerate((cash.lump_sums, cash.death_benefits, cash.expenses)):
            _put(tables, row, first + entry, matrix(tables, row, first + entry) + flow)
        if not discounted:
            after = closing * staying
            begun, dead, lapsed, expired = tally.counts(years, forces, life)
            for entry, flow in enumerate((begun, dead + closing - after, lapsed, expired)):
                _put(tables, row, entry, matrix(tables, row, entry) + flow)
    return after, closing, years


@inlined
def _put_instalments(
    tables: Tables,
    life: Contract,
    row: FloatArray,
    entry: int,
    place: tuple[int, int, int, int],
    lives: Lanes,
    discount: float,
) -> None:
    slot, stream, point, years = place
    at, policy = _at(tables, entry), life.policy
    row[at + SOURCE] = instalment_source(slot, stream, point, years % CYCLE)
    if stream == PREMIUMS:
        paid = life.payers * (1 + policy.premium_indexation) ** years
        item, share, sign = tally.PREMIUMS, tables.premium_share, -1.0
    else:
        paid = life.multiples * (1 + policy.indexation) ** years
        item, share, sign = tally.ANNUITIES, tables.annuity_share, 1.0
    row[at + ITEM], row[at + EXPENSES], row[at + OUTGO] = item, share, (sign + share) * discount
    _put(tables, row, entry, lives * paid)


@inlined
def _at(tables: Tables, entry: int) -> int:
    return (entry + 1) * entry_size(tables)


@inlined
def _put(tables: Tables, row: FloatArray, entry: int, lanes: Lanes) -> None:
    store(row, _at(tables, entry) + _NUMBERS, lanes)
