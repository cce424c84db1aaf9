"""A run-off by the tabulated method: each step's readings, cut at the ends of the periods."""

import numpy as np

from valuation.engine.contract.records import Record, Records
from valuation.engine.contract.totals import MOVES, POLICIES, PV_NET_OUTGO
from valuation.engine.inputs.rates import YEARS_A_DAY, Rates, months_run
from valuation.engine.jit.compiled import inlined, kernel, part
from valuation.engine.jit.lanes import WIDTH, add, greatest, least, load, same, store, total
from valuation.engine.tabulated.group import COUNTS, ROW, Group, fill, new_group
from valuation.engine.tabulated.plan import Plan
from valuation.engine.tabulated.resolutions import Resolution
from valuation.engine.tabulated.state_reserves import (
    LIVES,
    OUTGO,
    Trace,
    add_reserves,
    new_trace,
    value_backwards,
)
from valuation.engine.tabulated.table import Table, row_of, sum_of_products, table_of
from valuation.engine.tabulated.walk import start_afresh, walk
from valuation.engine.tabulated.weights import set_step, set_timing, set_weight
from valuation.model.arrays import FloatArray, IntArray

#: An even due date is fewer than this many years from the real one.
_SLACK = 0.012
#: What falls on the last day of a period is in it, however the two times were rounded.
_TIE = 1e-11


@kernel
def project(
    rates: Rates,
    plan: Plan,
    resolution: Resolution,
    slots: Records,
    cohorts: Records,
    horizons: FloatArray,
    edges: IntArray,
    rows: IntArray,
    groups: IntArray,
    days: FloatArray,
    totals: FloatArray,
) -> None:
    """Add to the `totals` of each policy's group. Within a cohort, `rows` are in order of those."""
    at = slots[0]
    for number, cohort in enumerate(cohorts):
        table = table_of(rates, plan, resolution, at, cohort, horizons[number], 2)
        group, trace = new_group(plan, at, table), new_trace(plan, at, table, totals[0])
        worth = np.zeros(group.work.shape)
        first = edges[number]
        while first < edges[number + 1]:
            beyond, own = first + 1, totals[groups[rows[first]]]
            while beyond < min(first + WIDTH, edges[number + 1]):
                if groups[rows[beyond]] != groups[rows[first]]:
                    break
                beyond += 1
            last = fill(rates, plan, at, cohort.age, rows[first:beyond], group)
            count = _forwards(
                plan, resolution, at, cohort, table, group, trace, days, own, beyond - first, last
            )
            value_backwards(plan, resolution, at, table, count, group.work, worth, trace)
            add_reserves(plan, at, table.steps[:count], group, trace, days, own)
            first = beyond


@part
def _forwards(
    plan: Plan,
    resolution: Resolution,
    at: Record,
    cohort: Record,
    table: Table,
    group: Group,
    trace: Trace,
    days: FloatArray,
    totals: FloatArray,
    lanes: int,
    last: float,
) -> int:
    """Add the lives and flows of the policies in the first `lanes`. Return the steps taken."""
    work, points, states = group.work, at.points, totals.shape[2]
    start_afresh(at, table, work)
    for date in range(len(days)):
        _set_period_end(plan, at, group, days[date], trace.ends[date])
        for slot in range(trace.by_date.shape[1]):
            store(trace.by_date[date], slot, same(0.0))
    for status in range(at.walked):
        for lane in range(lanes, WIDTH):
            work[at.held + status, lane] = 0.0
        add(trace.by_date[0], LIVES * states + plan.states[status], load(work, at.held + status))
    for state in range(states):
        store(trace.outgo[0], state, same(0.0))
    earliest = 1
    for index, step in enumerate(table.steps):
        if step.year + step.low > last + 0.05:
            return index
        lives, weights = trace.lives[index], trace.weights[index]
        for status in range(at.walked):
            store(lives, status, load(work, at.held + status))
        for slot in range(table.carried):
            store(
                lives, at.walked + slot, load(work, at.carried + index % 2 * table.carried + slot)
            )
        set_step(plan, resolution, at, cohort.age, table, index, group, True)
        walk(plan, resolution, at, table, index, group)
        for number, weight in enumerate(plan.weights):
            flows = plan.timings[weight.timing].of_flow and group.notes[COUNTS, weight.timing]
            for node in range(points):
                value = (
                    load(work, at.weights + number * (points + 1) + node) if flows else same(0.0)
                )
                store(weights, number * points + node, value)
        starts = table.starts[0, index, at.walked * points :]
        for row in range(len(plan.readings) * points):
            store(work, at.densities + row, row_of(table, work, starts[row], starts[row + 1]))
        for state in range(states):
            store(trace.outgo[index + 1], state, load(trace.outgo[index], state))
        while greatest(load(trace.ends[earliest], 0)) < step.year + step.low - _SLACK:
            earliest += 1
        for date in range(earliest, len(days)):
            if least(load(trace.ends[date - 1], 0)) > step.year + step.high + _SLACK:
                break
            _read_period(plan, resolution, at, step, index, date, group, trace, totals[date])
    return len(table.steps)


@inlined
def _set_period_end(plan: Plan, at: Record, group: Group, day: float, end: FloatArray) -> None:
    """A day as a time, and as a bound on instalments."""
    store(end, 0, load(group.work, at.today) + (min(day, 1e6) * YEARS_A_DAY + _TIE))
    for lane in range(WIDTH):
        months = months_run(plan.firsts, plan.policies[group.places[ROW, lane]], day)
        end[1, lane] = group.work[at.issue, lane] + (months + 0.5) / 12


@inlined
def _read_period(
    plan: Plan,
    resolution: Resolution,
    at: Record,
    step: Record,
    index: int,
    date: int,
    group: Group,
    trace: Trace,
    totals: FloatArray,
) -> None:
    work, points, states = group.work, at.points, totals.shape[1]
    for slot in range(4):
        store(work, at.period + slot, load(trace.ends[date - 1 + slot % 2], slot // 2))
    for number, timing in enumerate(plan.timings):
        if not timing.of_flow:
            set_timing(plan, resolution, at, step, group, number, True)
    # Each weight gives way to itself times the step's length, and the next slots to it discounted.
    for number, weight in enumerate(plan.weights):
        if not plan.timings[weight.timing].of_flow and group.notes[COUNTS, weight.timing]:
            set_weight(plan, at, number, work)
            for node in range(points):
                slot, share = (
                    at.weights + number * (points + 1) + node,
                    resolution.nodes[node].share,
                )
                discounted = load(work, slot) * load(work, at.discounts + node)
                store(work, at.discounted + number * points + node, discounted)
                add(trace.weights[index], number * points + node, discounted)
                store(work, slot, load(work, slot) * (share * (step.high - step.low)))
    for number, reading in enumerate(plan.readings):
        if not group.notes[COUNTS, plan.weights[reading.weight].timing]:
            continue
        densities, amount = at.densities + number * points, load(work, at.amounts + number)
        found = (
            sum_of_products(work, densities, at.weights + reading.weight * (points + 1), points)
            * amount
        )
        item = reading.item if reading.leg < 0 else MOVES + states + reading.leg
        totals[item, reading.state] += total(found)
        if item == POLICIES:
            add(trace.by_date[date], LIVES * states + reading.state, found)
        if reading.outgo:
            found = sum_of_products(
                work, densities, at.discounted + reading.weight * points, points
            )
            found *= amount * reading.outgo
            totals[PV_NET_OUTGO, reading.state] += total(found)
            add(trace.by_date[date], OUTGO * states + reading.state, found)
            add(trace.outgo[index + 1], reading.state, found)
