"""Cuts a policy's future into steps over which every force is constant.

A step ends at a change of age cell, interest or phase, or of the contract's terms. It is also
short enough for a Taylor series to converge quickly, which keeps the solver stable at any
intensity. Instalments need no step of their own.
"""

import math
from typing import NamedTuple

import numpy as np

from valuation.engine.catalogue import CONTINUOUS
from valuation.engine.compiled import inlined
from valuation.engine.contract import Contract, monthly_date, stride_of
from valuation.engine.tables import Tables
from valuation.model.curve import DAYS_A_YEAR

YEARS_A_DAY = 1 / DAYS_A_YEAR
#: The most that force times length may be in a step: with constant rates, and with sloping ones,
#: which are taken at the middle of a step of at most `SLOPING_DAYS`.
REACH, SLOPING_REACH, SLOPING_DAYS = 2.0, 0.1, 16.0
#: Growth at a force of at most this is taken as linear over a year.
SMALL_RISE = 0.1
#: The first term left out of a series is at most this share of a life.
TRUNCATION = 1e-8
#: A valuation stops once the discounted chance of being in force is below this.
EXTINCT = 1e-13
_GRADES, _LOWEST_ORDER = 64, 3


def _order_for(reach: float) -> int:
    orders = range(_LOWEST_ORDER, 99)
    return next(k for k in orders if reach ** (k + 1) / math.factorial(k + 1) <= TRUNCATION)


_ORDERS = np.array([_order_for((grade + 1) / _GRADES) for grade in range(int(REACH * _GRADES) + 2)])
MAX_ORDER = int(_ORDERS[-1])


class Levels(NamedTuple):
    """Indexation since the valuation date."""

    premium: float
    annuity: float
    lump_sum: float
    death_benefit: float


class Clock(NamedTuple):
    """Where a policy stands at the end of a day."""

    day: float
    months: int  # monthly dates, the issue date among them, that have gone by
    policy_year: int  # whole years since issue
    levels: Levels
    prices: float  # inflation since the valuation date
    cell: int
    phase: int
    maturity: int  # in `Tables.interest`


class Step(NamedTuple):
    """The days (start, end], and what holds over them."""

    start: float
    end: float
    clock: Clock  # at the start
    order: int  # of the Taylor series
    entry: int  # in `Tables.speeds`; -1 for a year before the basis's first
    interest: float
    lapse: float


@inlined
def opening_clock(tables: Tables, contract: Contract) -> Clock:
    """The clock on the valuation date."""
    cell, beyond = 0, len(tables.cell_starts) - 1
    if tables.whole_cells:
        cell = min(max(int(-contract.policy.birth / DAYS_A_YEAR) - tables.first_age, 0), beyond - 1)
    while beyond - cell > 1 and not tables.whole_cells:
        middle = (cell + beyond) >> 1
        older = tables.cell_starts[middle] <= -contract.policy.birth
        cell, beyond = (middle if older else cell), (beyond if older else middle)
    phase, months = 0, contract.months_past
    while tables.phase_ends[phase] <= 0:
        phase += 1
    return Clock(
        0.0, months, max(months - 1, 0) // 12, Levels(1.0, 1.0, 1.0, 1.0), 1.0, cell, phase, 0
    )


@inlined
def clock_at(tables: Tables, contract: Contract, last: Clock, day: float) -> Clock:
    """The clock on a later day."""
    policy, years = contract.policy, (day - last.day) * YEARS_A_DAY
    cell, phase, maturity = last.cell, last.phase, last.maturity
    while policy.birth + tables.cell_starts[cell + 1] <= day:
        cell += 1
    while tables.phase_ends[phase] <= day:
        phase += 1
    while tables.interest_ends[maturity] <= day:
        maturity += 1
    months = last.months + max(int(years * 12 - 0.2), 0)
    months += monthly_date(tables, policy, months) <= day
    months += monthly_date(tables, policy, months) <= day
    policy_year, levels = last.policy_year, last.levels
    while 12 * (policy_year + 1) < months:
        policy_year, levels = policy_year + 1, indexed(contract, levels)
    prices = last.prices * math.exp(tables.inflation * years) if tables.inflation else 1.0
    return Clock(day, months, policy_year, levels, prices, cell, phase, maturity)


