"""Which policies can be projected as one pool: those of a kind whose terms change together."""

import math
from typing import NamedTuple

import numpy as np

from valuation.engine.calendar import CYCLE, day_in
from valuation.engine.compiled import inlined
from valuation.engine.contract import Contract, flat_interest, greatest_indexation, kind_of
from valuation.engine.due_moments import cycle_at, yearly_from
from valuation.engine.lanes import at_most, total
from valuation.engine.periods import Periods, period_of
from valuation.engine.steps import REACH, SMALL_RISE, grows_continuously
from valuation.engine.tables import Tables
from valuation.model.curve import DAYS_A_YEAR
from valuation.model.transitions import Transitions

#: The period of a change that never comes. Every period's number is below it.
NO_PERIOD = (1 << 12) - 2
ALONE = -1
_SAMPLES, _JUMP = 12, 0.02


class Pattern(NamedTuple):
    """The first period after any waiting and select lapses, and the periods of later events."""

    settled: int
    premium_end: int
    cover_end: int
    end: int
    limit: int


def smooth_between_birthdays(transitions: Transitions) -> bool:
    """Whether no rate jumps within a year of age by more than about a fiftieth of itself."""
    ages, whole = transitions.ages, transitions.whole_ages
    if np.array_equal(ages[:-1], whole):
        return True
    samples = (whole[:, None] + (np.arange(_SAMPLES) + 0.5) / _SAMPLES).ravel()
    cells = np.searchsorted(ages, samples) - 1
    rates = transitions.intensities.take(cells, axis=3)
    if transitions.slopes is not None:
        rates += transitions.slopes.take(cells, axis=3) * (samples - ages[cells])[:, None, None]
    rates = rates.reshape(*rates.shape[:3], len(whole), _SAMPLES, -1)
    jumps, usual = np.abs(np.diff(rates, 2, axis=4)).max(axis=4), rates.mean(axis=4)
    # So few live through a higher force that its shape is of no account.
    return not ((jumps > _JUMP * usual) & (usual < REACH)).any()


@inlined
def pattern_of(tables: Tables, contract: Contract, periods: Periods) -> Pattern:
    """The periods in which the policy's terms change."""
    policy = contract.policy
    select = day_in(
        tables.firsts, policy.issue_month + 12 * (len(tables.lapses) - 1), policy.issue_day
    )
    unsettled = max(policy.waiting_end, min(select, contract.premium_end))
    return Pattern(
        period_of(periods, min(unsettled, contract.stop)) + 1,
        _period_before(periods, contract.premium_end, contract.stop),
        _period_before(periods, policy.cover_end, contract.stop),
        _period_before(periods, policy.end, policy.limit),
        period_of(periods, policy.limit),
    )


@inlined
def first_birthday(tables: Tables, periods: Periods, limit: int, birth: float) -> float:
    """That in the first year, for a life that reaches the limiting age in the period `limit`."""
    return birth + (tables.limiting_age - limit // periods.a_year) * DAYS_A_YEAR


@inlined
def pattern_number(tables: Tables, contract: Contract, periods: Periods, last_day: float) -> int:
    """The pattern as one number, or `ALONE` for a policy that no pool can take."""
    own_amounts = contract.policy.own_annuities and total(contract.annuity) > 0
    soaring = greatest_indexation(contract) > SMALL_RISE
    if own_amounts or soaring or grows_continuously(contract) or contract.stop > last_day:
        return ALONE
    pattern, number = pattern_of(tables, contract, periods), 0
    birthdays = yearly_from(first_birthday(tables, periods, pattern.limit, contract.policy.birth))
    at = pattern.limit % periods.a_year * CYCLE
    start, end = cycle_at(periods.cycles, at), cycle_at(periods.cycles, at + CYCLE)
    # With leap years, a birthday at a period's end falls now on one side of it, now on the other.
    if total(at_most(start - birthdays, 0.0) * at_most(birthdays - end, 0.0)) < CYCLE:
        return ALONE
    for period in pattern:
        number = number * (NO_PERIOD + 2) + period + 1
    return number


@inlined
def pool_kind(tables: Tables, contract: Contract, group: int) -> tuple[float, ...]:
    """All that the members of a pool share, but their pattern."""
    policy, interest = contract.policy, flat_interest(tables, contract)
    growth = float(policy.premium_indexation), float(policy.indexation)
    return (
        kind_of(tables, contract)
        + growth
        + (math.inf if math.isnan(interest) else interest, 1.0 * group)
    )


@inlined
def _period_before(periods: Periods, day: float, stop: float) -> int:
    return period_of(periods, day) if day < stop else NO_PERIOD
