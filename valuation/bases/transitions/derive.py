"""Transitions from a table of intensities or of probabilities, with any states."""

from dataclasses import replace

import numpy as np
import polars as pl

from valuation.bases.derivation import Axes, Derivation, check_limiting_age
from valuation.bases.rows import refuse_rows
from valuation.bases.transitions.embedding import Conversion, from_matrices
from valuation.bases.transitions.generators import RepairMethod
from valuation.bases.transitions.interpolation import (
    Cells,
    Extrapolation,
    Interpolation,
    cell_edges,
    smooth_cells,
)
from valuation.bases.transitions.listed_rates import ListedRates, coverage_warnings, list_rates
from valuation.errors import InputError
from valuation.model.arrays import BoolArray, FloatArray
from valuation.model.basis import Repair, Time
from valuation.model.states import SEXES, StateSpace
from valuation.model.transitions import Transitions

# Published matrices are rounded, often to four decimals.
ROW_TOLERANCE = 5e-4
EXACT = 1e-9
GREATEST_INTENSITY = 1000.0
BEYOND_THE_TABLE = {
    Extrapolation.HOLD: "its last rates hold",
    Extrapolation.MORTALITY: "mortality goes on log-linearly and the other rates hold",
    Extrapolation.ALL: "its rates go on log-linearly",
}


def from_intensities(
    rates: pl.DataFrame,
    states: StateSpace,
    *,
    limiting_age: int | None = None,
    interpolation: Interpolation = Interpolation.STEP,
    extrapolation: Extrapolation = Extrapolation.HOLD,
) -> Derivation:
    """Transitions from forces a year: `[sex], age, from, to, rate, [year], [duration]`.

    >>> rates = pl.DataFrame({"age": 60, "from": "active", "to": "dead", "rate": 0.1})
    >>> derived = from_intensities(rates, StateSpace(("active", "dead")))
    >>> round(float(derived.transitions.probabilities[0, 0, 0, 0, 1]), 6)
    0.095163
    """
    listed = _without_diagonal(list_rates(rates, states))
    axes = listed.axes
    limit = _limit(axes, limiting_age)
    if interpolation is Interpolation.STEP:
        if extrapolation is not Extrapolation.HOLD:
            remedy = 'Add interpolation = "log-linear"'
            raise InputError.of("step rates cannot be extrapolated", remedy, key="extrapolation")
        edges = cell_edges(axes.ages, axes.ages[0], limit, 1)
        cells = Cells(edges, listed.held()[:, :, :, _listed_at(axes, edges)])
    else:
        cells = _interpolated(listed, limit, interpolation, extrapolation)
    _refuse(
        replace(axes, ages=cells.ages),
        cells.intensities > GREATEST_INTENSITY,
        f"the intensity is above {GREATEST_INTENSITY:g} a year",
        "Check the table's unit, or lower the limiting age",
    )
    transitions = Transitions(
        states,
        cells.ages,
        cells.intensities,
        cells.yearly_matrices(),
        cells.slopes,
        axes.first_year,
        axes.durations,
    )
    warnings = coverage_warnings(listed, limit, BEYOND_THE_TABLE[extrapolation])
    return Derivation(transitions, warnings=tuple(warnings))


def from_probabilities(
    rates: pl.DataFrame,
    states: StateSpace,
    *,
    limiting_age: int | None = None,
    time: Time = Time.CONTINUOUS,
    repair: RepairMethod = RepairMethod.NEAREST,
    years: int = 1,
    interpolation: Interpolation = Interpolation.STEP,
) -> Derivation:
    """Transitions from the chances of each move over `years`, in a frame as for intensities.

    The chance of staying, and the row of `dead`, may be listed or left out.
    """
    listed = list_rates(rates, states)
    refuse_rows(rates.filter(pl.col("age") % 1 != 0), "age", "a fractional age", "List whole ages")
    limit = _limit(listed.axes, limiting_age, years)
    listed, repairs = _completed(listed.below(limit))
    matrices = listed.held()
    diagonal = np.arange(len(states))
    matrices[..., diagonal, diagonal] *= 0
    matrices[..., diagonal, diagonal] = np.maximum(1 - matrices.sum(axis=-1), 0.0)
    conversion = Conversion(time, repair, interpolation, years)
    derived = from_matrices(listed.axes, matrices, limit, conversion)
    warnings = coverage_warnings(listed, limit, BEYOND_THE_TABLE[Extrapolation.HOLD], years)
    return Derivation(
        derived.transitions, (*repairs, *derived.repairs), (*warnings, *derived.warnings)
    )


