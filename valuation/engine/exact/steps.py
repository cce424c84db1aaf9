"""Cuts each policy's future into steps, within which no force or term changes.

A step ends on each monthly date, so instalments fall only at the end of one. It is also short
enough for a Taylor series to converge quickly, which keeps the method stable at any intensity. The
policies in the lanes take their steps together, but each on its own dates.
"""

import math
from typing import NamedTuple

import numpy as np

from valuation.engine.contract.records import (
    COVER_END,
    STOP,
    Contracts,
    Record,
    Records,
    record_type,
)
from valuation.engine.exact.system import System
from valuation.engine.inputs.calendar import INSTANT
from valuation.engine.inputs.rates import YEARS_A_DAY, Rates, monthly_date, year_of
from valuation.engine.jit.compiled import inlined, part, routine
from valuation.engine.jit.lanes import WIDTH
from valuation.model.arrays import FloatArray, IntArray
from valuation.model.curve import DAYS_A_YEAR

#: A *span* is the steps of one policy up to its next birthday, anniversary or other change. It is
#: in a policy `year`, and in the period that ends on `date`. `place` is where its rates start, or
#: -1 if it has none, and `order` is that of its series. A life's chance of being alive at its end
#: is at most exp(−`hazard`). `cell`, `phase`, `piece` and `cut` are its places in those lists.
SPAN = record_type(
    "in_force year date place order cell phase piece cut",
    "end longest interest anniversary cell_start hazard",
)
#: The rows of `Steps.ends`.
DAY, MONTHS_RUN, LOG_OF_DISCOUNT, IN_SPAN, _FIELDS = range(5)
#: What `System.speeds` holds for each cell.
FASTEST, STEEPEST, LEAST_DEATHS = range(3)
#: With a birthday and a period's end, this is about how long a step is.
USUAL_DAYS = DAYS_A_YEAR / 14

#: The most that force times length may be.
_REACH = 0.5
#: The same for interest and inflation, which are taken as linear over a step. The error goes with
#: the square of this times the square of the reach, over 720.
_LINEAR_REACH = 0.02
#: Sloping rates are held at the middle of a step, which errs by slope × length² / 8. That is below
#: 0.005% if the slope's root times the length is at most this.
_SLOPING_REACH = 0.02
#: Such errors matter most where claims have little time to build up. So a step is at most this
#: share of the time from the last change of terms to the policy's end.
_EARLY_SHARE = 1 / 24
#: A window's edges cut through cohorts, so a step is at most this share of its length.
_WINDOW_SHARE = 1 / 8
_LEAST_ORDER = 3


class Steps(NamedTuple):
    """Room for the steps of the policies in the lanes. Those that have ended mark time."""

    ends: FloatArray  # (step and one more, field, lane): today, and then the end of each step
    spans: Records


@routine
def new_steps(count: int) -> Steps:
    return Steps(np.empty((count + 2, _FIELDS, WIDTH)), np.empty((count + 2) * WIDTH, SPAN))


@routine
def steps_of(
    rates: Rates,
    contracts: Contracts,
    system: System,
    rows: IntArray,
    days: FloatArray,
    room: Steps,
) -> tuple[Steps, int]:
    """To each policy's end, or to the last of `days`: in that room or a larger one, and how many.

    One more step follows those, in which no policy is in force.
    """
    while True:
        count = _set_steps(rates, contracts, system, rows, days, room)
        if count:
            return room, count
        room = new_steps(4 * len(room.ends))


@part
def _set_steps(
    rates: Rates,
    contracts: Contracts,
    system: System,
    rows: IntArray,
    days: FloatArray,
    room: Steps,
) -> int:
    """Return how many there are, or 0 if they do not fit."""
    ends, spans, count, running = room.ends, room.spans, WIDTH, len(rows)
    for lane in range(WIDTH):
        first, policy = spans[lane], contracts.policies[rows[min(lane, len(rows) - 1)]]
        first.date = first.cell = first.phase = first.piece = first.cut = first.in_force = 0
        first.end, first.longest, first.interest = 0.0 if lane < running else math.inf, 0.0, 0.0
        first.hazard, first.place, first.year = 0.0, -2, -1
        ends[0, DAY, lane], ends[0, LOG_OF_DISCOUNT, lane], ends[0, IN_SPAN, lane] = 0.0, 0.0, lane
        # A price stands just before the instalments of day 0.
        ends[0, MONTHS_RUN, lane] = policy.months - rates.ideal
    for index in range(len(ends) - 1):
        before, after = ends[index], ends[index + 1]
        for lane in range(WIDTH):
            start, months = before[DAY, lane], int(before[MONTHS_RUN, lane])
            number, end = np.uint64(before[IN_SPAN, lane]), start + USUAL_DAYS
            if start >= spans[number].end:
                spans[count] = spans[number]
                number, count = np.uint64(count), count + 1
                _next_span(rates, contracts, system, rows[lane], days, start, months, spans[number])
                running -= 1 - spans[number].in_force
            span = spans[number]
            if span.in_force:
                policy = contracts.policies[np.uint64(rows[lane])]
                due = monthly_date(rates.firsts, policy.issue_month + months + 1, policy.issue_day)
                end = min(due, span.end)
                if end > start + span.longest + INSTANT:
                    end = start + (end - start) / math.ceil((end - start) / span.longest)
                months += end == due
            fall = span.interest * (end - start) * YEARS_A_DAY
            after[DAY, lane], after[MONTHS_RUN, lane], after[IN_SPAN, lane] = end, months, number
            after[LOG_OF_DISCOUNT, lane] = before[LOG_OF_DISCOUNT, lane] - fall
        if not running:
            return index
    return 0


