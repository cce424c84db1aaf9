"""Why a mortality, a prevalence and their loadings admit no basis, and what would."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from valuation.bases.derivation import Axes, age_runs
from valuation.bases.prevalence.population import Population
from valuation.errors import Fault, InputError
from valuation.model.arrays import BoolArray, FloatArray

Solver = Callable[[Population], FloatArray]

ROUNDING = 1e-12
# A fault that ends before this age is mended by starting later, and any other by stopping sooner.
MIDDLE_AGE = 70
SHORTEST_SPAN = 10
BUMP = 1e-3


def invalid_cells(population: Population, rates: FloatArray) -> BoolArray:
    """(sex, year, age): where the rates that a method gave are not valid, or are missing."""
    crowded = population.shares[:, :, :-1].sum(axis=-1) >= 1
    valid = (_margins(population, rates) >= -ROUNDING).all(axis=-1)
    return np.asarray(~valid | (crowded & (population.general < 1)))


def impossible_basis(
    population: Population,
    rates: FloatArray,
    invalid: BoolArray,
    axes: Axes,
    loadings: tuple[float, float] | None,
) -> InputError:
    """The error for the `invalid` cells: for each sex its first, all its ages, and the remedy."""
    remedy = _remedy(axes.ages, invalid, loadings)
    faults = []
    for sex in np.flatnonzero(invalid.any(axis=(1, 2))).tolist():
        age, year = np.argwhere(invalid[sex].T)[0]
        problem = _problem(population, rates, axes, (sex, year, age))
        ages = age_runs(axes.ages[invalid[sex].any(axis=0)])
        place = axes.place(sex, year, 0, age)
        faults.append(Fault(f"{place}: {problem}. No valid rates exist at ages {ages}", remedy))
    return InputError(faults)


def valid_loadings(
    population: Population, solve: Solver, checked: BoolArray
) -> tuple[float, float] | None:
    """The least and greatest loading on death, the same for all grades, that is valid throughout.

    Each rate is linear in the loading, or nearly so, which Newton's steps make up for.
    """

    def margins(loading: float) -> FloatArray:
        general = population.general[..., None]
        loaded = np.where(general == 1, 1.0, general * (1 + loading))
        trial = replace(population, dependent=np.broadcast_to(loaded, population.dependent.shape))
        return _margins(trial, solve(trial))[checked]

    def bounds(around: float) -> tuple[float, float]:
        level = margins(around) + ROUNDING
        slope = (margins(around + BUMP) + ROUNDING - level) / BUMP
        flat = np.abs(slope) < ROUNDING
        if np.isnan(slope).any() or (flat & (level < 0)).any():
            return np.inf, -np.inf
        roots = around - level[~flat] / slope[~flat]
        rising = slope[~flat] > 0
        return roots[rising].max(initial=-1.0), roots[~rising].min(initial=np.inf)

    low, high = bounds(0.0)
    for _ in range(2):
        low = bounds(low)[0] if low <= high else low
    low, high = np.ceil(low * 1000 - 1e-3) / 1000, np.floor(high * 1000) / 1000
    return (float(low) + 0.0, float(high)) if low <= high else None


def _margins(population: Population, rates: FloatArray) -> FloatArray:
    """Everything that must not be negative, (sex, year, age, constraint)."""
    flat = rates.reshape(*rates.shape[:-2], -1)
    return np.concatenate([flat, 1 - population.dependent], axis=-1)


def _problem(
    population: Population, rates: FloatArray, axes: Axes, cell: tuple[int, int, int]
) -> str:
    sex, _, age = cell
    dead = len(axes.states) - 1
    if population.general[cell] > 1:
        return f"the projected mortality is {population.general[cell]:.4g}"
    for grade in np.flatnonzero(population.dependent[cell] > 1).tolist():
        rate = population.dependent[cell][grade]
        return f"the probability {axes.move(grade + 1, dead)} would be {rate:.4g}, above 1"
    for at in (age, age + 1):
        if (total := population.shares[sex, 0, at].sum()) >= 1:
            return (
                f"the prevalences sum to {total:.4g} at age {axes.ages[0] + at:g}, which leaves "
                f"nobody {axes.states.names[0]}"
            )
    negative = rates[cell] < -ROUNDING
    for origin, target in np.argwhere(negative & ~np.eye(dead + 1, dtype=bool)):
        rate = rates[cell][origin, target]
        return f"the rate {axes.move(origin, target)} would be negative ({rate:.3g})"
    for origin, _ in np.argwhere(negative):
        leaving = 1 - rates[cell][origin, origin]
        return f"the chances of leaving {axes.states.names[origin]} would sum to {leaving:.4g}"
    return "no incidence leads to the next prevalence"


def _remedy(ages: FloatArray, invalid: BoolArray, loadings: tuple[float, float] | None) -> str:
    failing = ages[invalid.any(axis=(0, 1))]
    young, old = failing[failing < MIDDLE_AGE], failing[failing >= MIDDLE_AGE]
    first = young[-1] + 1 if young.size else ages[0]
    last = old[0] - 1 if old.size else ages[-1]
    settings = [f"first_age = {first:g}"] * bool(young.size)
    settings += [f"last_age = {last:g} (or lower)"] * bool(old.size)
    fewest = SHORTEST_SPAN if young.size and old.size else 0
    ways = [f"set {' and '.join(settings)} in [prevalence]"] if last - first >= fewest else []
    if loadings is None:
        ways.append("correct the prevalence at those ages, as no common loading on death fits it")
    else:
        ways.append(
            f"give all grades one loading on death, from {loadings[0]:g} to {loadings[1]:g}"
        )
    text = "; or ".join(ways)
    return text[0].upper() + text[1:]
