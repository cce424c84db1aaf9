"""Continuous time: forwards for the lives and cash flows, and backwards for the reserves.

Each cash flow times its discounted chance sums to the solution of Thiele's equation in the policy's
own state. The backward pass solves that equation for every status and cohort.
"""

import math
from typing import NamedTuple

import numpy as np

from valuation.engine.contract.records import COVER_END, STOP, Contracts, Record
from valuation.engine.contract.totals import RESERVE
from valuation.engine.exact.advance import lives_forwards, values_backwards
from valuation.engine.exact.cohorts import (
    COUNT,
    SLOT,
    Cohorts,
    begin,
    most_cohorts,
    new_cohorts,
    slots_for,
)
from valuation.engine.exact.program import ZERO, copy
from valuation.engine.exact.steps import (
    DAY,
    IN_SPAN,
    LOG_OF_DISCOUNT,
    MONTHS_RUN,
    Steps,
    new_steps,
    steps_of,
)
from valuation.engine.exact.system import (
    ANNIVERSARY,
    CELL_START,
    END,
    FIRST_OWN,
    IN_FORCE,
    INTEREST,
    LOG_DISCOUNT,
    MONTHS,
    MONTHS_AFTER,
    ORDER,
    SCALE,
    START,
    YEAR,
    System,
)
from valuation.engine.exact.tally import add_ended, add_lives, add_state_reserve, goes_on
from valuation.engine.inputs.rates import Rates
from valuation.engine.jit.compiled import inlined, kernel, part
from valuation.engine.jit.lanes import WIDTH, below, greatest, load, new_workspace, same, store
from valuation.model.arrays import BoolArray, FloatArray, IntArray

_USUAL_STEPS = 64


class Asked(NamedTuple):
    """`totals` is (group, date, item, state). A policy with a figure of NaN has `failed`."""

    groups: IntArray
    days: FloatArray
    totals: FloatArray
    failed: BoolArray


