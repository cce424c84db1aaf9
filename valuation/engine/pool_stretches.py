"""A stretch of periods in which no member of a pool changes its terms, projected once for them all.

The projection is linear in the members' amounts and due dates, and smooth in their birthdays. So it
is charted for four birthdays, among which each member is shared out by Lagrange's weights. A
stretch goes only as far as its estimated error is within the `TOLERANCE`.
"""

import math
from typing import NamedTuple

import numpy as np

from valuation.engine import pool_charts, tally
from valuation.engine.calendar import CYCLE
from valuation.engine.catalogue import NEVER, Records
from valuation.engine.compiled import apart, inlined, routine
from valuation.engine.contract import Contract, flat_interest
from valuation.engine.due_moments import MOMENTS
from valuation.engine.lanes import (
    Lanes,
    at_most,
    diagonal,
    greatest,
    load,
    ones_for,
    outer,
    store,
    total,
    transposed,
    zeros_like,
)
from valuation.engine.patterns import first_birthday
from valuation.engine.periods import Periods
from valuation.engine.pool_charts import (
    COUNT,
    ENTRIES,
    FALL,
    POINTS,
    chart_period,
    entry_size,
    instalment_source,
    matrix,
    number,
)
from valuation.engine.steps import YEARS_A_DAY, clock_at, discount_on, opening_clock
from valuation.engine.tables import Tables
from valuation.model.arrays import FloatArray, IntArray
from valuation.model.curve import DAYS_A_YEAR

#: The most that the estimated error of a stream may be, as a share of its value.
TOLERANCE = 1e-4
#: The most that it may be in any one period, as a share of a life at the stretch's start.
_IN_ONE_PERIOD = 4e-4
#: With less time in force, a value may hang on one instalment, whose error the estimate misses.
_LEAST_YEARS = 0.9
#: Over a stretch, the errors between birthdays cancel to less than this share of the cubics'.
_OF_BIRTHDAYS = 0.2
#: The birthdays, and the most stretches: until premiums end, until cover does, and after that.
NODES, STRETCHES = MOMENTS, 3


class Pool(NamedTuple):
    """Room for any pool. The stretches are from the date `spans[s, 0]` to the date `spans[s, 1]`.

    `amounts` holds those of the members, as (stretch, node, state at its start, source). `values`
    is the net outgo for 1 of each, as (stretch, node, source, state). By (stretch, node), `wholes`
    is the stretch's transition matrix, and `closings` the members' reserves at its end, as (state
    then, state at the start). `discounts` are those of the stretch's two dates.
    """

    spans: IntArray
    discounts: FloatArray
    amounts: FloatArray
    values: FloatArray
    wholes: FloatArray
    closings: FloatArray
    charts: FloatArray  # (node, period, row)
    doubtful: FloatArray  # by date, above 0 if a stretch cannot end there
    by_source: FloatArray
    tape: FloatArray
    points: FloatArray


@routine
def new_pool(tables: Tables, periods: Periods, dates: int) -> Pool:
    """Room for a projection to a number of dates."""
    width, sources = len(tables.width), instalment_source(periods.a_year + 1, 0, 0, 0)
    return Pool(
        np.zeros((STRETCHES, 2), dtype=np.int64),
        np.empty((STRETCHES, 2)),
        np.empty((STRETCHES, NODES, width, sources)),
        np.empty((STRETCHES, NODES, sources, width)),
        np.empty((STRETCHES, NODES, width * width)),
        np.empty((STRETCHES, NODES, width * width)),
        np.empty((NODES, dates, (1 + ENTRIES) * entry_size(tables))),
        np.empty(dates + 1),
        np.empty((sources, width)),
        np.empty((dates, 2 * width * width)),
        np.empty(MOMENTS * width * width),
    )


@inlined
def stand_in(
    tables: Tables,
    member: Contract,
    periods: Periods,
    limit: int,
    first: int,
    node: int,
    record: Records,
) -> None:
    """Write the life at a node: one with a member's terms of the date `first`, for good."""
    record[0] = member.policy
    life, day, period = record[0], periods.ends[first], limit % periods.a_year
    start, end = periods.ends[period], periods.ends[period + 1]
    life.birth = start + POINTS[node] * (end - start) - first_birthday(tables, periods, limit, 0.0)
    life.limit = _cut(periods, first_birthday(tables, periods, limit, life.birth), first, limit)
    life.premium_end = NEVER if day < member.premium_end else 0.0
    life.cover_end = NEVER if day < member.policy.cover_end else 0.0
    life.end, life.lump_sum, life.death_benefit = NEVER, 1.0, 1.0


