"""Commutation vectors: for one kind of policy, the value of all the years from each birthday on.

They are per unit of amount and by state, as Thiele's equation gives them, backwards from the
limiting age. The continuous flows have one vector each. A column of instalments has four: the
moments of its discounted occupancy, summed over every fourth year, in which the due dates are the
same. Beside them stands `doubt`, the like sum of the errors that the cubics may make.
"""

import math
from typing import NamedTuple

import numpy as np

from valuation.engine import age_years
from valuation.engine.age_years import AgeYears, lapsing, learn_years, row_of
from valuation.engine.calendar import CYCLE
from valuation.engine.compiled import apart, inlined, routine
from valuation.engine.contract import (
    Contract,
    flat_interest,
    is_new_kind,
    kind_of,
    no_kind,
    one_in,
    stride_of,
)
from valuation.engine.discount_sheets import (
    ACTUAL,
    OPENING,
    PIECES,
    ROUGHNESS,
    ROW,
    SHARP,
    SHEETS,
    SMOOTHED,
    birthday_weights,
    flat_row,
)
from valuation.engine.due_moments import MOMENTS, Four, blend, four_at
from valuation.engine.lanes import Lanes, load, ones_for, store, zeros_like
from valuation.engine.steps import Clock
from valuation.engine.tables import DEATH_BENEFIT, PREMIUM, Tables
from valuation.model.arrays import FloatArray
from valuation.model.curve import DAYS_A_YEAR

# A row holds these vectors, and then each column's moments and doubt.
LUMP_SUMS, DEATH_BENEFITS, UPKEEP, UPKEEP_DOUBT, _FLOWS = range(5)
_COLUMN = MOMENTS + 1
#: The limiting birthday may be a day off the table's, and so gain or lose an instalment. This is
#: the greatest ratio of an instalment to what is `uncancelled` at its frequency.
_DOUBT_AT_THE_LIMIT = 1.6
_FALL, _PRICES = ROW, ROW + 1


class Commutation(NamedTuple):
    """For the last `kind` of policy. `rows` has the rows of `years` for each sheet in turn.

    The first column is the premium's. The annuity has one more, or one for each state where the
    policy has amounts of its own. `yearly` is a flat rate's row of discount factors, then the
    yearly factors of interest and of prices.
    """

    years: AgeYears
    kind: FloatArray
    known: FloatArray
    rows: FloatArray
    yearly: FloatArray


class Page(NamedTuple):
    """Where a policy's vectors are. On a curve they are discounted to the valuation date."""

    lapses: int
    on_curve: bool
    pieces: int  # of the year, for instalments
    columns: int
    first_cell: int  # on a curve, that of the first birthday from the valuation date on
    birthday: float  # on a curve, the share of a year until then
    weights: tuple[float, float, float]  # on a curve, those of `BIRTHDAYS`
    fall: float  # at a flat rate, a year's discount factor; and else 1


@routine
def new_commutation(tables: Tables) -> Commutation:
    """Room for the vectors of any kind of policy."""
    years = age_years.new_age_years(tables)
    rows = np.empty((max(len(tables.sheets), 1) * len(years.rows), _row_size(tables)))
    return Commutation(years, no_kind(), np.zeros(2), rows, np.empty(ROW + 2))


@inlined
def birthday_on_curve(tables: Tables, contract: Contract) -> tuple[int, float]:
    """The cell of the first birthday from the valuation date on, and the share of a year to it."""
    age = -contract.policy.birth / DAYS_A_YEAR
    return math.ceil(age) - tables.first_age, math.ceil(age) - age


