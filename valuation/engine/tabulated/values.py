"""Present values by the tabulated method, each with an estimate of its error.

A reading is the integral of a weight times an output. Each is replaced by a polynomial over each
step, so what is missed is the product of their remainders. That of the weight is known. That of the
output is judged from its highest coefficient: by the step's `ratio` where it is smooth, and in full
where it has a corner. The step's `kink` adds the corners of a curve. Its `slip` is the error of the
walk, and its `drift` that of taking one date for a change of rates in claim.
"""

import numpy as np

from valuation.engine.contract.records import Record, Records
from valuation.engine.inputs.rates import Rates
from valuation.engine.jit.compiled import inlined, kernel
from valuation.engine.jit.lanes import WIDTH, add, below, greater, greatest, load, same, size, store
from valuation.engine.tabulated.grid import ECHOES
from valuation.engine.tabulated.group import COUNTS, Group, changes_slot, fill, new_group
from valuation.engine.tabulated.plan import Plan
from valuation.engine.tabulated.resolutions import Resolution
from valuation.engine.tabulated.table import Table, row_of, sum_of_products, table_of
from valuation.engine.tabulated.walk import start_afresh, walk
from valuation.engine.tabulated.weights import set_step
from valuation.model.arrays import FloatArray, IntArray

#: The rows that follow the legs' values.
GROSS, ERROR = -2, -1
#: A curve's corner that matters as much as a change of terms.
_SHARP = 1e-3


@kernel
def value(
    rates: Rates,
    plan: Plan,
    resolution: Resolution,
    slots: Records,
    cohorts: Records,
    horizons: FloatArray,
    edges: IntArray,
    rows: IntArray,
    values: FloatArray,
) -> None:
    """Fill (leg, policy) for the `rows` of each cohort, which lie between two of the `edges`."""
    at = slots[0]
    for number, cohort in enumerate(cohorts):
        table = table_of(rates, plan, resolution, at, cohort, horizons[number])
        group = new_group(plan, at, table)
        work = group.work
        for first in range(edges[number], edges[number + 1], WIDTH):
            some = rows[first : min(first + WIDTH, edges[number + 1])]
            last = fill(rates, plan, at, cohort.age, some, group)
            start_afresh(at, table, work)
            for index, step in enumerate(table.steps):
                if step.year + step.low > last + 0.05:
                    break
                set_step(plan, resolution, at, cohort.age, table, index, group)
                walk(plan, resolution, at, table, index, group)
                _read(plan, resolution, at, table, index, group)
            for lane, row in enumerate(some):
                for leg in range(len(values)):
                    values[leg, row] = 0.0
                for place, reading in enumerate(plan.readings):
                    amount = work[at.amounts + place, lane]
                    found = work[at.sums + place, lane] * amount
                    values[reading.leg, row] += found
                    values[GROSS, row] += found * reading.gross
                    values[ERROR, row] += work[at.errors + place, lane] * abs(
                        amount * reading.gross
                    )
                if work[at.last_day, lane] + 0.05 > table.holds:
                    values[ERROR, row] = np.inf


@inlined
def _read(
    plan: Plan, resolution: Resolution, at: Record, table: Table, index: int, group: Group
) -> None:
    work, points, step, starts = group.work, at.points, table.steps[index], table.starts[index]
    # What is walked has a corner where a flow between such statuses starts or stops. What is read
    # from the table has one where any flow does, and where that reaches an edge of a window.
    cornered, corners = at.cornered + 1, False
    store(work, cornered, same(0.0))
    if not group.changes[index % table.ring]:
        store(work, at.cornered, same(0.0))
    for back in range(min(index + 1 - step.oldest, ECHOES)):
        if step.echoes >> back & 1 and group.changes[(index - back) % table.ring]:
            changed = load(work, changes_slot(group, index - back))
            store(work, cornered, greater(load(work, cornered), changed))
            corners = True
    turned, turns = at.scratch + 1, _set_turns(plan, at, step, group)
    for number, reading in enumerate(plan.readings):
        if not group.notes[COUNTS, plan.weights[reading.weight].timing]:
            continue
        row, weight = (at.walked + number) * points, at.weights + reading.weight * (points + 1)
        for node in range(points):
            output = row_of(table, work, starts[row + node], starts[row + node + 1])
            store(work, at.densities + node, output * load(work, at.discounts + node))
        found = sum_of_products(work, at.densities, weight, points)
        add(work, at.sums + number, found)
        slip = step.slip + step.drift * reading.tabulated / resolution.parts
        add(work, at.errors + number, size(found) * (slip + reading.slack * (step.year < 2)))
        top = same(0.0)
        for node in range(points):
            top += load(work, at.densities + node) * resolution.nodes[node].top
        left_out = size(top) * step.ratio
        if step.kink:
            left_out += size(load(work, at.densities)) * (step.kink / resolution.nodes[0].share)
        remainder = size(load(work, weight + points))
        if corners or turns:
            # The weight's remainder could vanish by chance, but not with the coefficient before.
            sharp = (
                size(load(work, at.densities))
                * load(work, turned)
                * (1 / resolution.nodes[0].share)
            )
            store(
                work, at.densities, size(top) * load(work, at.cornered + reading.tabulated) + sharp
            )
            top = same(0.0)
            for node, one in enumerate(resolution.nodes):
                top += load(work, weight + node) * (one.top * one.share / (2 * points - 1))
            add(work, at.errors + number, load(work, at.densities) * (remainder + size(top) * 0.5))
        add(work, at.errors + number, left_out * remainder)


@inlined
def _set_turns(plan: Plan, at: Record, step: Record, group: Group) -> bool:
    """In the second scratch slot, the remainder of an occupancy where a force jumps in the step.

    A lapse rate jumps on the anniversary, just where a yearly premium reads the occupancy. The
    greatest jump of any status counts, as others in the batch may bring statuses of their own.
    """
    work, turned, length = group.work, at.scratch + 1, step.high - step.low
    store(work, turned, same(0.0))
    jump, origin = same(0.0), 0
    for flow in plan.flows:
        weight = plan.weights[flow.weight]
        if flow.origin != origin:
            store(work, turned, greater(load(work, turned), size(jump)))
            jump, origin = same(0.0), flow.origin
        if flow.target < 0 and flow.channel < 0 and weight.level >= 0:
            level = at.levels + 2 * weight.level
            jump += load(work, level + 1) - load(work, level)
    anniversary = load(work, at.anniversary)
    inside = below(anniversary, step.high) - below(anniversary, step.low)
    store(
        work,
        turned,
        greater(load(work, turned), size(jump)) * inside * (length / 5)
        + step.kink * (step.kink > _SHARP),
    )
    return greatest(load(work, turned)) > 0
