"""Takes the policies' walked statuses through a step, by collocation at Gauss's nodes.

At each node the slope of a status's polynomial equals its gains less its losses. Those are linear,
so each circle of statuses is one small system of equations, solved in every lane at once.
"""

from valuation.engine.contract.records import Record
from valuation.engine.jit.compiled import inlined
from valuation.engine.jit.lanes import add, load, same, store
from valuation.engine.tabulated.group import COUNTS, Group
from valuation.engine.tabulated.plan import Plan
from valuation.engine.tabulated.resolutions import POINTS, Resolution
from valuation.engine.tabulated.table import Table, entries_slot, row_of
from valuation.model.arrays import FloatArray


@inlined
def start_afresh(at: Record, table: Table, work: FloatArray) -> None:
    for slot in range(at.carried, at.carried + table.carried):
        store(work, slot, same(0.0))


@inlined
def walk(
    plan: Plan, resolution: Resolution, at: Record, table: Table, index: int, group: Group
) -> None:
    """Find the occupancy and the new claims at each node, and what is held and carried after."""
    work, step, starts = group.work, table.steps[index], table.starts[index]
    counts = group.notes[step.place, COUNTS]
    entries = entries_slot(at, table, index % table.ring * len(plan.channels))
    for slot in range(entries, entries + len(plan.channels) * POINTS):
        store(work, slot, same(0.0))
    for slot in range(at.occupancy, at.occupancy + at.walked * POINTS):
        store(work, slot, same(0.0))
    for circle in plan.circles:
        first, size = circle.first * POINTS, (circle.beyond - circle.first) * POINTS
        # Until it is solved for, the occupancy holds what a status gains from outside its circle.
        for row in range(first, first + size):
            if starts[row] < starts[row + 1]:
                add(work, at.occupancy + row, row_of(table, work, starts[row], starts[row + 1]))
        _start_equations(resolution, at, circle, step, work)
        for number in range(circle.first_flow, circle.beyond_flows):
            flow = plan.flows[number]
            for node in range(POINTS if counts[plan.weights[flow.weight].timing] else 0):
                force = load(work, at.weights + flow.weight * (POINTS + 1) + node)
                force *= table.rates[index, flow.rate, node]
                column = flow.origin * POINTS + node - first
                if flow.target < 0 and flow.channel < 0:
                    add(work, at.matrix + column * size + column, force)
                elif circle.first <= flow.target < circle.beyond:
                    row = flow.target * POINTS + node - first
                    add(work, at.matrix + row * size + column, force * -1.0)
                else:
                    store(work, at.flows + number * POINTS + node, force)
        for number in range(circle.first_return, circle.beyond_returns):
            one = plan.returns[number]
            flow, returns = plan.flows[one.flow], table.returns[index, number]
            slot = at.matrix + (one.target * POINTS - first) * size + flow.origin * POINTS - first
            for entry in range(POINTS if counts[plan.weights[flow.weight].timing] else 0):
                force = load(work, at.flows + one.flow * POINTS + entry)
                for node in range(POINTS):
                    add(work, slot + node * size + entry, force * -returns[node, entry])
        _solve(resolution, at, circle, work)
        for number in range(circle.first_flow, circle.beyond_flows):
            flow = plan.flows[number]
            leaves = flow.channel >= 0 or flow.target >= circle.beyond
            slot = at.occupancy + flow.target * POINTS
            if flow.channel >= 0:
                slot = entries + flow.channel * POINTS
            for node in range(POINTS if leaves and counts[plan.weights[flow.weight].timing] else 0):
                lives = load(work, at.occupancy + flow.origin * POINTS + node)
                add(work, slot + node, lives * load(work, at.flows + number * POINTS + node))
    later, first = at.carried + (index + 1) % 2 * table.carried, at.outputs * POINTS
    for row in range(table.carried):
        store(work, later + row, row_of(table, work, starts[first + row], starts[first + row + 1]))


@inlined
def _start_equations(
    resolution: Resolution, at: Record, circle: Record, step: Record, work: FloatArray
) -> None:
    """Set the matrix to the slopes alone, and add the part of the lives held at the start."""
    per_year = 1 / (step.high - step.low)
    size = (circle.beyond - circle.first) * POINTS
    for slot in range(at.matrix, at.matrix + size * size if size > POINTS else 0):
        store(work, slot, same(0.0))
    for status in range(circle.first, circle.beyond):
        corner = at.matrix + (status - circle.first) * POINTS * (size + 1)
        for node in range(POINTS):
            lead = resolution.nodes[node].lead * per_year
            add(work, at.occupancy + status * POINTS + node, load(work, at.held + status) * lead)
            for other in range(POINTS):
                slope = resolution.slopes[node, other] * per_year
                store(work, corner + node * size + other, same(slope))


@inlined
def _solve(resolution: Resolution, at: Record, circle: Record, work: FloatArray) -> None:
    """Gauss's elimination, with no need for pivots. The lives held move to the step's end."""
    matrix = at.matrix
    size, right = (circle.beyond - circle.first) * POINTS, at.occupancy + circle.first * POINTS
    for pivot in range(size):
        above = matrix + pivot * size
        inverse = same(1.0) / load(work, above + pivot)
        store(work, right + pivot, load(work, right + pivot) * inverse)
        for column in range(pivot + 1, size):
            store(work, above + column, load(work, above + column) * inverse)
        for row in range(pivot + 1, size):
            factor = load(work, matrix + row * size + pivot) * -1.0
            add(work, right + row, load(work, right + pivot) * factor)
            for column in range(pivot + 1, size):
                add(work, matrix + row * size + column, load(work, above + column) * factor)
    for row in range(size - 2, -1, -1):
        value = load(work, right + row)
        for column in range(row + 1, size):
            value -= load(work, matrix + row * size + column) * load(work, right + column)
        store(work, right + row, value)
    for status in range(circle.first, circle.beyond):
        change = same(0.0)
        for node in range(POINTS):
            excess = load(work, at.occupancy + status * POINTS + node) - load(
                work, at.held + status
            )
            change += excess * resolution.nodes[node].ending
        add(work, at.held + status, change)
