"""Cuts one policy's future into steps, within which no force or term changes.

A step ends on each monthly date, so instalments fall only at the end of one. It is also short
enough for a Taylor series to converge quickly, which keeps the method stable at any intensity.
"""

import math

import numpy as np

from valuation.engine.contract.records import (
    COVER_END,
    STOP,
    Contracts,
    Record,
    Records,
    record_type,
)
from valuation.engine.exact.windows import last_claim_day, window_of
from valuation.engine.inputs.calendar import DAYS_A_MONTH, INSTANT
from valuation.engine.inputs.rates import YEARS_A_DAY, Rates, monthly_date, year_of
from valuation.engine.jit.compiled import part, routine
from valuation.model.arrays import FloatArray
from valuation.model.curve import DAYS_A_YEAR

#: The days (start, end]. `months` have run since issue at its start, and it `is_due` if it ends on
#: the next monthly date. It is in the period that ends on `date`. `year` is on the axis of calendar
#: years, `order` is that of its series, and `discount` is at its start. Cohorts of claims before
#: the `oldest` have been merged into it, and none after `last_claims` is under cover.
STEP = record_type(
    "months is_due date cell phase year order oldest last_claims", "start end interest discount"
)

#: The most that force times length may be. A series of 12 terms then reaches `_TRUNCATION`.
_REACH, _TRUNCATION = 1.0, 1e-9
#: The same for interest and inflation, which are taken as linear over a step. The error goes with
#: the square of this times the square of the reach, over 720.
_LINEAR_REACH = 0.02
#: A cohort is taken as spread evenly over its step, which errs by about reach² / 12, or 0.02%. No
#: step is cut below a day for this.
_COHORT_REACH = 0.05
#: Sloping rates are held at the middle of a step, which errs by slope × length² / 8. That is below
#: 0.005% if the slope's root times the length is at most this, and the length half a month.
_SLOPING_REACH, _SHORT_DAYS = 0.02, 16.0
#: The same errors matter most while few claims have built up. So a step is at most this share of
#: the time since the terms last changed, or of the time in which a continuous annuity can be paid.
_EARLY_SHARE = 1 / 24


@routine
def steps_of(rates: Rates, contracts: Contracts, row: int, days: FloatArray) -> Records:
    """The steps to the policy's end, or to the last of `days`. Each of those ends one."""
    policy = contracts.policies[row]
    steps, count = np.zeros(16, STEP), 0
    step = steps[0]
    step.months, step.date, step.discount = policy.months, 1, 1.0
    if rates.ideal:  # A price stands just before the instalments of day 0.
        step.months -= 1
    last, memory = min(contracts.dates[row, STOP], days[-1]), memory_of(rates, contracts)
    while True:
        # Long enough after the end of cover, no claim's date matters any more.
        timed = step.start < contracts.dates[row, COVER_END] + memory
        _fill_in(rates, contracts, row, days, timed, step)
        # The cohort of step n is numbered n + 1, and that of the open claim 0.
        while step.oldest < count and steps[step.oldest].end + memory <= step.start:
            step.oldest += 1
        count += 1
        if step.start < contracts.dates[row, COVER_END]:
            step.last_claims = count
        if step.end >= last:
            return steps[:count]
        if count == len(steps):
            longer = np.zeros(4 * count, STEP)
            for number in range(count):
                longer[number] = steps[number]
            steps = longer
        steps[count] = steps[count - 1]
        step = steps[count]
        step.discount *= math.exp(-step.interest * (step.end - step.start) * YEARS_A_DAY)
        step.start, step.months = step.end, step.months + step.is_due


@part
def memory_of(rates: Rates, contracts: Contracts) -> float:
    """The days for which it matters when a claim began."""
    months = contracts.deferred + contracts.maximum
    return float(max(rates.band_starts[-1], 31.0 * months + 1 if months else 0.0))


