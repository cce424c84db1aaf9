"""Rickayzen and Walsh's incidence: a logistic curve in age, fitted to the prevalences."""

from dataclasses import replace
from math import log

import numpy as np
from pydantic import JsonValue
from scipy.optimize import least_squares

from valuation.bases.convergence import NoConvergence
from valuation.bases.prevalence.pitacco import annual_matrices
from valuation.bases.prevalence.population import Population, with_active
from valuation.errors import InputError
from valuation.model.arrays import FloatArray
from valuation.model.states import SEXES

# The search is over floor, 1/rise, steepness and the log of the curve's exponential part at
# PIVOT_AGE. Over rise and inflection age it stalls, where a curve has not begun to level off.
PIVOT_AGE = 85.0
START = (1e-4, 2.0, 0.1, -3.0)
SCALES = (1e-3, 1.0, 0.1, 1.0)
LOWER_BOUNDS = (0.0, 1.0, 1e-3, -30.0)
UPPER_BOUNDS = (0.2, 1e6, 1.0, 30.0)
BUMP = 1e-7


def fitted_matrices(
    population: Population, grades: tuple[str, ...]
) -> tuple[FloatArray, dict[str, JsonValue]]:
    """Matrices (sex, 1, age, from, to), and each sex's parameters and greatest miss.

    A grade's incidence is floor + rise / (1 + exp(steepness·(inflection_age − x))). The fit is by
    least squares on the shares of a cohort that starts from the prevalence of the first age.
    """
    if population.general.shape[1] > 1:
        raise InputError.of(
            "incidence is fitted to the mortality of one calendar year",
            "Set year or period_year in [mortality] to the survey's, and give changes as a [trend]",
            key="incidence",
        )
    incidence = np.full_like(population.dependent, np.nan)
    record: dict[str, JsonValue] = {}
    for sex, name in enumerate(SEXES):
        known = ~np.isnan(population.general[sex, 0] + population.shares[sex, 0, :-1].sum(axis=-1))
        known &= population.general[sex, 0] < 1
        if not known.any():
            continue
        first, last = np.flatnonzero(known)[[0, -1]]
        own = replace(
            population,
            ages=population.ages[first : last + 1],
            general=population.general[sex, None, :, first : last + 1],
            dependent=population.dependent[sex, None, :, first : last + 1],
            shares=population.shares[sex, None, :, first : last + 2],
        )
        parameters, miss = _fit(own, name)
        incidence[sex] = _logistic(parameters[None], population.ages)
        curves: dict[str, JsonValue] = {
            grade: _named(*values.tolist())
            for grade, values in zip(grades, parameters.reshape(len(grades), -1), strict=True)
        }
        record[name] = {**curves, "greatest_miss": miss}
    return annual_matrices(population, incidence), record


def _named(floor: float, damping: float, steepness: float, level: float) -> JsonValue:
    return {
        "floor": round(floor, 12),
        "rise": 1 / damping,
        "steepness": steepness,
        "inflection_age": PIVOT_AGE - (level + log(damping)) / steepness,
    }


def _logistic(trials: FloatArray, ages: FloatArray) -> FloatArray:
    """Incidence (trial, age, grade) for parameters (trial, grade × parameter)."""
    by_grade = trials.reshape(len(trials), 1, -1, len(START))
    floor, damping, steepness, level = np.moveaxis(by_grade, -1, 0)
    growth = np.exp(level + steepness * (ages[:, None] - PIVOT_AGE))
    incidence: FloatArray = floor + growth / (1 + damping * growth)
    return incidence


def _misses(population: Population, trials: FloatArray) -> FloatArray:
    """Projected less given shares, (trial, age × grade). The trials take the year axis."""
    repeated = replace(
        population,
        general=np.repeat(population.general, len(trials), axis=1),
        dependent=np.repeat(population.dependent, len(trials), axis=1),
    )
    matrices = annual_matrices(repeated, _logistic(trials, population.ages)[None])[0]
    given = with_active(population.shares[0, 0])
    shares = np.tile(given[0], (len(trials), len(given), 1))
    for age in range(len(given) - 1):
        lives = (shares[:, age, None] @ matrices[:, age, :-1, :-1])[:, 0]
        shares[:, age + 1] = lives / lives.sum(axis=-1, keepdims=True)
    missed: FloatArray = (shares - given)[..., 1:].reshape(len(trials), -1)
    return missed


def _fit(population: Population, sex: str) -> tuple[FloatArray, float]:
    count = len(population.recovery)
    scales = np.tile(SCALES, count)

    def jacobian(parameters: FloatArray) -> FloatArray:
        missed = _misses(population, np.vstack([parameters, parameters + np.diag(BUMP * scales)]))
        slopes: FloatArray = (missed[1:] - missed[0]).T / (BUMP * scales)
        return slopes

    def residuals(parameters: FloatArray) -> FloatArray:
        return _misses(population, parameters[None]).ravel()

    start = np.tile(START, count)
    if np.isfinite(residuals(start)).all():
        fit = least_squares(
            residuals,
            start,
            jac=jacobian,
            bounds=(np.tile(LOWER_BOUNDS, count), np.tile(UPPER_BOUNDS, count)),
            x_scale=scales,
        )
        if fit.success:
            return fit.x, float(np.abs(fit.fun).max())
    raise NoConvergence.of(
        f"the fit of the {sex} incidence did not converge",
        'Narrow the ages with first_age and last_age, or use incidence = "solved"',
    )
