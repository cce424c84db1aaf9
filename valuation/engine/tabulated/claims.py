"""Follows claims through a step, exactly. Here each lane is a moment at which some began.

The workspace holds, in order: the lives by inner status, the means of each feature times each power
of u, the same for one status, and the terms of a Taylor series.
"""

import math

import numpy as np

from valuation.engine.contract.records import Record, Records
from valuation.engine.jit.compiled import inlined, part
from valuation.engine.jit.lanes import (
    WIDTH,
    Lanes,
    add,
    below,
    greater,
    greatest,
    lesser,
    load,
    same,
    store,
)
from valuation.engine.tabulated.plan import ALL, IN_WINDOW, OPENING, Plan
from valuation.model.arrays import FloatArray

#: With force times length at most 1, a series of this many terms leaves out under `_TRUNCATION`.
#: A rate's slope counts as a little more force.
MOST_TERMS, _TRUNCATION, _SLOPE = 12, 1e-6, 0.05
_RECIPROCALS = 1 / np.arange(1, 2 * MOST_TERMS)
PANELS = WIDTH // 2
_GAUSS = 0.5 / np.sqrt(3)


@inlined
def polynomial(basis: FloatArray, node: int, shares: Lanes) -> Lanes:
    """One of a resolution's `basis`, at some shares of a step."""
    value = same(basis[node, len(basis) - 2])
    for power in range(len(basis) - 3, -1, -1):
        value = value * shares + basis[node, power]
    return value


@part
def set_onsets(durations: Records, step: Record, edges: FloatArray, onsets: FloatArray) -> None:
    """Fill (2, lane) with Gauss's pairs of moments in a step, and the years that each stands for.

    Their panels end where a claim would reach a change of its rates or payments on a birthday.
    """
    edges[0], edges[1], count = step.low, step.high, 1
    for number in range(len(durations) + PANELS):
        widest = 0
        for panel in range(count):
            if edges[panel + 1] - edges[panel] > edges[widest + 1] - edges[widest]:
                widest = panel
        edge = (edges[widest] + edges[widest + 1]) / 2
        if number < len(durations):
            edge = -durations[number].start % 1
        if count < PANELS and step.low < edge < step.high:
            place = count + 1
            while edges[place - 1] > edge:
                edges[place], place = edges[place - 1], place - 1
            edges[place], count = edge, count + 1
    for lane in range(WIDTH):
        low, high = edges[lane // 2], edges[lane // 2 + 1]
        onsets[0, lane] = step.year + (low + high) / 2 + (high - low) * _GAUSS * (lane % 2 * 2 - 1)
        onsets[1, lane] = (high - low) / 2


@part
def follow(
    plan: Plan,
    at: Record,
    lines: FloatArray,
    step: Record,
    first: int,
    beyond: int,
    onsets: Lanes,
    work: FloatArray,
) -> None:
    """Take the lives to the step's end, and find each feature's moments over it.

    `lines` are the step's rates (band, from, to, 2). Only a range of the durations is looked at.
    """
    durations, moves, parts = plan.durations[first:beyond], plan.inner_moves, plan.feature_parts
    points, length, count = at.points, step.high - step.low, at.inner
    moments = count + at.features * points
    terms = moments + count * (points + 1)
    for slot in range(count, moments):
        store(work, slot, same(0.0))
    began = (onsets - (step.year + step.low)) * (1 / length)
    for number, duration in enumerate(durations):
        reached = began + duration.start / length
        low, high = greater(reached, 0.0), same(1.0)
        if number + 1 < len(durations):
            high = lesser(began + durations[number + 1].start / length, 1.0)
        span = greater(high - low, 0.0)
        widest = greatest(span)
        if widest <= 0:
            continue
        low = lesser(low, 1.0)
        for one in parts:
            if one.among >= OPENING and one.among == duration.edge:
                passing = (below(reached, 1.0) - below(reached, 0.0)) * load(work, one.inner)
                for power in range(points):
                    add(work, count + one.feature * points + power, passing * (one.share / length))
                    passing *= low
        pieces = max(math.ceil(widest * length * step.speed), 1)
        reach, span = widest * length * step.speed / pieces, span * (1 / pieces)
        order, left_out = 2, (reach + _SLOPE * widest) ** 3 / 6
        while left_out > _TRUNCATION and order < MOST_TERMS - 1:
            order += 1
            left_out *= (reach + _SLOPE * widest) / (order + 1)
        for _ in range(pieces):
            _set_series(moves, lines[duration.band], count, order, low, span, length, terms, work)
            for inner in range(count):
                own = moments + inner * (points + 1)
                for power in range(points + 2):
                    # The last of these sums is the lives at the span's end.
                    value = same(0.0)
                    for k in range(order + 1):
                        share = _RECIPROCALS[k + power] if power <= points else 1.0
                        value += load(work, terms + k * count + inner) * share
                    if power <= points:
                        store(work, own + power, value * span)
                    else:
                        store(work, inner, value)
                # From powers of the share of the span gone, to those of u.
                for power in range(1, points + 1):
                    for slot in range(own + points, own + power - 1, -1):
                        store(work, slot, load(work, slot - 1) * low + load(work, slot) * span)
            for one in parts:
                if one.among == ALL or (one.among == IN_WINDOW and duration.in_window):
                    rate, rise, own = one.share, 0.0, moments + one.inner * (points + 1)
                    if one.cause >= 0:
                        rate *= lines[duration.band, one.state, one.cause, 0]
                        rise = one.share * lines[duration.band, one.state, one.cause, 1]
                    for power in range(points):
                        value = load(work, own + power) * rate + load(work, own + power + 1) * rise
                        add(work, count + one.feature * points + power, value)
            low += span


@inlined
def _set_series(
    moves: Records,
    lines: FloatArray,
    count: int,
    order: int,
    low: Lanes,
    span: Lanes,
    length: float,
    terms: int,
    work: FloatArray,
) -> None:
    """Kolmogorov's equation with rates that are lines, over a `span` of the step from `low`."""
    for inner in range(count):
        store(work, terms + inner, load(work, inner))
    for k in range(order):
        this = terms + k * count
        for inner in range(count):
            store(work, this + count + inner, same(0.0))
        for move in moves:
            rise = lines[move.state, move.cause, 1]
            moved = load(work, this + move.origin) * lines[move.state, move.cause, 0]
            if rise:
                later = load(work, this + move.origin) * low
                if k:
                    later += load(work, this - count + move.origin) * span
                moved += later * rise
            add(work, this + count + move.origin, moved * -1.0)
            if move.target >= 0:
                add(work, this + count + move.target, moved)
        for inner in range(this + count, this + 2 * count):
            store(work, inner, load(work, inner) * span * (length / (k + 1)))
