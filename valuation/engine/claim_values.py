"""The value of a new claim by age, for one kind of policy whose annuity has a window.

It is that of a continuous annuity of 1 from the end of the deferred period to that of the maximum.
With no end date it depends on age alone, and on a curve on the birthday too. Commutation vectors
then sum it over all the claims that begin from each birthday on.
"""

import math
from typing import NamedTuple

import numpy as np

from valuation.engine import age_years
from valuation.engine.age_years import AgeYears, lapsing, learn_years, row_of
from valuation.engine.commutation import birthday_on_curve
from valuation.engine.compiled import apart, inlined, routine
from valuation.engine.contract import Contract, flat_interest, is_new_kind, kind_of, no_kind
from valuation.engine.discount_sheets import ACTUAL, BIRTHDAYS, ROW, birthday_weights, flat_row
from valuation.engine.due_moments import blend
from valuation.engine.forces import exponent, forces_in, series
from valuation.engine.lanes import (
    Lanes,
    diagonal,
    greater,
    load,
    ones_for,
    outer,
    store,
    total,
    zeros_like,
)
from valuation.engine.steps import REACH, Clock, Step, discount_on, entry_of, order_for, speed_of
from valuation.engine.tables import Tables
from valuation.model.arrays import FloatArray
from valuation.model.curve import DAYS_A_YEAR

#: Above this force a claim's value changes too fast within a year of age to be interpolated.
GENTLE = 1.0
# A row of `sums` holds these vectors, and then the value for each birthday.
_PEAK, _ABRUPT, _VALUE = range(3)
_NODES = len(BIRTHDAYS)


class ClaimValues(NamedTuple):
    """For the last `kind` of policy and a flat force, of which `factors` is the discount row.

    `monthly` is by cell: a month's matrix within the claim states, and its annuity. `periods` is by
    half-year of age: that matrix over the deferred period, and over both periods. For each of a
    curve's birthdays, `ongoing` is the annuity to the end of the claim by month of age, and `new`
    a new claim's value by half-year. `sums` has the rows of `years`.

    `known` has the first cell that is worked out: of `sums` without lapses and with, of `new`, and
    of `monthly`, which holds for the `rates` of any birthday.
    """

    years: AgeYears
    rates: FloatArray
    kind: FloatArray
    known: FloatArray
    factors: FloatArray
    monthly: FloatArray
    periods: FloatArray
    ongoing: FloatArray
    new: FloatArray
    sums: FloatArray


_NEW, _MONTHLY = 2, 3


class Reading(NamedTuple):
    """How a policy reads the table, whose values are relative to a flat force of interest."""

    force: float  # that force, less the annuity's growth
    weights: tuple[float, float, float]  # of each birthday
    nodes: int  # how many birthdays there are


@routine
def new_claim_values(tables: Tables) -> ClaimValues:
    """An empty table."""
    width, cells = len(tables.width), len(tables.cell_years) * tables.whole_cells
    years = age_years.new_age_years(tables)
    return ClaimValues(
        years,
        no_kind(),
        no_kind(),
        np.zeros(4),
        np.empty(ROW),
        np.empty((cells, width * width + width)),
        np.empty((2 * cells, 2 * width * width)),
        np.zeros((12 * cells + 1, _NODES * width)),
        np.zeros((2 * cells + 1, _NODES * width)),
        np.zeros((len(years.rows), (_VALUE + _NODES) * width)),
    )


@inlined
def reading_for(
    tables: Tables, contract: Contract, clock: Clock, growth: float, table: ClaimValues
) -> Reading:
    """Bring the values of new claims down to the policy's age."""
    policy, cells, interest = contract.policy, len(table.monthly), flat_interest(tables, contract)
    first_cell, reading = -1, Reading(interest - growth, (1.0, 0.0, 0.0), 1)
    if math.isnan(interest):
        first_cell, birthday = birthday_on_curve(tables, contract)
        reading = Reading(tables.interest[0] - growth, birthday_weights(birthday), _NODES)
    terms = (
        float(policy.deferred_months),
        float(policy.max_months),
        reading.force,
        1.0 * reading.nodes,
    )
    if is_new_kind(table.rates, kind_of(tables, contract) + terms):
        table.known[_MONTHLY], table.kind[0] = cells, math.nan
        flat_row(reading.force, table.factors)
    if is_new_kind(table.kind, (float(first_cell),)):
        table.known[0] = table.known[1] = table.known[_NEW] = cells
    if clock.cell < table.known[_NEW]:
        _tabulate(tables, contract, clock, first_cell, table, reading)
    return reading


