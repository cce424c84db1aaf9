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
from valuation.engine.jit.lanes import (
    WIDTH,
    Lanes,
    add,
    below,
    greater,
    greatest,
    load,
    same,
    size,
    store,
)
from valuation.engine.tabulated.grid import ECHOES
from valuation.engine.tabulated.group import COUNTS, Group, changes_slot, fill, new_group
from valuation.engine.tabulated.plan import Plan
from valuation.engine.tabulated.resolutions import POINTS, Resolution
from valuation.engine.tabulated.table import Table, row_of, table_of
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
                at = slots[step.place]
                set_step(plan, resolution, at, cohort.age, step, index, group)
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
                    error = work[at.errors + place, lane] * abs(amount * reading.gross)
                    values[ERROR, row] += error
                if work[at.last_day, lane] + 0.05 > table.holds:
                    values[ERROR, row] = np.inf


@inlined
def _read(
    plan: Plan, resolution: Resolution, at: Record, table: Table, index: int, group: Group
) -> None:
    work, step, starts = group.work, table.steps[index], table.starts[index]
    # What is walked has a corner where a flow between such statuses starts or stops. What is read
    # from the table has one where any flow does, and where that reaches an edge of a window.
    cornered, corners = same(0.0), False
    for back in range(min(index + 1 - step.oldest, ECHOES)):
        if step.echoes >> back & 1 and group.changes[(index - back) % table.ring]:
            cornered = greater(cornered, load(work, changes_slot(group, index - back)))
            corners = True
    store(work, at.cornered + 1, cornered)
    turned = _turns(plan, at, step, work)
    corners |= greatest(turned) > 0
    for number, reading in enumerate(plan.readings):
        if not group.notes[step.place, COUNTS, plan.weights[reading.weight].timing]:
            continue
        row, weight = (at.walked + number) * POINTS, at.weights + reading.weight * (POINTS + 1)
        found = top = density = same(0.0)
        for node in range(POINTS - 1, -1, -1):
            output = row_of(table, work, starts[row + node], starts[row + node + 1])
            density = output * load(work, at.discounts + node)
            found += density * load(work, weight + node)
            top += density * resolution.nodes[node].top
        add(work, at.sums + number, found)
        top, density = size(top), size(density) * (1 / resolution.nodes[0].share)
        slip = step.slip + step.drift * reading.tabulated / resolution.parts
        remainder = size(load(work, weight + POINTS))
        error = size(found) * (slip + reading.slack * (step.year < 2))
        error += (top * step.ratio + density * step.kink) * remainder
        if corners:
            # The weight's remainder could vanish by chance, but not with the coefficient before.
            sharp = top * load(work, at.cornered + reading.tabulated) + density * turned
            top = same(0.0)
            for node, one in enumerate(resolution.nodes):
                top += load(work, weight + node) * (one.top * one.share / (2 * POINTS - 1))
            error += sharp * (remainder + size(top) * 0.5)
        add(work, at.errors + number, error)


@inlined
def _turns(plan: Plan, at: Record, step: Record, work: FloatArray) -> Lanes:
    """The remainder of an occupancy where a force jumps in the step.

    A lapse rate jumps on the anniversary, just where a yearly premium reads the occupancy. The
    greatest jump of any status counts, as others in the batch may bring statuses of their own.
    """
    most, jump, origin = same(0.0), same(0.0), 0
    for flow in plan.flows:
        weight = plan.weights[flow.weight]
        if flow.target < 0 and flow.channel < 0 and weight.level >= 0:
            if flow.origin != origin:
                most, jump, origin = greater(most, size(jump)), same(0.0), flow.origin
            level = at.levels + 2 * weight.level
            jump += load(work, level + 1) - load(work, level)
    anniversary = load(work, at.anniversary)
    inside = below(anniversary, step.high) - below(anniversary, step.low)
    turn: Lanes = greater(most, size(jump)) * inside * ((step.high - step.low) / 5)
    return turn + float(step.kink * (step.kink > _SHARP))
