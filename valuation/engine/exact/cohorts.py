"""Keeps apart the claims that began in each step, for as long as their duration matters.

A *cohort* is taken as spread evenly over some days. The first in the list holds every claim that
is past all the edges, and the second at first the claim that is open today. Neighbours are merged
as they age, keeping the mean and the variance of their dates. Going backwards that is undone.
"""

from typing import NamedTuple

import numpy as np

from valuation.engine.contract.records import Record
from valuation.engine.exact.program import MINUS_ONE, ONE, ZERO, add_times, copy, multiply
from valuation.engine.exact.steps import DAY
from valuation.engine.exact.system import CARRY, END, SCALE, START, System
from valuation.engine.inputs.calendar import INSTANT
from valuation.engine.jit.compiled import inlined, part, routine
from valuation.engine.jit.lanes import (
    Lanes,
    below,
    greater,
    greatest,
    least,
    lesser,
    load,
    new_workspace,
    root,
    same,
    size,
    store,
)
from valuation.model.arrays import FloatArray, IntArray

#: The rows of `Cohorts.listed`: each one's place in `dates`, its first slot, and its first step.
_NAME, SLOT, _STEP = range(3)
#: `Cohorts.counts`: of those listed, of all that have been named, and of the joins.
COUNT, _NAMED, _JOINED = range(3)
#: The ranges of a window on instalments, which follow those of the rates.
TOO_SOON, IN_WINDOW, TOO_LATE, _WINDOW_RANGES = range(4)
_LONG_AGO, _TINY = -1e9, 1e-150


class Cohorts(NamedTuple):
    listed: IntArray  # (row, position); the slots after the last are free
    counts: IntArray
    dates: FloatArray  # (2 × name, lane): the middle of its days, and their width
    joins: IntArray  # (join, 5): the step, the position, both names, and the younger's first step
    shares: IntArray  # (position, range): the slot of its share in that range
    bounds: IntArray  # (edge, 2): those before the first are past it, and none from the second on


@routine
def new_cohorts(system: System, steps: int, most: int) -> Cohorts:
    """Room for so many steps, and so many cohorts at once."""
    return Cohorts(
        np.zeros((_STEP + 1, most), np.int64),
        np.zeros(_JOINED + 1, np.int64),
        new_workspace(4 * (steps + 2)),
        np.zeros((steps + 2, 5), np.int64),
        np.zeros((most, system.layout[0].ranges + _WINDOW_RANGES), np.int64),
        np.zeros((len(system.edges), 2), np.int64),
    )


@inlined
def slots_for(system: System, cohorts: Cohorts) -> int:
    """The size of the workspace: after the program's slots come the shares, and then the lives."""
    return int(
        len(system.initial) + cohorts.shares.size + len(cohorts.shares) * system.layout[0].followed
    )


@inlined
def most_cohorts(ends: FloatArray, steps: int, memory: float) -> int:
    """The most that can be listed at once, with room for the newest and one to work in."""
    most = oldest = 0
    for index in range(steps if memory else 0):
        while (
            oldest < index and least(load(ends[index], DAY) - load(ends[oldest + 1], DAY)) > memory
        ):
            oldest += 1
        most = max(most, index - oldest)
    return most + 6


@inlined
def begin(system: System, at: Record, cohorts: Cohorts, work: FloatArray) -> None:
    """With the vector's claims, which began on the days in the slot `SCALE`."""
    for position in range(len(cohorts.shares)):
        slot = len(system.initial) + cohorts.shares.size + position * at.followed
        cohorts.listed[SLOT, position] = slot
    cohorts.counts[COUNT] = cohorts.counts[_NAMED] = cohorts.counts[_JOINED] = 0
    copy(work, _append(cohorts, -2, same(_LONG_AGO), same(0.0)), ZERO, at.followed)
    copy(work, _append(cohorts, -1, load(work, SCALE), same(0.0)), at.given, at.followed)


@inlined
def _append(cohorts: Cohorts, step: int, middle: Lanes, width: Lanes) -> int:
    position = cohorts.counts[COUNT]
    cohorts.counts[COUNT], cohorts.listed[_STEP, position] = position + 1, step
    _name(cohorts, position, middle, width)
    return int(cohorts.listed[SLOT, position])


@inlined
def _name(cohorts: Cohorts, position: int, middle: Lanes, width: Lanes) -> None:
    name = cohorts.listed[_NAME, position] = cohorts.counts[_NAMED]
    cohorts.counts[_NAMED] += 1
    store(cohorts.dates, 2 * name, middle)
    store(cohorts.dates, 2 * name + 1, width)


