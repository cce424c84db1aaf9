"""The premiums and annuity instalments that fall due in a step, on their exact dates."""

from typing import NamedTuple

from valuation.engine.calendar import DAYS_IN_LONGEST_MONTH, DUES_AT_ONCE
from valuation.engine.compiled import inlined
from valuation.engine.contract import Contract, monthly_date, stride_of
from valuation.engine.lanes import Lanes, at_most, load, ones_for
from valuation.engine.steps import Clock
from valuation.engine.tables import Tables

_DUES = (0,) * DUES_AT_ONCE
# Less than any gap between two dates, to turn "on or before" into "before".
_INSTANT = 1e-6


class Instalments(NamedTuple):
    """One lane for each. `sizes` are for 1 a year at today's level, and 0 in the spare lanes."""

    shares: Lanes  # how far through the step each falls
    sizes: Lanes


@inlined
def premiums_due(tables: Tables, contract: Contract, clock: Clock, end: float) -> Instalments:
    """The premiums after the clock's day, up to `end`."""
    policy = contract.policy
    terms = policy.premium_frequency, clock.levels.premium, policy.premium_indexation
    last = min(end, contract.premium_end - _INSTANT)
    return _due(tables, contract, clock, clock.months, terms, last, end)


@inlined
def annuities_due(tables: Tables, contract: Contract, clock: Clock, end: float) -> Instalments:
    """The annuity instalments after the clock's day, up to `end`."""
    policy = contract.policy
    terms = policy.annuity_frequency, clock.levels.annuity, policy.indexation
    months = clock.months if policy.in_advance else max(clock.months, 1)
    last = min(end, contract.stop - _INSTANT) if policy.in_advance else end
    return _due(tables, contract, clock, months, terms, last, end)


@inlined
def fall_due_alike(contract: Contract, clock: Clock, end: float) -> bool:
    """Whether the premiums and the annuity have the same instalments, up to `end`."""
    policy = contract.policy
    return bool(
        policy.premium_frequency == policy.annuity_frequency
        and policy.premium_indexation == policy.indexation
        and clock.months > 0
        and end < contract.premium_end - _INSTANT
    )


@inlined
def _due(
    tables: Tables,
    contract: Contract,
    clock: Clock,
    months: int,
    terms: tuple[int, float, float],
    last: float,
    end: float,
) -> Instalments:
    frequency, level, indexation = terms
    policy, stride, length = contract.policy, stride_of(frequency), tables.dues.shape[2]
    row, position = 0, policy.issue_month + months
    if stride > 1:
        month = position + -months % stride
        row = 3 if stride == 12 else stride // 3
        position = month % stride * (length // stride) + month // stride
    position += (row * DAYS_IN_LONGEST_MONTH + policy.issue_day) * length
    dates = load(tables.dues, position, ones_for(_DUES))
    due = at_most(dates, last)
    sizes = due * (level * stride * (1 / 12))
    if indexation != 0:
        for years in (clock.policy_year + 1, clock.policy_year + 2):
            before = at_most(dates, monthly_date(tables, policy, 12 * years) - _INSTANT)
            sizes = sizes * (before * -indexation + (1 + indexation))
    return Instalments((dates - clock.day) * due * (1 / (end - clock.day)), sizes)
