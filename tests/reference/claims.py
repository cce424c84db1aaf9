"""Claims in continuous time, told apart by the day on which each began."""

import numpy as np

from tests.reference.dates import YEAR, add_months, days_between


def walk(start, matrices):
    """(step + 1, status): where a life is before each step, and after the last."""
    path = np.zeros((len(matrices) + 1, len(start)))
    path[0] = start
    for step, matrix in enumerate(matrices):
        np.dot(path[step], matrix, out=path[step + 1])
    return path


def open_claim(contract, steps, chances):
    """(step, band, claim status): today's claim at the start of each step, while it is unbroken."""
    each, bands = np.arange(len(steps)), steps.open_claims_band
    by_band = np.zeros(chances.shape[:-1])
    if contract.claim[contract.status]:
        start = np.eye(len(contract.state))[contract.status, contract.claim]
        by_band[each, bands] = walk(start, chances[each, bands])[:-1]
    return by_band


class Cohorts:
    """The unbroken claims that began after the valuation date, as (claim status, day begun).

    Only the last `depth` days are told apart. Older claims gather in the oldest of those.
    """

    def __init__(self, contract, steps, months=0):
        starts = contract.basis.transitions.durations * YEAR
        self.depth = int(max(starts[-1], 31 * months)) + 3
        self.lives = np.zeros((contract.claim.sum(), steps.days[-1] + self.depth + 2))
        # A claim began, on average, half way through its day.
        reached = np.clip(np.arange(self.depth, -1, -1) + 0.5 - starts[:, None], 0, 1)
        reached[0] = 1
        #: (band, cohort): the share of the day that each cohort spends in each band.
        self.shares = -np.diff(reached, axis=0, append=0)
        self.day = 0

    def turn_to(self, day):
        """The last cohort becomes that of `day`."""
        if day != self.day:
            self.lives[:, day] += self.lives[:, day - 1]
            self.day, self.recent = day, self.lives[:, day : day + self.depth + 1]

    def by_band(self, chosen=slice(None)):
        """(band, claim status)."""
        return self.shares[:, chosen] @ self.recent[:, chosen].T

    def advance(self, chances, entered):
        split = (self.shares[:, None] * self.recent).reshape(-1, self.depth + 1)
        self.recent[:] = chances.reshape(len(split), -1).T @ split
        self.recent[:, -1] += entered


def claims_in_payment(contract, steps, chances, entered, windowed):
    """(step, band, claim status): the claims at the start of each step that its day pays.

    `entered` (step, claim status) are those that begin in each step. Unless `windowed`, all count.
    """
    deferred, limit = (contract.deferred_months, contract.max_months) if windowed else (0, None)
    cohorts = Cohorts(contract, steps, deferred + (limit or 0))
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

    for step, day in enumerate(days.tolist()):
        cohorts.turn_to(day)
        by_band[step] += cohorts.by_band(slice(oldest[step], newest[step]))
        cohorts.advance(chances[step], entered[step])
    return by_band
