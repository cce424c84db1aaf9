"""Shares a run-off's reserves out among the states.

A policy's reserve on a date is exactly the value of its later cash flows. To split it, Thiele's
equation is solved backwards over the cohort's steps, with each step's claims taken together. The
reserve in a state plus the outgo so far in that state is smooth, whatever the due dates, so that
sum is interpolated to each date. What little the parts then miss of the whole goes by the lives.
"""

import math
from typing import NamedTuple

import numpy as np

from valuation.engine.contract.records import Record, Records
from valuation.engine.contract.totals import RESERVE
from valuation.engine.inputs.rates import YEARS_A_DAY
from valuation.engine.jit.compiled import inlined, part, routine
from valuation.engine.jit.lanes import (
    WIDTH,
    Lanes,
    add,
    below,
    greatest,
    least,
    load,
    same,
    size,
    store,
    total,
)
from valuation.engine.tabulated.calendars import DAYS_BEFORE
from valuation.engine.tabulated.group import CURVE, Group
from valuation.engine.tabulated.plan import Plan
from valuation.engine.tabulated.resolutions import Resolution
from valuation.engine.tabulated.table import Table, entries_slot
from valuation.engine.tabulated.walk import solve, start_equations
from valuation.model.arrays import FloatArray

#: The parts of `Trace.by_date`, each with a slot for every state.
LIVES, OUTGO, _RESERVES, _PARTS = range(4)


class Trace(NamedTuple):
    """What the forward pass leaves. Each is (step or date, slot, lane); values are discounted."""

    lives: FloatArray  # at the step's start: walked, and then carried
    weights: FloatArray  # over the whole step; those of readings are discounted
    outgo: FloatArray  # before the step, by state
    ends: FloatArray  # the date as a time, and as a bound on instalments
    by_date: FloatArray


@routine
def new_trace(plan: Plan, at: Record, table: Table, totals: FloatArray) -> Trace:
    steps, dates, states = len(table.steps), len(totals), totals.shape[2]
    return Trace(
        np.empty((steps, at.walked + table.carried, WIDTH)),
        np.empty((steps, len(plan.weights) * at.points, WIDTH)),
        np.empty((steps + 1, states, WIDTH)),
        np.empty((dates, 2, WIDTH)),
        np.empty((dates, _PARTS * states, WIDTH)),
    )


@part
def value_backwards(
    plan: Plan,
    resolution: Resolution,
    at: Record,
    table: Table,
    count: int,
    work: FloatArray,
    worth: FloatArray,
    trace: Trace,
) -> None:
    """Add the reserves by state to `trace.outgo`. `worth` holds the value of 1 in each slot."""
    points, channels = at.points, len(plan.channels)
    for slot in range(len(worth)):
        store(worth, slot, same(0.0))
    for index in range(count - 1, -1, -1):
        step, weights, starts = table.steps[index], trace.weights[index], table.starts[1, index]
        carried, later = (
            at.carried + index % 2 * table.carried,
            at.carried + (index + 1) % 2 * table.carried,
        )
        entries, length = entries_slot(at, table, channels, index, 0), step.high - step.low
        for first, slots in (
            (carried, table.carried),
            (entries, channels * points),
            (at.occupancy, at.walked * points),
        ):
            for slot in range(first, first + slots):
                store(worth, slot, same(0.0))
        for row in range(at.outputs * points + table.carried):
            output, node = row // points, row % points
            if starts[row] == starts[row + 1]:
                continue
            if output < at.walked:  # For now, a recovery is worth what it is at the step's end.
                value = load(worth, at.held + output) * (resolution.nodes[node].share * length)
                store(worth, at.discounted + row, value)
            elif output >= at.outputs:
                value = load(worth, later + row - at.outputs * points)
            elif plan.readings[output - at.walked].outgo:
                reading = plan.readings[output - at.walked]
                value = load(weights, reading.weight * points + node) * reading.outgo
                value *= load(work, at.amounts + output - at.walked)
            else:
                continue
            _spread(table, worth, starts[row], starts[row + 1], value)
        for number in range(len(plan.circles) - 1, -1, -1):
            _walk_back(plan, resolution, at, table, index, plan.circles[number], weights, worth)
        for row in range(at.walked * points):
            node = row % points
            value = load(worth, at.densities + row + points - 1 - 2 * node) * (
                resolution.nodes[node].share * length
            )
            _spread(
                table, worth, starts[row], starts[row + 1], value - load(worth, at.discounted + row)
            )
        for slot in range(at.walked + table.carried):
            place, own = slot, at.held + slot
            if slot >= at.walked:
                place, own = at.walked + (slot - at.walked) % at.inner, carried + slot - at.walked
            add(
                trace.outgo[index],
                plan.states[place],
                load(trace.lives[index], slot) * load(worth, own),
            )


