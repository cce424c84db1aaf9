"""Lays a policy's future out in short steps, and follows the claims that begin in each.

The claims that begin in one step form a cohort, taken as spread evenly over the step. Lives are
held in slots: those not in claim, the claim under way, and a ring of cohorts. Once a cohort is past
every duration that matters, it is merged into the next.
"""

import math
from typing import NamedTuple

import numpy as np

from valuation.engine.calendar import DAYS_IN_LONGEST_MONTH, DAYS_IN_SHORTEST_MONTH
from valuation.engine.catalogue import CONTINUOUS
from valuation.engine.compiled import apart, inlined, routine
from valuation.engine.contract import Contract, monthly_date, months_before
from valuation.engine.steps import Clock, Step, clock_at, opening_clock, step_from
from valuation.engine.tables import Tables
from valuation.model.arrays import FloatArray, IntArray
from valuation.model.curve import DAYS_A_YEAR

NO_CLAIM, OPEN_CLAIM, COHORTS = range(3)
#: Where the day on which a claim began matters, force times a step's length is about this at most.
#: The error of spreading a cohort evenly goes with its square.
_REACH = 0.05
_SHORTEST = 1.0
#: A continuous annuity's window slides, and must not reach the claims of the step itself.
_LONGEST_SLIDING = 16.0
#: A policy near its end still gets this many steps in which a new claim could be paid, and a
#: short maximum period gets a third as many.
_FEWEST = 24


class Schedule(NamedTuple):
    """The steps, the days between them, and for each step the oldest cohort still apart."""

    steps: list[Step]
    edges: FloatArray
    oldest: IntArray
    ring: int  # a power of 2, and more than the cohorts that are ever apart


@routine
def schedule_of(tables: Tables, contract: Contract, days: FloatArray) -> Schedule:
    """Steps that end on each monthly date and each of `days`."""
    policy = contract.policy
    months_apart = policy.deferred_months + policy.max_months
    sliding = policy.annuity_frequency == CONTINUOUS and months_apart > 0
    payable = contract.stop - policy.deferred_months * DAYS_A_YEAR / 12
    if sliding and policy.max_months > 0:
        payable = min(payable, policy.max_months * DAYS_A_YEAR / 4)
    longest = min(max(payable / _FEWEST, _SHORTEST), _LONGEST_SLIDING if sliding else np.inf)
    clock, date, force = opening_clock(tables, contract), 0, np.inf
    steps = [Step(0.0, 0.0, clock, 0, 0, 0.0, 0.0)][:0]
    while clock.day < contract.stop:
        while days[date] <= clock.day:
            date += 1
        length = min(max(_REACH * DAYS_A_YEAR / force, _SHORTEST), longest)
        latest = min(
            monthly_date(tables, policy, max(clock.months, 1)), days[date], clock.day + length
        )
        latest = min(latest, _open_claim_turn(tables, contract, clock.day))
        if sliding:
            latest = min(latest, _window_turn(tables, contract, clock))
        step = step_from(tables, contract, clock, latest, 1.0)
        steps.append(step)
        clock, force = clock_at(tables, contract, clock, step.end), tables.speeds[step.entry]

    memory = max(tables.band_starts[-1], months_apart * DAYS_IN_LONGEST_MONTH)
    edges, oldest = np.zeros(len(steps) + 1), np.zeros(len(steps), np.int64)
    first, ring = 0, 2
    for index, step in enumerate(steps):
        edges[index + 1] = step.end
        while first + 1 < index and edges[first + 2] + memory <= step.start:
            first += 1
        oldest[index] = first
        while ring < index + 2 - first:
            ring *= 2
    return Schedule(steps, edges, oldest, ring)


@inlined
def _open_claim_turn(tables: Tables, contract: Contract, after: float) -> float:
    """The next day on which the claim under way changes band, or starts or stops being paid."""
    policy, turn = contract.policy, np.inf
    for day in (policy.pay_from, policy.pay_until):
        if day > after:
            turn = min(turn, day)
    for band in range(1, len(tables.band_starts)):
        if policy.claim_start + tables.band_starts[band] > after:
            return float(min(turn, policy.claim_start + tables.band_starts[band]))
    return turn


@inlined
def _window_turn(tables: Tables, contract: Contract, clock: Clock) -> float:
    """The next day on which the calendar makes the ends of a continuous annuity's window jump."""
    month = _month_of(tables, contract, clock, clock.day)
    if tables.ideal:
        return float(tables.firsts[month + 1])
    # From the 28th on, a day or the next can be clipped to the end of an earlier month.
    return float(max(tables.firsts[month] + DAYS_IN_SHORTEST_MONTH - 1, math.floor(clock.day) + 1))


