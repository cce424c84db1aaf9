"""Pociello's continuous method: the constant incidence that leads to the next prevalence."""

from collections.abc import Callable

import numpy as np

from valuation.bases.matrices import exponential
from valuation.bases.prevalence.population import Population, listed_ages, with_active
from valuation.bases.transitions.generators import CERTAIN_DEATH_FORCE
from valuation.model.arrays import FloatArray, IntArray
from valuation.model.transitions import generator

MOST_STEPS = 40
SOLVED = 1e-13
BUMP = 1e-7


def force(probability: FloatArray) -> FloatArray:
    """The constant force of a yearly probability; NaN above 1."""
    with np.errstate(divide="ignore", invalid="ignore"):
        forces: FloatArray = np.minimum(-np.log1p(-probability), CERTAIN_DEATH_FORCE)
    return forces


def continuous_intensities(population: Population) -> FloatArray:
    """(sex, year, age, from, to), unchecked: incidence may be negative, or NaN if none fits.

    The general mortality is that of active lives. Incidence is constant from each age at which
    the prevalence is listed to the next.
    """
    active = population.general[..., None]
    death = force(np.concatenate([active, population.dependent], axis=-1))
    incidence = np.full_like(population.dependent, np.nan)
    for sex, shares in enumerate(population.shares[:, 0]):
        knots = np.flatnonzero(listed_ages(shares))
        for width in np.unique(np.diff(knots)):
            starts = knots[:-1][np.diff(knots) == width]
            ages = starts[:, None] + np.arange(width)
            solved = _solve_bands(population, death[sex][:, ages], shares, starts)
            incidence[sex][:, ages] = solved[:, :, None]
    return population.moves(incidence, force(population.recovery), death)


def _solve_bands(
    population: Population, death: FloatArray, shares: FloatArray, starts: IntArray
) -> FloatArray:
    """Incidence (year, band, grade) in bands of one width; `death` is (year, band, age, state)."""
    years, bands, width, _ = death.shape
    # Only the differences between forces move the shares, and small exponents are quicker.
    excess = (death - death[..., :1]).reshape(years * bands, width, -1)
    opening = np.tile(with_active(shares[starts]), (years, 1))
    closing = np.tile(shares[starts + width], (years, 1))
    recovery = force(population.recovery)

    def miss(incidence: FloatArray, rows: IntArray) -> FloatArray:
        lives = opening[rows, None]
        for age in range(width):
            rates = generator(population.moves(incidence, recovery, excess[rows, age]))
            lives = lives @ exponential(rates[:, :-1, :-1])
        missed: FloatArray = lives[:, 0, 1:] / lives.sum(axis=-1) - closing[rows]
        return missed

    with np.errstate(all="ignore"):
        return _newton(miss, closing.shape).reshape(years, bands, -1)


def _newton(
    miss: Callable[[FloatArray, IntArray], FloatArray], shape: tuple[int, ...]
) -> FloatArray:
    """The root of each row of `miss`, from 0; NaN where there is none."""
    roots, found = np.zeros(shape), np.zeros(shape[0], dtype=bool)
    going = np.arange(shape[0])
    identity = np.eye(shape[1])
    for _ in range(MOST_STEPS):
        missed = miss(roots[going], going)
        size = np.abs(missed).max(axis=-1, initial=0.0)
        found[going] = size <= SOLVED
        going, missed = going[size > SOLVED], missed[size > SOLVED]
        if not going.size:
            break
        changes = [miss(roots[going] + BUMP * unit, going) - missed for unit in identity]
        jacobian = np.stack(changes, axis=-1) / BUMP + 1e-14 * identity
        roots[going] -= np.clip(np.linalg.solve(jacobian, missed[..., None])[..., 0], -1, 1)
    return np.where(found[:, None], roots, np.nan)
