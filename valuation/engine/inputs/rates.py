"""A basis and a calendar, as the kernels read them."""

from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from valuation.engine.inputs.calendar import DAYS_A_MONTH, NEVER, Calendar
from valuation.engine.jit.compiled import inlined
from valuation.model.arrays import BoolArray, FloatArray, IntArray
from valuation.model.basis import Basis, Time
from valuation.model.curve import DAYS_A_YEAR
from valuation.model.transitions import Transitions

YEARS_A_DAY = 1 / DAYS_A_YEAR
_possible: WeakKeyDictionary[Transitions, dict[Time, BoolArray]] = WeakKeyDictionary()


class Rates(NamedTuple):
    """Times are days from the valuation date, and ages days from birth; forces are yearly.

    `forces` is (phase, sex, year, band, cell, from, to). `slopes` is alike, or empty. In annual
    time a cell is a whole age, and `forces` holds one-year probabilities.
    """

    forces: FloatArray
    slopes: FloatArray
    cell_starts: FloatArray  # and infinity
    cell_years: IntArray  # the cell's whole age less the first calendar year
    first_age: int
    limiting_age: int
    band_starts: FloatArray
    phase_ends: FloatArray
    interest_ends: FloatArray
    interest: FloatArray  # the force until each of those
    firsts: FloatArray
    ideal: bool


def rates_of(basis: Basis, calendar: Calendar) -> Rates:
    """The rates that the basis's model of time reads."""
    transitions, phases = basis.transitions, _phases(basis)
    annual = basis.time is Time.ANNUAL
    ages = transitions.whole_ages.astype(np.float64) if annual else transitions.ages[:-1]
    slopes = np.zeros((0,) * 7)
    if not annual and any(phase.slopes is not None for phase in phases):
        level = np.broadcast_to(0.0, transitions.intensities.shape)
        slopes = _stacked([level if phase.slopes is None else phase.slopes for phase in phases])
    starts, interest = basis.curve.forces()
    return Rates(
        forces=_stacked([_read_in(basis.time, phase) for phase in phases]),
        slopes=slopes,
        cell_starts=np.append(ages * DAYS_A_YEAR, NEVER),
        cell_years=np.floor(ages).astype(np.int64) - (transitions.first_year or 0),
        first_age=int(ages[0]),
        limiting_age=basis.limiting_age,
        band_starts=transitions.durations * DAYS_A_YEAR,
        phase_ends=np.array([*(phase.start * DAYS_A_YEAR for phase in basis.phases), NEVER]),
        interest_ends=np.append(starts[1:] * DAYS_A_YEAR, NEVER),
        interest=interest,
        firsts=calendar.firsts,
        ideal=calendar.ideal,
    )


def possible_moves(basis: Basis) -> BoolArray:
    """(living state, state): whether the move has a rate at any age."""
    size = len(basis.states)
    possible = np.zeros((size, size), dtype=bool)
    for phase in _phases(basis):
        known = _possible.setdefault(phase, {})
        if basis.time not in known:
            arrays = [
                _read_in(basis.time, phase),
                *(() if phase.slopes is None else [phase.slopes]),
            ]
            known[basis.time] = np.any([(a > 0).reshape(-1, size, size).any(0) for a in arrays], 0)
        possible |= known[basis.time]
    # Death is always followed, so that an age with no rates is never passed over.
    possible[:, -1] = True
    return (possible & ~np.eye(size, dtype=bool))[:-1]


@inlined
def year_of(rates: Rates, birth_year: int, cell: int) -> int:
    """The position of a life's calendar year: negative before the basis's first."""
    return min(birth_year + int(rates.cell_years[cell]), int(rates.forces.shape[2]) - 1)


@inlined
def monthly_date(firsts: FloatArray, month: int, day: float) -> float:
    """That day of that month, clipped to its end."""
    return float(min(firsts[month] + day, firsts[month + 1] - 1))


@inlined
def months_run(firsts: FloatArray, policy: Any, day: float) -> int:
    """The whole months from a policy's issue to a day."""
    day = min(max(day, 0.0), firsts[len(firsts) - 4])
    month = int((day - firsts[0] - 8) * (1 / DAYS_A_MONTH))
    month += firsts[month + 1] <= day
    return int(month - policy.issue_month - (monthly_date(firsts, month, policy.issue_day) > day))


def _phases(basis: Basis) -> list[Transitions]:
    return [basis.transitions, *(phase.transitions for phase in basis.phases)]


def _read_in(time: Time, rates: Transitions) -> FloatArray:
    return rates.probabilities[:, :, None] if time is Time.ANNUAL else rates.intensities


def _stacked(arrays: list[FloatArray]) -> FloatArray:
    """One array alone is not copied, if the kernels can take it as it is."""
    stack = arrays[0][None] if len(arrays) == 1 else np.stack(arrays)
    return np.require(stack, np.float64, ["C", "W"])
