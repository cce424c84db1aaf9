"""Each policy's own dates, instalments, levels and interest, as polynomials over a cohort's step.

A weight w is held as the means of w·ℓₙ over the step, each over its node's share, so that 1 stays
1. The integral of w times any polynomial of the step is then exact. One more slot holds the mean of
w times the first Legendre polynomial left out, which measures what that integral can miss.
"""

import math

import numpy as np

from valuation.engine.contract.records import Record
from valuation.engine.inputs.rates import YEARS_A_DAY
from valuation.engine.jit.compiled import inlined, part
from valuation.engine.jit.lanes import (
    WIDTH,
    Lanes,
    add,
    below,
    ceiling,
    greater,
    greatest,
    least,
    lesser,
    load,
    same,
    store,
)
from valuation.engine.tabulated.calendars import IN_EVERY_MONTH
from valuation.engine.tabulated.group import (
    COUNTS,
    CURVE,
    DAY,
    HOLDS,
    NOW,
    PROFILE,
    RENEWED,
    ROW,
    YEAR,
    Group,
    changes_slot,
    small_exp,
)
from valuation.engine.tabulated.plan import Plan
from valuation.engine.tabulated.resolutions import Resolution
from valuation.engine.tabulated.table import Table
from valuation.model.arrays import FloatArray
from valuation.model.curve import DAYS_A_YEAR

#: Real due dates are up to two days from the even ones. That nearly cancels over the four years of
#: a leap cycle, so a policy that ends within this many years keeps its real dates at any age.
_SHORT_TERM = 6.0


@inlined
def set_step(
    plan: Plan,
    resolution: Resolution,
    at: Record,
    age: int,
    table: Table,
    index: int,
    group: Group,
) -> None:
    """Set the levels, the discounts, and the weights."""
    work, places, points, step = group.work, group.places, at.points, table.steps[index]
    length = step.high - step.low
    if step.low == 0:
        for level in range(len(plan.levels)):
            slot, last = at.levels + 2 * level, plan.levels.shape[2] - 1
            for side in range(0 if step.year == 0 else 1, 2):
                store(work, slot, load(work, slot + 1))
                for lane in range(WIDTH):
                    year = places[YEAR, lane] + step.year + side - 1
                    year = np.uint64(min(max(year, places[NOW, lane]), last))
                    work[slot + 1, lane] = plan.levels[
                        level, np.uint64(places[PROFILE, lane]), year
                    ]
    for node in range(points + 1 if not step.repeats else 0):
        share = resolution.nodes[node].at if node < points else 1.0
        weight = resolution.nodes[node].share * length if node < points else 1.0
        store(
            work, at.growth + node, small_exp(load(work, at.interest) * (-share * length)) * weight
        )
    for node in range(points):
        store(work, at.discounts + node, load(work, at.discount) * load(work, at.growth + node))
        if plan.discounts.size:
            days = (age + step.year + step.low + length * resolution.nodes[node].at) * DAYS_A_YEAR
            whole, share = int(days), days % 1
            for lane in range(WIDTH):
                curve, day = np.uint64(places[CURVE, lane]), np.uint64(places[DAY, lane] + whole)
                before, after = (
                    plan.discounts[curve, day],
                    plan.discounts[curve, day + np.uint64(1)],
                )
                work[at.discounts + node, lane] *= before + (after - before) * share
    store(work, at.discount, load(work, at.discount) * load(work, at.growth + points))

    changed, group.changes[index % table.ring] = changes_slot(group, index), False
    for number, timing in enumerate(plan.timings):
        # Where nothing falls on a date, one step is like any other.
        moved = not step.repeats and (timing.sided or timing.frequency != 0 or index == 0)
        renewed = moved or group.notes[HOLDS, number] <= step.year + step.high
        group.notes[RENEWED, number] = renewed
        if renewed:
            _set_timing(plan, resolution, at, step, group, number)
        if timing.of_flow and renewed and group.notes[HOLDS, number] <= step.year + step.high:
            if not group.changes[index % table.ring]:
                store(work, changed, same(0.0))
                store(work, at.cornered, same(0.0))
            group.changes[index % table.ring] = True
            for slot in range(at.bounds + 2 * timing.first, at.bounds + 2 * timing.beyond):
                bound = load(work, slot) - step.year
                inside = below(bound, step.high) - below(bound, step.low)
                store(work, changed, greater(load(work, changed), inside))
                if not timing.of_entry:
                    store(work, at.cornered, greater(load(work, at.cornered), inside))
    for number, weight in enumerate(plan.weights):
        if group.notes[COUNTS, weight.timing] and (
            weight.level >= 0 or group.notes[RENEWED, weight.timing]
        ):
            _set_weight(plan, at, number, work)


@inlined
def _set_weight(plan: Plan, at: Record, number: int, work: FloatArray) -> None:
    """Its timing before the anniversary in the step's year, and after it, each at its level."""
    weight, size = plan.weights[number], at.points + 1
    timing, level = at.timings + 2 * weight.timing * size, at.levels + 2 * weight.level
    for node in range(size):
        value = load(work, timing + node)
        if weight.level >= 0:
            value *= load(work, level)
            value += load(work, timing + size + node) * load(work, level + 1)
        elif plan.timings[weight.timing].sided:
            value += load(work, timing + size + node)
        if weight.loaded:
            value *= load(work, at.loading)
        store(work, at.weights + number * size + node, value)