@inlined
def new_claim(
    tables: Tables, table: ClaimValues, reading: Reading, cell: int, age: float, length: float
) -> tuple[Lanes, Lanes]:
    """The mean of a new claim's value over part of a year of age, and its change across it."""
    first = _read(tables, table.new, 2 * cell, 0, reading)
    middle = _read(tables, table.new, 2 * cell + 1, 0, reading)
    last = _read(tables, table.new, 2 * cell + 2, 0, reading)
    bend, centre = (first + last) * 2.0 - middle * 4.0, age + length / 2 - 0.5
    mean = middle + (last - first) * centre + bend * (centre**2 + length**2 / 12)
    return mean, (last - first + bend * (2 * centre)) * length


@inlined
def claims_from(
    tables: Tables,
    contract: Contract,
    clock: Clock,
    cell: int,
    table: ClaimValues,
    reading: Reading,
    lives: Lanes,
) -> tuple[float, float, float]:
    """The value of the claims that lives begin from a birthday on, under the clock's terms.

    Beside it stand bounds on their flow, and on the annuities that may stop abruptly.
    """
    lapses = lapsing(tables, contract, clock)
    if clock.cell < table.known[lapses]:
        _sum_up(tables, contract, clock, table, reading)
    row = row_of(tables, lapses, cell)
    return (
        total(lives * _read(tables, table.sums, row, _VALUE, reading)),
        total(lives * _get(tables, table.sums, row, _PEAK)),
        total(lives * _get(tables, table.sums, row, _ABRUPT)),
    )


@apart
def _tabulate(
    tables: Tables,
    contract: Contract,
    clock: Clock,
    first_cell: int,
    table: ClaimValues,
    reading: Reading,
) -> None:
    for cell in range(int(table.known[_MONTHLY]) - 1, clock.cell - 1, -1):
        _learn(tables, contract, clock, cell, reading.force, table)
        table.known[_MONTHLY] = cell
    for cell in range(int(table.known[_NEW]) - 1, clock.cell - 1, -1):
        for node in range(reading.nodes):
            ahead = cell - first_cell + BIRTHDAYS[node] if reading.nodes > 1 else math.nan
            _value_claims(tables, contract, cell, node, ahead, table)
    table.known[_NEW] = clock.cell


