"""Intensities between the listed ages, as cells in which each is a straight line."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from valuation.bases.matrices import exponential
from valuation.bases.transitions.listed_rates import ListedRates
from valuation.errors import InputError
from valuation.model.arrays import FloatArray
from valuation.model.transitions import generator

CELLS_A_YEAR = 24
RELATIVE_ERROR = 1e-5
# A rate below this is held to the error allowed at this size, or a zero would never be near enough.
SMALLEST_RATE = 1e-4
MOST_HALVINGS = 5
MOST_ENTRIES = 60_000_000


class Interpolation(StrEnum):
    """How a rate moves from one listed age to the next."""

    STEP = "step"
    LINEAR = "linear"
    LOG_LINEAR = "log-linear"
    SPLINE = "spline"


class Extrapolation(StrEnum):
    """Which rates go on log-linearly after their last listed age. The others hold."""

    HOLD = "hold"
    MORTALITY = "mortality"
    ALL = "all"


@dataclass(frozen=True, eq=False)
class Cells:
    """`ages`, `intensities` and `slopes`, as in `Transitions`."""

    ages: FloatArray
    intensities: FloatArray
    slopes: FloatArray | None = None

    def yearly_matrices(self, band: int = -1) -> FloatArray:
        """(sex, year, whole age, from, to) at one band's rates."""
        slopes = None if self.slopes is None else generator(self.slopes[:, :, band])
        matrices = yearly_exponentials(self.ages, generator(self.intensities[:, :, band]), slopes)
        return np.clip(matrices, 0.0, 1.0)


def yearly_exponentials(
    edges: FloatArray, levels: FloatArray, slopes: FloatArray | None
) -> FloatArray:
    """The solution (..., whole age, n, n) of P′ = P·Q over each year of age, from P = I.

    Q starts each cell at `levels` (..., cell, n, n), and changes by `slopes` a year within it.
    """
    widths = np.diff(edges)[:, None, None]
    exponents = levels * widths
    if slopes is not None:
        # The Magnus expansion, to fourth order.
        change = slopes * widths**2
        exponents += change / 2 + (exponents @ change - change @ exponents) / 12
    steps = np.moveaxis(exponential(exponents), -3, 0)
    firsts = np.flatnonzero(edges % 1 == 0)
    counts = np.diff(firsts)
    matrices = steps[firsts[:-1]]
    for offset in range(1, counts.max()):
        more = counts > offset
        matrices[more] = matrices[more] @ steps[firsts[:-1][more] + offset]
    return np.ascontiguousarray(np.moveaxis(matrices, 0, -3))


def cell_edges(listed: FloatArray, first_age: float, limiting_age: int, a_year: int) -> FloatArray:
    """`a_year` equal cells in each year of age, with a further edge at each listed age."""
    whole = np.arange(np.ceil(first_age), limiting_age + 1)
    fixed = np.union1d(whole, [first_age, *listed[listed < limiting_age]])
    grid = np.arange(np.ceil(first_age * a_year), limiting_age * a_year) / a_year
    after = np.searchsorted(fixed, grid)
    clear = np.minimum(fixed[after] - grid, np.abs(grid - fixed[after - 1])) > 1e-4
    return np.union1d(fixed, grid[clear])