@inlined
def _spread(table: Table, worth: FloatArray, first: int, beyond: int, value: Lanes) -> None:
    """Give a row's value to the slots that it reads."""
    for term in range(np.uint64(first), np.uint64(beyond)):
        add(worth, table.slots[term], value * table.factors[term])


@inlined
def _walk_back(
    plan: Plan,
    resolution: Resolution,
    at: Record,
    table: Table,
    index: int,
    circle: Record,
    weights: FloatArray,
    worth: FloatArray,
) -> None:
    """The mirror of `walk`. Time runs backwards, so the unknown values are by node in reverse."""
    step, points = table.steps[index], at.points
    first, count = circle.first * points, (circle.beyond - circle.first) * points
    entries = entries_slot(at, table, len(plan.channels), index, 0)
    for row in range(first, first + count):
        per_year = 1 / (resolution.nodes[row % points].share * (step.high - step.low))
        store(
            worth,
            at.densities + row + points - 1 - 2 * (row % points),
            load(worth, at.occupancy + row) * per_year,
        )
    start_equations(resolution, at, circle, step, worth, at.densities, at.held)
    for flow in plan.flows[circle.first_flow : circle.beyond_flows]:
        for node in range(points):
            force = load(weights, flow.weight * points + node) * table.rates[index, flow.rate, node]
            row, target = (
                (flow.origin + 1) * points - 1 - node,
                (flow.target + 1) * points - 1 - node,
            )
            if flow.channel >= 0:
                force *= 1 / (resolution.nodes[node].share * (step.high - step.low))
                add(
                    worth,
                    at.densities + row,
                    force * load(worth, entries + flow.channel * points + node),
                )
            elif flow.target < 0:
                add(worth, at.matrix + (row - first) * (count + 1), force)
            elif flow.target < circle.beyond:
                add(worth, at.matrix + (row - first) * count + target - first, force * -1.0)
            else:
                add(worth, at.densities + row, force * load(worth, at.densities + target))
    solve(resolution, at, circle, worth, at.densities, at.held)


@part
def add_reserves(
    plan: Plan,
    at: Record,
    steps: Records,
    group: Group,
    trace: Trace,
    days: FloatArray,
    totals: FloatArray,
) -> None:
    """Add the reserves on each date, in its own money."""
    work, states, index = group.work, totals.shape[2], 0
    left, lives, missing = at.scratch, at.scratch + 1, at.moments
    store(work, left, same(0.0))
    for state in range(states):
        add(work, left, load(trace.outgo[len(steps)], state))
    for date in range(len(days) - 1):
        own, now = trace.by_date[date], load(trace.ends[date], 0)
        earliest, latest = least(now), greatest(now)
        while index < len(steps) and _start(steps, index + 1) <= earliest:
            index += 1
        if index == len(steps):
            return
        for later in range(index, len(steps) if date else 0):
            if _start(steps, later) > latest:
                break
            inside = below(now, _start(steps, later + 1)) - below(now, _start(steps, later))
            first, beyond = max(later - 1, 0), min(later + 3, len(steps) + 1)
            for point in range(first, beyond):
                share = inside
                for other in range(first, beyond):
                    if other != point:
                        share *= (now - _start(steps, other)) * (
                            1 / (_start(steps, point) - _start(steps, other))
                        )
                for state in range(states):
                    add(own, _RESERVES * states + state, load(trace.outgo[point], state) * share)
        store(work, lives, same(1e-300))
        store(work, missing, same(0.0))
        for state in range(states):
            outgo, reserve = OUTGO * states + state, _RESERVES * states + state
            add(work, left, load(own, outgo) * -1.0)
            if date:
                add(own, outgo, load(trace.by_date[date - 1], outgo))
            there = size(load(own, LIVES * states + state))
            store(own, reserve, (load(own, reserve) - load(own, outgo)) * below(0.0, there))
            add(work, missing, load(own, reserve) * -1.0)
            add(work, lives, there)
        store(
            work,
            missing,
            (load(work, missing) + load(work, left))
            * below(1e-200, load(work, lives))
            / load(work, lives),
        )
        for lane in range(WIDTH):
            work[lives, lane] = math.exp(work[at.interest, lane] * days[date] * YEARS_A_DAY)
            if plan.discounts.size:
                work[lives, lane] /= plan.discounts[
                    group.places[CURVE, lane], int(days[date]) + DAYS_BEFORE
                ]
        for state in range(states):
            reserve_of = load(own, _RESERVES * states + state)
            reserve_of += size(load(own, LIVES * states + state)) * load(work, missing)
            totals[date, RESERVE, state] += total(reserve_of * load(work, lives))


@inlined
def _start(steps: Records, index: int) -> float:
    """When a step starts, or the last one ends."""
    if index < len(steps):
        return float(steps[index].year + steps[index].low)
    return float(steps[index - 1].year + steps[index - 1].high)
