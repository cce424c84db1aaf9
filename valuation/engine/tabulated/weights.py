"""Each policy's own dates, instalments, levels and interest, as polynomials over a cohort's step.

A weight w is held as the means of w·ℓₙ over the step, each over its node's share, so that 1 stays
1. The integral of w times any polynomial of the step is then exact. One more slot holds the mean of
w times the first Legendre polynomial left out, which measures what that integral can miss.
"""

import math

from valuation.engine.contract.records import Record
from valuation.engine.inputs.rates import YEARS_A_DAY
from valuation.engine.jit.compiled import inlined, part
from valuation.engine.jit.lanes import (
    Lanes,
    add,
    below,
    ceiling,
    gather,
    greater,
    greatest,
    least,
    lesser,
    load,
    same,
    store,
)
from valuation.engine.tabulated.group import COUNTS, HOLDS, RENEWED, Group, changes_slot, small_exp
from valuation.engine.tabulated.plan import Plan
from valuation.engine.tabulated.resolutions import POINTS, Resolution
from valuation.model.arrays import FloatArray
from valuation.model.curve import DAYS_A_YEAR

#: Real due dates are up to two days from the even ones, which nearly cancels over each leap cycle.
#: So they are kept only for so many years, in which a policy or a life may end before it does.
_DATED_YEARS = 9
_FAR = 1e9


@inlined
def set_step(
    plan: Plan, resolution: Resolution, at: Record, age: int, step: Record, index: int, group: Group
) -> None:
    """Set the levels, the discounts and the weights."""
    work, notes, end = group.work, group.notes[step.place], step.year + step.high
    if step.low == 0:
        _set_levels(plan, at, step.year, work)
    _set_discounts(plan, resolution, at, age, step, work)
    changed, changes = changes_slot(group, index), False
    store(work, changed, same(0.0))
    store(work, at.cornered, same(0.0))
    for number, timing in enumerate(plan.timings):
        # Where nothing falls on a date, one step is like any other.
        moved = not step.repeats and (timing.sided or timing.frequency != 0)
        notes[RENEWED, number] = moved or notes[HOLDS, number] <= end
        if notes[RENEWED, number]:
            _set_timing(plan, resolution, at, step, number, notes, work)
        if timing.of_flow and notes[HOLDS, number] <= end:
            changes = True
            for slot in range(at.bounds + 2 * timing.first, at.bounds + 2 * timing.beyond):
                bound = load(work, slot) - step.year
                inside = below(bound, step.high) - below(bound, step.low)
                store(work, changed, greater(load(work, changed), inside))
                if not timing.of_entry:
                    store(work, at.cornered, greater(load(work, at.cornered), inside))
    group.changes[index % len(group.changes)] = changes
    for number, weight in enumerate(plan.weights):
        if notes[COUNTS, weight.timing] and (weight.level >= 0 or notes[RENEWED, weight.timing]):
            _set_weight(plan, at, number, work)


@inlined
def _set_levels(plan: Plan, at: Record, year: int, work: FloatArray) -> None:
    """Each schedule's level before the anniversary in a year of the cohort, and after it."""
    _, profiles, years = plan.levels.shape
    for side in range(min(year, 1), 2):
        own = greater(load(work, at.year) + (year + side - 1), load(work, at.now))
        places = load(work, at.profile) + lesser(own, years - 1)
        for level in range(len(plan.levels)):
            slot = at.levels + 2 * level
            store(work, slot, load(work, slot + 1))
            store(work, slot + 1, gather(plan.levels, places + level * profiles * years))


@inlined
def _set_discounts(
    plan: Plan, resolution: Resolution, at: Record, age: int, step: Record, work: FloatArray
) -> None:
    """At each node, times its share of the step. A flat rate goes by `growth`, a curve by days."""
    length = step.high - step.low
    for node in range(0 if step.repeats else POINTS + 1):
        share = resolution.nodes[node].at if node < POINTS else 1.0
        weight = resolution.nodes[node].share * length if node < POINTS else 1.0
        growth = small_exp(load(work, at.interest) * (-share * length))
        store(work, at.growth + node, growth * weight)
    for node in range(POINTS):
        discount = load(work, at.discount) * load(work, at.growth + node)
        if plan.discounts.size:
            days = (age + step.year + step.low + length * resolution.nodes[node].at) * DAYS_A_YEAR
            day = load(work, at.curve) + int(days)
            before = gather(plan.discounts, day)
            discount *= before + (gather(plan.discounts, day + 1) - before) * (days - int(days))
        store(work, at.discounts + node, discount)
    store(work, at.discount, load(work, at.discount) * load(work, at.growth + POINTS))


@inlined
def _set_weight(plan: Plan, at: Record, number: int, work: FloatArray) -> None:
    """Its timing before the anniversary in the step's year, and after it, each at its level."""
    weight, size = plan.weights[number], POINTS + 1
    timing, level = at.timings + 2 * weight.timing * size, at.levels + 2 * weight.level
    before = after = load(work, at.loading) if weight.loaded else same(1.0)
    if weight.level >= 0:
        before, after = before * load(work, level), after * load(work, level + 1)
    for node in range(size):
        value = load(work, timing + node) * before
        if plan.timings[weight.timing].sided:
            value += load(work, timing + size + node) * after
        store(work, at.weights + number * size + node, value)


