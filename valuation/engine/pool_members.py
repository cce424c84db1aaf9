"""One member of a pool: exact in the periods in which its terms change, and pooled between them."""

from typing import NamedTuple

import numpy as np

from valuation.engine import markov, pool_charts
from valuation.engine.calendar import CYCLE
from valuation.engine.compiled import inlined, routine
from valuation.engine.contract import Contract, one_in
from valuation.engine.due_moments import (
    MOMENTS,
    PREMIUMS,
    STREAMS,
    Span,
    blend,
    cycle_at,
    due_moments,
    terms_of,
    yearly_from,
)
from valuation.engine.lanes import (
    Lanes,
    diagonal,
    greater,
    lesser,
    load,
    number,
    outer,
    reciprocal,
    store,
    total,
    zeros_like,
)
from valuation.engine.markov import Journey
from valuation.engine.patterns import first_birthday
from valuation.engine.periods import Periods
from valuation.engine.pool_charts import LAGRANGE, instalment_source
from valuation.engine.pool_stretches import NODES, Pool
from valuation.engine.steps import YEARS_A_DAY, Clock, clock_at
from valuation.engine.tables import Tables
from valuation.model.arrays import FloatArray
from valuation.model.curve import DAYS_A_YEAR

# By power, and then by node.
_NODE_CUBICS = np.ascontiguousarray(LAGRANGE.reshape(NODES, MOMENTS).T)


class Member(NamedTuple):
    """Room for a member's tape, its amount of each source, and its weight on each node."""

    tape: FloatArray
    amounts: FloatArray
    weights: FloatArray


@routine
def new_member(tables: Tables, days: FloatArray, pool: Pool) -> Member:
    """Room for any member."""
    return Member(markov.new_tape(tables, days), np.zeros(len(pool.by_source)), np.empty(NODES))


@inlined
def project_member(
    tables: Tables,
    contract: Contract,
    periods: Periods,
    days: FloatArray,
    pool: Pool,
    shape: tuple[int, int],
    totals: FloatArray,
    member: Member,
) -> None:
    """Add the member to the pool's stretches, and its other periods to `totals`.

    `shape` is the number of stretches, and the period of the limiting age.
    """
    (stretches, limit), (tape, amounts, weights), width = shape, member, len(tables.width)
    birthday = first_birthday(tables, periods, limit, contract.policy.birth)
    store(weights, 0, _node_weights(periods, limit % periods.a_year, birthday))
    journey = markov.setting_out(tables, contract)
    for stretch in range(stretches + 1):
        first = pool.spans[stretch, 0] if stretch < stretches else len(days)
        if journey.date < first and journey.clock.day < contract.stop:
            journey = markov.forwards(tables, contract, days, totals, tape, journey, first)
        if stretch < stretches:
            _weigh_sources(tables, contract, periods, journey, limit, birthday, amounts)
            journey = _cross(tables, contract, periods, pool, stretch, journey, member)

    reserves, date = zeros_like(contract.ones), journey.date
    for stretch in range(stretches - 1, -2, -1):
        last = pool.spans[stretch, 1] if stretch >= 0 else 0
        reserves = markov.backwards(tables, contract, days, totals, tape, (last, date), reserves)
        if stretch < 0:
            break
        date = pool.spans[stretch, 0]
        if periods.ends[last] < contract.stop:
            closing = outer(reserves, markov.lives_on(tables, tape, date))
            for node in range(NODES):
                at = (stretch * NODES + node) * width * width
                store(pool.closings, at, load(pool.closings, at, closing) + closing * weights[node])
        reserves = markov.reserves_on(tables, tape, date, reserves)


@inlined
def _node_weights(periods: Periods, period: int, birthday: float) -> Lanes:
    start = periods.ends[period]
    share = (birthday - start) / (periods.ends[period + 1] - start)
    weights = cycle_at(_NODE_CUBICS, (MOMENTS - 1) * NODES)
    for power in range(MOMENTS - 2, -1, -1):
        weights = weights * share + cycle_at(_NODE_CUBICS, power * NODES)
    return weights


