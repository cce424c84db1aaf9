"""Takes lives forwards through a step, or their values backwards, by a Taylor series.

Where the generator G is constant over a step of length h, the mean of the lives over it is
p·Σ (G·h)ᵏ / (k + 1)!, and their change is that mean times G·h. Taken from the right, the same
series solves Thiele's equation.
"""

from valuation.engine.contract.records import Record
from valuation.engine.exact.cohorts import (
    COUNT,
    SLOT,
    Cohorts,
    add_newest,
    carry,
    drop_newest,
    merge,
    part_again,
    range_slot,
    share_out,
    split_by_range,
    unpaid,
)
from valuation.engine.exact.moments import pay_instalments
from valuation.engine.exact.program import MINUS_ONE, ONE, ZERO, add_times, copy, multiply, run
from valuation.engine.exact.system import (
    AFTER,
    BEFORE,
    BEFORE_VALUES,
    BETWEEN,
    CARRY,
    LIVES,
    ORDER,
    SCALE,
    UNBROKEN,
    VALUES,
    System,
)
from valuation.engine.jit.compiled import inlined, part
from valuation.engine.jit.lanes import add, below, greatest, load, store
from valuation.model.arrays import FloatArray


@inlined
def lives_forwards(
    system: System, at: Record, cohorts: Cohorts, work: FloatArray, index: int, claims_begin: bool
) -> None:
    """Move the vector and the cohorts to a step's end, and add its flows to the outputs."""
    run(system.program, BEFORE, work)
    if at.followed:
        merge(system, at, cohorts, work, index)
        share_out(system, cohorts, work, False)
        split_by_range(at, cohorts, work)
    _series(system, at, work, LIVES)
    newest = ZERO
    if at.followed:
        run(system.program, BETWEEN, work)
        carry(system, at, cohorts, work, False)
        # The newest claims are all those at the step's end, less those that lasted through it.
        newest = cohorts.listed[SLOT, cohorts.counts[COUNT]]
        for number in range(at.ranges):
            source, base = at.given + range_slot(at, number), newest if number else ZERO
            _less_carried(system, work, CARRY + 2 * number, source, newest, base)
    add_times(work, at.given, at.change, at.rows, ONE)
    for number in range(1, at.ranges):
        add_times(work, at.given, at.given + range_slot(at, number), at.followed, ONE)
    if at.followed and claims_begin:
        add_times(work, newest, at.given, at.followed, ONE)
        add_newest(cohorts, work, index)
    if len(system.edges) >= at.ranges:
        share_out(system, cohorts, work, True)
        copy(work, at.payees, at.given, at.followed)
        for position in range(cohorts.counts[COUNT] if at.terms == 1 else 0):
            if unpaid(at, cohorts, work, position):
                add_times(work, at.payees, cohorts.listed[SLOT, position], at.followed, SCALE)
    run(system.program, AFTER, work)
    if at.terms > 1:
        pay_instalments(system, at, cohorts, work)


@inlined
def values_backwards(
    system: System, at: Record, cohorts: Cohorts, work: FloatArray, index: int
) -> None:
    """The mirror of `lives_forwards`. Values are discounted to the valuation date."""
    run(system.program, BEFORE_VALUES, work)
    for status, due in enumerate(system.dues):
        add(work, at.given + status, load(work, due.to_all) + load(work, due.to_payees))
    if len(system.edges) >= at.ranges:
        share_out(system, cohorts, work, True)
        for position in range(cohorts.counts[COUNT]):
            for status in range(at.followed if unpaid(at, cohorts, work, position) else 0):
                lost = load(work, system.dues[status].to_payees) * load(work, SCALE)
                add(work, cohorts.listed[SLOT, position] + status, lost)
    newest = drop_newest(at, cohorts, work, index)
    add_times(work, at.given, newest, at.followed, ONE)
    for number in range(1, at.ranges):
        copy(work, at.given + range_slot(at, number), at.given, at.followed)
    for row, rise in enumerate(system.rises):
        add(work, at.given + row, load(work, rise))
    _series(system, at, work, VALUES)
    for row, rise in enumerate(system.rises):
        add(work, at.given + row, load(work, at.change + row) - load(work, rise))
    if at.followed:
        for number in range(at.ranges):
            own = at.given + range_slot(at, number)
            _less_carried(system, work, CARRY + 2 * number + 1, newest, own, own)
            if number:
                add_times(work, own, at.given, at.followed, MINUS_ONE)
        share_out(system, cohorts, work, False)
        carry(system, at, cohorts, work, True)
        part_again(at, cohorts, work, index)


@inlined
def _less_carried(
    system: System, work: FloatArray, section: int, source: int, target: int, base: int
) -> None:
    multiply(system.program, section, work, source, target, MINUS_ONE, base)


@part
def _series(system: System, at: Record, work: FloatArray, section: int) -> None:
    """By Horner's rule, fill the pages `mean` and `change`. Unbroken claims get their chances."""
    source = at.given
    for k in range(max(int(greatest(load(work, ORDER))), 2), 0, -1):
        store(work, SCALE, load(work, at.years) * below(k - 0.5, load(work, ORDER)) * (1 / k))
        target = at.change if k & 1 else at.mean
        for matrix in (section, UNBROKEN):
            base = at.given if k > 1 or matrix == UNBROKEN else ZERO
            multiply(system.program, matrix, work, source, target, SCALE, base)
        source = target
