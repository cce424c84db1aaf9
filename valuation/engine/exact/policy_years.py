"""One policy year of annual time, in which everything happens on the anniversary that ends it.

In order: the moves between states, the annuities in arrears and what is paid at the end, the
lapses, and what is due in advance. A leg that would be continuous is due in advance.
"""

import math
from typing import NamedTuple

import numpy as np

from valuation.engine.contract.legs import When
from valuation.engine.contract.records import COVER_END, STOP, Contracts, Record
from valuation.engine.inputs.rates import YEARS_A_DAY, Rates, monthly_date, year_of
from valuation.engine.jit.compiled import inlined, part, routine
from valuation.model.arrays import FloatArray

MOVING, ARREARS, LAPSING, ADVANCE, STAGES = range(5)


class Year(NamedTuple):
    """Workspace that `set_year` fills."""

    chances: FloatArray  # (move)
    paid: FloatArray  # (stage, leg), for each 1 of its multiples
    leaving: FloatArray  # (status)


@routine
def new_year(contracts: Contracts) -> Year:
    return Year(
        np.zeros(len(contracts.moves)),
        np.zeros((STAGES, len(contracts.legs))),
        np.zeros(len(contracts.statuses)),
    )


@inlined
def anniversary(rates: Rates, policy: Record, number: int) -> float:
    return monthly_date(rates.firsts, policy.issue_month + 12 * number, policy.issue_day)


@inlined
def year_under_way(rates: Rates, policy: Record) -> tuple[int, float]:
    """The policy year under way, and the share of it that has gone."""
    number = policy.months // 12
    start = anniversary(rates, policy, number)
    return number, start / (start - anniversary(rates, policy, number + 1))


@inlined
def stage_of(move: Record) -> int:
    return LAPSING if move.cause < 0 else MOVING


@inlined
def _factor_of(contracts: Contracts, row: int, move: Record, day: float, year: int) -> float:
    """What the contract makes of a move's rate, from the end of a day in a policy year."""
    if not contracts.dates[row, move.since] <= day < contracts.dates[row, move.until]:
        return 0.0
    policy = contracts.policies[row]
    level = contracts.levels[policy.profile, move.level, year]
    return float(move.share * level * (1 + policy.loading * move.loaded))


@part
def set_year(rates: Rates, contracts: Contracts, row: int, number: int, year: Year) -> float:
    """Fill in the chances and the amounts of a policy year. Return its discount factor."""
    policy, dates = contracts.policies[row], contracts.dates[row]
    today, gone = year_under_way(rates, policy)
    ahead = number - today - gone
    start, end = anniversary(rates, policy, number), anniversary(rates, policy, number + 1)
    cell = policy.issue_age + number - rates.first_age
    calendar_year = year_of(rates, policy.birth_year, cell)
    for status in range(len(year.leaving)):
        year.leaving[status] = 0.0
    for index, move in enumerate(contracts.moves):
        if move.cause < 0:
            renews = end < min(dates[STOP], dates[COVER_END])
            year.chances[index] = _factor_of(contracts, row, move, end, number + 1) * renews
            continue
        state, chance = contracts.statuses[move.origin].state, 0.0
        for phase in range(len(rates.phase_ends)):
            place = phase, policy.sex, max(calendar_year, 0), 0, cell, state, move.cause
            share = (
                _share_within(rates.phase_ends, phase, ahead) if rates.phase_ends.size > 1 else 1
            )
            chance += rates.forces[place] * share
        year.chances[index] = chance * _factor_of(contracts, row, move, start, number)
        year.leaving[move.origin] += year.chances[index]
        # A loading can make staying impossible.
        if calendar_year < 0 or (year.leaving[move.origin] > 1 + 1e-12 and policy.loading > 0):
            year.chances[index] = math.nan
    set_amounts(contracts, row, number, start, end, ahead + 1, year.paid)
    interest = policy.interest
    if math.isnan(interest):
        interest = 0.0
        for piece in range(len(rates.interest)):
            if rates.interest_ends[piece] * YEARS_A_DAY > ahead:
                interest += rates.interest[piece] * _share_within(rates.interest_ends, piece, ahead)
                if rates.interest_ends[piece] * YEARS_A_DAY >= ahead + 1:
                    break
    return math.exp(-interest)


@part
def set_amounts(
    contracts: Contracts,
    row: int,
    number: int,
    start: float,
    end: float,
    ahead: float,
    paid: FloatArray,
) -> None:
    """The amounts of the year from `start` to `end`, which is so many years `ahead`."""
    dates, levels = contracts.dates[row], contracts.levels[contracts.policies[row].profile]
    for index, leg in enumerate(contracts.legs):
        amount, since, until = contracts.amounts[row, index], dates[leg.since], dates[leg.until]
        if leg.inflation:
            amount *= math.exp(leg.inflation * ahead)
        at_end = amount * levels[leg.level, number + 1]
        if leg.when == When.ON_MOVE:
            accrued = levels[leg.accrual, number] if leg.accrual >= 0 else 0.0
            during = amount * (levels[leg.level, number] + accrued)
            paid[MOVING, index] = during * (since <= start < until)
            paid[LAPSING, index] = at_end * (since <= end < until)
        elif leg.when == When.AT_END:
            paid[ARREARS, index] = at_end * (end == dates[STOP])
        elif leg.frequency and not leg.in_advance:
            paid[ARREARS, index] = at_end * (since < end <= until)
        else:
            paid[ADVANCE, index] = at_end * (since <= end < until)


@inlined
def _share_within(ends: FloatArray, piece: int, start: float) -> float:
    """The share of a policy year's part still ahead that lies in one of consecutive periods."""
    first = max(start, 0.0)
    low = max(first, ends[piece - 1] * YEARS_A_DAY) if piece > 0 else first
    high: float = min(start + 1, ends[piece] * YEARS_A_DAY)
    return max(high - low, 0.0) / (start + 1 - first)
