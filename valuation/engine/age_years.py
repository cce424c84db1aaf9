"""The years of age of one kind of policy, worked out once for all the policies of that kind.

Each has its transition matrix, and the cubic that best fits its occupancy. The matrix and the time
spent in each state are exact. On a given day the cubic errs by about force⁴ / 1680.
"""

import math
from typing import NamedTuple

import numpy as np

from valuation.engine.calendar import CYCLE
from valuation.engine.cash import lump_sum_rate
from valuation.engine.compiled import apart, inlined, routine
from valuation.engine.contract import Contract, is_new_kind, kind_of, no_kind
from valuation.engine.due_moments import MOMENTS, Four, blend, four_at
from valuation.engine.forces import RECIPROCALS, forces_in
from valuation.engine.lanes import (
    Lanes,
    diagonal,
    greater,
    greatest,
    load,
    ones_for,
    size_of,
    store,
    zeros_like,
)
from valuation.engine.steps import (
    MAX_ORDER,
    REACH,
    SMALL_RISE,
    Clock,
    Step,
    entry_of,
    lapse_at,
    order_for,
    speed_of,
)
from valuation.engine.tables import Tables
from valuation.model.arrays import FloatArray
from valuation.model.curve import DAYS_A_YEAR

# A row holds these matrices, then these vectors. `LEAP` spans the cycle of four years. `DOUBT` is
# how far the cubic, with any small discount, may be out on one day: it is worst at the year's ends.
YEAR, LEAP, GENERATOR, DOUBT, _CUBIC = range(5)
LUMP_SUM_RATE, DEATH_RATE, _VECTORS = range(3)
_MATRICES = _CUBIC + MOMENTS


def _best_cubics(start: float, length: float, powers: int) -> FloatArray:
    """(degree, k): the least-squares cubic on [0, 1] of wᵏ, where w runs over a part of it."""
    nodes, weights = np.polynomial.legendre.leggauss(MAX_ORDER)
    shares, degrees = (nodes + 1) / 2, np.arange(MOMENTS)[:, None]
    moments = (start + length * shares) ** degrees * (weights * length / 2)
    return np.linalg.solve(HILBERT, moments @ shares[:, None] ** np.arange(powers)).astype(float)


#: The moments, over a year, of each power of u.
HILBERT = 1 / (np.arange(MOMENTS)[:, None] + np.arange(MOMENTS) + 1.0)
_OF_POWERS = np.hstack([np.eye(MOMENTS), _best_cubics(0, 1, MAX_ORDER)[:, MOMENTS:]])
_OF_FIRST_HALF, _OF_SECOND_HALF = (_best_cubics(at, 0.5, MOMENTS).ravel() for at in (0, 0.5))


class AgeYears(NamedTuple):
    """For the last `kind` of policy: `rows` by cell without lapses, then with, undiscounted.

    Each run of rows is `known` from a cell up, and has zeros for the years after the last.
    `mortality` sums, from each row to the last, the least force of exit that any state has.
    """

    kind: FloatArray
    known: FloatArray
    rows: FloatArray
    mortality: FloatArray


@routine
def new_age_years(tables: Tables) -> AgeYears:
    """Room for the years of a basis. There is none unless each of its cells is a year of age."""
    cells = len(tables.cell_years) * tables.whole_cells
    rows = np.zeros((2 * (cells + CYCLE), _row_size(tables)))
    return AgeYears(no_kind(), np.zeros(2), rows, np.zeros(len(rows)))


@inlined
def lapsing(tables: Tables, contract: Contract, clock: Clock) -> int:
    """Which run of rows holds at the clock's day: 1 for that with lapses."""
    return int(lapse_at(tables, contract, clock) > 0)


@inlined
def row_of(tables: Tables, lapses: int, cell: int) -> int:
    """The row of a year of age."""
    return lapses * (len(tables.cell_years) + CYCLE) + cell


@inlined
def learn_years(tables: Tables, contract: Contract, clock: Clock, years: AgeYears) -> None:
    """Make sure of the years from the clock's on, under the terms of the clock's day."""
    if is_new_kind(years.kind, kind_of(tables, contract)):
        years.known[0] = years.known[1] = len(tables.cell_years)
    lapses = lapsing(tables, contract, clock)
    for cell in range(int(years.known[lapses]) - 1, clock.cell - 1, -1):
        _learn(tables, contract, clock, cell, years, row_of(tables, lapses, cell))
        years.known[lapses] = cell


@inlined
def matrix(tables: Tables, years: AgeYears, row: int, which: int) -> Lanes:
    """One of a year's matrices."""
    return load(years.rows, _matrix_at(tables, row, which), diagonal(ones_for(tables.width)))