@inlined
def _dates(cohorts: Cohorts, position: int, which: int) -> Lanes:
    return load(cohorts.dates, 2 * cohorts.listed[_NAME, position] + which)


@inlined
def add_newest(cohorts: Cohorts, work: FloatArray, index: int) -> None:
    """List the claims of a step, which are in the first free slots."""
    start, end = load(work, START), load(work, END)
    _append(cohorts, index, (start + end) * 0.5, end - start)


@inlined
def drop_newest(at: Record, cohorts: Cohorts, work: FloatArray, index: int) -> int:
    """Take the claims of a step off the list. Return their slots, which are 0 if it had none."""
    count = cohorts.counts[COUNT]
    if cohorts.listed[_STEP, count - 1] == index:
        count = cohorts.counts[COUNT] = count - 1
    else:
        copy(work, cohorts.listed[SLOT, count], ZERO, at.followed)
    return int(cohorts.listed[SLOT, count])


@part
def merge(system: System, at: Record, cohorts: Cohorts, work: FloatArray, index: int) -> None:
    """Before a step, join those that are old enough to each other, or to the first."""
    while cohorts.counts[COUNT] > 1:
        last = _dates(cohorts, 1, 0) + _dates(cohorts, 1, 1) * 0.5
        if least(load(work, START) - last) < at.memory:
            break
        _join(at, cohorts, work, index, 0)
    steps = cohorts.listed[_STEP]
    for level, age in enumerate(system.merges):
        beyond, width, position = index - age, 2 << level, 2
        while beyond & (width - 1) == 0 and position < cohorts.counts[COUNT]:
            if steps[position] < beyond and steps[position - 1] >= max(beyond - width, 0):
                _join(at, cohorts, work, index, position - 1)
            else:
                position += 1


@part
def _join(at: Record, cohorts: Cohorts, work: FloatArray, index: int, position: int) -> None:
    listed, record = cohorts.listed, cohorts.joins[cohorts.counts[_JOINED]]
    record[0], record[1], record[4] = index, position, listed[_STEP, position + 1]
    record[2], record[3] = listed[_NAME, position], listed[_NAME, position + 1]
    older, younger = listed[SLOT, position], listed[SLOT, position + 1]
    if position:
        share = _lives(at, work, younger)
        share = share / (share + _lives(at, work, older))
        gap = _dates(cohorts, position + 1, 0) - _dates(cohorts, position, 0)
        first, second = _dates(cohorts, position, 1), _dates(cohorts, position + 1, 1)
        rest = same(1.0) - share
        square = rest * (first * first + share * gap * gap * 12.0) + share * second * second
        # It stays within the days of the two, so that the list stays in order.
        width = lesser(share * gap * 2.0 + first, rest * gap * 2.0 + second)
        middle = _dates(cohorts, position, 0) + share * gap
        _name(cohorts, position, middle, lesser(width, root(square)))
    add_times(work, older, younger, at.followed, ONE)
    cohorts.counts[COUNT] -= 1
    cohorts.counts[_JOINED] += 1
    for later in range(position + 1, cohorts.counts[COUNT]):
        for row in range(len(listed)):
            listed[row, later] = listed[row, later + 1]
    listed[SLOT, cohorts.counts[COUNT]] = younger


@inlined
def _lives(at: Record, work: FloatArray, slot: int) -> Lanes:
    lives = same(0.0)
    for status in range(0, at.followed, at.terms):
        lives += load(work, slot + status)
    return size(lives) + _TINY


@part
def part_again(at: Record, cohorts: Cohorts, work: FloatArray, index: int) -> None:
    """Undo the joins before a step. Both cohorts get the value that they had together."""
    listed = cohorts.listed
    while cohorts.counts[_JOINED] and cohorts.joins[cohorts.counts[_JOINED] - 1, 0] == index:
        cohorts.counts[_JOINED] -= 1
        record, count = cohorts.joins[cohorts.counts[_JOINED]], cohorts.counts[COUNT]
        position, free = record[1], listed[SLOT, count]
        for later in range(count, position + 1, -1):
            for row in range(len(listed)):
                listed[row, later] = listed[row, later - 1]
        listed[_NAME, position], listed[_NAME, position + 1] = record[2], record[3]
        listed[SLOT, position + 1], listed[_STEP, position + 1] = free, record[4]
        copy(work, free, listed[SLOT, position], at.followed)
        cohorts.counts[COUNT] = count + 1


