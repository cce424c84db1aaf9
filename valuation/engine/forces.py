"""Kolmogorov's forward equation over one step, solved by its Taylor series.

Where the generator A is constant, occupancy a share u of the way through a step of length h is
p·exp(A·h·u) = Σ p·(A·h)^k / k! · u^k. That one polynomial gives the occupancy at the step's end,
its integral, and its sum over the exact due dates that fall in the step.
"""

import math
from typing import NamedTuple

import numpy as np

from valuation.engine.catalogue import CONTINUOUS
from valuation.engine.compiled import inlined
from valuation.engine.contract import Contract
from valuation.engine.instalments import annuities_due, fall_due_alike, premiums_due
from valuation.engine.lanes import Lanes, diagonal, load, outer, total, zeros_like
from valuation.engine.steps import MAX_ORDER, YEARS_A_DAY, Clock, Step, mean_growth
from valuation.engine.tables import Tables

#: RECIPROCALS[k] is 1 / (k + 1).
RECIPROCALS = 1 / np.arange(1, MAX_ORDER + 3)


class Forces(NamedTuple):
    """Yearly forces on one policy. `moves` and `generator` are (from, to), over living states."""

    moves: Lanes
    generator: Lanes
    death: Lanes
    lapse: Lanes
    expiry: Lanes  # moves that end the policy: a claim while waiting, or a recovery after cover


class Occupancy(NamedTuple):
    """What becomes of some lives over a step: by state, or by (state at the start, state)."""

    after: Lanes
    years: Lanes  # the time spent in each state
    late: Lanes  # that time, weighted by the share of the step gone


class Exposure(NamedTuple):
    """An `Occupancy`, with the amounts due for each 1 a year at today's level."""

    after: Lanes
    years: Lanes
    late: Lanes
    premiums: Lanes
    annuities: Lanes


@inlined
def forces_in(tables: Tables, contract: Contract, step: Step, band: int) -> Forces:
    """The forces in a step, on claims in one band of duration."""
    policy, ones, claims = contract.policy, contract.ones, contract.claims
    moves, death = _intensities(tables, contract, step, band)
    last_band = len(tables.band_starts) - 1
    if band < last_band:
        ultimate_moves, ultimate_death = _intensities(tables, contract, step, last_band)
        moves = ultimate_moves + (moves - ultimate_moves) * outer(claims, ones)
        death = ultimate_death + (death - ultimate_death) * claims
    moves = moves * contract.loadings
    leaving = moves @ ones
    expiry = zeros_like(ones)
    if step.start >= policy.cover_end or step.start < policy.waiting_end:
        if step.start >= policy.cover_end:
            ending = moves - moves * outer(claims, claims)
        else:
            ending = moves * outer(ones - claims, claims)
        moves, expiry = moves - ending, ending @ ones
    lapse = contract.payers * step.lapse
    return Forces(moves, moves - diagonal(leaving + death + lapse), death, lapse, expiry)


@inlined
def _intensities(tables: Tables, contract: Contract, step: Step, band: int) -> tuple[Lanes, Lanes]:
    ones, square = contract.ones, contract.loadings
    if step.entry < 0:
        return square * math.nan, ones * math.nan
    size = len(tables.width) ** 2
    row = (step.entry * len(tables.band_starts) + band) * (size + len(tables.width))
    moves, death = load(tables.rates, row, square), load(tables.rates, row + size, ones)
    if len(tables.slopes):
        days = (
            (step.start + step.end) / 2
            - contract.policy.birth
            - tables.cell_starts[step.clock.cell]
        )
        moves = moves + load(tables.slopes, row, square) * days
        death = death + load(tables.slopes, row + size, ones) * days
    return moves, death


@inlined
def exponent(contract: Contract, step: Step, generator: Lanes, interest: float) -> Lanes:
    """A·h, with interest as one more force of exit, so that occupancy comes out discounted."""
    years = (step.end - step.start) * YEARS_A_DAY
    return (generator - diagonal(contract.ones * interest)) * years


@inlined
def series(step: Step, power: Lanes, lives: Lanes) -> Occupancy:
    """Take `lives`, a vector or a matrix of rows, through a step whose `exponent` is `power`."""
    term, after, mean, late = lives, lives, zeros_like(lives), zeros_like(lives)
    for k in range(step.order):
        # The integral stops one term short of the series, so that lives are conserved exactly.
        mean, late = mean + term * RECIPROCALS[k], late + term * RECIPROCALS[k + 1]
        term = term @ (power * RECIPROCALS[k])
        after = after + term
    length = (step.end - step.start) * YEARS_A_DAY
    return Occupancy(after, mean * length, late * length)


@inlined
def advance(tables: Tables, contract: Contract, step: Step, power: Lanes, lives: Lanes) -> Exposure:
    """Like `series`, with the sums over the due dates in the step."""
    premium = premiums_due(tables, contract, step.clock, step.end)
    alike = fall_due_alike(contract, step.clock, step.end)
    annuity = premium if alike else annuities_due(tables, contract, step.clock, step.end)
    premium_moment, annuity_moment = premium.sizes, annuity.sizes
    premiums, annuities = lives * total(premium.sizes), lives * total(annuity.sizes)
    term, after, mean, late = lives, lives, zeros_like(lives), zeros_like(lives)
    for k in range(step.order):
        mean, late = mean + term * RECIPROCALS[k], late + term * RECIPROCALS[k + 1]
        term = term @ (power * RECIPROCALS[k])
        after = after + term
        premium_moment = premium_moment * premium.shares
        premiums = premiums + term * total(premium_moment)
        if not alike:
            annuity_moment = annuity_moment * annuity.shares
            annuities = annuities + term * total(annuity_moment)
    annuities = premiums if alike else annuities
    length = (step.end - step.start) * YEARS_A_DAY
    occupancy = Occupancy(after, mean * length, late * length)
    return exposure_of(contract, step.clock, occupancy, premiums, annuities)


@inlined
def exposure_of(
    contract: Contract, clock: Clock, occupancy: Occupancy, premiums: Lanes, annuities: Lanes
) -> Exposure:
    """Occupancy with the instalments due, or with continuous payments in their place."""
    if contract.policy.premium_frequency == CONTINUOUS:
        premiums = occupancy.years * (clock.levels.premium * (clock.day < contract.premium_end))
    if contract.policy.annuity_frequency == CONTINUOUS:
        annuities = occupancy.years * clock.levels.annuity
    return Exposure(occupancy.after, occupancy.years, occupancy.late, premiums, annuities)


@inlined
def tilted(occupancy: Occupancy, rise: float) -> Occupancy:
    """The occupancy weighted by exp(rise * u), for a small rise: discounted, or inflated."""
    mean = mean_growth(rise)
    years = (occupancy.years * (1 - rise / 2) + occupancy.late * rise) * mean
    late = (occupancy.late + occupancy.years * (rise / 12)) * mean
    return Occupancy(occupancy.after * (1 + rise * mean), years, late)
