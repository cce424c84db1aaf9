"""What becomes of a life in each step of continuous time: a day, or the part of one between jumps.

Each matrix is (step, band, from, to), for a life whose claim is in that band of duration.
"""

from typing import NamedTuple

import numpy as np

from tests.reference.dates import YEAR, days_between
from tests.reference.ledger import Moves

SERIES_TERMS = 12


class Matrices(NamedTuple):
    """The `chances` of each status at a step's end, and the years spent in each meanwhile."""

    chances: np.ndarray
    years: np.ndarray

    def times(self, factors):
        """With `factors` (step, from, to) on every band."""
        return Matrices(*(part * factors[:, None] for part in self))


class Steps:
    """From the valuation date to day `last`. Each step lies in the day after one of `days`.

    `anywhere` follows a life through every status. `unbroken` is among the claim statuses alone,
    and loses sight of a life that leaves them.
    """

    def __init__(self, contract, last):
        edges = _edges(contract, last)
        self.middles, lengths = (edges[:-1] + edges[1:]) / 2, np.diff(edges) / YEAR
        self.days = days = self.middles.astype(int)
        self.ends_a_day = edges[1:] == days + 1
        self.moves = Moves.of(contract, _intensities(contract, self.middles), days)
        force = -np.log1p(-contract.lapse_rates(days))[:, None]
        self.leaving, self.made_paid_up = (force * part for part in contract.lapsing(days))

        onward = self.moves.kept + (self.made_paid_up[:, :, None] * contract.twins)[:, None]
        exits = onward.sum(axis=-1) + self.moves.ending + self.moves.deaths + self.leaving[:, None]
        stays = np.arange(len(contract.state))
        onward[..., stays, stays] -= exits
        self.anywhere = _exponentials(onward, lengths)
        self.unbroken = _exponentials(onward[:, :, contract.claim][..., contract.claim], lengths)
        for part in self.anywhere:
            part[np.searchsorted(days, contract.cover_end) :, :, ~contract.claim] = 0

        since_claim = (self.middles - min(contract.day("claim_date"), 0)) / YEAR
        bands = contract.basis.transitions.durations
        self.open_claims_band = np.searchsorted(bands, since_claim, side="right") - 1

    def __len__(self):
        return len(self.days)


def _edges(contract, last):
    """Each day's end, and each moment within a day at which a rate jumps."""
    basis = contract.basis
    edges = np.concatenate(
        [
            np.arange(last + 1),
            basis.transitions.ages * YEAR - days_between(contract.birth, contract.date),
            basis.transitions.durations * YEAR + contract.day("claim_date"),
            [phase.start * YEAR for phase in basis.phases],
        ]
    )
    return np.unique(edges[(edges >= 0) & (edges <= last)].round(6))


def _intensities(contract, moments):
    """(moment, band, from, to), by state. Outside a claim every band has the last one's rates."""
    basis, grid = contract.basis, contract.basis.transitions
    ages = (days_between(contract.birth, contract.date) + moments) / YEAR
    ages = np.minimum(ages, grid.ages[-1] - 1e-9)
    cells = np.searchsorted(grid.ages, ages, side="right") - 1
    years = year_positions(contract, ages.astype(int), grid.intensities.shape[1])
    place = (contract.sex, years, slice(None), cells)
    free = contract.state[~contract.claim]

    def of(transitions):
        rates = transitions.intensities[place]
        if transitions.slopes is not None:
            rates += transitions.slopes[place] * (ages - grid.ages[cells])[:, None, None, None]
        rates[:, :, free] = rates[:, -1:, free]
        return rates

    rates = of(grid)
    for phase in basis.phases:
        begun = moments >= phase.start * YEAR
        rates[begun] = of(phase.transitions)[begun]
    return rates


def year_positions(contract, whole_ages, count):
    first_year = contract.basis.transitions.first_year
    if first_year is None:
        return 0
    return np.minimum(contract.birth.year + whole_ages - first_year, count - 1)


def _exponentials(generators, lengths):
    """exp(hA), and the integral of exp(sA) for s from 0 to h. A run of equal steps costs one."""
    changed = (generators[1:] != generators[:-1]).any(axis=(1, 2, 3)) | (np.diff(lengths) != 0)
    is_new = np.append(True, changed)
    spans, identity = lengths[is_new, None, None, None], np.eye(generators.shape[-1])
    distinct, mean = generators[is_new] * spans, identity
    for term in range(SERIES_TERMS, 1, -1):
        mean = identity + distinct @ mean / term
    run = np.cumsum(is_new) - 1
    return Matrices((identity + distinct @ mean)[run], (mean * spans)[run])