@part
def share_out(system: System, cohorts: Cohorts, work: FloatArray, window: bool) -> None:
    """Find each cohort's share in each range: of the rates, or else of the `window`."""
    ranges, count, bounds = system.layout[0].ranges, cohorts.counts[COUNT], cohorts.bounds
    first, beyond = (ranges - 1, len(system.edges)) if window else (0, ranges - 1)
    # A range's slot first holds the share that is past the edge before it.
    slots, each = len(system.initial) + window, cohorts.shares.shape[1]
    for number in range(first, beyond):
        edge, high = system.edges[number], min(max(bounds[number, 1], 1), count)
        while high < count and _reaches(cohorts, work, edge, high):
            high += 1
        while high > 1 and not _reaches(cohorts, work, edge, high - 1):
            high -= 1
        low = high
        while low > 1:
            past = _past(cohorts, work, edge, low - 1)
            if least(past) >= 1:
                break
            low -= 1
            store(work, slots + low * each + number + 1, past)
        bounds[number, 0], bounds[number, 1] = low, high
    for position in range(count):
        entered = ONE
        for number in range(first, beyond + 1):
            slot, left = slots + position * each + number, ZERO
            if number < beyond and position < bounds[number, 1]:
                left = ONE if position < bounds[number, 0] else slot + 1
            share = ZERO if entered == left else entered if left == ZERO else slot
            if left != ZERO and entered != left:
                store(work, slot, load(work, entered) - load(work, left))
            cohorts.shares[position, number + window], entered = share, left


@inlined
def _reaches(cohorts: Cohorts, work: FloatArray, edge: Record, position: int) -> bool:
    widths = load(work, edge.width) + _dates(cohorts, position, 1)
    return greatest(load(work, edge.middle) - _dates(cohorts, position, 0) + widths * 0.5) >= 0


@inlined
def _past(cohorts: Cohorts, work: FloatArray, edge: Record, position: int) -> Lanes:
    """The chance that a day drawn from a cohort's is not after one drawn from an edge's."""
    lead = load(work, edge.middle) - _dates(cohorts, position, 0)
    narrow = lesser(load(work, edge.width), _dates(cohorts, position, 1)) + _TINY
    wide = greater(load(work, edge.width), _dates(cohorts, position, 1)) + _TINY
    overlap = greater((wide + narrow) * 0.5 - size(lead) - 2 * INSTANT, 0.0)
    curved = lesser(overlap, narrow)
    tail = ((overlap - curved) * narrow + curved * curved * 0.5) / (wide * narrow)
    return size(same(1.0) - below(lead, 0.0) - tail)


@inlined
def range_slot(at: Record, number: int) -> int:
    """Where a range's claims are, in a page."""
    return int(at.vector + (number - 1) * at.followed if number else 0)


@part
def carry(system: System, at: Record, cohorts: Cohorts, work: FloatArray, back: bool) -> None:
    """Take each cohort's unbroken claims through a step, or their values `back` through it.

    A value is held as its excess over the vector's, and gains that of each later range.
    """
    slots, count = cohorts.listed[SLOT], cohorts.counts[COUNT]
    for position in range(count):
        source, target, base = slots[position], slots[count], ZERO
        for number in range(at.ranges):
            share = cohorts.shares[position, number]
            if share != ZERO:
                multiply(
                    system.program, CARRY + 2 * number + back, work, source, target, share, base
                )
                base = target
                if back and number:
                    add_times(work, target, at.given + range_slot(at, number), at.followed, share)
        slots[position], slots[count] = target, source


@part
def split_by_range(at: Record, cohorts: Cohorts, work: FloatArray) -> None:
    """Move the vector's claims that are past the first edge into their own ranges."""
    for number in range(1, at.ranges):
        own = at.given + range_slot(at, number)
        copy(work, own, ZERO, at.followed)
        for position in range(cohorts.counts[COUNT]):
            share = cohorts.shares[position, number]
            if share != ZERO:
                add_times(work, own, cohorts.listed[SLOT, position], at.followed, share)
        add_times(work, at.given, own, at.followed, MINUS_ONE)


@inlined
def unpaid(at: Record, cohorts: Cohorts, work: FloatArray, position: int) -> bool:
    """Whether any of a cohort is outside the window. If so, `SCALE` gets minus that share."""
    share = cohorts.shares[position, at.ranges + IN_WINDOW]
    if share != ONE:
        store(work, SCALE, load(work, share) - 1.0)
    return bool(share != ONE)