@apart
def _learn(
    tables: Tables, contract: Contract, clock: Clock, cell: int, force: float, table: ClaimValues
) -> None:
    """The matrices of one more year of age."""
    claims, width, policy = contract.claims, len(tables.width), contract.policy
    entry = entry_of(tables, contract, 0, cell)
    reach = (tables.speeds[entry] + abs(force)) / 12
    parts = int(reach / REACH) + 1
    step = Step(0.0, DAYS_A_YEAR / 12 / parts, clock, order_for(reach / parts), entry, 0.0, 0.0)
    generator = forces_in(tables, contract, step, 0).generator * outer(claims, claims)
    part = series(step, exponent(contract, step, generator, force), diagonal(claims))
    matrix, annuity = diagonal(claims), zeros_like(claims)
    for _ in range(parts):
        matrix, annuity = matrix @ part.after, annuity + matrix @ (part.years @ contract.multiples)
    store(table.monthly, cell * table.monthly.shape[1], matrix)
    store(table.monthly, cell * table.monthly.shape[1] + width * width, annuity)
    for half in (2 * cell, 2 * cell + 1):
        matrix, month = diagonal(claims), 6 * half
        for period, months in enumerate((policy.deferred_months, policy.max_months)):
            last = min(month + months, 12 * len(table.monthly))
            for later in range(month, last):
                matrix = matrix @ load(table.monthly, later // 12 * table.monthly.shape[1], matrix)
            store(table.periods, (2 * half + period) * width * width, matrix)
            month = last


@inlined
def _value_claims(
    tables: Tables, contract: Contract, cell: int, node: int, ahead: float, table: ClaimValues
) -> None:
    """The ongoing and new claims of one more year of age, which on a curve starts years `ahead`."""
    policy, ones, square = contract.policy, contract.ones, contract.loadings
    at, size, last = cell * table.monthly.shape[1], len(tables.width) ** 2, len(table.ongoing) - 1
    matrix, annuity = load(table.monthly, at, square), load(table.monthly, at + size, ones)
    ongoing, maturity = _get(tables, table.ongoing, 12 * (cell + 1), node), 0
    while tables.interest_ends[maturity] < ahead * DAYS_A_YEAR:
        maturity += 1
    for month in range(11, -1, -1):
        weight, years = 1.0, ahead + (month + 0.5) / 12
        if not math.isnan(ahead):
            weight = discount_on(tables, years * DAYS_A_YEAR, maturity, tables.interest[0])
        ongoing = annuity * weight + matrix @ ongoing
        _put(tables, table.ongoing, 12 * cell + month, node, ongoing)
    for half in (2 * cell, 2 * cell + 1):
        month = min(6 * half + policy.deferred_months, last)
        deferred = load(table.periods, 2 * half * size, square)
        value = deferred @ _get(tables, table.ongoing, month, node)
        if policy.max_months > 0:
            spent = _get(tables, table.ongoing, min(month + policy.max_months, last), node)
            value = value - load(table.periods, (2 * half + 1) * size, square) @ spent
        _put(tables, table.new, half, node, value)


@apart
def _sum_up(
    tables: Tables, contract: Contract, clock: Clock, table: ClaimValues, reading: Reading
) -> None:
    """The commutation vectors, down to the clock's cell."""
    years, sums, lapses = table.years, table.sums, lapsing(tables, contract, clock)
    learn_years(tables, contract, clock, years)
    _put(tables, sums, row_of(tables, lapses, len(table.monthly)), _ABRUPT, contract.multiples)
    fall = math.exp(-reading.force)
    into_claim = outer(contract.ones - contract.claims, contract.claims)
    for cell in range(int(table.known[lapses]) - 1, clock.cell - 1, -1):
        row = row_of(tables, lapses, cell)
        onwards = age_years.matrix(tables, years, row, age_years.YEAR) * fall
        entries = age_years.matrix(tables, years, row, age_years.GENERATOR) * into_claim
        steep = speed_of(tables, contract, entry_of(tables, contract, 0, cell)) > GENTLE
        bounds = entries @ contract.multiples, contract.multiples * steep
        for which in (_PEAK, _ABRUPT):
            later = onwards @ _get(tables, sums, row + 1, which)
            _put(tables, sums, row, which, greater(bounds[which], later))
        cubic = age_years.cubic(tables, years, row)
        for node in range(reading.nodes):
            first = _get(tables, table.new, 2 * cell, node)
            rise = _get(tables, table.new, 2 * cell + 2, node) - first
            bend = (first * 2.0 + rise - _get(tables, table.new, 2 * cell + 1, node) * 2.0) * 2.0
            value = onwards @ _get(tables, sums, row + 1, _VALUE + node)
            for power, coefficient in enumerate((first, rise - bend, bend)):
                value = value + blend(cubic, table.factors, ACTUAL + power) @ (
                    entries @ coefficient
                )
            _put(tables, sums, row, _VALUE + node, value)
    table.known[lapses] = clock.cell


@inlined
def _read(tables: Tables, array: FloatArray, row: int, first: int, reading: Reading) -> Lanes:
    """The policy's own vector, from those of the birthdays."""
    vector = _get(tables, array, row, first)
    if reading.nodes > 1:
        vector = vector * reading.weights[0]
        for node in range(1, _NODES):
            vector = vector + _get(tables, array, row, first + node) * reading.weights[node]
    return vector


@inlined
def _get(tables: Tables, array: FloatArray, row: int, which: int) -> Lanes:
    return load(array, row * array.shape[1] + which * len(tables.width), ones_for(tables.width))


@inlined
def _put(tables: Tables, array: FloatArray, row: int, which: int, vector: Lanes) -> None:
    store(array, row * array.shape[1] + which * len(tables.width), vector)
