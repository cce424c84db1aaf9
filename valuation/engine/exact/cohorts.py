"""Takes lives through a step, keeping apart the claims that began in each earlier one."""

from typing import NamedTuple

import numpy as np

from valuation.engine.contract.records import Record, Records
from valuation.engine.exact.occupancy import AFTER, GIVEN, MEMBERS, TILT, YEARS, Generator, forwards
from valuation.engine.exact.unbroken import Unbroken, new_unbroken, set_unbroken
from valuation.engine.jit.compiled import inlined, part, routine
from valuation.engine.jit.fours import added_up, four, plus_product, read
from valuation.model.arrays import FloatArray


class Lives(NamedTuple):
    """Chances or values: by cohort in the first statuses, if duration matters, and else `others`.

    The rest is workspace for one step.
    """

    cohorts: FloatArray  # (status, cohort)
    others: FloatArray  # (status)
    in_band: FloatArray  # (band, cohort): see `band_shares`
    in_window: FloatArray  # (cohort): see `paid_shares`
    exposure: FloatArray  # (band, YEARS or TILT, status); after the last band, that of the payees
    later: FloatArray  # the next `cohorts`
    later_others: FloatArray
    unbroken: Unbroken


@routine
def new_lives(generator: Generator, followed: int, steps: int) -> Lives:
    """No lives, with cohorts in the first `followed` statuses."""
    bands, statuses = generator.exits.shape
    return Lives(
        np.zeros((followed, steps + 1)),
        np.zeros(statuses),
        np.ones((bands, steps + 1)),
        np.ones(steps + 1),
        np.zeros((bands + 1, TILT + 1, statuses)),
        np.zeros((followed, steps + 1)),
        np.zeros(statuses),
        new_unbroken(generator, followed),
    )


@inlined
def put(lives: Lives, status: int, chance: float) -> None:
    """Start a life off. One in claim is in the cohort of the open claim."""
    if status < len(lives.cohorts):
        lives.cohorts[status, 0] = chance
    else:
        lives.others[status] = chance


@part
def held(lives: Lives, status: int, oldest: int, beyond: int, in_window: bool) -> float:
    """The lives in a status: all, or only those `in_window`."""
    if status >= len(lives.cohorts):
        return float(lives.others[status])
    total = 0.0
    for cohort in range(oldest, beyond):
        total += lives.cohorts[status, cohort] * (lives.in_window[cohort] if in_window else 1.0)
    return total


@part
def members(lives: Lives, band: int, oldest: int, beyond: int) -> tuple[int, int]:
    """The range of the cohorts that are in a band."""
    while oldest < beyond and lives.in_band[band, oldest] == 0:
        oldest += 1
    while oldest < beyond and lives.in_band[band, beyond - 1] == 0:
        beyond -= 1
    return oldest, beyond


@inlined
def among(first: int, beyond: int) -> range:
    """Cohorts, in a form whose loops the compiler can take several at a time."""
    return range(np.uint64(first), np.uint64(beyond))


@inlined
def _weighed(lives: FloatArray, shares: FloatArray, first: int, beyond: int) -> float:
    fours, left, right = four(0.0), lives[first:beyond], shares[first:beyond]
    for run in range(len(left) >> 2):
        fours = plus_product(fours, read(left, run), read(right, run))
    total = added_up(fours)
    for cohort in range(len(left) & -4, len(left)):
        total += left[cohort] * right[cohort]
    return total


@part
def advance(generator: Generator, steps: Records, index: int, lives: Lives, slides: bool) -> None:
    """Move the lives to a step's end, and find their exposure; if it `slides`, the payees' too."""
    step, work, cohorts, later = steps[index], generator.work, lives.cohorts, lives.later
    followed, statuses, bands = len(cohorts), len(lives.others), len(lives.in_band)
    newest, closed = index + 1, step.last_claims <= index
    begun = min(newest, max(step.last_claims, step.oldest) + 1)
    for status in range(followed):
        for merged in range(steps[max(index - 1, 0)].oldest, step.oldest):
            cohorts[status, step.oldest] += cohorts[status, merged]
        for cohort in among(step.oldest, begun + 1):
            later[status, cohort] = 0.0
    for status in range(statuses):
        lives.later_others[status] = 0.0
        lives.exposure[bands, YEARS, status] = lives.exposure[bands, TILT, status] = 0.0

    for band in range(bands):
        shares = lives.in_band[band]
        first, beyond = members(lives, band, step.oldest, begun) if followed else (0, 0)
        # Those out of claim go with the band of any claim that they begin in this step.
        anyone = False
        for status in range(statuses):
            given = lives.others[status] * shares[newest]
            if status < followed:
                given += _weighed(cohorts[status], shares, first, beyond)
            work[MEMBERS, status], anyone = given, anyone or given != 0
            lives.exposure[band, YEARS, status] = lives.exposure[band, TILT, status] = 0.0
        if not anyone:
            continue
        # Once no claim can begin and one cohort is left, there is nothing to tell apart.
        alone = closed and beyond == first + 1
        if first < beyond and not alone:
            _carry_unbroken(generator, band, step, lives, first, beyond, begun)
        for status in range(statuses):
            work[GIVEN, status] = work[MEMBERS, status]
        forwards(generator, band, step, statuses)
        for status in range(statuses):
            if status < followed:
                later[status, first if alone else begun] += work[AFTER, status]
            else:
                lives.later_others[status] += work[AFTER, status]
            for moment in (YEARS, TILT):
                lives.exposure[band, moment, status] = work[moment, status]
        if slides:
            _add_payees(generator, band, steps, index, lives)

    for status in range(statuses):
        lives.others[status] = lives.later_others[status]
    for status in range(followed):
        for cohort in among(step.oldest, begun + 1):
            cohorts[status, cohort] = later[status, cohort]


@part
def _carry_unbroken(
    generator: Generator, band: int, step: Record, lives: Lives, first: int, beyond: int, new: int
) -> None:
    """Keep in their own cohorts the claims that last the step, and so out of the `new` one."""
    unbroken, shares = lives.unbroken, lives.in_band[band]
    set_unbroken(generator, band, step, unbroken)
    for status in range(len(lives.cohorts)):
        later = lives.later[status]
        for rank, chance in enumerate(unbroken.chances[status]):
            origin = unbroken.origins[status, rank]
            if chance and generator.work[MEMBERS, origin]:
                later[new] -= generator.work[MEMBERS, origin] * chance
                earlier = lives.cohorts[origin]
                for cohort in among(first, beyond):
                    later[cohort] += earlier[cohort] * shares[cohort] * chance


@part
def _add_payees(generator: Generator, band: int, steps: Records, index: int, lives: Lives) -> None:
    """Everyone in claim at the share of the newest claims, and then each cohort at its own."""
    work, newest, followed = generator.work, index + 1, len(lives.cohorts)
    for status in range(followed):
        work[GIVEN, status] = 0.0
        for cohort in range(steps[index].oldest, newest):
            share = lives.in_band[band, cohort] * (
                lives.in_window[cohort] - lives.in_window[newest]
            )
            work[GIVEN, status] += lives.cohorts[status, cohort] * share
    forwards(generator, band, steps[index], followed)
    for status in range(followed):
        for moment in (YEARS, TILT):
            of_newest = lives.exposure[band, moment, status] * lives.in_window[newest]
            lives.exposure[-1, moment, status] += work[moment, status] + of_newest
