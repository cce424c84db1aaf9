"""Kolmogorov's equations over one step, solved by their Taylor series.

Where the generator G is constant, the occupancy a share u of the way through a step of length h is
p·exp(G·h·u) = Σ p·(G·h)^k / k! · u^k. That one polynomial gives the occupancy at the step's end,
its integral and its first moment in time. Taken from the right, it gives reserves.
"""

import math
from typing import NamedTuple

import numpy as np

from valuation.engine.contract.records import Contracts, Record
from valuation.engine.inputs.rates import YEARS_A_DAY, Rates
from valuation.engine.jit.compiled import inlined, part, routine
from valuation.model.arrays import FloatArray, IntArray

#: The rows of a series' workspace. The first three are its results going forwards, and `RATE` and
#: `RISE` are what it is given going backwards. `MEMBERS` is its callers' own.
AFTER, YEARS, TILT, _TERM, _NEXT, GIVEN, RATE, RISE, MEMBERS, _ROWS = range(10)


class Generator(NamedTuple):
    """A sparse generator for each band of duration. A negative target is out of sight."""

    origins: IntArray
    targets: IntArray
    forces: FloatArray  # (band, move)
    exits: FloatArray  # (band, status)
    work: FloatArray  # (row, status)


@routine
def new_generator(bands: int, statuses: int, moves: int) -> Generator:
    return Generator(
        np.zeros(moves, np.int64),
        np.zeros(moves, np.int64),
        np.zeros((bands, moves)),
        np.zeros((bands, statuses)),
        np.zeros((_ROWS, statuses)),
    )


@routine
def generator_for(rates: Rates, contracts: Contracts) -> Generator:
    """One with the contract's moves, and as yet no forces."""
    generator = new_generator(len(rates.band_starts), len(contracts.statuses), len(contracts.moves))
    for number, move in enumerate(contracts.moves):
        generator.origins[number], generator.targets[number] = move.origin, move.target
    return generator


@inlined
def factor_of(contracts: Contracts, row: int, move: Record, day: float, year: int) -> float:
    """What the contract makes of a move's rate, from the end of a day in a policy year."""
    if not contracts.dates[row, move.since] <= day < contracts.dates[row, move.until]:
        return 0.0
    policy = contracts.policies[row]
    level = contracts.levels[policy.profile, move.level, year]
    return float(move.share * level * (1 + policy.loading * move.loaded))


@part
def set_forces(
    rates: Rates, contracts: Contracts, row: int, step: Record, generator: Generator
) -> None:
    """The forces on a policy in a step. Only those out of a claim go by its duration."""
    policy, bands = contracts.policies[row], len(rates.band_starts)
    into_cell = (step.start + step.end) / 2 - policy.birth - rates.cell_starts[step.cell]
    for band in range(bands):
        for status in range(len(contracts.statuses)):
            generator.exits[band, status] = 0.0
    for number, move in enumerate(contracts.moves):
        factor = factor_of(contracts, row, move, step.start, max(step.months, 0) // 12)
        state = contracts.statuses[move.origin].state
        for band in range(bands):
            rate = 1.0 if step.year >= 0 else math.nan
            if move.cause >= 0 and step.year >= 0:
                own = band if move.origin < contracts.claims else bands - 1
                place = step.phase, policy.sex, step.year, own, step.cell, state, move.cause
                rate = rates.forces[place]
                if rates.slopes.size:
                    rate += rates.slopes[place] * into_cell * YEARS_A_DAY
            generator.forces[band, number] = rate * factor
            generator.exits[band, move.origin] += rate * factor


@part
def forwards(generator: Generator, band: int, step: Record, among: int) -> None:
    """Take the lives `GIVEN` through a step, losing sight of all but the first `among` statuses.

    `YEARS` is the time spent in each status, and `TILT` that time weighted by u − ½.
    """
    work, length = generator.work, (step.end - step.start) * YEARS_A_DAY
    for status in range(among):
        work[AFTER, status] = work[_TERM, status] = work[GIVEN, status]
        work[YEARS, status] = work[TILT, status] = 0.0
    for k in range(1, step.order + 1):
        # The integral stops one term short of the series, so that lives are conserved exactly.
        share = length / k
        tilt = length / (k + 1) - share / 2
        for status in range(among):
            term = work[_TERM, status]
            work[YEARS, status] += term * share
            work[TILT, status] += term * tilt
            work[_NEXT, status] = -term * generator.exits[band, status]
        for move in range(len(generator.origins)):
            origin, target = generator.origins[move], generator.targets[move]
            if origin < among and 0 <= target < among:
                work[_NEXT, target] += work[_TERM, origin] * generator.forces[band, move]
        for status in range(among):
            work[_TERM, status] = work[_NEXT, status] * share
            work[AFTER, status] += work[_TERM, status]


@part
def backwards(generator: Generator, band: int, step: Record, among: int) -> None:
    """The mirror of `forwards`. `AFTER` gets the value at the step's start of being in each status.

    The values at its end are `GIVEN`. Meanwhile `RATE` + `RISE` × (u − ½) is paid a year.
    """
    work, length = generator.work, (step.end - step.start) * YEARS_A_DAY
    for status in range(among):
        work[AFTER, status] = work[GIVEN, status]
    for k in range(step.order, 0, -1):
        share = length / k
        tilt = length / (k + 1) - share / 2
        for status in range(among):
            work[_NEXT, status] = -work[AFTER, status] * generator.exits[band, status]
        for move in range(len(generator.origins)):
            origin, target = generator.origins[move], generator.targets[move]
            if origin < among and 0 <= target < among:
                work[_NEXT, origin] += work[AFTER, target] * generator.forces[band, move]
        for status in range(among):
            paid = work[RATE, status] * share + work[RISE, status] * tilt
            work[AFTER, status] = work[GIVEN, status] + work[_NEXT, status] * share + paid