@inlined
def chart_stretch(
    tables: Tables,
    life: Contract,
    periods: Periods,
    limit: int,
    span: tuple[int, int],
    node: int,
    share: float,
    pool: Pool,
) -> None:
    """Chart a node between two dates, and mark those on which the error would be too great.

    `share` is that of the cubics' error which the members' instalments leave uncancelled.
    """
    clock = clock_at(tables, life, opening_clock(tables, life), periods.ends[span[0]])
    birthday, lives = first_birthday(tables, periods, limit, life.policy.birth), diagonal(life.ones)
    years = doubt = zeros_like(lives)
    share, discount, abrupt = max(share, _OF_BIRTHDAYS), 1.0, False
    for period in range(span[0], span[1]):
        day = math.nan
        if (period - limit) % periods.a_year == 0:
            day = _cut(periods, birthday, span[0], period)
        row = pool.charts[node, period]
        found = chart_period(
            tables, life, periods, clock, period, period - span[0], day, row, pool.points
        )
        unsure = lives @ found.doubt
        abrupt |= not greatest(unsure @ life.ones) <= _IN_ONE_PERIOD
        clock, years = found.clock, years + lives @ found.years * discount
        doubt = doubt + unsure * (share * discount)
        lives, discount = lives @ matrix(tables, row, -1), discount * row[FALL]
        brief = greatest(years @ life.ones * life.shown) < _LEAST_YEARS
        pool.doubtful[period + 1] += abrupt or brief
        for paid_in in (life.ones, life.payers, life.multiples):
            sure = at_most((doubt - years * TOLERANCE) @ paid_in, 0.0)
            pool.doubtful[period + 1] += total(life.ones - sure)


@apart
def open_stretch(
    tables: Tables, member: Contract, periods: Periods, stretch: int, pool: Pool
) -> None:
    """Work out what the members need of a charted stretch, and clear what they add to it."""
    ones, width, interest = member.ones, len(tables.width), flat_interest(tables, member)
    for end in range(2):
        day = periods.ends[pool.spans[stretch, end]]
        flat = math.exp(-interest * day * YEARS_A_DAY)
        pool.discounts[stretch, end] = discount_on(tables, day, 0) if math.isnan(flat) else flat
    for node in range(NODES):
        pool.amounts[stretch, node] = 0.0
        values = pool.values[stretch, node]
        values[:] = 0.0
        lives, fall = diagonal(ones), 1.0
        for period in range(pool.spans[stretch, 0], pool.spans[stretch, 1]):
            row = pool.charts[node, period]
            for entry in range(int(row[COUNT])):
                at = int(number(tables, row, entry, pool_charts.SOURCE)) * width
                store(
                    values, at, load(values, at, ones) + lives @ _outgo(tables, row, entry) * fall
                )
            lives, fall = lives @ matrix(tables, row, -1), fall * row[FALL]
        store(pool.wholes, (stretch * NODES + node) * width * width, lives)
        store(pool.closings, (stretch * NODES + node) * width * width, zeros_like(lives))


@apart
def add_stretch(
    tables: Tables, member: Contract, stretch: int, node: int, pool: Pool, totals: FloatArray
) -> None:
    """Add a node's share of the members: forwards for the flows, backwards for the reserves."""
    ones, width, size, tape = member.ones, len(tables.width), len(tables.width) ** 2, pool.tape
    first, last = pool.spans[stretch, 0], pool.spans[stretch, 1]
    lives, discount = diagonal(ones), pool.discounts[stretch, 0]
    for source in range(len(pool.by_source)):
        for state in range(width):
            pool.by_source[source, state] = pool.amounts[stretch, node, state, source]
    policies = load(pool.by_source, pool_charts.POLICIES * width, ones)
    for period in range(first, last):
        row, outgo = pool.charts[node, period], zeros_like(lives)
        expenses = value = zeros_like(ones)
        for entry in range(int(row[COUNT])):
            source = int(number(tables, row, entry, pool_charts.SOURCE))
            amounts = load(pool.by_source, source * width, ones)
            flow = amounts @ lives @ matrix(tables, row, entry)
            item = int(number(tables, row, entry, pool_charts.ITEM))
            if item >= 0:
                tally.add(totals, period + 1, item, flow, member)
            expenses = expenses + flow * number(tables, row, entry, pool_charts.EXPENSES)
            value = value + flow * number(tables, row, entry, pool_charts.OUTGO)
            outgo = outgo + outer(_outgo(tables, row, entry), amounts)
        tally.add(totals, period, tally.POLICIES, policies @ lives, member)
        tally.add(totals, period + 1, tally.EXPENSES, expenses, member)
        tally.add(totals, period + 1, tally.PV_NET_OUTGO, value * discount, member)
        store(tape, 2 * period * size, transposed(lives))
        store(tape, (2 * period + 1) * size, outgo)
        lives, discount = lives @ matrix(tables, row, -1), discount * row[FALL]

    reserves = load(pool.closings, (stretch * NODES + node) * size, lives)
    for period in range(last - 1, first - 1, -1):
        row = pool.charts[node, period]
        later = matrix(tables, row, -1) @ reserves * row[FALL]
        reserves = load(tape, (2 * period + 1) * size, lives) + later
        by_state = (load(tape, 2 * period * size, lives) * reserves) @ ones
        tally.add(totals, period, tally.RESERVE, by_state, member)


@inlined
def _cut(periods: Periods, birthday: float, first: int, period: int) -> float:
    """The birthday in a period, as far into it as it is in the first cycle from the period `first`.

    That is where the members' instalments were split. After February 2100 it is a day early.
    """
    model = first + (period - first) % (CYCLE * periods.a_year)
    days_in = birthday + model // periods.a_year * DAYS_A_YEAR - periods.ends[model]
    start, end = periods.ends[period], periods.ends[period + 1]
    return float(min(start + max(days_in, 0.1), end - 0.1))


@inlined
def _outgo(tables: Tables, row: FloatArray, entry: int) -> Lanes:
    """An entry's net outgo, by state at the period's start and discounted to it."""
    factor = number(tables, row, entry, pool_charts.OUTGO)
    return matrix(tables, row, entry) @ ones_for(tables.width) * factor
