"""Which policies can be projected as one pool: those of a kind whose terms change together."""

import math
from typing import NamedTuple

from valuation.engine.calendar import day_in
from valuation.engine.compiled import inlined
from valuation.engine.contract import Contract, flat_interest, kind_of
from valuation.engine.lanes import total
from valuation.engine.periods import Periods, period_of
from valuation.engine.steps import grows_continuously
from valuation.engine.tables import Tables

#: The period of a change that never comes. Every period's number is below it.
NO_PERIOD = (1 << 12) - 2
ALONE = -1


class Pattern(NamedTuple):
    """The first period after any waiting and select lapses, and the periods of later events."""

    settled: int
    premium_end: int
    cover_end: int
    end: int
    limit: int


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
def pattern_number(tables: Tables, contract: Contract, periods: Periods, last_day: float) -> int:
    """The pattern as one number, or `ALONE` for a policy that no pool can take."""
    own_amounts = contract.policy.own_annuities and total(contract.annuity) > 0
    if own_amounts or grows_continuously(contract) or contract.stop > last_day:
        return ALONE
    number = 0
    for period in pattern_of(tables, contract, periods):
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
