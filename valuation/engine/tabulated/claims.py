"""Follows claims through a step, exactly. Here each lane is a moment at which some began.

The workspace holds, in order: the lives by inner status, each feature at each node, the means of
each status times each power of u, and the terms of a Taylor series.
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
from valuation.engine.tabulated.plan import ALL, IN_WINDOW, OPENING
from valuation.engine.tabulated.resolutions import POINTS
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
def set_generators(moves: Records, lines: FloatArray, generators: FloatArray) -> None:
    """From a step's rates (band, from, to, 2), fill (band, inner status gained, from, 2)."""
    for band in range(len(lines)):
        for side in range(2):
            for target in range(generators.shape[1]):
                for origin in range(generators.shape[1]):
                    generators[band, target, origin, side] = 0.0
            for move in moves:
                rate = lines[band, move.state, move.cause, side]
                generators[band, move.origin, move.origin, side] -= rate
                if move.target >= 0:
                    generators[band, move.target, move.origin, side] += rate


@part
def follow(
    durations: Records,
    parts: Records,
    basis: FloatArray,
    at: Record,
    lines: FloatArray,
    generators: FloatArray,
    step: Record,
    onsets: Lanes,
    work: FloatArray,
) -> None:
    """Take the lives to the step's end, and find each feature's polynomial over it."""
    length, count = step.high - step.low, at.inner
    moments = count + at.features * POINTS
    terms = moments + count * (POINTS + 1)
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
                for power in range(POINTS):
                    add(work, count + one.feature * POINTS + power, passing * (one.share / length))
                    passing *= low
        pieces = max(math.ceil(widest * length * step.speed), 1)
        reach, span = widest * length * step.speed / pieces + _SLOPE * widest, span * (1 / pieces)
        order, left_out = 2, reach**3 / 6
        while left_out > _TRUNCATION and order < MOST_TERMS - 1:
            order += 1
            left_out *= reach * _RECIPROCALS[order]
        for slot in range(moments, terms):
            store(work, slot, same(0.0))
        for _ in range(pieces):
            _set_series(generators[duration.band], order, low, span, length, terms, work)
            for inner in range(count):
                _add_moments(work, inner, count, order, terms, moments, low, span)
            low += span
        for one in parts:
            if one.among == ALL or (one.among == IN_WINDOW and duration.in_window):
                rate, rise, own = one.share, 0.0, moments + one.inner * (POINTS + 1)
                if one.cause >= 0:
                    rate *= lines[duration.band, one.state, one.cause, 0]
                    rise = one.share * lines[duration.band, one.state, one.cause, 1]
                for power in range(POINTS):
                    value = load(work, own + power) * rate + load(work, own + power + 1) * rise
                    add(work, count + one.feature * POINTS + power, value)
    for first in range(count, moments, POINTS):
        for node in range(POINTS):
            value = same(0.0)
            for power in range(POINTS):
                value += load(work, first + power) * basis[node, power]
            store(work, terms + node, value)
        for node in range(POINTS):
            store(work, first + node, load(work, terms + node))


@inlined
def _set_series(
    generator: FloatArray,
    order: int,
    low: Lanes,
    span: Lanes,
    length: float,
    terms: int,
    work: FloatArray,
) -> None:
    """Kolmogorov's equation with rates that are lines, over a `span` of the step from `low`."""
    count = len(generator)
    for inner in range(count):
        store(work, terms + inner, load(work, inner))
    for k in range(order):
        this, scale = terms + k * count, span * (length * _RECIPROCALS[k])
        for target in range(count):
            gained = same(0.0)
            for origin in range(count):
                rate, rise = generator[target, origin, 0], generator[target, origin, 1]
                if rate:
                    gained += load(work, this + origin) * rate
                if rise:
                    gained += load(work, this + origin) * low * rise
                    if k:
                        gained += load(work, this - count + origin) * span * rise
            store(work, this + count + target, gained * scale)


@inlined
def _add_moments(
    work: FloatArray,
    inner: int,
    count: int,
    order: int,
    terms: int,
    moments: int,
    low: Lanes,
    span: Lanes,
) -> None:
    """From its series, add to a status's means times each power of u, and take it to the end."""
    own, lives = terms + count * MOST_TERMS, same(0.0)
    for k in range(order + 1):
        lives += load(work, terms + k * count + inner)
    store(work, inner, lives)
    for power in range(POINTS + 1):
        value = same(0.0)
        for k in range(order + 1):
            value += load(work, terms + k * count + inner) * _RECIPROCALS[k + power]
        store(work, own + power, value * span)
    # From powers of the share of the span gone, to those of u.
    for power in range(POINTS + 1):
        add(work, moments + inner * (POINTS + 1) + power, load(work, own))
        for slot in range(own, own + POINTS - power):
            store(work, slot, load(work, slot) * low + load(work, slot + 1) * span)