@inlined
def _weigh_sources(
    tables: Tables,
    contract: Contract,
    periods: Periods,
    journey: Journey,
    limit: int,
    birthday: float,
    amounts: FloatArray,
) -> None:
    """The member's amount of each source, for a stretch that starts where its journey stands."""
    policy, clock, a_year = contract.policy, journey.clock, periods.a_year
    amounts[pool_charts.POLICIES], amounts[pool_charts.LUMP_SUMS] = 1.0, policy.lump_sum
    amounts[pool_charts.DEATH_BENEFITS] = policy.death_benefit
    for slot in range(a_year):
        period = journey.date + slot
        start, end = (
            cycle_at(periods.cycles, period * CYCLE),
            cycle_at(periods.cycles, (period + 1) * CYCLE),
        )
        first_day, last_day = periods.ends[period], periods.ends[period + 1]
        year, within = divmod(period, a_year)
        cut, cut_day, pieces = end, last_day, 1
        if within == limit % a_year:
            day = birthday + year * DAYS_A_YEAR
            cut = lesser(greater(yearly_from(day), start), end)
            cut_day, pieces = min(max(day, first_day), last_day), 2
        for piece in range(pieces):
            day = cut_day if piece else first_day
            clock = clock_at(tables, contract, clock, day) if day > clock.day else clock
            span = Span(cut, end, last_day - day) if piece else Span(start, cut, cut_day - day)
            _weigh_points(tables, contract, clock, span, a_year if piece else slot, amounts)


@inlined
def _weigh_points(
    tables: Tables, contract: Contract, clock: Clock, span: Span, slot: int, amounts: FloatArray
) -> None:
    """Share a piece's instalments out among its four points."""
    policy, length = contract.policy, span.end - span.start
    scale = reciprocal(greater(length, zeros_like(length) + 1e-9) * YEARS_A_DAY)
    moments = (length, length, length, length)
    for stream in range(STREAMS):
        if stream == PREMIUMS or terms_of(contract, stream) != terms_of(contract, PREMIUMS):
            found, square = due_moments(tables, contract, clock, stream, span), scale * scale
            moments = found[0], found[1] * scale, found[2] * square, found[3] * square * scale
        if stream == PREMIUMS:
            amount = policy.premium * clock.levels.premium * (clock.day < contract.premium_end)
        else:
            amount = policy.annuity * clock.levels.annuity * (total(contract.annuity) > 0)
        for point in range(MOMENTS):
            shares = blend(moments, LAGRANGE, point * MOMENTS) * amount
            store(amounts, instalment_source(slot, stream, point, 0), shares)


@inlined
def _cross(
    tables: Tables,
    contract: Contract,
    periods: Periods,
    pool: Pool,
    stretch: int,
    journey: Journey,
    member: Member,
) -> Journey:
    """Add the member to a stretch, which then stands on its tape as one period."""
    ones, width, last = contract.ones, len(tables.width), pool.spans[stretch, 1]
    day = periods.ends[last]
    amounts, whole, outgo = member.amounts, zeros_like(diagonal(ones)), zeros_like(ones)
    for state in range(width):
        share = total(journey.lives * one_in(state, ones))
        if share != 0:
            for node in range(NODES):
                row = ((stretch * NODES + node) * width + state) * len(amounts)
                _add_amounts(pool.amounts, row, amounts, share * member.weights[node])
    if journey.date > 0:  # Only earlier periods need the member's own reserve.
        for node in range(NODES):
            first, value = (stretch * NODES + node) * len(amounts), zeros_like(ones)
            for source in range(len(amounts)):
                found = load(pool.values, (first + source) * width, ones)
                value = value + found * number(amounts, source)
            outgo = outgo + value * member.weights[node]
    if day < contract.stop:
        for node in range(NODES):
            at = (stretch * NODES + node) * width * width
            whole = whole + load(pool.wholes, at, whole) * member.weights[node]
    opening, closing = pool.discounts[stretch, 0], pool.discounts[stretch, 1]
    markov.record(
        tables, member.tape, journey.date, journey.lives, outgo, whole * (closing / opening)
    )
    lives = journey.lives @ whole
    if day >= contract.stop:
        return Journey(lives, lives, _ended(journey.clock, day), last)
    return Journey(lives, lives * closing, clock_at(tables, contract, journey.clock, day), last)


@inlined
def _add_amounts(sums: FloatArray, row: int, amounts: FloatArray, weight: float) -> None:
    for at in range(0, len(amounts), CYCLE):
        store(sums, row + at, cycle_at(sums, row + at) + cycle_at(amounts, at) * weight)


@inlined
def _ended(clock: Clock, day: float) -> Clock:
    """A clock that has only its day right, which is all that is read after the policy's end."""
    return Clock(day, 0, 0, clock.levels, 1.0, 0, 0, 0)
