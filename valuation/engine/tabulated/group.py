"""Puts a group of policies in the lanes.

Times are years since the cohort's last birthday. Due dates are taken as evenly spaced from the next
anniversary, and a date that bounds instalments is moved to halfway between two of those.
"""

import math
from typing import NamedTuple

import numpy as np

from valuation.engine.contract.records import Record
from valuation.engine.inputs.calendar import DAYS_A_MONTH
from valuation.engine.inputs.rates import YEARS_A_DAY, Rates, monthly_date, months_run
from valuation.engine.jit.compiled import inlined, part, routine
from valuation.engine.jit.lanes import (
    WIDTH,
    Lanes,
    greatest,
    load,
    new_workspace,
    same,
    store,
)
from valuation.engine.tabulated.calendars import DAYS_BEFORE, IN_EVERY_MONTH
from valuation.engine.tabulated.grid import PLACES
from valuation.engine.tabulated.plan import LAST_DAY, Plan
from valuation.engine.tabulated.table import Table, entries_slot
from valuation.model.arrays import BoolArray, FloatArray, IntArray
from valuation.model.curve import DAYS_A_YEAR

#: The rows of `Group.notes`.
COUNTS, HOLDS, RENEWED = range(3)
#: It keeps an even due date from falling exactly on a birthday, and so into two steps or none.
_NUDGE = 1e-9 * math.sqrt(2)


class Group(NamedTuple):
    """The policies that are in the lanes."""

    work: FloatArray  # (slot, lane)
    notes: FloatArray  # (place, row, timing): whether it counts, and until when it repeats
    changes: BoolArray  # (step in the ring): whether a flow starts or stops in it, in any lane


@routine
def new_group(plan: Plan, at: Record, table: Table) -> Group:
    slots = entries_slot(at, table, table.ring * len(plan.channels))
    return Group(
        new_workspace(slots + table.ring),
        np.zeros((PLACES, RENEWED + 1, len(plan.timings))),
        np.zeros(table.ring, np.bool_),
    )


@inlined
def changes_slot(group: Group, step: int) -> int:
    """It has 1 in the lanes in which a flow starts or stops in a step."""
    return len(group.work) - 1 - step % len(group.changes)


@inlined
def small_exp(power: Lanes) -> Lanes:
    """To nine digits, for a power of at most a quarter."""
    value = same(1.0)
    for k in range(7, 0, -1):
        value = value * power * (1 / k) + 1.0
    return value


@part
def fill(rates: Rates, plan: Plan, at: Record, age: int, rows: IntArray, group: Group) -> float:
    """Put some policies in the lanes, the last in any left over. Return when the last one ends.

    `profile`, `curve` and `dues` are where each one's levels, discounts and due dates are in the
    plan's tables. It is `now` in a policy year, and starts policy `year` in the cohort's first.
    """
    work, flat = group.work, len(rates.interest) == 1
    for place in range(PLACES):
        for number in range(len(plan.timings)):
            group.notes[place, HOLDS, number] = 0.0
    for lane in range(WIDTH):
        row = rows[min(lane, len(rows) - 1)]
        policy = plan.policies[row]
        born, now = policy.birth + age * DAYS_A_YEAR, policy.months // 12
        of_year = policy.issue_month % 12 * 31 + int(policy.issue_day)
        month = policy.issue_month + 12 * (now + 1)
        offset = monthly_date(plan.firsts, month, policy.issue_day) - month * DAYS_A_MONTH
        issue = (offset + policy.issue_month * DAYS_A_MONTH - born) * YEARS_A_DAY + _NUDGE
        work[at.issue, lane], work[at.anniversary, lane] = issue, issue - math.floor(issue)
        work[at.today, lane], work[at.loading, lane] = -born * YEARS_A_DAY, 1 + policy.loading
        work[at.last_day, lane] = (plan.dates[LAST_DAY, row] - born) * YEARS_A_DAY
        own = not math.isnan(policy.interest)
        work[at.interest, lane] = policy.interest if own else rates.interest[0] * flat
        work[at.profile, lane] = policy.profile * plan.levels.shape[2]
        work[at.year, lane], work[at.now, lane] = -math.floor(issue), now
        work[at.curve, lane] = own * plan.discounts.shape[1] + round(policy.birth) + DAYS_BEFORE
        late = policy.issue_day - IN_EVERY_MONTH
        work[at.dues, lane] = max(late, 0.0) * plan.sums.shape[2] + policy.issue_month
        work[at.early, lane] = min(late, 0.0)
        for number, timing in enumerate(plan.timings):
            if timing.frequency > 0:
                shift = plan.offsets[timing.offsets, of_year] - offset
                work[at.shifts + number, lane] = shift * YEARS_A_DAY
            for piece in range(timing.first, timing.beyond):
                since = max(plan.dates[plan.pieces[piece].since, row], 0.0)
                until = plan.dates[plan.pieces[piece].until, row]
                if timing.frequency > 0:
                    first = months_run(rates.firsts, policy, since) if since else policy.months
                    last = months_run(rates.firsts, policy, until - timing.in_advance)
                    since, until = issue + (first + 0.5) / 12, issue + (last + 0.5) / 12
                else:
                    since, until = (since - born) * YEARS_A_DAY, (until - born) * YEARS_A_DAY
                slot = at.bounds + 2 * piece
                work[slot, lane], work[slot + 1, lane] = since, until
        for number, reading in enumerate(plan.readings):
            work[at.amounts + number, lane] = plan.amounts[reading.amount, row]
        for status in range(at.walked):
            work[at.held + status, lane] = plan.start[status, row]
    today = load(work, at.today)
    store(work, at.discount, small_exp(load(work, at.interest) * today))
    for number, reading in enumerate(plan.readings):
        if reading.inflation:
            to_today = small_exp(today * -reading.inflation)
            store(work, at.amounts + number, load(work, at.amounts + number) * to_today)
        store(work, at.sums + number, same(0.0))
        store(work, at.errors + number, same(0.0))
    return greatest(load(work, at.last_day))