@inlined
def page_for(tables: Tables, contract: Contract, clock: Clock, table: Commutation) -> Page:
    """The policy's page under the terms of the clock's day, worked out from its cell up."""
    policy, interest = contract.policy, flat_interest(tables, contract)
    on_curve = math.isnan(interest)
    first_cell, birthday = birthday_on_curve(tables, contract) if on_curve else (0, 0.0)
    columns = 1 + (len(tables.width) if policy.own_annuities else 1)
    growth = float(policy.premium_indexation), float(policy.indexation)
    rare = max(stride_of(policy.premium_frequency), stride_of(policy.annuity_frequency)) > 1
    pieces = PIECES if on_curve and (rare or tables.greatest_turn > SHARP) else 1
    discounting = math.inf if on_curve else interest, float(first_cell), float(pieces)
    if is_new_kind(table.kind, kind_of(tables, contract) + growth + discounting + (1.0 * columns,)):
        table.known[0] = table.known[1] = len(tables.cell_years) + CYCLE
        flat_row(interest, table.yearly)
        table.yearly[_FALL] = 1.0 if on_curve else math.exp(-interest)
        table.yearly[_PRICES] = math.exp(tables.inflation)
    lapses = lapsing(tables, contract, clock)
    weights, fall = birthday_weights(birthday), table.yearly[_FALL]
    page = Page(lapses, on_curve, pieces, columns, first_cell, birthday, weights, fall)
    if clock.cell < table.known[lapses]:
        _tabulate(tables, contract, clock, table, page)
    return page


@inlined
def flows(tables: Tables, table: Commutation, page: Page, row: int) -> Four:
    """The vectors of lump sums, death benefits and upkeep, and the upkeep's doubt."""
    return _read_four(tables, table, page, 0, row, 0)


@inlined
def moments(
    tables: Tables, table: Commutation, page: Page, piece: int, row: int, column: int
) -> Four:
    """A column's four vectors, for the instalments of one piece of the year."""
    return _read_four(tables, table, page, piece, row, _FLOWS + column * _COLUMN)


@inlined
def doubt(tables: Tables, table: Commutation, page: Page, row: int, column: int) -> Lanes:
    """How far a column's value may be out, for one instalment a year."""
    middle = PIECES * page.on_curve
    return _get(tables, table, middle, row, _FLOWS + column * _COLUMN + MOMENTS)


@inlined
def _read_four(
    tables: Tables, table: Commutation, page: Page, piece: int, row: int, which: int
) -> Four:
    """Four vectors in a row. On a curve they are interpolated to the policy's birthday."""
    width, ones = len(tables.width), ones_for(tables.width)
    a = four_at(table.rows, _at(tables, table, piece, row, which), width, ones)
    if not page.on_curve:
        return a
    b = four_at(table.rows, _at(tables, table, piece + PIECES, row, which), width, ones)
    c = four_at(table.rows, _at(tables, table, piece + 2 * PIECES, row, which), width, ones)
    x, y, z = page.weights
    return (
        a[0] * x + b[0] * y + c[0] * z,
        a[1] * x + b[1] * y + c[1] * z,
        a[2] * x + b[2] * y + c[2] * z,
        a[3] * x + b[3] * y + c[3] * z,
    )


