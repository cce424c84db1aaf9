"""Thiele's equation by Euler's or Runge-Kutta's steps, as a spreadsheet solves it.

These exist to reconcile with such a spreadsheet. Their error depends on the step; the engine's
does not.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum

import numpy as np
import polars as pl

from valuation.analysis.pricing.timeline import INSTANT, Timeline, solve_each
from valuation.errors import InputError
from valuation.model.arrays import FloatArray
from valuation.model.basis import Basis, Time
from valuation.model.product import Product

SHORTEST_STEP = 0.001


class Scheme(StrEnum):
    """Euler's scheme takes its rates at the step's later end, from where it steps back."""

    EULER = "euler"
    RK4 = "rk4"


@dataclass(frozen=True)
class Stepping:
    """A pricing `Method`, in steps of `step` years from issue; the last may be shorter."""

    scheme: Scheme
    step: float = 1 / 12

    def __post_init__(self) -> None:
        if not SHORTEST_STEP <= self.step < np.inf:
            remedy = f"Give a number of years, {SHORTEST_STEP} or more, such as 1/12"
            raise InputError.of("it is not a step", remedy, key="step", value=f"{self.step:g}")

    def __str__(self) -> str:
        return f"the {self.scheme} solver"

    def __call__(
        self,
        entrants: pl.DataFrame,
        products: Mapping[str, Product],
        basis: Basis,
        year: int | None = None,
    ) -> pl.DataFrame:
        """As `value_at_issue`."""
        if basis.time is Time.ANNUAL:
            raise InputError.of(
                f"basis '{basis.name}' is in annual time, which has no differential equation",
                "Use the default solver, or a basis in continuous time",
            )
        return solve_each(self._solve, str(self), entrants, products, basis, year)

    def _solve(self, timeline: Timeline) -> FloatArray:
        times, statuses = self._grid(timeline), len(timeline.start)
        steps = self._steps_back(timeline, times)
        if not np.isfinite(steps).all():
            return np.full(len(timeline.legs), np.nan)
        self._refuse_instability(timeline, times, steps[:, :statuses, :statuses])
        due, insured = np.zeros((len(times), statuses, len(timeline.legs))), timeline.insured(times)
        for number, leg in enumerate(timeline.legs):
            due[..., number] = timeline.due(leg, times)
        values = due[-1]
        for k in reversed(range(len(steps))):
            stepped = steps[k, :statuses, :statuses] @ values + steps[k, :statuses, statuses:]
            values = insured[k, :, None] * stepped + due[k]
        own: FloatArray = timeline.start @ values
        return own

    def _grid(self, timeline: Timeline) -> FloatArray:
        changes = timeline.changes_of_terms()
        missed = changes[np.abs(changes - np.round(changes / self.step) * self.step) > INSTANT]
        if missed.size:
            raise InputError.of(
                f"steps of {self.step:.6g} years miss an instalment or a change of terms, "
                f"{missed[0]:.6g} years after issue",
                "Choose a step that divides every period of the contract, such as 1/12",
            )
        count = max(int(np.ceil((timeline.length - INSTANT) / self.step)), 1)
        return np.append(np.arange(count) * self.step, timeline.length)

    def _steps_back(self, timeline: Timeline, times: FloatArray) -> FloatArray:
        """The matrix of each step, which takes (values, identity) from its end to its start."""
        earlier, later = times[:-1], times[1:]
        middle, length = (earlier + later) / 2, np.diff(times)[:, None, None]
        identity = np.eye(len(timeline.start) + len(timeline.legs))

        def change(at: FloatArray, cell_at: FloatArray) -> FloatArray:
            return _thiele(timeline, times, at, cell_at) * length

        if self.scheme is Scheme.EULER:
            # Where a rate jumps at that age, this is the one that a look-up in the table gives.
            return identity + change(later, later + INSTANT)
        halfway = change(middle, middle)
        first = change(later, later - INSTANT)
        second = halfway @ (identity + first / 2)
        third = halfway @ (identity + second / 2)
        fourth = change(earlier, earlier + INSTANT) @ (identity + third)
        steps: FloatArray = identity + (first + 2 * second + 2 * third + fourth) / 6
        return steps

    def _refuse_instability(self, timeline: Timeline, times: FloatArray, steps: FloatArray) -> None:
        discount = timeline.curve.discount(times)
        true_bound = np.maximum(discount[1:] / discount[:-1], 1)
        unstable = np.abs(np.linalg.eigvals(steps)).max(axis=1) > true_bound * (1 + 1e-9)
        if unstable.any():
            age = times[unstable.argmax()] + timeline.age
            raise InputError.of(
                f"{self} is unstable from age {age:.4g}, where the intensities are too high for "
                f"steps of {self.step:.6g} years",
                "Shorten the step, end the term before that age, or use the default solver",
            )


def _thiele(
    timeline: Timeline, times: FloatArray, at: FloatArray, cell_at: FloatArray
) -> FloatArray:
    """[[generator less interest, cash flows], [0, 0]] in each step: the rate of change, back."""
    during, statuses = (times[:-1] + times[1:]) / 2, len(timeline.start)
    forces, size = timeline.forces(during, at, cell_at), statuses + len(timeline.legs)
    interest = -np.diff(np.log(timeline.curve.discount(times))) / np.diff(times)
    matrices = np.zeros((len(at), size, size))
    matrices[:, :statuses, :statuses] = timeline.generator(forces)
    matrices[:, :statuses, :statuses] -= interest[:, None, None] * np.eye(statuses)
    for number, leg in enumerate(timeline.legs, start=statuses):
        matrices[:, :statuses, number] = timeline.rate(leg, during, at, forces)
    return matrices