@part
def _set_timing(
    plan: Plan,
    resolution: Resolution,
    at: Record,
    step: Record,
    number: int,
    notes: FloatArray,
    work: FloatArray,
) -> None:
    timing, size, now = plan.timings[number], POINTS + 1, step.year + step.low
    dated = timing.frequency > 0 and step.year < _DATED_YEARS
    counts, holds = False, 0.0 if dated else math.inf
    for slot in range((1 + timing.sided) * size):
        store(work, at.moments + slot, same(0.0))
    for piece in range(timing.first, timing.beyond):
        since, until = load(work, at.bounds + 2 * piece), load(work, at.bounds + 2 * piece + 1)
        ahead = lesser(since + below(since, now) * _FAR, until + below(until, now) * _FAR)
        holds, share = min(holds, least(ahead)), same(plan.pieces[piece].share)
        low, high = greater(since - step.year, step.first), lesser(until - step.year, step.high)
        if timing.frequency < 0:
            share *= below(since, until) * (below(high, step.high) - below(high, step.first))
            low = high - share
        if greatest(high - low) > 0:
            counts = True
            for stair in range((1 + timing.sided) * timing.stairs):
                _add_stair(plan, at, step, number, stair, dated, low, high, share, work)
    notes[COUNTS, number], notes[HOLDS, number] = counts, holds
    for side in range(1 + timing.sided if counts else 0):
        for node in range(size):
            value = same(0.0)
            for power in range(size):
                moment = load(work, at.moments + side * size + power)
                value += moment * resolution.basis[node, power]
            store(work, at.timings + (2 * number + side) * size + node, value)


@inlined
def _add_stair(
    plan: Plan,
    at: Record,
    step: Record,
    number: int,
    stair: int,
    dated: bool,
    low: Lanes,
    high: Lanes,
    share: Lanes,
    work: FloatArray,
) -> None:
    """Add the moments of a timing's `share` between two times, within one part of a policy year."""
    timing, per_year = plan.timings[number], 1 / (step.high - step.low)
    frequency, side = timing.frequency, int(stair >= timing.stairs)
    anniversary = load(work, at.anniversary)
    # The times that count lie evenly over a `span`, or at a `spacing` within it.
    middle, span, spacing, mass, second = greater(high, -1.0), same(0.0), 0.0, share, same(0.0)
    fourth = second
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
        if greatest(span) == 0:
            return
        middle, mass = anniversary + first + (span - spacing) * 0.5, span * share
        second = (span * span - spacing**2) * (per_year**2 / 12)
        fourth = second * (span * span * 3.0 - 7 * spacing**2) * (per_year**2 / 20)
        if dated:
            middle, variance = _real_dues(plan, at, step.year, timing, first, span, work)
            second = variance * per_year**2
        elif frequency:
            middle += load(work, at.shifts + number)
    level = (same(step.low + 0.5 - side) - anniversary) * timing.rise + timing.mean
    if timing.stairs > 1:
        level = same((stair + 1) / timing.stairs - side)
    slot, middle = at.moments + side * (POINTS + 1), (middle - step.low) * per_year
    _add_moments(work, slot, middle, second, fourth, mass * level * per_year, mass * timing.rise)


@inlined
def _real_dues(
    plan: Plan, at: Record, year: int, timing: Record, first: Lanes, span: Lanes, work: FloatArray
) -> tuple[Lanes, Lanes]:
    """The mean and the variance of the real times of the dues in a span from the anniversary."""
    _, days, length, _ = plan.sums.shape
    month = ceiling((load(work, at.year) + first + year) * 12.0 - 0.5)
    months = ceiling(span * 12.0 - 0.5)
    low = (load(work, at.dues) + month + timing.offsets * days * length) * 2.0
    high, each = low + months * 2.0, same(12 / timing.frequency) / greater(months, 1.0)
    mean = (gather(plan.sums, high) - gather(plan.sums, low)) * each
    square = (gather(plan.sums, high + 1) - gather(plan.sums, low + 1)) * each
    middle = (mean + load(work, at.early)) * YEARS_A_DAY + load(work, at.today) - year
    return middle, (square - mean * mean) * YEARS_A_DAY**2


@inlined
def _add_moments(
    work: FloatArray,
    slot: int,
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
    fifth_power = middle * (square * (square + second * 10.0) + fourth * 5.0)
    add(work, slot, mass + rise * middle)
    add(work, slot + 1, mass * middle + rise * second_power)
    add(work, slot + 2, mass * second_power + rise * third_power)
    add(work, slot + 3, mass * third_power + rise * fourth_power)
    add(work, slot + 4, mass * fourth_power + rise * fifth_power)