@inlined
def vector(tables: Tables, years: AgeYears, row: int, which: int) -> Lanes:
    """One of a year's vectors."""
    return load(years.rows, _vector_at(tables, row, which), ones_for(tables.width))


@inlined
def cubic(tables: Tables, years: AgeYears, row: int) -> Four:
    """The matrix from a birthday to a share u of the year later, by power of u."""
    at, square = _matrix_at(tables, row, _CUBIC), diagonal(ones_for(tables.width))
    return four_at(years.rows, at, len(tables.width) ** 2, square)


@inlined
def lives_after(tables: Tables, years: AgeYears, row: int, lives: Lanes, count: int) -> Lanes:
    """What becomes of the lives at the start of a row, `count` years later."""
    last = row + count
    while row + CYCLE <= last:
        lives, row = lives @ matrix(tables, years, row, LEAP), row + CYCLE
    while row < last:
        lives, row = lives @ matrix(tables, years, row, YEAR), row + 1
    return lives


@apart
def _learn(
    tables: Tables, contract: Contract, clock: Clock, cell: int, years: AgeYears, row: int
) -> None:
    """A year whose forces are too high for one series is halved, and then doubled back."""
    entry, lapse = entry_of(tables, contract, clock.phase, cell), lapse_at(tables, contract, clock)
    speed, length, ones = speed_of(tables, contract, entry) + lapse, 1.0, contract.ones
    while speed * length > REACH:
        length /= 2
    end = clock.day + length * DAYS_A_YEAR
    step = Step(clock.day, end, clock, order_for(speed * length), entry, 0.0, lapse)
    forces = forces_in(tables, contract, step, 0)
    # From the length itself, since `end` less the start is rounded differently for each policy.
    power = forces.generator * length
    term = after = diagonal(ones)
    for degree in range(MOMENTS):
        store(years.rows, _matrix_at(tables, row, _CUBIC + degree), zeros_like(term))
    for k in range(step.order):
        for degree in range(MOMENTS):
            fitted = matrix(tables, years, row, _CUBIC + degree) + term * _OF_POWERS[degree, k]
            store(years.rows, _matrix_at(tables, row, _CUBIC + degree), fitted)
        term = term @ (power * RECIPROCALS[k])
        after = after + term
    while length < 1:
        half = cubic(tables, years, row)
        for degree in range(MOMENTS):
            fitted = after @ blend(half, _OF_SECOND_HALF, degree * MOMENTS)
            fitted = fitted + blend(half, _OF_FIRST_HALF, degree * MOMENTS)
            store(years.rows, _matrix_at(tables, row, _CUBIC + degree), fitted)
        after, length = after @ after, 2 * length

    store(years.rows, _matrix_at(tables, row, YEAR), after)
    doubt = _doubt(cubic(tables, years, row), diagonal(ones), after)
    store(years.rows, _matrix_at(tables, row, DOUBT), doubt)
    staying = greatest(after @ ones * contract.shown)
    years.mortality[row] = years.mortality[row + 1] - math.log(staying)
    for later in range(row + 1, row + CYCLE):
        after = after @ matrix(tables, years, later, YEAR)
    store(years.rows, _matrix_at(tables, row, LEAP), after)
    store(years.rows, _matrix_at(tables, row, GENERATOR), forces.generator)
    rate = lump_sum_rate(contract, forces, True)
    store(years.rows, _vector_at(tables, row, LUMP_SUM_RATE), rate)
    store(years.rows, _vector_at(tables, row, DEATH_RATE), forces.death)


@inlined
def _doubt(fit: Four, start: Lanes, end: Lanes) -> Lanes:
    missed = greater(size_of(fit[0] - start), size_of(fit[0] + fit[1] + fit[2] + fit[3] - end))
    # A discount factor adds a term in u⁴, of which the best cubic misses a seventieth.
    added = size_of(fit[3]) * SMALL_RISE + size_of(fit[2]) * (SMALL_RISE**2 / 2)
    return missed + added * (1 / 70)


@inlined
def _row_size(tables: Tables) -> int:
    return (_MATRICES * len(tables.width) + _VECTORS) * len(tables.width)


@inlined
def _matrix_at(tables: Tables, row: int, which: int) -> int:
    return int(row * _row_size(tables) + which * len(tables.width) ** 2)


@inlined
def _vector_at(tables: Tables, row: int, which: int) -> int:
    return _matrix_at(tables, row, _MATRICES) + which * len(tables.width)
