"""Annual time: the recursion from one anniversary to the next.

A share s of the way through a policy year, the reserve is (1 − s) of the value just after the last
anniversary and s of that just before the next. So 1 − s of the life has the year's moves and lapses
still to come, and s of it is already settled in its state at the year's end.
"""

import numpy as np

from valuation.engine.contract.records import STOP, Contracts
from valuation.engine.contract.totals import PV_NET_OUTGO, RESERVE
from valuation.engine.exact.policy_years import (
    ADVANCE,
    ARREARS,
    LAPSING,
    MOVING,
    Year,
    anniversary,
    new_year,
    set_amounts,
    set_year,
    stage_of,
    year_under_way,
)
from valuation.engine.exact.tally import (
    add_ended,
    add_lives,
    add_move,
    add_state_reserve,
    first_leg,
    goes_on,
)
from valuation.engine.inputs.rates import Rates
from valuation.engine.jit.compiled import kernel, part
from valuation.model.arrays import FloatArray, IntArray

#: The rows of the lives (row, status): those yet to move, those settled, and all of them in each
#: stage of the anniversary. The next rows are the same again, discounted.
_MOVING, _SETTLED, _IN_STAGE = 0, 1, 2
_DISCOUNTED = _IN_STAGE + ADVANCE + 1


@kernel
def follow(
    rates: Rates,
    contracts: Contracts,
    rows: IntArray,
    groups: IntArray,
    days: FloatArray,
    totals: FloatArray,
    values: FloatArray,
) -> None:
    """As in continuous time. If `totals` has items and `days` end at infinity, it gets reserves."""
    year, statuses = new_year(contracts), len(contracts.statuses)
    lives = np.zeros((2 * _DISCOUNTED, statuses))
    kept, worth = np.zeros((contracts.levels.shape[2], statuses)), np.zeros((3, statuses))
    for row in rows:
        own = totals[groups[row]]
        last = _forwards(rates, contracts, row, year, lives, days, own, values[row], kept)
        if own.shape[1] and days[-1] == np.inf:
            _backwards(rates, contracts, row, year, worth, days, own, kept, last)


@part
def _forwards(
    rates: Rates,
    contracts: Contracts,
    row: int,
    year: Year,
    lives: FloatArray,
    days: FloatArray,
    totals: FloatArray,
    values: FloatArray,
    kept: FloatArray,
) -> int:
    """Return the last policy year. `kept` gets the lives yet to move in each."""
    policy, tallied = contracts.policies[row], totals.shape[1] > 0
    number, gone = year_under_way(rates, policy)
    for status in range(lives.shape[1]):
        start = contracts.start[row, status]
        for rows in (0, _DISCOUNTED):
            lives[rows + _MOVING, status] = start * (1 - gone)
            lives[rows + _SETTLED, status] = start * gone
    if rates.ideal:  # A price stands just before what is due in advance on day 0.
        set_amounts(contracts, row, number - 1, -1.0, 0.0, 0.0, year.paid)
        for payment in contracts.payments:
            due = year.paid[ADVANCE, payment.leg] * payment.multiple
            values[payment.leg] += due * contracts.start[row, payment.status]
    date = 0
    while True:
        end = anniversary(rates, policy, number + 1)
        while date < len(days) and days[date] < end:
            for status in range(lives.shape[1] if tallied else 0):
                there = lives[_MOVING, status] + lives[_SETTLED, status]
                add_lives(totals[date], contracts.statuses[status], there)
            date += 1
        if date == len(days):
            return number
        discount, period = set_year(rates, contracts, row, number, year), totals[date]
        for status in range(lives.shape[1]):
            kept[number, status] = lives[_MOVING, status]
            lives[_DISCOUNTED + _MOVING, status] *= discount
        _turn(contracts, row, year, end, lives[_DISCOUNTED:], period[:0])
        if tallied:
            _turn(contracts, row, year, end, lives, period)
        for payment in contracts.payments:
            status, leg = payment.status, payment.leg
            stage, share = ARREARS if year.paid[ARREARS, leg] else ADVANCE, payment.multiple
            if payment.move >= 0:
                stage = stage_of(contracts.moves[payment.move])
                share *= year.chances[payment.move]
            share *= year.paid[stage, leg]
            value = share * lives[_DISCOUNTED + _IN_STAGE + stage, status]
            values[leg] += value
            if tallied:
                state = contracts.statuses[status].state
                period[first_leg(period) + leg, state] += share * lives[_IN_STAGE + stage, status]
                period[PV_NET_OUTGO, state] += value * contracts.legs[leg].outgo
        if end >= contracts.dates[row, STOP]:
            return number
        number += 1


