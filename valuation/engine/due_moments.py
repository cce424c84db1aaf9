"""A policy's instalments over a span of days, summed up by four moments.

The moments are Σ size × uᵏ for k from 0 to 3, where u is the time from the span's start. They value
the instalments against any cubic in u. Due dates, birthdays and the ends of periods all recur every
four years, so a span is taken in each year of that cycle at once, a lane for each.
"""

from typing import NamedTuple

import numpy as np

from valuation.engine.calendar import CYCLE, DAYS_IN_SHORTEST_MONTH
from valuation.engine.catalogue import CONTINUOUS, Policy
from valuation.engine.compiled import inlined
from valuation.engine.contract import Contract, stride_of
from valuation.engine.lanes import Lanes, lesser, load, number, ones_for, total, within, zeros_like
from valuation.engine.steps import YEARS_A_DAY, Clock
from valuation.engine.tables import Tables
from valuation.model.arrays import FloatArray
from valuation.model.curve import DAYS_A_YEAR

MOMENTS = 4
#: The streams of instalments.
PREMIUMS, ANNUITIES, STREAMS = range(3)
#: Moments, or the coefficients of a cubic, from the lowest power up.
Four = tuple[Lanes, Lanes, Lanes, Lanes]

_LANES = (0,) * CYCLE
_YEARS = np.arange(CYCLE, dtype=np.float64) * DAYS_A_YEAR
#: The most by which due dates stray from equal months and years.
_STRAY_DAYS = 4


class Span(NamedTuple):
    """The days (start, end] in each year of the cycle. `days` is about how long that is."""

    start: Lanes
    end: Lanes
    days: float


@inlined
def cycle_at(array: FloatArray, offset: int) -> Lanes:
    """A number for each year of the cycle, from a flat offset."""
    return load(array, offset, ones_for(_LANES))


@inlined
def yearly_from(day: float) -> Lanes:
    """A day, and those one, two and three years of 365.25 days later."""
    return cycle_at(_YEARS, 0) + day


@inlined
def terms_of(contract: Contract, stream: int) -> tuple[int, float]:
    """A stream's frequency and indexation."""
    policy = contract.policy
    if stream == PREMIUMS:
        return policy.premium_frequency, policy.premium_indexation
    return policy.annuity_frequency, policy.indexation


@inlined
def uncancelled(frequency: int) -> float:
    """The share of a cubic's error on one day that is left in a year's instalments.

    The error is shaped as Legendre's quartic, whose sum at steps of h is 40·h² / 12 (Euler and
    Maclaurin). Months of unequal length add about 0.03.
    """
    return min(0.03 + 3.3 * (stride_of(frequency) * (1 / 12)) ** 2, 1.0)


@inlined
def due_dates(tables: Tables, policy: Policy, months: int) -> Lanes:
    """The issue date plus a number of months, and the same in the next three years."""
    at = (policy.issue_month + months) * CYCLE
    last = cycle_at(tables.cycles, at + CYCLE) - 1.0
    return lesser(cycle_at(tables.cycles, at) + policy.issue_day, last)


@inlined
def due_moments(tables: Tables, contract: Contract, clock: Clock, stream: int, span: Span) -> Four:
    """In years, for 1 a year at the level of the clock, which stands at the span's first start.

    The indexation from one year of the cycle to the next is left out.
    """
    frequency, indexation = terms_of(contract, stream)
    if frequency == CONTINUOUS:
        years = (span.end - span.start) * YEARS_A_DAY
        square = years * years
        return years, square * (1 / 2), square * years * (1 / 3), square * square * (1 / 4)
    policy, stride = contract.policy, stride_of(frequency)
    if stride == 1 and indexation == 0 and span.days == DAYS_A_YEAR:
        is_regular, moments = _of_twelve_months(tables, policy, clock.months, span)
        if is_regular:
            return moments
    # From the last one gone by, which in another year of the cycle may be yet to come.
    months = clock.months - 1 - 12 * clock.policy_year
    months -= months % stride if stride > 1 else 0
    anniversary, size = 12 * clock.policy_year, stride * (1 / 12)
    length, zeroth = span.end - span.start, zeros_like(span.start)
    first = second = third = zeroth
    for _ in range(int((span.days + _STRAY_DAYS) * YEARS_A_DAY * frequency) + 2):
        days = due_dates(tables, policy, anniversary + months) - span.start
        sizes = within(days, length) * size
        weighted, square = sizes * days, days * days
        zeroth, first = zeroth + sizes, first + weighted
        second, third = second + sizes * square, third + weighted * square
        months += stride
        if indexation != 0:
            size *= 1 + indexation * ((months == 12) | (months == 24))
    return zeroth, first * YEARS_A_DAY, second * YEARS_A_DAY**2, third * YEARS_A_DAY**3


@inlined
def _of_twelve_months(tables: Tables, policy: Policy, months: int, span: Span) -> tuple[bool, Four]:
    """Whether each year holds just the twelve months from these, and if so their moments.

    They are those of the months' first days, moved by the binomial theorem.
    """
    month = policy.issue_month + months
    start, end = span.start - policy.issue_day, span.end - policy.issue_day
    ahead = cycle_at(tables.cycles, month * CYCLE) - start
    last_ahead = cycle_at(tables.cycles, (month + 12) * CYCLE) - end
    gap = ahead + start - cycle_at(tables.cycles, (month - 1) * CYCLE)
    last_gap = last_ahead + end - cycle_at(tables.cycles, (month + 11) * CYCLE)
    holds = total(within(ahead, gap) * within(last_ahead, last_gap)) == CYCLE
    shift, at = ahead * YEARS_A_DAY, month * (MOMENTS - 1) * CYCLE
    first, second = cycle_at(tables.year_moments, at), cycle_at(tables.year_moments, at + CYCLE)
    third = cycle_at(tables.year_moments, at + 2 * CYCLE)
    return holds and policy.issue_day < DAYS_IN_SHORTEST_MONTH, (
        ones_for(_LANES),
        first + shift,
        second + shift * (first * 2.0 + shift),
        third + shift * (second * 3.0 + shift * (first * 3.0 + shift)),
    )


@inlined
def four_at(array: FloatArray, offset: int, step: int, like: Lanes) -> Four:
    """Four vectors or matrices, `step` apart from a flat offset."""
    return (
        load(array, offset, like),
        load(array, offset + step, like),
        load(array, offset + 2 * step, like),
        load(array, offset + 3 * step, like),
    )


@inlined
def blend(four: Four, weights: FloatArray, offset: int, step: int = 1) -> Lanes:
    """Their sum, with the weights that lie `step` apart from an offset in a flat array."""
    low: Lanes = four[0] * number(weights, offset) + four[1] * number(weights, offset + step)
    third, fourth = number(weights, offset + 2 * step), number(weights, offset + 3 * step)
    return low + (four[2] * third + four[3] * fourth)
