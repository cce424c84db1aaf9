"""A short cut for an annuity with a deferred or maximum period: each new claim as a lump sum.

Averaged over where in the month it begins, a claim is worth the same as a continuous annuity over
its window, which `claim_values` tabulates. Each policy's error is then bounded from its own flow of
claims, and where the bound is not small the short cut is not taken.
"""

import math

from valuation.engine.age_years import lapsing, lives_after, row_of
from valuation.engine.calendar import CYCLE, DAYS_IN_SHORTEST_MONTH
from valuation.engine.cash import staying_in_force
from valuation.engine.claim_values import (
    GENTLE,
    ClaimValues,
    Reading,
    claims_from,
    new_claim,
    reading_for,
)
from valuation.engine.compiled import apart, inlined
from valuation.engine.contract import Contract, greatest_interest, stride_of
from valuation.engine.due_moments import due_dates
from valuation.engine.forces import advance, exponent, forces_in, series
from valuation.engine.lanes import Lanes, outer, total, zeros_like
from valuation.engine.plain_years import count_years, is_birthday
from valuation.engine.steps import (
    EXTINCT,
    SMALL_RISE,
    YEARS_A_DAY,
    Clock,
    clock_at,
    opening_clock,
    speed_of,
    step_from,
)
from valuation.engine.tables import Tables
from valuation.model.curve import DAYS_A_YEAR

#: The greatest bound on the error, as a share of the annuity's value, that is accepted.
TOLERANCE = 4e-4
#: What is still to be claimed by so few lives is far within the tolerance.
_FEW = 1e-7


@inlined
def annuity_by_claims(tables: Tables, contract: Contract, table: ClaimValues) -> tuple[bool, float]:
    """Whether the short cut holds for the policy, and if so its annuity's present value."""
    policy = contract.policy
    growth, clock = math.log1p(policy.indexation), opening_clock(tables, contract)
    if not _applies(tables, contract, growth):
        return False, 0.0
    reading = reading_for(tables, contract, clock, growth, table)
    lives = contract.start * _smooth_index(tables, contract, clock, growth)
    value = peak = abrupt = 0.0
    while not total(lives) < _FEW:
        count, for_life = count_years(tables, contract, clock)
        if count > 0 and is_birthday(tables, contract, clock):
            found, lives, end = _years(
                tables, contract, clock, table, reading, lives, count, for_life
            )
        else:
            found, lives, end = _step(tables, contract, clock, table, reading, lives)
        value, peak, abrupt = value + found[0], max(peak, found[1]), max(abrupt, found[2])
        if end >= contract.stop:
            break
        clock = clock_at(tables, contract, clock, end)
    period = stride_of(policy.annuity_frequency) / 12
    bound = peak * (period**2 / 4 + abs(growth) / 60) + abrupt * max(period, 1 / 12) / 2
    if total(contract.start * contract.claims) > 0:
        value += _open_claim(tables, contract)
    return bound <= TOLERANCE * value, value * policy.annuity


@inlined
def _years(
    tables: Tables,
    contract: Contract,
    clock: Clock,
    table: ClaimValues,
    reading: Reading,
    lives: Lanes,
    count: int,
    for_life: bool,
) -> tuple[tuple[float, float, float], Lanes, float]:
    """Like `_step`, over plain years. The bounds are those of all the years left."""
    value, peak, abrupt = claims_from(tables, contract, clock, clock.cell, table, reading, lives)
    if for_life:
        return (value, peak, abrupt), lives, contract.stop
    row = row_of(tables, lapsing(tables, contract, clock), clock.cell)
    later = lives_after(tables, table.years, row, lives, count) * math.exp(-reading.force * count)
    value -= claims_from(tables, contract, clock, clock.cell + count, table, reading, later)[0]
    return (value, peak, abrupt), later, clock.day + count * DAYS_A_YEAR


@inlined
def _step(
    tables: Tables,
    contract: Contract,
    clock: Clock,
    table: ClaimValues,
    reading: Reading,
    lives: Lanes,
) -> tuple[tuple[float, float, float], Lanes, float]:
    """The value of a step's new claims, with the lives after it and its last day.

    Beside the value stand the flow of claims, and the annuities that may stop abruptly.
    """
    claims, multiples = contract.claims, contract.multiples
    step = step_from(tables, contract, clock, contract.stop, total(lives))
    forces = forces_in(tables, contract, step, 0)
    occupancy = series(step, exponent(contract, step, forces.generator, reading.force), lives)
    entries = forces.moves * outer(contract.ones - claims, claims)
    age = (step.start - contract.policy.birth - tables.cell_starts[clock.cell]) * YEARS_A_DAY
    length = (step.end - step.start) * YEARS_A_DAY
    mean, slope = new_claim(tables, table, reading, clock.cell, age, length)
    value = (occupancy.years @ entries) * (mean - slope * 0.5) + (occupancy.late @ entries) * slope
    abrupt = total(lives * multiples) * (speed_of(tables, contract, step.entry) > GENTLE)
    if step.end == contract.stop:
        abrupt = max(abrupt, total(occupancy.after * multiples))
    found = total(value), total((lives @ entries) * multiples), abrupt
    return found, occupancy.after * staying_in_force(contract, step), step.end


@apart
def _open_claim(tables: Tables, contract: Contract) -> float:
    """The value of the claim under way, on its exact dates, for an annuity of 1."""
    policy, claims = contract.policy, contract.claims
    lives, value = contract.start * claims, zeros_like(claims)
    clock = opening_clock(tables, contract)
    while clock.day < min(contract.stop, policy.pay_until) and not total(lives) < EXTINCT:
        paid = clock.day >= policy.pay_from
        latest = policy.pay_until if paid else policy.pay_from
        step = step_from(tables, contract, clock, latest, total(lives))
        generator = forces_in(tables, contract, step, 0).generator * outer(claims, claims)
        power = exponent(contract, step, generator, step.interest)
        exposure = advance(tables, contract, step, power, lives)
        lives, value = exposure.after, value + exposure.annuities * paid
        clock = clock_at(tables, contract, clock, step.end)
    return total(value * contract.multiples)


@inlined
def _smooth_index(tables: Tables, contract: Contract, clock: Clock, growth: float) -> float:
    """Today's level of the smooth index that agrees on average with the instalments' levels."""
    if growth == 0:
        return 1.0
    stride, days = stride_of(contract.policy.annuity_frequency), 0.0
    for months in range(12 * clock.policy_year, 12 * clock.policy_year + 12, stride):
        days += total(due_dates(tables, contract.policy, months))
    middle = days * YEARS_A_DAY * stride / (12 * CYCLE) - (CYCLE - 1) / 2
    return math.exp(-growth * middle) * (1 + growth**2 / 24)


@inlined
def _applies(tables: Tables, contract: Contract, growth: float) -> bool:
    policy = contract.policy
    own_amounts = contract.annuity - contract.multiples * policy.annuity
    return bool(
        tables.whole_cells
        and len(tables.phase_ends) == 1
        and not tables.ideal
        and max(greatest_interest(tables, contract), abs(growth)) <= SMALL_RISE
        and policy.end >= policy.limit
        and total(contract.payers * contract.claims) == 0
        and total(own_amounts * own_amounts) < 1e-12
        # Due dates clipped to a month's end lengthen a deferred period by a fraction of a day,
        # which is let pass, and can shorten a maximum period by more, which is not.
        and (policy.issue_day < DAYS_IN_SHORTEST_MONTH or policy.max_months % 12 == 0)
    )