@inlined
def step_from(
    tables: Tables, contract: Contract, clock: Clock, latest: float, lives: float
) -> Step:
    """The next step, to `latest` at most. The fewer `lives` are left, the shorter its series."""
    policy, start = contract.policy, clock.day
    end = min(latest, policy.birth + tables.cell_starts[clock.cell + 1])
    end = min(end, next_change_of_terms(tables, contract, clock))
    # A step holds two anniversaries at most, and both are known to the indexation of instalments.
    years = 1 if turns_on_anniversary(tables, contract, clock) else 2
    end = min(end, monthly_date(tables, policy, 12 * (clock.policy_year + years)))
    interest = contract.own_interest
    if math.isnan(interest):
        interest = tables.interest[clock.maturity]
        end = min(end, tables.interest_ends[clock.maturity])

    entry, lapse = (
        entry_of(tables, contract, clock.phase, clock.cell),
        lapse_at(tables, contract, clock),
    )
    speed = speed_of(tables, contract, entry) + lapse + abs(interest)
    reach = REACH
    if len(tables.slopes):
        # The error of a step matters most while few claims have built up, so they start short.
        covered = start - max(policy.waiting_end, 0.0) * (start >= policy.waiting_end)
        reach, end = SLOPING_REACH, min(end, start + min(max(covered / 12, 0.5), SLOPING_DAYS))
    fastest = max(speed, abs(tables.inflation) * (reach / SMALL_RISE))
    if fastest * (end - start) > reach * DAYS_A_YEAR:
        end = start + reach * DAYS_A_YEAR / fastest

    order = order_for(speed * (end - start) * YEARS_A_DAY)
    while lives < 0.01 and order > _LOWEST_ORDER:
        lives, order = lives * 10, order - 1
    return Step(start, end, clock, order, entry, interest, lapse)


@inlined
def discount_on(tables: Tables, day: float, maturity: int, less: float = 0.0) -> float:
    """The curve's discount factor on a day in piece `maturity` or later, `less` a flat force."""
    while tables.interest_ends[maturity] < day:
        maturity += 1
    force = tables.interest[maturity] - less
    return math.exp(tables.interest_offsets[maturity] - force * day * YEARS_A_DAY)


@inlined
def order_for(reach: float) -> int:
    """The terms that a series needs, where force times length is `reach`."""
    return int(_ORDERS[int(reach * _GRADES)])


@inlined
def entry_of(tables: Tables, contract: Contract, phase: int, cell: int) -> int:
    """Where the policy's rates are in `Tables.speeds`: -1 before the basis's first year."""
    policy = contract.policy
    year = min(policy.birth_year + tables.cell_years[cell], tables.years - 1)
    entry = ((phase * 2 + policy.sex) * tables.years + year) * len(tables.cell_years) + cell
    return int(entry) if year >= 0 else -1


@inlined
def speed_of(tables: Tables, contract: Contract, entry: int) -> float:
    """A bound on the force of exit from any state, lapses aside."""
    return float(tables.speeds[entry] * (1 + max(contract.policy.medical_loading, 0.0)))


@inlined
def lapse_at(tables: Tables, contract: Contract, clock: Clock) -> float:
    """The force of lapse in the states that pay a premium."""
    force: float = tables.lapses[min(clock.policy_year, len(tables.lapses) - 1)]
    return force * (clock.day < contract.premium_end)


@inlined
def indexed(contract: Contract, levels: Levels) -> Levels:
    """The levels after one more anniversary."""
    policy = contract.policy
    return Levels(
        levels.premium * (1 + policy.premium_indexation),
        levels.annuity * (1 + policy.indexation),
        levels.lump_sum * (1 + policy.lump_sum_indexation),
        levels.death_benefit * (1 + policy.death_indexation),
    )


@inlined
def mean_growth(rise: float) -> float:
    """The mean of exp(rise * u) for u from 0 to 1, for a small rise."""
    return 1 + rise * (1 / 2 + rise * (1 / 6 + rise * (1 / 24 + rise * (1 / 120 + rise / 720))))


@inlined
def turns_on_anniversary(tables: Tables, contract: Contract, clock: Clock) -> bool:
    """Whether a force or a continuous flow changes then. Instalments are indexed one by one."""
    select = clock.day < contract.premium_end and clock.policy_year < len(tables.lapses) - 1
    return bool(select or grows_continuously(contract))


@inlined
def grows_continuously(contract: Contract) -> bool:
    """Whether indexation reaches anything but instalments."""
    policy = contract.policy
    return bool(
        (policy.premium_frequency == CONTINUOUS and policy.premium_indexation != 0)
        or (policy.annuity_frequency == CONTINUOUS and policy.indexation != 0)
        or policy.lump_sum_indexation != 0
        or policy.death_indexation != 0
    )


@inlined
def next_change_of_terms(tables: Tables, contract: Contract, clock: Clock) -> float:
    """The next end of the policy, its premiums, its cover, its waiting period or the phase."""
    policy = contract.policy
    end: float = min(contract.stop, tables.phase_ends[clock.phase])
    for day in (contract.premium_end, policy.cover_end, policy.waiting_end):
        end = min(end, day) if day > clock.day else end
    if policy.refund_premiums and clock.day < policy.waiting_end:
        # The refund grows with each premium.
        months = max(clock.months, 1)
        months += -months % stride_of(policy.premium_frequency)
        end = min(end, monthly_date(tables, policy, months))
    return end
