"""Rates in age bands to rates at single ages."""

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.linalg import null_space
from scipy.optimize import nnls

from valuation.bases.convergence import NoConvergence
from valuation.bases.graduation.observed import Observed
from valuation.bases.graduation.settings import Graduation
from valuation.bases.graduation.smoothed import Smoothed, from_scale, on_scale
from valuation.model.arrays import FloatArray
from valuation.model.coded_warning import coded

# Bands of equal rates leave the constraints no room, and rounding must not make them conflict.
SLACK = 1e-10


def through_midpoints(observed: Observed, graduation: Graduation) -> Smoothed:
    """Straight lines from each band's midpoint to the next (Pociello, 2003).

    The first and last lines run on to the edges of their bands; one that would leave the range
    of a rate stays level instead.
    """
    line = make_interp_spline(observed.midpoints, on_scale(observed, graduation.log), k=1)
    curve = from_scale(lambda ages: np.asarray(line(ages), dtype=np.float64), graduation.log)
    edges = np.array([observed.ages[0], observed.ends[-1]])
    valid = (curve(edges) >= 0) & (curve(edges) <= observed.ceiling)
    first, last = np.where(valid, edges, observed.midpoints[[0, -1]])
    return Smoothed(
        "line through band midpoints",
        lambda ages: curve(np.clip(ages, first, last)),
        freedom=len(observed),
        warnings=tuple(coded("fit-impossible.line", age=edge) for edge in edges[~valid]),
    )


def keeping_averages(observed: Observed, _graduation: Graduation) -> Smoothed:
    """The smoothest curve that has each band's average, and rises or falls as the bands do.

    Smoothness is the sum of squared second differences, each relative to the rate near its age.
    The curve may turn only in a band that is above or below both of its neighbours.
    """
    observed.refuse(observed.ages % 1 > 0, "is not whole", "Give whole ages, or use a spline")
    ages = np.arange(observed.ages[0], observed.ends[-1] + 1)
    floored = np.maximum(observed.rates, observed.level * 1e-3)
    # The unknowns are the rates over this guess, so that all are near 1.
    guess = np.exp(np.interp(ages, observed.midpoints, np.log(floored)))
    steps = np.diff(np.diag(guess), axis=0) / guess[1:, None]
    bends = np.diff(np.diag(guess), 2, axis=0) / guess[1:-1, None]
    # From level bands, which meet every constraint, go only where the averages stay as they are.
    level = np.interp(ages, *_corners(observed)) / guess
    moves = null_space(observed.averaging(ages) * guess / floored[:, None])
    limits = np.vstack([_directions(observed, ages)[:, None] * steps, np.eye(len(ages))])
    room = limits @ level
    if np.isfinite(observed.ceiling):
        limits = np.vstack([limits, -np.diag(guess)])
        room = np.append(room, observed.ceiling - level * guess)
    move = _constrained_squares(bends @ moves, -bends @ level, limits @ moves, -room - SLACK)
    rates = (level + moves @ move) * guess
    rates = np.clip(rates, 0, observed.ceiling)  # by no more than the slack
    return Smoothed(
        "monotone curve with the bands' averages",
        lambda wanted: np.interp(wanted, ages, rates),
        freedom=len(observed),
    )


def _constrained_squares(
    design: FloatArray, target: FloatArray, limits: FloatArray, floors: FloatArray
) -> FloatArray:
    """The x with the least ‖design·x − target‖ among those with limits·x ≥ floors.

    Its dual is a non-negative least-squares problem, which has an exact solver. That names the
    limits that bind, and x is the optimum on them.
    """
    if design.shape[1] == 0:
        return np.zeros(0)
    inverse = np.linalg.pinv(design)
    dual = np.vstack([(limits @ inverse).T, floors - limits @ inverse @ target])
    multipliers, _ = nnls(dual, np.eye(len(dual))[-1], maxiter=100 * len(floors))
    binding = multipliers > 0
    on_limits = np.linalg.lstsq(limits[binding], floors[binding])[0]
    free = null_space(limits[binding])
    best: FloatArray = (
        on_limits + free @ np.linalg.lstsq(design @ free, target - design @ on_limits)[0]
    )
    if (limits @ best < floors - 100 * SLACK).any():
        raise NoConvergence.of(
            "the search for a monotone curve did not converge",
            "Use the line through the band midpoints instead",
        )
    return best


def _corners(observed: Observed) -> tuple[FloatArray, FloatArray]:
    """The ages and rates at both ends of every band."""
    return np.column_stack([observed.ages, observed.ends]).ravel(), observed.rates.repeat(2)


def _directions(observed: Observed, ages: FloatArray) -> FloatArray:
    """For each step from an age to the next: 1 if it may not fall, −1 if not rise, 0 if free."""
    between = np.sign(np.diff(observed.rates))
    # Between equal bands the curve keeps the direction that it had, or first takes.
    turns = np.flatnonzero(between)
    if len(turns) == 0:
        return np.ones(len(ages) - 1)
    latest = np.searchsorted(turns, np.arange(len(between)), side="right") - 1
    between = between[turns[np.maximum(latest, 0)]]
    into, out_of = np.append(between[0], between), np.append(between, between[-1])
    band = np.searchsorted(observed.ages, ages[:-1], side="right") - 1
    free = (ages[:-1] < observed.ends[band]) & (into[band] != out_of[band])
    return np.where(free, 0.0, out_of[band])