def smooth_cells(
    listed: ListedRates,
    first_age: float,
    limiting_age: int,
    interpolation: Interpolation,
    extrapolation: Extrapolation = Extrapolation.HOLD,
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The edges of the cells, and the intensities and slopes in them, to `RELATIVE_ERROR`.

    A transition holds its first rate before its first listed age, and is 0 if it has none.
    """
    edges = cell_edges(listed.axes.ages, first_age, limiting_age, CELLS_A_YEAR)
    if listed.values[:, :, :, 0].size * len(edges) > MOST_ENTRIES:
        raise InputError.of(
            "the table has too many years, durations and states to interpolate",
            'Use interpolation = "step", or a table of fewer years',
            key="interpolation",
        )
    rates_at = _curves(listed, interpolation, extrapolation)
    for _ in range(MOST_HALVINGS):
        middles = (edges[:-1] + edges[1:]) / 2
        ends, exact = rates_at(edges), rates_at(middles)
        _refuse_dips(listed, middles, exact)
        error = np.abs((ends[..., :-1] + ends[..., 1:]) / 2 - exact)
        coarse = error > RELATIVE_ERROR * np.maximum(exact, SMALLEST_RATE)
        if not coarse.any():
            break
        edges = np.union1d(edges, middles[coarse.reshape(-1, len(middles)).any(axis=0)])
    ends = rates_at(edges)
    _refuse_dips(listed, edges, ends)
    ends = np.maximum(ends, 0.0)
    slopes = np.diff(ends) / np.diff(edges)
    return edges, np.moveaxis(ends[..., :-1], -1, 3), np.moveaxis(slopes, -1, 3)


def _curves(
    listed: ListedRates, interpolation: Interpolation, extrapolation: Extrapolation
) -> Callable[[FloatArray], FloatArray]:
    """A function from ages to rates (sex, year, band, from, to, age)."""
    by_move = np.moveaxis(listed.values, 3, -1)
    series = by_move.reshape(-1, by_move.shape[-1])
    extended = np.full(by_move.shape[:-1], extrapolation is Extrapolation.ALL)
    extended[..., -1] = extrapolation is not Extrapolation.HOLD
    patterns, members = np.unique(~np.isnan(series), axis=0, return_inverse=True)

    def rates_at(ages: FloatArray) -> FloatArray:
        rates = np.zeros((len(series), len(ages)))
        for index in np.flatnonzero(patterns.any(axis=1)):
            rows, knots = members.ravel() == index, listed.axes.ages[patterns[index]]
            values = series[rows][:, patterns[index]]
            if len(knots) == 1:
                rates[rows] = values
                continue
            within = _between(knots, values, np.clip(ages, knots[0], knots[-1]), interpolation)
            growth = _growth(values[:, -2], values[:, -1]) / (knots[-1] - knots[-2])
            beyond = np.maximum(ages - knots[-1], 0.0)
            rates[rows] = within * np.exp(np.outer(growth * extended.ravel()[rows], beyond))
        return rates.reshape(*by_move.shape[:-1], len(ages))

    return rates_at


def _between(
    knots: FloatArray, values: FloatArray, ages: FloatArray, interpolation: Interpolation
) -> FloatArray:
    if interpolation is Interpolation.SPLINE:
        from scipy.interpolate import CubicSpline

        return np.asarray(CubicSpline(knots, values, axis=1, bc_type="natural")(ages))
    piece = np.minimum(np.searchsorted(knots, ages, side="right"), len(knots) - 1) - 1
    share = (ages - knots[piece]) / np.diff(knots)[piece]
    before, after = values[:, piece], values[:, piece + 1]
    linear: FloatArray = before + share * (after - before)
    if interpolation is Interpolation.LINEAR:
        return linear
    return np.where(before * after > 0, before * np.exp(share * _growth(before, after)), linear)


def _growth(before: FloatArray, after: FloatArray) -> FloatArray:
    """ln(after / before); 0 where either is 0, which has no logarithm."""
    ratio = np.divide(after, before, out=np.ones_like(after), where=before * after > 0)
    growth: FloatArray = np.log(ratio)
    return growth


def _refuse_dips(listed: ListedRates, ages: FloatArray, rates: FloatArray) -> None:
    if rates.min() > -1e-15:
        return
    sex, year, band, origin, target, at = map(int, np.unravel_index(rates.argmin(), rates.shape))
    nearest = int(np.abs(listed.axes.ages - ages[at]).argmin())
    raise InputError.of(
        f"the spline of {listed.axes.move(origin, target)} is negative ({rates.min():.3g}) at age "
        f"{ages[at]:.2f}, next to the rate for {listed.axes.place(sex, year, band, nearest)}",
        'Use interpolation = "log-linear" or "step", or smooth the rates first',
        key="interpolation",
    )
