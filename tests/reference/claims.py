"""Claims in continuous time, told apart by the day on which each began."""

from typing import NamedTuple

import numba
import numpy as np

from tests.reference.dates import YEAR, add_months, days_between

#: For the loops that go a day at a time. They take `plain` arrays, so that each is compiled once.
compiled = numba.njit(fastmath={"reassoc", "contract"}, cache=True)
plain = np.ascontiguousarray


def walk(start, matrices):
    """(step + 1, status): where a life is before each step, and after the last."""
    path = np.zeros((len(matrices) + 1, len(start)))
    path[0] = start
    _fill_path(path, plain(matrices))
    return path


@compiled
def _fill_path(path, matrices):
    for step in range(len(matrices)):
        for old in range(path.shape[1]):
            for new in range(path.shape[1]):
                path[step + 1, new] += path[step, old] * matrices[step, old, new]


def open_claim(contract, steps, chances):
    """(step, band, claim status): today's claim at the start of each step, while it is unbroken."""
    each, bands = np.arange(len(steps)), steps.open_claims_band
    by_band = np.zeros(chances.shape[:-1])
    if contract.claim[contract.status]:
        start = np.eye(len(contract.state))[contract.status, contract.claim]
        by_band[each, bands] = walk(start, chances[each, bands])[:-1]
    return by_band


class Cohorts(NamedTuple):
    """The unbroken claims begun after the valuation date: `lives` by (claim status, day begun).

    Only the last `depth` days are told apart. Older claims gather in the oldest of those. `shares`
    (band, cohort) is the part of a day that each of those cohorts spends in each band, and `spans`
    has each band's first cohort and the one after its last.
    """

    lives: np.ndarray
    depth: int
    shares: np.ndarray
    spans: np.ndarray

    @classmethod
    def of(cls, contract, steps, months=0):
        starts = contract.basis.transitions.durations * YEAR
        depth = int(max(starts[-1], 31 * months)) + 3
        # A claim began, on average, half way through its day.
        reached = np.clip(np.arange(depth, -1, -1) + 0.5 - starts[:, None], 0, 1)
        reached[0] = 1
        shares = -np.diff(reached, axis=0, append=0)
        spans = np.array(
            [[np.argmax(band > 0), len(band) - np.argmax(band[::-1] > 0)] for band in shares]
        )
        lives = np.zeros((contract.claim.sum(), steps.days[-1] + depth + 2))
        return cls(lives, depth, shares, spans)


@compiled
def turn_to(cohorts, days, step):
    """The last cohort becomes that of the step's day, which is returned."""
    day = days[step] + 1
    if step == 0 or days[step] != days[step - 1]:
        for status in range(len(cohorts.lives)):
            cohorts.lives[status, day] += cohorts.lives[status, day - 1]
    return day


@compiled
def add_by_band(cohorts, day, oldest, newest, totals):
    """Add the cohorts from `oldest` until `newest` to `totals` (band, claim status)."""
    for band in range(len(cohorts.spans)):
        first, last = max(cohorts.spans[band, 0], oldest), min(cohorts.spans[band, 1], newest)
        shares = cohorts.shares[band, first:last]
        for status in range(len(cohorts.lives)):
            lives, total = cohorts.lives[status, day + first : day + last], 0.0
            for cohort in range(last - first):
                total += shares[cohort] * lives[cohort]
            totals[band, status] += total


@compiled
def advance(cohorts, day, chances, entered):
    """Take each cohort through a step's `chances` (band, from, to). The last gains `entered`."""
    count = len(cohorts.lives)
    later = np.zeros((count, cohorts.depth + 1))
    for band in range(len(cohorts.spans)):
        first, last = cohorts.spans[band, 0], cohorts.spans[band, 1]
        shares = cohorts.shares[band, first:last]
        for old in range(count):
            lives = cohorts.lives[old, day + first : day + last]
            for new in range(count):
                chance, moved = chances[band, old, new], later[new, first:last]
                for cohort in range(last - first):
                    moved[cohort] += chance * shares[cohort] * lives[cohort]
    for new in range(count):
        later[new, -1] += entered[new]
        recent = cohorts.lives[new, day:]
        for cohort in range(cohorts.depth + 1):
            recent[cohort] = later[new, cohort]


def claims_in_payment(contract, steps, chances, entered, windowed):
    """(step, band, claim status): the claims at the start of each step that its day pays.

    `entered` (step, claim status) are those that begin in each step. Unless `windowed`, all count.
    """
    deferred, limit = (contract.deferred_months, contract.max_months) if windowed else (0, None)
    cohorts = Cohorts.of(contract, steps, deferred + (limit or 0))
    days = steps.days + 1
    by_band = open_claim(contract, steps, chances)
    oldest, newest = np.zeros(len(steps), int), np.full(len(steps), cohorts.depth + 1)
    if windowed:
        # A claim is paid after its date plus the deferred months, up to that plus the maximum.
        def after(began, months):
            return days_between(contract.date, add_months(began, months))

        began = contract.policy.get("claim_date", contract.date)
        by_band *= (days > after(began, deferred))[:, None, None]
        dates = np.datetime64(contract.date) + np.arange(-cohorts.depth, days[-1] + 1)
        newest = np.searchsorted(after(dates, deferred), days) - days
        if limit:
            by_band *= (days <= after(began, deferred + limit))[:, None, None]
            oldest = np.searchsorted(after(dates, deferred + limit), days) - days

    _add_cohorts(cohorts, steps.days, *map(plain, (chances, entered)), oldest, newest, by_band)
    return by_band


@compiled
def _add_cohorts(cohorts, days, chances, entered, oldest, newest, by_band):
    for step in range(len(days)):
        day = turn_to(cohorts, days, step)
        add_by_band(cohorts, day, oldest[step], newest[step], by_band[step])
        advance(cohorts, day, chances[step], entered[step])


def lives_by_band(contract, steps, anywhere, unbroken):
    """(step, band, status): a life that starts in the policy's status, at each step's start."""
    starts, lives = np.zeros(anywhere.shape[:-1]), np.eye(len(contract.state))[contract.status]
    cohorts, claim = Cohorts.of(contract, steps), np.flatnonzero(contract.claim)
    claims = open_claim(contract, steps, unbroken)
    _fill_starts(
        cohorts, steps.days, plain(anywhere), plain(unbroken), claim, claims, lives, starts
    )
    return starts


@compiled
def _fill_starts(cohorts, days, anywhere, unbroken, claim, claims, lives, starts):
    entered = np.zeros(len(claim))
    for step in range(len(days)):
        day, start = turn_to(cohorts, days, step), starts[step]
        add_by_band(cohorts, day, np.int64(0), cohorts.depth + 1, claims[step])
        for status in range(len(lives)):
            start[0, status], lives[status] = lives[status], 0
        for band in range(len(start)):
            for old in range(len(claim)):
                start[band, claim[old]] = claims[step, band, old]
            for old in range(len(lives)):
                for new in range(len(lives)):
                    lives[new] += start[band, old] * anywhere[step, band, old, new]
        # The new claims are those in a claim status, less those that stayed in one.
        for new in range(len(claim)):
            entered[new] = lives[claim[new]]
            for band in range(len(start)):
                for old in range(len(claim)):
                    entered[new] -= claims[step, band, old] * unbroken[step, band, old, new]
        advance(cohorts, day, unbroken[step], entered)
