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
from valuation.engine.jit.lanes import WIDTH, Lanes, add, greater, load, same, store, total
from valuation.engine.tabulated.claims import MOST_TERMS, PANELS, follow, polynomial, set_onsets
from valuation.engine.tabulated.grid import fit_lines, grid_of
from valuation.engine.tabulated.plan import Plan
from valuation.engine.tabulated.resolutions import Resolution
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
def entries_slot(at: Record, table: Table, channels: int, step: int, channel: int) -> int:
    """Where the new claims of a step and a channel are, at its first node."""
    return int(
        at.carried + 2 * table.carried + (step % table.ring * channels + channel) * at.points
    )


@inlined
def row_of(table: Table, work: FloatArray, first: int, beyond: int) -> Lanes:
    """The sum of some terms."""
    value = same(0.0)
    for term in range(np.uint64(first), np.uint64(beyond)):
        value += load(work, table.slots[term]) * table.factors[term]
    return value


@inlined
def sum_of_products(work: FloatArray, left: int, right: int, count: int) -> Lanes:
    """Of two runs of slots."""
    value = same(0.0)
    for offset in range(count):
        value += load(work, left + offset) * load(work, right + offset)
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
    ring, points, inner = 1, at.points, at.inner
    for index, step in enumerate(steps):
        ring = max(ring, index + 1 - step.oldest)
    carried, sources = at.blocks * inner, max(points, inner)
    in_a_row = inner + ring * at.most_channels * points
    most = len(steps) * (len(plan.links) * points + carried) * (1 + in_a_row)
    table = Table(
        steps,
        holds,
        ring,
        carried,
        np.zeros((len(steps), at.rates, points)),
        np.zeros((len(steps), len(plan.returns), points, points)),
        np.zeros((len(steps), at.outputs * points + carried + 1), np.int64),
        np.empty(most, np.uint32),
        np.empty(most),
    )
    states = rates.forces.shape[-1]
    lines = np.zeros((len(rates.phase_ends), len(rates.band_starts), states - 1, states, 2))
    # (step in the ring or else those carried, way, source, feature or inner status, node)
    found = np.zeros((ring + 1, max(at.ways, 1), sources, at.features + inner, points))
    paths = np.zeros((ring, 2 + points + at.ways * inner, WIDTH))
    work = np.zeros((inner * (2 + points + MOST_TERMS) + at.features * points + 1, WIDTH))
    unit = np.zeros((inner, at.features + inner, points))
    edges, terms = np.zeros(PANELS + 2), 0
    for index, step in enumerate(steps):
        fit_lines(rates, cohort, step, lines)
        for one in plan.rate_parts:
            for node in range(points):
                force = 1.0
                if one.cause >= 0:
                    line = lines[one.phase, one.band, one.state, one.cause]
                    force = line[0] + line[1] * resolution.nodes[node].at
                table.rates[index, one.rate, node] += force * one.share
        if inner:
            set_onsets(plan.durations, step, edges, paths[index % ring])
            _begin(plan.entries, resolution, at, lines[step.phase], step, paths[index % ring])
            _follow_all(
                plan, resolution, at, lines[step.phase], step, index, paths, work, unit, found
            )
        for number, one in enumerate(plan.returns):
            way = plan.channels[plan.flows[one.flow].channel].way
            for node in range(points):
                for entry in range(points):
                    chance = found[index % ring, way, entry, one.feature, node]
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
    shares, lives = (load(path, 0) - (step.year + step.low)) / (step.high - step.low), 2 + at.points
    for node in range(at.points):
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
    ring, points, inner, durations = len(paths), at.points, at.inner, plan.durations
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
            follow(plan, at, lines, step, within, within + 1, onset, work)
            for status in range(inner):
                for lane in range(WIDTH):
                    work[-1, lane] = lane == status
                _sum_lanes(resolution, at, work, load(work, len(work) - 1), unit[status])
        for status in range(inner if place == ring else 0):
            _add_times(found[ring, 0, status], 0.0, unit[status], 1.0)
        for way in range(at.ways if place < ring else 0):
            lives = 2 + points + way * inner
            for status in range(inner):
                store(work, status, load(path, lives + status) * crosses)
            if crosses:
                follow(plan, at, lines, step, 0, len(durations), load(path, 0), work)
            for entry in range(points):
                target = found[place, way, entry]
                if crosses:
                    _sum_lanes(resolution, at, work, load(path, 2 + entry), target)
                for status in range(0 if crosses else inner):
                    there = total(load(path, lives + status) * load(path, 2 + entry))
                    _add_times(target, min(status, 1), unit[status], there)
            for status in range(0 if crosses else inner):
                for other in range(inner):
                    chance = unit[status, at.features + other, 0]
                    add(work, other, load(path, lives + status) * chance)
            for status in range(inner):
                store(path, lives + status, load(work, status))


@part
def _sum_lanes(
    resolution: Resolution, at: Record, work: FloatArray, weights: Lanes, found: FloatArray
) -> None:
    """From what `follow` leaves, fill (feature or inner status, node) with a sum over the lanes."""
    for feature in range(at.features):
        for node in range(at.points):
            found[feature, node] = 0.0
        for power in range(at.points):
            moment = total(load(work, at.inner + feature * at.points + power) * weights)
            for node in range(at.points):
                found[feature, node] += moment * resolution.basis[node, power]
    for status in range(at.inner):
        found[at.features + status, 0] = total(load(work, status) * weights)


@inlined
def _add_times(found: FloatArray, kept: float, other: FloatArray, factor: float) -> None:
    for feature in range(len(found)):
        for node in range(found.shape[1]):
            found[feature, node] = found[feature, node] * kept + other[feature, node] * factor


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
    step, points, inner, link = table.steps[index], at.points, at.inner, 0
    for output in range(at.outputs):
        first = link
        while link < len(plan.links) and plan.links[link].output == output:
            link += 1
        inflation = plan.readings[output - at.walked].inflation if output >= at.walked else 0.0
        for node in range(points):
            table.starts[index, output * points + node] = terms
            now = step.year + step.low + (step.high - step.low) * resolution.nodes[node].at
            scale = math.exp(inflation * now) if inflation else 1.0
            for one in plan.links[first:link]:
                if one.walked >= 0:
                    slot = at.occupancy + one.walked * points + node
                    terms = _write(table, terms, slot, table.rates[index, one.factor, node] * scale)
                else:
                    read = one.block, one.factor, node, index + 1
                    terms = _write_claims(plan, at, table, index, found, terms, read, scale)
    for row in range(table.carried):
        table.starts[index, at.outputs * points + row] = terms
        read = row // inner, at.features + row % inner, 0, step.kept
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
    read: tuple[int, int, int, int],
    scale: float,
) -> int:
    """`read` is a block, a feature, a node, and the step before which its claims began."""
    block, feature, node, beyond = read
    carried = at.carried + index % 2 * table.carried + block * at.inner
    for status in range(at.inner):
        factor = found[table.ring, 0, status, feature, node]
        terms = _write(table, terms, carried + status, factor * scale)
    for number, channel in enumerate(plan.channels):
        for earlier in range(table.steps[index].oldest, beyond if channel.block == block else 0):
            slot, place = entries_slot(at, table, len(plan.channels), earlier, number), earlier
            for entry in range(at.points):
                factor = found[place % table.ring, channel.way, entry, feature, node]
                terms = _write(table, terms, slot + entry, factor * scale)
    return terms


@inlined
def _write(table: Table, terms: int, slot: int, factor: float) -> int:
    if factor == 0:
        return terms
    table.slots[terms], table.factors[terms] = slot, factor
    return terms + 1