@apart
def _tabulate(
    tables: Tables, contract: Contract, clock: Clock, table: Commutation, page: Page
) -> None:
    learn_years(tables, contract, clock, table.years)
    cells = len(tables.cell_years)
    for cell in range(int(table.known[page.lapses]) - 1, max(clock.cell, page.first_cell) - 1, -1):
        row = row_of(tables, page.lapses, cell)
        for sheet in range(0, SHEETS if page.on_curve else 1, PIECES // page.pieces):
            factors = (
                tables.sheets[sheet, cell - page.first_cell] if page.on_curve else table.yearly
            )
            if cell < cells:
                _add_year(tables, contract, table, page, sheet, row, factors)
            else:
                _close(
                    tables, contract, table, page, sheet, row, factors[OPENING] * (cell == cells)
                )
    table.known[page.lapses] = clock.cell


@inlined
def _close(
    tables: Tables,
    contract: Contract,
    table: Commutation,
    page: Page,
    sheet: int,
    row: int,
    factor: float,
) -> None:
    """The row of the limiting age, at which the survivors die, or a row of zeros after it."""
    ones = contract.ones
    for which in range(_FLOWS + page.columns * _COLUMN):
        _put(tables, table, sheet, row, which, zeros_like(ones))
    _put(tables, table, sheet, row, LUMP_SUMS, contract.lump_sum_on_death * factor)
    _put(tables, table, sheet, row, DEATH_BENEFITS, _of(tables, contract, DEATH_BENEFIT) * factor)
    _put(tables, table, sheet, row, UPKEEP_DOUBT, ones * (factor * _DOUBT_AT_THE_LIMIT))
    for column in range(page.columns):
        last = paid_in(tables, contract, page, column) * (factor * _DOUBT_AT_THE_LIMIT)
        _put(tables, table, sheet, row, _FLOWS + column * _COLUMN + MOMENTS, last)


@inlined
def _add_year(
    tables: Tables,
    contract: Contract,
    table: Commutation,
    page: Page,
    sheet: int,
    row: int,
    factors: FloatArray,
) -> None:
    """A year's own flows, and the next row's as they are worth a year earlier."""
    years, policy, ones = table.years, contract.policy, contract.ones
    cubic = age_years.cubic(tables, years, row)
    onwards = age_years.matrix(tables, years, row, age_years.YEAR) * page.fall
    steady = blend(cubic, factors, ACTUAL)
    part = SMOOTHED if page.pieces > 1 else ACTUAL
    unsure = age_years.matrix(tables, years, row, age_years.DOUBT) * factors[OPENING]
    unsure, upkeep, term = unsure + steady * factors[part + ROUGHNESS], zeros_like(steady), 1.0
    for power in range(MOMENTS):
        upkeep = upkeep + blend(cubic, factors, ACTUAL + power) * term
        term *= tables.inflation / (power + 1)
    lump_sums = age_years.vector(tables, years, row, age_years.LUMP_SUM_RATE)
    deaths = age_years.vector(tables, years, row, age_years.DEATH_RATE)
    own = (
        steady @ lump_sums,
        steady @ (deaths * _of(tables, contract, DEATH_BENEFIT)),
        upkeep @ ones,
        unsure @ ones,
    )
    for which in range(_FLOWS):
        rise = table.yearly[_PRICES] if which >= UPKEEP else 1.0
        later = onwards @ _get(tables, table, sheet, row + 1, which) * rise
        _put(tables, table, sheet, row, which, own[which] + later)

    leap = age_years.matrix(tables, years, row, age_years.LEAP)
    for column in range(page.columns):
        paid, first = paid_in(tables, contract, page, column), _FLOWS + column * _COLUMN
        rise = 1 + (policy.indexation if column else policy.premium_indexation)
        by_power = (cubic[0] @ paid, cubic[1] @ paid, cubic[2] @ paid, cubic[3] @ paid)
        for power in range(MOMENTS):
            later = leap @ _get(tables, table, sheet, row + CYCLE, first + power)
            found = blend(by_power, factors, part + power) + later * (page.fall * rise) ** CYCLE
            _put(tables, table, sheet, row, first + power, found)
        later = onwards @ _get(tables, table, sheet, row + 1, first + MOMENTS) * rise
        _put(tables, table, sheet, row, first + MOMENTS, unsure @ paid + later)


@inlined
def paid_in(tables: Tables, contract: Contract, page: Page, column: int) -> Lanes:
    """A column's multiple in each state."""
    if column == 0:
        return _of(tables, contract, PREMIUM)
    return contract.multiples if page.columns == 2 else one_in(column - 1, contract.ones)


@inlined
def _of(tables: Tables, contract: Contract, section: int) -> Lanes:
    """The states in which a section of the product applies, whatever the policy's amount."""
    at = contract.policy.product * tables.products.shape[1] + section * len(tables.width)
    return load(tables.products, at, contract.ones)


@inlined
def _row_size(tables: Tables) -> int:
    return (_FLOWS + _COLUMN * (1 + len(tables.width))) * len(tables.width)


@inlined
def _at(tables: Tables, table: Commutation, sheet: int, row: int, which: int) -> int:
    row += sheet * len(table.years.rows)
    return int(row * _row_size(tables) + which * len(tables.width))


@inlined
def _get(tables: Tables, table: Commutation, sheet: int, row: int, which: int) -> Lanes:
    return load(table.rows, _at(tables, table, sheet, row, which), ones_for(tables.width))


@inlined
def _put(
    tables: Tables, table: Commutation, sheet: int, row: int, which: int, lanes: Lanes
) -> None:
    store(table.rows, _at(tables, table, sheet, row, which), lanes)
