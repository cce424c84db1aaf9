"""Runs a program of sums of products, for all the policies in the lanes at once.

A contract's equations are written out once, in `equations`, as rows that each fill one slot of the
workspace. So the compiled code knows no payment, and serves every contract.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from valuation.engine.jit.compiled import inlined, part
from valuation.engine.jit.lanes import (
    Lanes,
    add,
    below,
    ceiling,
    gather,
    greater,
    lesser,
    load,
    same,
    store,
)
from valuation.model.arrays import FloatArray

#: What a row does with its sum.
SUM, IS_POSITIVE, POSITIVE_PART, CEILING, RECIPROCAL, EXP, LOOK_UP = range(7)
#: The first slots of every workspace.
ZERO, ONE, MINUS_ONE, FIRST_FREE = range(4)
_HALVINGS = 8


class Program(NamedTuple):
    """A row adds up its terms, each the product of a `left` slot and a `right` one."""

    sections: NDArray[np.uint32]  # (section and one more): its first row
    starts: NDArray[np.uint32]  # (row and one more): its first term
    targets: NDArray[np.uint32]
    functions: NDArray[np.uint32]
    left: NDArray[np.uint32]
    right: NDArray[np.uint32]
    table: FloatArray  # what `LOOK_UP` reads


@inlined
def _rows(program: Program, section: int) -> range:
    return range(np.uint64(program.sections[section]), np.uint64(program.sections[section + 1]))


@inlined
def _sum(program: Program, work: FloatArray, row: int, source: int) -> Lanes:
    value, first, beyond = same(0.0), program.starts[row], program.starts[row + np.uint64(1)]
    for term in range(np.uint64(first), np.uint64(beyond)):
        value += load(work, source + program.left[term]) * load(work, program.right[term])
    return value


@part
def run(program: Program, section: int, work: FloatArray) -> None:
    """Work out a section's rows, in order."""
    for row in _rows(program, section):
        value, function = _sum(program, work, row, 0), program.functions[row]
        if function == IS_POSITIVE:
            value = below(0.0, value)
        elif function == POSITIVE_PART:
            value = greater(value, 0.0)
        elif function == CEILING:
            value = ceiling(value)
        elif function == RECIPROCAL:
            value = same(1.0) / value
        elif function == EXP:
            value = _exp(value)
        elif function == LOOK_UP:
            value = gather(program.table, lesser(value, len(program.table) - 1))
        store(work, program.targets[row], value)


@inlined
def _exp(power: Lanes) -> Lanes:
    """To ten digits, for a power of up to 30 either way."""
    value = same(1.0)
    for k in range(7, 0, -1):
        value = value * power * (0.5**_HALVINGS / k) + 1.0
    for _ in range(_HALVINGS):
        value *= value
    return value


@inlined
def multiply(
    program: Program,
    section: int,
    work: FloatArray,
    source: int,
    target: int,
    scale: int,
    base: int,
) -> None:
    """A section as a matrix: `target` = `base` + `scale` × the matrix × `source`.

    Each is a run of slots, but `scale` is a single one. The `base` may be `ZERO`, or the `target`.
    """
    for row in _rows(program, section):
        value, place = _sum(program, work, row, source), int(program.targets[row])
        if scale != ONE:
            value *= load(work, scale)
        if base != ZERO:
            value += load(work, base + place)
        store(work, target + place, value)


@inlined
def add_times(work: FloatArray, target: int, source: int, count: int, scale: int) -> None:
    """Add one run of slots, times the slot `scale`, to another."""
    factor = load(work, scale)
    for offset in range(count):
        add(work, target + offset, load(work, source + offset) * factor)


@inlined
def copy(work: FloatArray, target: int, source: int, count: int) -> None:
    """A run of slots. From `ZERO`, it is cleared."""
    for offset in range(count):
        store(work, target + offset, load(work, source + offset * (source != ZERO)))