@part
def _fill_in(
    rates: Rates, contracts: Contracts, row: int, days: FloatArray, timed: bool, step: Record
) -> None:
    policy, start = contracts.policies[row], step.start
    now = start + INSTANT
    while policy.birth + rates.cell_starts[step.cell + 1] <= now:
        step.cell += 1
    while rates.phase_ends[step.phase] <= now:
        step.phase += 1
    while days[step.date] <= now:
        step.date += 1
    step.year = year_of(rates, policy.birth_year, step.cell)
    due = monthly_date(rates.firsts, policy.issue_month + step.months + 1, policy.issue_day)
    end = min(due, days[step.date], rates.phase_ends[step.phase])
    end = min(end, policy.birth + rates.cell_starts[step.cell + 1])
    step.interest = policy.interest
    if math.isnan(step.interest):
        piece = 0
        while rates.interest_ends[piece] <= now:
            piece += 1
        step.interest, end = rates.interest[piece], min(end, rates.interest_ends[piece])
    changed = 0.0
    for number in range(contracts.dates.shape[1]):
        day = contracts.dates[row, number]
        end, changed = (min(end, day), changed) if day > start else (end, max(changed, day))

    speed, steepness = _speeds(rates, contracts, policy, step)
    growth = abs(step.interest)
    for leg in contracts.legs:
        growth = max(growth, abs(leg.inflation))
    longest = DAYS_A_YEAR / max(speed / _REACH, growth / _LINEAR_REACH, 1.0)
    if steepness > 0:
        longest = min(longest, _SHORT_DAYS, max((start - changed) * 2 * _EARLY_SHARE, 0.5))
        longest = min(longest, DAYS_A_YEAR * _SLOPING_REACH / max(steepness, speed / 5))
    stride, slides = window_of(contracts, row)
    slides &= timed
    if slides or (timed and len(rates.band_starts) > 1):
        longest = min(longest, max(DAYS_A_YEAR * _COHORT_REACH / speed, 1.0))
        end = min(end, _next_turn_of_claim(rates, contracts, policy, now))
    if slides:
        payable = contracts.dates[row, STOP] - contracts.deferred * DAYS_A_MONTH
        if contracts.maximum:
            payable = min(payable, 3 * contracts.maximum * DAYS_A_MONTH)
        longest = min(longest, _SHORT_DAYS, max(payable * _EARLY_SHARE, 1.0))
    elif timed and stride and not rates.ideal:
        end = min(end, _next_edge_of_window(rates, contracts, policy, step, stride))
    step.end = end if end <= start + longest + INSTANT else start + longest
    step.is_due = step.end == due

    reach = (speed + growth) * (step.end - start) * YEARS_A_DAY
    step.order, left_out = 2, reach**3 / 6
    while left_out > _TRUNCATION:
        step.order += 1
        left_out *= reach / (step.order + 1)


@part
def _speeds(
    rates: Rates, contracts: Contracts, policy: Record, step: Record
) -> tuple[float, float]:
    """Bounds on the force of exit from any state, and on the root of its slope."""
    speed = slope = lapse = 0.0
    place, states = (step.phase, policy.sex, max(step.year, 0)), rates.forces.shape[-1]
    for band in range(len(rates.band_starts)):
        for state in range(states - 1):
            leaving = change = 0.0
            for entered in range(states):
                leaving += rates.forces[(*place, band, step.cell, state, entered)]
                if rates.slopes.size:
                    change += abs(rates.slopes[(*place, band, step.cell, state, entered)])
            # These comparisons pass over rates that are missing.
            speed = leaving if leaving > speed else speed
            slope = change if change > slope else slope
    for move in contracts.moves:
        if move.cause < 0:
            level = contracts.levels[policy.profile, move.level, max(step.months, 0) // 12]
            lapse = max(lapse, abs(level))
    into_cell = (step.start - policy.birth - rates.cell_starts[step.cell]) * YEARS_A_DAY
    loading = 1 + max(policy.loading, 0.0)
    return (speed + slope * (into_cell + 1 / 12)) * loading + lapse, math.sqrt(slope * loading)


@part
def _next_turn_of_claim(rates: Rates, contracts: Contracts, policy: Record, after: float) -> float:
    """The next day on which the open claim changes band, or starts or stops being paid."""
    turn, began = math.inf, policy.claim_start
    for band_start in rates.band_starts:
        turn = min(turn, began + band_start) if began + band_start > after else turn
    month = policy.issue_month + policy.months + 1
    while month > 0 and rates.firsts[month] > began:
        month -= 1
    for months in (contracts.deferred, contracts.deferred + contracts.maximum):
        day = monthly_date(rates.firsts, month + months, began - rates.firsts[month])
        turn = min(turn, day) if day > after else turn
    return turn


@part
def _next_edge_of_window(
    rates: Rates, contracts: Contracts, policy: Record, step: Record, stride: int
) -> float:
    """The next day that parts the claims that get some instalment from those that do not."""
    edge = math.inf
    for lag in (contracts.deferred, contracts.deferred + contracts.maximum):
        month, day = policy.issue_month + (step.months + lag) // stride * stride, -math.inf
        while day <= step.start + INSTANT:
            due = monthly_date(rates.firsts, month, policy.issue_day)
            day, month = last_claim_day(rates, month, due, lag), month + stride
        edge = min(edge, day)
    return edge