@part
def _set_timing(
    plan: Plan,
    resolution: Resolution,
    at: Record,
    step: Record,
    group: Group,
    number: int,
) -> None:
    work, timing, size = group.work, plan.timings[number], at.points + 1
    per_year, frequency, now = 1 / (step.high - step.low), timing.frequency, step.year + step.low
    anniversary = load(work, at.anniversary)
    dated = frequency > 0 and (
        step.dated
        or least(load(work, at.last_day) + below(load(work, at.last_day), now) * 1e9) < _SHORT_TERM
    )
    counts, holds = False, 0.0 if dated else math.inf
    for slot in range((1 + timing.sided) * size):
        store(work, at.moments + slot, same(0.0))
    for piece in range(timing.first, timing.beyond):
        since, until = load(work, at.bounds + 2 * piece), load(work, at.bounds + 2 * piece + 1)
        holds = min(
            holds, least(lesser(since + below(since, now) * 1e9, until + below(until, now) * 1e9))
        )
        share = same(plan.pieces[piece].share)
        low, high = greater(since - step.year, step.first), lesser(until - step.year, step.high)
        if frequency < 0:
            share *= below(since, until) * (below(high, step.high) - below(high, step.first))
            low = high - share
        if greatest(high - low) <= 0:
            continue
        counts = True
        for stair in range((1 + timing.sided) * timing.stairs):
            side = int(stair >= timing.stairs)
            # The times that count lie evenly over a `span`, or at a `spacing` within it.
            middle, span, spacing, mass = greater(high, -1.0), same(0.0), 0.0, share
            if frequency >= 0:
                first, beyond = low - anniversary, high - anniversary
                if frequency:
                    spacing = 1 / frequency
                    first = ceiling(first * frequency) * spacing
                    beyond = ceiling(beyond * frequency) * spacing
                if side:
                    first = greater(first, 0.0)
                elif timing.sided:
                    beyond = lesser(beyond, 0.0)
                if timing.stairs > 1:
                    first = greater(first, stair / timing.stairs - 1)
                    beyond = lesser(beyond, (stair + 1) / timing.stairs - 1)
                first = lesser(first, 2.0)
                span = greater(beyond - first, 0.0)
                middle, mass = anniversary + first + (span - spacing) * 0.5, span * share
                if dated:
                    store(work, at.scratch, first)
                    store(work, at.scratch + 1, span)
                    _set_real_shifts(plan, at, step, group, number)
                if frequency:
                    middle += load(work, at.scratch if dated else at.shifts + number)
            level = (same(step.low + 0.5 - side) - anniversary) * timing.rise + timing.mean
            if timing.stairs > 1:
                level = same((stair + 1) / timing.stairs - side)
            second = (span * span - spacing**2) * (per_year**2 / 12 * (frequency >= 0))
            fourth = second * (span * span * 3.0 - 7 * spacing**2) * (per_year**2 / 20)
            if dated:
                second += load(work, at.scratch + 1) * per_year**2
            middle, rise = (middle - step.low) * per_year, mass * timing.rise
            _add_moments(
                work,
                at.moments + side * size,
                size,
                middle,
                second,
                fourth,
                mass * level * per_year,
                rise,
            )
    group.notes[COUNTS, number], group.notes[HOLDS, number] = counts, holds
    for side in range(1 + timing.sided if counts else 0):
        for node in range(size):
            value = same(0.0)
            for power in range(size):
                moment = load(work, at.moments + side * size + power)
                value += moment * resolution.basis[node, power]
            store(work, at.timings + (2 * number + side) * size + node, value)


@part
def _set_real_shifts(plan: Plan, at: Record, step: Record, group: Group, number: int) -> None:
    """From the first of some dues and their span, in the scratch slots, to how real ones differ.

    That is their mean delay, and what it adds to their variance.
    """
    work, timing, places = group.work, plan.timings[number], group.places
    stride, row = 12 // timing.frequency, np.uint64(timing.offsets)
    for lane in range(WIDTH):
        shift, months = work[at.shifts + number, lane], int(work[at.scratch + 1, lane] * 12 + 0.5)
        wider = 0.0
        if months and (step.dated or work[at.last_day, lane] < _SHORT_TERM):
            policy = plan.policies[np.uint64(places[ROW, lane])]
            first = int(12 * (places[YEAR, lane] + step.year + work[at.scratch, lane]) + 0.5)
            late, month = int(policy.issue_day) - IN_EVERY_MONTH, policy.issue_month + first
            day, low, high = np.uint64(max(late, 0)), np.uint64(month), np.uint64(month + months)
            each = stride / months
            mean = (plan.sums[row, day, high, 0] - plan.sums[row, day, low, 0]) * each
            square = (plan.sums[row, day, high, 1] - plan.sums[row, day, low, 1]) * each
            real = (mean + min(late, 0)) * YEARS_A_DAY + work[at.today, lane]
            shift = real - work[at.issue, lane] - (first + (months - stride) * 0.5) * (1 / 12)
            wider = (square - mean**2) * YEARS_A_DAY**2 - (months**2 - stride**2) * (1 / 12**3)
        work[at.scratch, lane], work[at.scratch + 1, lane] = shift, wider


@inlined
def _add_moments(
    work: FloatArray,
    slot: int,
    count: int,
    middle: Lanes,
    second: Lanes,
    fourth: Lanes,
    mass: Lanes,
    rise: Lanes,
) -> None:
    """Add the means of (`mass` + `rise` × u) × uᵏ, from u's `middle` and even central moments."""
    square = middle * middle
    second_power, third_power = square + second, middle * (square + second * 3.0)
    fourth_power = square * (square + second * 6.0) + fourth
    add(work, slot, mass + rise * middle)
    add(work, slot + 1, mass * middle + rise * second_power)
    add(work, slot + 2, mass * second_power + rise * third_power)
    if count > 3:
        add(work, slot + 3, mass * third_power + rise * fourth_power)
    if count > 4:
        fifth_power = middle * (square * (square + second * 10.0) + fourth * 5.0)
        add(work, slot + 4, mass * fourth_power + rise * fifth_power)