def _limit(axes: Axes, limiting_age: int | None, years: int = 1) -> int:
    limit = int(axes.ages[-1]) + years if limiting_age is None else limiting_age
    check_limiting_age(limit, axes.ages[0])
    return limit


def _listed_at(axes: Axes, edges: FloatArray) -> list[int]:
    """The listed age whose rates hold in each cell."""
    return list(np.searchsorted(axes.ages, edges[:-1], side="right") - 1)


def _interpolated(
    listed: ListedRates, limit: int, interpolation: Interpolation, extrapolation: Extrapolation
) -> Cells:
    axes = listed.axes
    edges, starts, slopes = smooth_cells(listed, axes.ages[0], limit, interpolation, extrapolation)
    begun = np.logical_or.accumulate(~np.isnan(listed.values), axis=3)
    mask = np.where(np.isnan(listed.held()), np.nan, begun)[:, :, :, _listed_at(axes, edges)]
    return Cells(edges, starts * mask, slopes * mask)


def _without_diagonal(listed: ListedRates) -> ListedRates:
    """The moves alone. A listed diagonal must be 0, or minus the rest of its row."""
    identity = np.eye(len(listed.axes.states), dtype=bool)
    moves = replace(listed, values=np.where(identity, np.nan, listed.values))
    leaving = moves.held().sum(axis=-1, keepdims=True)
    _refuse(
        listed.axes,
        identity & (listed.values != 0) & (np.abs(listed.values + leaving) > ROW_TOLERANCE),
        "the rate is not minus the sum of the intensities out of its state",
        "Remove it; or, if the table holds probabilities, give it as [probabilities]",
    )
    return moves


def _completed(listed: ListedRates) -> tuple[ListedRates, list[Repair]]:
    """Checked probabilities, with a 0 for whatever a row that already sums to 1 leaves out."""
    axes, identity = listed.axes, np.eye(len(listed.axes.states), dtype=bool)
    _refuse(
        axes,
        (listed.values > 1) | (listed.values < 0),
        "the probability is not between 0 and 1",
        "Check the table's unit; or, if it holds forces, give it as [intensities]",
    )
    full = np.abs(np.nansum(listed.values, axis=-1, keepdims=True) - 1) <= ROW_TOLERANCE
    elsewhere = ~np.isnan(listed.values).all(axis=3, keepdims=True)
    values = np.where(full & elsewhere, np.nan_to_num(listed.values), listed.values)
    listed = replace(listed, values=values)
    leaving = (listed.held() * ~identity).sum(axis=-1)
    staying = np.diagonal(values, axis1=-2, axis2=-1)
    totals = leaving + np.where(np.isnan(staying), np.maximum(1 - leaving, 0.0), staying)
    for *place, origin in np.argwhere((np.abs(totals - 1) > ROW_TOLERANCE) | (leaving > 1 + EXACT)):
        raise InputError.of(
            f"{axes.place(*place)}: the probabilities from {axes.states.names[origin]} sum to "
            f"{totals[*place, origin]:.6g}",
            "Make them sum to 1. The chance of staying may be left out, if the rest is at most 1",
        )
    misses = np.abs(totals - 1).max(axis=-1)
    repairs = [
        Repair(
            method="row-sum",
            description="a row does not sum to 1: the chance of staying takes up the rounding",
            sex=SEXES[sex],
            age=axes.ages[age],
            year=axes.year(year),
            distance=misses[sex, year, band, age],
        )
        for sex, year, band, age in np.argwhere(misses > EXACT)
    ]
    return listed, repairs


def _refuse(axes: Axes, bad: BoolArray, problem: str, remedy: str) -> None:
    for *place, origin, target in np.argwhere(bad):
        raise InputError.of(f"{axes.place(*place)}, {axes.move(origin, target)}: {problem}", remedy)