@kernel
def follow(
    rates: Rates, contracts: Contracts, system: System, rows: IntArray, asked: Asked
) -> None:
    """Add the system's outputs to the totals of each policy's group, up to the last day asked."""
    at, steps, cohorts = system.layout[0], new_steps(_USUAL_STEPS), new_cohorts(system, 0, 0)
    work, kept = new_workspace(0), np.empty(0)
    for first in range(0, len(rows), WIDTH):
        some = rows[first : first + WIDTH]
        steps, count = steps_of(rates, contracts, system, some, asked.days, steps)
        most = most_cohorts(steps.ends, count, at.memory)
        if most > len(cohorts.shares) or len(steps.ends) > len(cohorts.joins):
            cohorts = new_cohorts(system, len(steps.ends), most + most // 4)
            work = new_workspace(slots_for(system, cohorts))
            each = at.vector + len(cohorts.shares) * at.followed
            kept = np.empty(len(some) * len(asked.days) * each * at.reserves)
        _follow(contracts, system, at, some, asked, steps, count, cohorts, work, kept)


@part
def _follow(
    contracts: Contracts,
    system: System,
    at: Record,
    rows: IntArray,
    asked: Asked,
    steps: Steps,
    count: int,
    cohorts: Cohorts,
    work: FloatArray,
    kept: FloatArray,
) -> None:
    """On each date a policy's lives are `kept`, until the way back needs them for its reserves."""
    for slot, value in enumerate(system.initial):
        store(work, slot, same(value))
    for lane, row in enumerate(rows):
        for column in range(system.own.shape[1]):
            work[FIRST_OWN + column, lane] = system.own[row, column]
        for status in range(len(contracts.statuses)):
            work[at.given + at.terms * status, lane] = contracts.start[row, status]
        work[SCALE, lane] = contracts.policies[row].claim_start
    begin(system, at, cohorts, work)
    top, cover_end = 0, FIRST_OWN + COVER_END
    for turn in range(count + 1 + (count + 1) * at.reserves):
        back = turn > count
        index = 2 * count - turn if back else turn
        before, after = steps.ends[index + 2 * back], steps.ends[index + 1]
        for number in range(len(rows)):
            lane = len(rows) - 1 - number if back else number
            if before[IN_SPAN, lane] != after[IN_SPAN, lane]:
                row = rows[lane]
                old = steps.spans[np.uint64(before[IN_SPAN, lane])]
                new = steps.spans[np.uint64(after[IN_SPAN, lane])]
                edge, span = (after, new) if back else (before, old)
                day = edge[DAY, lane]
                if day >= min(asked.days[span.date], contracts.dates[row, STOP]) or (
                    day == contracts.dates[row, COVER_END]
                ):
                    top = _stop_at(
                        contracts, system, at, row, lane, asked, span.date, edge, cohorts, work,
                        kept, top, old.year if back else -1,
                    )  # fmt: skip
                _enter(contracts, system, row, lane, old, new, work)
        if index in (count, -1):
            copy(work, at.given, ZERO, at.vector)
            for position in range(cohorts.counts[COUNT]):
                copy(work, cohorts.listed[SLOT, position], ZERO, at.followed)
            continue
        store(work, START, load(steps.ends[index], DAY))
        store(work, MONTHS, load(steps.ends[index], MONTHS_RUN))
        store(work, LOG_DISCOUNT, load(steps.ends[index], LOG_OF_DISCOUNT))
        store(work, END, load(after, DAY))
        store(work, MONTHS_AFTER, load(after, MONTHS_RUN))
        covered = below(load(work, START), load(work, cover_end)) * load(work, IN_FORCE)
        if back:
            values_backwards(system, at, cohorts, work, index)
            covered = below(load(work, START), load(work, cover_end))
            for slot in range(at.given + contracts.claims, at.given + at.vector):
                store(work, slot, load(work, slot) * covered)
        else:
            lives_forwards(system, at, cohorts, work, index, at.by_status or greatest(covered) > 0)


@inlined
def _enter(
    contracts: Contracts,
    system: System,
    row: int,
    lane: int,
    old: Record,
    new: Record,
    work: FloatArray,
) -> None:
    """Fill in what changes from one span of a policy to another."""
    at = np.uint64(lane)
    work[IN_FORCE, at], work[INTEREST, at] = new.in_force, new.interest
    if not new.in_force:
        work[ORDER, at] = 0.0
        return
    work[YEAR, at], work[ANNIVERSARY, at] = new.year, new.anniversary
    work[CELL_START, at], work[ORDER, at] = new.cell_start, new.order
    if new.place != old.place:
        for rate in system.rates:
            source = system.slopes if rate.slope else system.forces
            found = source[np.uint64(new.place + rate.offset)] if new.place >= 0 else math.nan
            work[np.uint64(rate.slot), at] = found
    if new.year != old.year:
        levels = contracts.levels[np.uint64(contracts.policies[np.uint64(row)].profile)]
        for one in system.levels:
            found = levels[np.uint64(one.schedule), np.uint64(new.year + one.ahead)]
            work[np.uint64(one.slot), at] = found


@inlined
def _stop_at(
    contracts: Contracts,
    system: System,
    at: Record,
    row: int,
    lane: int,
    asked: Asked,
    date: int,
    end: FloatArray,
    cohorts: Cohorts,
    work: FloatArray,
    kept: FloatArray,
    top: int,
    year: int,
) -> int:
    """At the `end` of a step that ends a period, a policy or its cover. Return the top of `kept`.

    On the way back, the policy `year` that follows is given.
    """
    totals, day = asked.totals[asked.groups[row], date], end[DAY, lane]
    discount = math.exp(end[LOG_OF_DISCOUNT, lane]) if year >= 0 or at.terms > 1 else 1.0
    if year < 0:
        for output in system.outputs:
            found = work[np.uint64(output.slot), lane]
            totals[np.uint64(output.item), np.uint64(output.state)] += found
            work[np.uint64(output.slot), lane] = 0.0
            asked.failed[row] |= not math.isfinite(found)
        _end_statuses(contracts, at, row, lane, day, discount, work, totals)
    if not at.tallied or day != asked.days[date] or not goes_on(contracts, row, -1, day):
        return top
    slots, count = cohorts.listed[SLOT], cohorts.counts[COUNT]
    size = (at.vector + count * at.followed) * at.reserves
    place = top if year < 0 else top - size
    for status, own in enumerate(contracts.statuses):
        found = work[at.given + status, lane]
        if year < 0:
            add_lives(totals, own, found)
        reserve = newest = 0.0
        for position in range(-1, count if status < at.followed else 0):
            if at.reserves:
                one = work[slots[position] + status, lane] if position >= 0 else found
                if year < 0:
                    kept[place] = one
                reserve, place = reserve + kept[place] * one, place + 1
                newest = found + one * (position >= 0)
        if year >= 0:
            totals[RESERVE, own.state] += reserve / discount
            if at.by_status:
                add_state_reserve(totals, contracts, row, status, year, newest / discount)
    return int(top + size if year < 0 else top - size)


@inlined
def _end_statuses(
    contracts: Contracts,
    at: Record,
    row: int,
    lane: int,
    day: float,
    discount: float,
    work: FloatArray,
    totals: FloatArray,
) -> None:
    """For moments, those that end join the last status, and at the very end it is discounted."""
    ended = at.given + at.terms * len(contracts.statuses)
    for status in range(len(contracts.statuses)):
        for term in range(0 if goes_on(contracts, row, status, day) else at.terms):
            slot = at.given + at.terms * status + term
            if at.tallied:
                add_ended(totals, contracts, row, status, day, work[slot, lane])
            if at.terms > 1:
                work[ended + term, lane] += work[slot, lane]
            work[slot, lane] = 0.0
    if at.terms > 1 and not goes_on(contracts, row, -1, day):
        for term in range(at.terms):
            totals[term, 0] = work[ended + term, lane] * discount**term
