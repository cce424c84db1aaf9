"""A cohort's table: for each step, every output as a sum over slots of the workspace.

A step's rows are the outputs at each node, and then what is *carried* to the next step: by block,
the lives in claim for so long that duration no longer matters. They read the walked statuses, the
lives carried, and the new claims of each earlier step that is still told apart.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from valuation.engine.contract.records import Record, Records
from valuation.engine.inputs.rates import Rates
from valuation.engine.jit.compiled import inlined, part, routine
from valuation.engine.jit.lanes import (
    WIDTH,
    Lanes,
    add,
    greater,
    load,
    new_workspace,
    same,
    store,
    total,
)
from valuation.engine.tabulated.claims import (
    MOST_TERMS,
    PANELS,
    follow,
    polynomial,
    set_generators,
    set_onsets,
)
from valuation.engine.tabulated.grid import fit_lines, grid_of
from valuation.engine.tabulated.plan import Plan
from valuation.engine.tabulated.resolutions import POINTS, Resolution
from valuation.model.arrays import FloatArray, IntArray


class Table(NamedTuple):
    steps: Records
    holds: float  # for how many years
    ring: int  # how many steps' new claims are kept
    carried: int
    rates: FloatArray  # (step, rate, node)
    returns: FloatArray  # (step, return, node, node of entry)
    starts: IntArray  # (step, row and one more): its first term
    slots: NDArray[np.uint32]  # (term)
    factors: FloatArray  # (term)


@inlined
def entries_slot(at: Record, table: Table, number: int) -> int:
    """Where some new claims are. They are numbered by their place in the ring and channel."""
    return int(at.carried + 2 * table.carried + number * POINTS)


@inlined
def row_of(table: Table, work: FloatArray, first: int, beyond: int) -> Lanes:
    """The sum of some terms."""
    value = same(0.0)
    for term in range(np.uint64(first), np.uint64(beyond)):
        value += load(work, table.slots[term]) * table.factors[term]
    return value


@routine
def table_of(
    rates: Rates,
    plan: Plan,
    resolution: Resolution,
    at: Record,
    cohort: Record,
    horizon: float,
) -> Table:
    steps, holds = grid_of(rates, resolution, plan.durations, cohort, horizon)
    ring, inner = 1, at.inner
    for index, step in enumerate(steps):
        ring = max(ring, index + 1 - step.oldest)
    carried, sources = at.blocks * inner, max(POINTS, inner)
    in_a_row = inner + ring * at.most_channels * POINTS
    most = len(steps) * (len(plan.links) * POINTS + carried) * (1 + in_a_row) + 1
    table = Table(
        steps,
        holds,
        ring,
        carried,
        np.zeros((len(steps), at.rates, POINTS)),
        np.zeros((len(steps), len(plan.returns), POINTS, POINTS)),
        np.zeros((len(steps), at.outputs * POINTS + carried + 1), np.int64),
        np.empty(most, np.uint32),
        np.empty(most),
    )
    states = rates.forces.shape[-1]
    lines = np.zeros((len(rates.phase_ends), len(rates.band_starts), states - 1, states, 2))
    # (step in the ring or else those carried, way, source, slot of what `follow` leaves)
    found = np.zeros((ring + 1, max(at.ways, 1), sources, inner + at.features * POINTS))
    paths = new_workspace(ring * (2 + POINTS + at.ways * inner)).reshape((ring, -1, WIDTH))
    work = new_workspace(inner * (2 + POINTS + MOST_TERMS) + (at.features + 1) * (POINTS + 1))
    generators = np.zeros((len(rates.band_starts), inner, inner, 2))
    unit = np.zeros((inner, found.shape[-1]))
    edges, terms = np.zeros(PANELS + 2), 0
    for index, step in enumerate(steps):
        fit_lines(rates, cohort, step, lines)
        for one in plan.rate_parts:
            for node in range(POINTS):
                force = 1.0
                if one.cause >= 0:
                    line = lines[one.phase, one.band, one.state, one.cause]
                    force = line[0] + line[1] * resolution.nodes[node].at
                table.rates[index, one.rate, node] += force * one.share
        if inner:
            own, path = lines[step.phase], paths[index % ring]
            set_onsets(plan.durations, step, edges, path)
            _begin(plan.entries, resolution, at, own, step, path)
            set_generators(plan.inner_moves, own, generators)
            _follow_all(
                plan, resolution, at, own, generators, step, index, paths, work, unit, found
            )
        for number, one in enumerate(plan.returns):
            way = plan.channels[plan.flows[one.flow].channel].way
            for node in range(POINTS):
                for entry in range(POINTS):
                    chance = found[index % ring, way, entry, inner + one.feature * POINTS + node]
                    table.returns[index, number, node, entry] = chance
        terms = _write_rows(plan, resolution, at, table, index, found, terms)
    return table


@part
def _begin(
    entries: Records,
    resolution: Resolution,
    at: Record,
    lines: FloatArray,
    step: Record,
    path: FloatArray,
) -> None:
    """After its onsets, a path holds their weights by node, and the lives by way and status."""
    shares, lives = (load(path, 0) - (step.year + step.low)) / (step.high - step.low), 2 + POINTS
    for node in range(POINTS):
        weight = polynomial(resolution.basis, node, shares) * resolution.nodes[node].share
        store(path, 2 + node, weight * load(path, 1))
    for slot in range(lives, len(path)):
        store(path, slot, same(0.0))
    for entry in entries:
        line = lines[len(lines) - 1, entry.state, entry.cause]
        add(
            path,
            lives + entry.way * at.inner + entry.inner,
            greater(shares * line[1] + line[0], 1e-30),
        )
    for first in range(lives, len(path), at.inner):
        everyone = same(0.0)
        for slot in range(first, first + at.inner):
            everyone += load(path, slot)
        for slot in range(first, first + at.inner):
            store(path, slot, load(path, slot) / everyone)


@part
def _follow_all(
    plan: Plan,
    resolution: Resolution,
    at: Record,
    lines: FloatArray,
    generators: FloatArray,
    step: Record,
    index: int,
    paths: FloatArray,
    work: FloatArray,
    unit: FloatArray,
    found: FloatArray,
) -> None:
    """Follow the lives carried, and then the claims of each step that is told apart.

    Most stay within one range of durations. For those, one life in each status serves them all.
    """
    ring, inner, durations = len(paths), at.inner, plan.durations
    parts, basis = plan.feature_parts, resolution.basis
    start, end, known = step.year + step.low, step.year + step.high, -1
    for earlier in range(step.oldest - 1, index + 1):
        path, place = paths[earlier % ring], earlier % ring
        latest, first = path[0, WIDTH - 1], path[0, 0]
        if earlier < step.oldest:
            place, latest, first = ring, -math.inf, -math.inf
        within = len(durations) - 1
        while within >= 0 and latest + durations[within].start > start:
            within -= 1
        crosses = within < 0 or (
            within + 1 < len(durations) and first + durations[within + 1].start < end
        )
        if within != known and not crosses:
            known, onset = within, same(start - durations[within].start - 1e-9)
            for status in range(inner):
                for lane in range(WIDTH):
                    work[status, lane] = lane == status
            only = durations[within : within + 1]
            follow(only, parts, basis, at, lines, generators, step, onset, work)
            for status in range(inner):
                for slot in range(len(unit[status])):
                    unit[status, slot] = work[slot, status]
        for status in range(inner if place == ring else 0):
            _add_times(found[ring, 0, status], 0.0, unit[status], 1.0)
        for way in range(at.ways if place < ring else 0):
            lives = 2 + POINTS + way * inner
            for status in range(inner):
                store(work, status, load(path, lives + status) * crosses)
            if crosses:
                follow(durations, parts, basis, at, lines, generators, step, load(path, 0), work)
            for entry in range(POINTS):
                target, weights = found[place, way, entry], load(path, 2 + entry)
                for slot in range(len(target) if crosses else 0):
                    target[slot] = total(load(work, slot) * weights)
                for status in range(0 if crosses else inner):
                    there = total(load(path, lives + status) * weights)
                    _add_times(target, min(status, 1), unit[status], there)
            for status in range(0 if crosses else inner):
                for other in range(inner):
                    add(work, other, load(path, lives + status) * unit[status, other])
            for status in range(inner):
                store(path, lives + status, load(work, status))


@inlined
def _add_times(found: FloatArray, kept: float, other: FloatArray, factor: float) -> None:
    for slot in range(len(found)):
        found[slot] = found[slot] * kept + other[slot] * factor


@part
def _write_rows(
    plan: Plan,
    resolution: Resolution,
    at: Record,
    table: Table,
    index: int,
    found: FloatArray,
    terms: int,
) -> int:
    """Write a step's rows after so many `terms`. Return how many there then are."""
    step, inner, link = table.steps[index], at.inner, 0
    for output in range(at.outputs):
        first = link
        while link < len(plan.links) and plan.links[link].output == output:
            link += 1
        inflation = plan.readings[output - at.walked].inflation if output >= at.walked else 0.0
        for node in range(POINTS):
            table.starts[index, output * POINTS + node] = terms
            now = step.year + step.low + (step.high - step.low) * resolution.nodes[node].at
            scale = math.exp(inflation * now) if inflation else 1.0
            for one in plan.links[first:link]:
                if one.walked >= 0:
                    slot = at.occupancy + one.walked * POINTS + node
                    terms = _write(table, terms, slot, table.rates[index, one.factor, node] * scale)
                else:
                    read = one.block, inner + one.factor * POINTS + node, index + 1
                    terms = _write_claims(plan, at, table, index, found, terms, read, scale)
    for row in range(table.carried):
        table.starts[index, at.outputs * POINTS + row] = terms
        read = row // inner, row % inner, step.kept
        terms = _write_claims(plan, at, table, index, found, terms, read, 1.0)
    table.starts[index, -1] = terms
    return terms


@inlined
def _write_claims(
    plan: Plan,
    at: Record,
    table: Table,
    index: int,
    found: FloatArray,
    terms: int,
    read: tuple[int, int, int],
    scale: float,
) -> int:
    """`read` is a block, a slot of `found`, and the step before which its claims began."""
    (block, which, beyond), oldest = read, table.steps[index].oldest
    carried, own = at.carried + (index & 1) * table.carried + block * at.inner, np.uint64(which)
    for status in range(at.inner):
        terms = _write(table, terms, carried + status, found[table.ring, 0, status, own] * scale)
    place, channels = oldest % table.ring, len(plan.channels)
    for _ in range(oldest, beyond):
        for number, channel in enumerate(plan.channels):
            slot = entries_slot(at, table, place * channels + number)
            for entry in range(POINTS if channel.block == block else 0):
                factor = found[np.uint64(place), np.uint64(channel.way), entry, own]
                terms = _write(table, terms, slot + entry, factor * scale)
        place = place + 1 if place + 1 < table.ring else 0
    return terms


@inlined
def _write(table: Table, terms: int, slot: int, factor: float) -> int:
    table.slots[np.uint64(terms)], table.factors[np.uint64(terms)] = slot, factor
    return terms + (factor != 0)
