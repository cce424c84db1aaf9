"""The chances, over one step, of a claim that does not end.

The claim statuses fall into blocks that never lead to one another, such as the paid-up copies. So
one life from every block is followed at once, and four such *ranks* side by side.
"""

from typing import NamedTuple

import numpy as np

from valuation.engine.contract.records import Record
from valuation.engine.exact.occupancy import Generator
from valuation.engine.inputs.rates import YEARS_A_DAY
from valuation.engine.jit.compiled import part, routine
from valuation.engine.jit.fours import four, plus_product, read, write
from valuation.model.arrays import FloatArray, IntArray


class Unbroken(NamedTuple):
    moves: IntArray  # those within a claim
    origins: IntArray  # (status, rank): the status of that rank in the same block, or -1
    chances: FloatArray  # (status, rank): of getting there from that origin
    work: FloatArray  # (2, status, rank)


@routine
def new_unbroken(generator: Generator, followed: int) -> Unbroken:
    """For the first `followed` statuses."""
    blocks, moves, count = np.zeros(followed, np.int64), np.zeros_like(generator.origins), 0
    for status in range(followed):
        blocks[status] = status
    for move, origin in enumerate(generator.origins):
        if origin < followed and 0 <= generator.targets[move] < followed:
            moves[count], count = move, count + 1
            kept, joined = blocks[origin], blocks[generator.targets[move]]
            for status in range(followed):
                blocks[status] = kept if blocks[status] == joined else blocks[status]
    origins, ranks = np.zeros((followed, followed + 3), np.int64), 0
    for status in range(followed):
        rank = 0
        for other in range(followed + 3):
            origins[status, other] = -1
            if other < followed and blocks[other] == blocks[status]:
                origins[status, rank], rank = other, rank + 1
        ranks = max(ranks, rank + -rank % 4)
    chances, work = np.zeros((followed, ranks)), np.zeros((2, followed, ranks))
    return Unbroken(moves[:count], origins, chances, work)


@part
def set_unbroken(generator: Generator, band: int, step: Record, unbroken: Unbroken) -> None:
    """By the same series as `forwards`."""
    chances, length = unbroken.chances, (step.end - step.start) * YEARS_A_DAY
    (followed, ranks), term, later = chances.shape, unbroken.work[0], unbroken.work[1]
    runs = ranks >> 2
    for status in range(followed):
        for rank in range(ranks):
            chances[status, rank] = term[status, rank] = unbroken.origins[status, rank] == status
    for k in range(1, step.order + 1):
        for run in range(runs):
            for status in range(followed):
                lost, at = four(generator.exits[band, status] * (-length / k)), status * runs + run
                write(later, at, plus_product(four(0.0), read(term, at), lost))
            for move in unbroken.moves:
                force = four(generator.forces[band, np.uint64(move)] * (length / k))
                at = generator.targets[np.uint64(move)] * runs + run
                moved = read(term, generator.origins[np.uint64(move)] * runs + run)
                write(later, at, plus_product(read(later, at), moved, force))
        term, later = later, term
        for at in range(followed * runs):
            write(chances, at, plus_product(read(chances, at), read(term, at), four(1.0)))