@inlined
def _month_of(tables: Tables, contract: Contract, clock: Clock, day: float) -> int:
    """The calendar's month that holds a day, which is not before the clock's whole day."""
    month: int = contract.policy.issue_month + max(clock.months - 1, 0)
    while tables.firsts[month + 1] <= day:
        month += 1
    return month


@inlined
def slot_of(cohort: int, ring: int) -> int:
    """Where a cohort is held. Cohort -1 is the claim under way."""
    return OPEN_CLAIM if cohort < 0 else COHORTS + (cohort & (ring - 1))


@inlined
def cohorts_in_band(
    tables: Tables, step: Step, edges: FloatArray, oldest: int, beyond: int, band: int
) -> tuple[int, int]:
    """Of the cohorts from `oldest` to `beyond`, the range that can be in a band during a step."""
    starts = tables.band_starts
    if band + 1 < len(starts):
        oldest = max(_first_after(edges, step.start - starts[band + 1], oldest, beyond) - 1, oldest)
    return oldest, _first_after(edges, step.end - starts[band], oldest, beyond)


@inlined
def _first_after(edges: FloatArray, day: float, low: int, high: int) -> int:
    while low < high:
        middle = (low + high) >> 1
        low, high = (low, middle) if edges[middle] > day else (middle + 1, high)
    return low


@inlined
def share_in_band(
    tables: Tables, contract: Contract, step: Step, edges: FloatArray, cohort: int, band: int
) -> float:
    """The share of a cohort's time in a step that it spends in a band of duration."""
    starts, claim_start = tables.band_starts, contract.policy.claim_start
    if len(starts) == 1:
        return 1.0
    first, last = (claim_start, claim_start) if cohort < 0 else (edges[cohort], edges[cohort + 1])
    share = _begun_by(step.start - starts[band], step.end - starts[band], first, last)
    if band + 1 < len(starts):
        share -= _begun_by(step.start - starts[band + 1], step.end - starts[band + 1], first, last)
    return share


class Window(NamedTuple):
    """A step's annuity goes to the claims begun between two days, each at its start and end."""

    earliest: tuple[float, float]
    latest: tuple[float, float]


@inlined
def window_in(tables: Tables, contract: Contract, step: Step) -> Window:
    """The claims that a step pays. An instalment can fall only at its end."""
    policy, clock = contract.policy, step.clock
    start = step.start if policy.annuity_frequency == CONTINUOUS else step.end
    deferred, both = policy.deferred_months, policy.deferred_months + policy.max_months
    earliest = (-np.inf, -np.inf)
    if policy.max_months > 0:
        earliest = (
            _back(tables, contract, clock, start, both),
            _back(tables, contract, clock, step.end, both),
        )
    latest = (
        _back(tables, contract, clock, start, deferred),
        _back(tables, contract, clock, step.end, deferred),
    )
    return Window(earliest, latest)


@apart
def _back(tables: Tables, contract: Contract, clock: Clock, time: float, months: int) -> float:
    """A time less a number of calendar months, interpolated between whole days."""
    day = time if tables.ideal else float(math.floor(time))
    low = months_before(tables, day, _month_of(tables, contract, clock, day), months)
    if time == day:
        return low
    high = months_before(tables, day + 1, _month_of(tables, contract, clock, day + 1), months)
    return low + (high - low) * (time - day)


@inlined
def share_paid(
    contract: Contract, step: Step, window: Window, edges: FloatArray, cohort: int
) -> float:
    """The share of a step's annuity that a cohort receives."""
    if cohort < 0:
        return 1.0 if contract.policy.pay_from < step.end <= contract.policy.pay_until else 0.0
    first, last = edges[cohort], edges[cohort + 1]
    begun = _begun_by(window.latest[0], window.latest[1], first, last)
    return begun - _begun_by(window.earliest[0], window.earliest[1], first, last)


@inlined
def _begun_by(low: float, high: float, first: float, last: float) -> float:
    """The chance that a day drawn from [first, last] is before one drawn from [low, high]."""
    if last <= low:
        return 1.0
    if first >= high:
        return 0.0
    # Rounding can leave a sliver of a step, on which the exact formula would lose all precision.
    if last - first < 1e-3:
        return min((high - first) / (high - low), 1.0)
    if high - low < 1e-3:
        return min((high - first) / (last - first), 1.0)
    areas = _square(high - first) - _square(high - last) - _square(low - first)
    return areas / (2 * (high - low) * (last - first))


@inlined
def _square(excess: float) -> float:
    return max(excess, 0.0) ** 2