@inlined
def _next_span(
    rates: Rates,
    contracts: Contracts,
    system: System,
    row: int,
    days: FloatArray,
    start: float,
    months: int,
    span: Record,
) -> None:
    """Turn a copy of the last span into the one from `start`."""
    at, policy, now = system.layout[0], contracts.policies[row], start + INSTANT
    stop = contracts.dates[row, STOP]
    span.in_force = start < min(stop, days[-1])
    if not span.in_force:
        span.end, span.interest = math.inf, 0.0
        return
    while policy.birth + rates.cell_starts[span.cell + 1] <= now:
        span.cell += 1
    while rates.phase_ends[span.phase] <= now:
        span.phase += 1
    while days[span.date] <= start:
        span.date += 1
    while system.cuts[row, span.cut] <= start:
        span.cut += 1
    span.year = max(months, 0) // 12
    month = policy.issue_month + 12 * span.year
    span.anniversary = monthly_date(rates.firsts, month, policy.issue_day)
    span.cell_start = policy.birth + rates.cell_starts[span.cell]
    end = min(monthly_date(rates.firsts, month + 12, policy.issue_day), days[span.date])
    end = min(end, policy.birth + rates.cell_starts[span.cell + 1])
    end = min(end, rates.phase_ends[span.phase], system.cuts[row, span.cut])
    span.interest = policy.interest
    if math.isnan(span.interest):
        while rates.interest_ends[span.piece] <= now:
            span.piece += 1
        span.interest, end = rates.interest[span.piece], min(end, rates.interest_ends[span.piece])
    year, (_, sexes, years, bands, cells, left, entered) = (
        year_of(rates, policy.birth_year, span.cell),
        rates.forces.shape,
    )
    table = (span.phase * sexes + policy.sex) * years + max(year, 0)
    span.end = end
    span.place = (table * bands * cells + span.cell) * left * entered if year >= 0 else -1

    # An error counts only for those who are left, so it may be greater where they are few.
    slack = 1 + at.relaxes * span.hazard * (1 / 2 + span.hazard / 8)
    loading, growth = 1 + max(policy.loading, 0.0), max(abs(span.interest), at.growth)
    speed = system.speeds[table, span.cell, FASTEST] * loading + at.lapse
    steps_a_year = max(speed / _REACH, growth / _LINEAR_REACH, 1.0)
    steepness = system.speeds[table, span.cell, STEEPEST] * loading
    # Long enough after the end of cover, no claim's date matters any more.
    timed = at.memory > 0 and start < contracts.dates[row, COVER_END] + at.memory
    if timed:  # A cohort is taken as spread evenly over its step. None is cut below a day for that.
        steps_a_year = max(steps_a_year, min(speed / (at.cohort_reach * slack), DAYS_A_YEAR))
    if steepness > 0:
        steps_a_year = max(steps_a_year, max(steepness, speed / 5) / (_SLOPING_REACH * slack))
    span.longest = DAYS_A_YEAR / steps_a_year
    if steepness > 0 or (timed and at.slides):
        changed = max(system.cuts[row, span.cut - 1], 0.0) if span.cut else 0.0
        payable = stop - changed
        if at.slides:
            payable = min(payable, stop - 31.0 * contracts.deferred)
        span.longest = min(span.longest, at.longest_slope, max(payable * _EARLY_SHARE, 0.5))
    if timed and contracts.maximum:
        span.longest = min(span.longest, 31.0 * contracts.maximum * _WINDOW_SHARE)
    span.hazard += system.speeds[table, span.cell, LEAST_DEATHS] * (end - start) * YEARS_A_DAY

    reach = (speed + growth) * min(span.longest, 31.0) * YEARS_A_DAY
    span.order, left_out, allowed = _LEAST_ORDER, reach**_LEAST_ORDER, 24 * at.truncation * slack**2
    while left_out > allowed:
        span.order += 1
        left_out, allowed = left_out * reach, allowed * (span.order + 1)
    span.order += at.terms > 1
