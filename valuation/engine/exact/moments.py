"""The first three moments of a policy's net outgo X, by Norberg's (1995) equations taken forwards.

Each status holds E[Xᵏ]/k! for k from 0 to 3: the power series of E[exp(z·X)]. Adding a payment to X
multiplies it by the series of exp(z·payment). So the terms move as the lives of a model with four
times the statuses do, and the same cohorts carry them. One more status holds the policies that
ended.
"""

import numpy as np

from valuation.engine.contract.records import STOP, Contracts, Record
from valuation.engine.exact.cohorts import COUNT, IN_WINDOW, SLOT, Cohorts
from valuation.engine.exact.policy_years import (
    ADVANCE,
    ARREARS,
    LAPSING,
    MOVING,
    Year,
    anniversary,
    new_year,
    set_year,
    stage_of,
    year_under_way,
)
from valuation.engine.exact.program import ONE, ZERO, add_times, copy
from valuation.engine.exact.system import SCALE, System
from valuation.engine.exact.tally import goes_on
from valuation.engine.inputs.rates import Rates
from valuation.engine.jit.compiled import inlined, kernel, part
from valuation.engine.jit.lanes import load, store
from valuation.model.arrays import FloatArray, IntArray

TERMS = 4
_RECIPROCALS = 1 / np.arange(1.0, TERMS)


@part
def _set_costs(contracts: Contracts, paid: FloatArray, costs: FloatArray) -> None:
    """The net outgo in each status, and that on each move."""
    for place in range(costs.shape[1]):
        costs[0, place] = costs[1, place] = 0.0
    for payment in contracts.payments:
        leg = contracts.legs[payment.leg]
        cost = paid[payment.leg] * payment.multiple * leg.outgo
        if payment.move >= 0:
            costs[1, payment.move] += cost
        else:
            costs[0, payment.status] += cost


@part
def pay_instalments(system: System, at: Record, cohorts: Cohorts, work: FloatArray) -> None:
    """Multiply each status's series by that of what is due in it at a step's end."""
    for status, due in enumerate(system.dues):
        first = TERMS * status
        if due.to_payees == ZERO and due.to_all == ZERO:
            continue
        if first >= at.followed:
            _pay_lanes(work, at.given + first, due.to_all)
            continue
        copy(work, at.given + first, ZERO, TERMS)
        for position in range(cohorts.counts[COUNT]):
            share = cohorts.shares[position, at.ranges + IN_WINDOW]
            slot = cohorts.listed[SLOT, position] + first
            store(
                work, SCALE, load(work, due.to_all) + load(work, due.to_payees) * load(work, share)
            )
            _pay_lanes(work, slot, SCALE)
            add_times(work, at.given + first, slot, TERMS, ONE)


@inlined
def _pay_lanes(work: FloatArray, first: int, cost: int) -> None:
    for high in range(TERMS - 1, 0, -1):
        value = load(work, first)
        for low in range(1, high + 1):
            value = value * load(work, cost) * _RECIPROCALS[high - low] + load(work, first + low)
        store(work, first + high, value)


@inlined
def _pay(series: FloatArray, cost: float) -> None:
    for high in range(TERMS - 1, 0, -1):
        value = series[0]
        for low in range(1, high + 1):
            value = value * cost * _RECIPROCALS[high - low] + series[low]
        series[high] = value


@kernel
def in_annual_time(rates: Rates, contracts: Contracts, rows: IntArray, found: FloatArray) -> None:
    """Fill (policy, 2, term): with the year's moves still to come, and with them settled.

    The first term of each, which would be 1, is the share of the life that it stands for.
    """
    year, statuses = new_year(contracts), len(contracts.statuses)
    costs, before = np.zeros((2, max(statuses, len(contracts.moves)))), np.zeros((statuses, TERMS))
    for row in rows:
        policy = contracts.policies[row]
        today, gone = year_under_way(rates, policy)
        for settled in (False, True):
            lives, number, discount = np.zeros((statuses + 1, TERMS)), today, 1.0
            for status in range(statuses):
                lives[status, 0] = contracts.start[row, status]
            while anniversary(rates, policy, number) < contracts.dates[row, STOP]:
                factor, moves = set_year(rates, contracts, row, number, year), True
                if settled and number == today:
                    factor, moves = 1.0, False
                discount, number = discount * factor, number + 1
                for stage in (MOVING, ARREARS, LAPSING, ADVANCE):
                    _set_costs(contracts, year.paid[stage], costs)
                    if moves and stage in (MOVING, LAPSING):
                        _move(contracts, year, stage, costs[1], discount, lives, before)
                    end = anniversary(rates, policy, number)
                    for status in range(statuses):
                        if stage == ADVANCE and not goes_on(contracts, row, status, end):
                            for term in range(TERMS):
                                lives[statuses, term] += lives[status, term]
                                lives[status, term] = 0.0
                        _pay(lives[status], costs[0, status] * discount)
            lives[statuses, 0] = gone if settled else 1 - gone
            for term in range(TERMS):
                found[row, int(settled), term] = lives[statuses, term]


@part
def _move(
    contracts: Contracts,
    year: Year,
    stage: int,
    costs: FloatArray,
    discount: float,
    lives: FloatArray,
    before: FloatArray,
) -> None:
    for status in range(len(before)):
        for term in range(TERMS):
            before[status, term] = lives[status, term]
    for number, move in enumerate(contracts.moves):
        for low in range(TERMS if stage_of(move) == stage else 0):
            moved = before[move.origin, low] * year.chances[number]
            lives[move.origin, low] -= moved
            for high in range(low, TERMS):
                lives[move.target, high] += moved
                moved *= costs[number] * discount / (high - low + 1)