@part
def _turn(
    contracts: Contracts, row: int, year: Year, end: float, lives: FloatArray, totals: FloatArray
) -> None:
    """Take the lives through an anniversary, noting who is there in each stage."""
    statuses = lives.shape[1]
    for stage in (MOVING, LAPSING):
        for status in range(statuses):
            lives[_IN_STAGE + stage, status] = lives[_MOVING, status]
        for number, move in enumerate(contracts.moves):
            if stage_of(move) == stage:
                moved = lives[_IN_STAGE + stage, move.origin] * year.chances[number]
                lives[_MOVING, move.origin] -= moved
                if move.target >= 0:
                    lives[_MOVING, move.target] += moved
                if len(totals):
                    add_move(totals, contracts, move, moved)
    for status in range(statuses):
        settled = lives[_SETTLED, status]
        lives[_IN_STAGE + ARREARS, status] = lives[_IN_STAGE + LAPSING, status] + settled
        after = lives[_MOVING, status] + settled
        if not goes_on(contracts, row, status, end):
            if len(totals):
                add_ended(totals, contracts, row, status, end, after)
            after = 0.0
        lives[_MOVING, status] = lives[_IN_STAGE + ADVANCE, status] = after
        lives[_SETTLED, status] = 0.0


@part
def _backwards(
    rates: Rates,
    contracts: Contracts,
    row: int,
    year: Year,
    worth: FloatArray,
    days: FloatArray,
    totals: FloatArray,
    kept: FloatArray,
    last: int,
) -> None:
    """Add the reserves. Between anniversaries, that of a life yet to move earns its interest."""
    policy, statuses = contracts.policies[row], range(worth.shape[1])
    today, gone = year_under_way(rates, policy)
    date = len(days) - 1
    for status in statuses:
        worth[_MOVING, status] = 0.0
    for number in range(last, today - 1, -1):
        discount = set_year(rates, contracts, row, number, year)
        start, end = anniversary(rates, policy, number), anniversary(rates, policy, number + 1)
        _add_due(contracts, year, ADVANCE, worth[_MOVING])
        for status in statuses:
            worth[_MOVING, status] *= goes_on(contracts, row, status, end)
            worth[_SETTLED, status] = worth[_MOVING, status]
        _add_due(contracts, year, ARREARS, worth[_SETTLED])
        _move_back(contracts, year, LAPSING, worth)
        _add_due(contracts, year, ARREARS, worth[_MOVING])
        _move_back(contracts, year, MOVING, worth)
        for status in statuses:
            worth[_MOVING, status] *= discount
        while date >= 0 and days[date] >= start:
            day, own = days[date], totals[date]
            since = (day - max(start, 0.0)) / (end - max(start, 0.0))
            share = (day - start) / (end - start)
            for status in statuses if day < end else range(0):
                moving, settled = worth[_MOVING, status], worth[_SETTLED, status]
                reserve = kept[number, status] * moving * discount**-since
                reserve += contracts.start[row, status] * gone * (number == today) * settled
                own[RESERVE, contracts.statuses[status].state] += reserve
                if goes_on(contracts, row, status, day):
                    interpolated = moving * (1 - share) + settled * share
                    add_state_reserve(own, contracts, row, status, number, interpolated)
            date -= 1


@part
def _add_due(contracts: Contracts, year: Year, stage: int, worth: FloatArray) -> None:
    for payment in contracts.payments:
        cost = year.paid[stage, payment.leg] * payment.multiple * contracts.legs[payment.leg].outgo
        if payment.move < 0:
            worth[payment.status] += cost
        elif stage_of(contracts.moves[payment.move]) == stage:
            worth[payment.status] += cost * year.chances[payment.move]


@part
def _move_back(contracts: Contracts, year: Year, stage: int, worth: FloatArray) -> None:
    for status in range(worth.shape[1]):
        worth[_IN_STAGE, status] = worth[_MOVING, status]
    for number, move in enumerate(contracts.moves):
        if stage_of(move) == stage:
            after = worth[_IN_STAGE, move.target] if move.target >= 0 else 0.0
            change = after - worth[_IN_STAGE, move.origin]
            worth[_MOVING, move.origin] += year.chances[number] * change
    _add_due(contracts, year, stage, worth[_MOVING])
