"""Rates carried beyond the data: to the oldest ages, and to later calendar years."""

import numpy as np

from valuation.bases.prevalence.assumptions import Trend
from valuation.bases.prevalence.pociello import force
from valuation.bases.transitions.generators import CERTAIN_DEATH_FORCE
from valuation.model.arrays import FloatArray


def old_age_matrices(last: FloatArray, general: FloatArray) -> FloatArray:
    """Matrices (sex, year, later age, from, to) from those of the last age, (sex, year, from, to).

    `general` is q (sex, year, age) from the last age on. Survivors move as at the last age, and
    each state's force of mortality keeps its ratio to the population's.
    """
    death = -np.expm1(-_later_forces(force(last[..., :-1, -1]), general))
    surviving = last[..., :-1, :-1].sum(axis=-1, keepdims=True)
    among_survivors = last[..., :-1, :-1] / np.where(surviving > 0, surviving, 1.0)
    matrices = np.zeros((*death.shape[:-1], *last.shape[-2:]))
    matrices[..., :-1, :-1] = among_survivors[:, :, None] * (1 - death[..., None])
    matrices[..., :-1, -1] = death
    matrices[..., -1, -1] = 1
    return matrices


def old_age_intensities(last: FloatArray, general: FloatArray) -> FloatArray:
    """The same rule for intensities: moves between living states keep the last age's."""
    intensities = np.repeat(last[:, :, None], general.shape[-1] - 1, axis=2)
    intensities[..., :-1, -1] = _later_forces(last[..., :-1, -1], general)
    return intensities


def _later_forces(last: FloatArray, general: FloatArray) -> FloatArray:
    """Forces of mortality (sex, year, later age, state), from the last age's (sex, year, state)."""
    forces = force(general)[..., None]
    ratios = np.divide(last, forces[:, :, 0], out=np.ones_like(last), where=forces[:, :, 0] != 0)
    later = np.minimum(ratios[:, :, None] * forces[:, :, 1:], CERTAIN_DEATH_FORCE)
    return np.where(general[:, :, 1:, None] == 1, CERTAIN_DEATH_FORCE, later)


def trend_factors(trend: Trend, years: range, size: int) -> FloatArray:
    """The multiple (year, 1, from, to) of each rate, for `size` states in order of severity."""
    elapsed = np.clip(years, trend.base_year, trend.last_year) - trend.base_year
    changes = np.triu(np.full((size, size), trend.incidence), 1)
    changes += np.tril(np.full((size, size), trend.recovery), -1)
    changes[:-1, -1] = trend.mortality
    factors: FloatArray = (1 + changes) ** elapsed[:, None, None, None]
    return factors
