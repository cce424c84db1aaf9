"""The first three moments of a policy's net outgo X, by Norberg's (1995) equations taken forwards.

Each status holds E[Xᵏ]/k! for k from 0 to 3: the power series of E[exp(z·X)]. Adding a payment to X
multiplies it by the series of exp(z·payment). So the terms move as the lives of a model with four
times the statuses do, and the same cohorts carry them. One more status holds the policies that
ended.
"""

import math

import numpy as np

from valuation.engine.contract.records import STOP, Contracts
from valuation.engine.exact import amounts
from valuation.engine.exact.amounts import DUE, MEAN
from valuation.engine.exact.cohorts import Lives, advance, among, held, new_lives, put
from valuation.engine.exact.continuous import prepare
from valuation.engine.exact.occupancy import Generator, generator_for, new_generator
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
from valuation.engine.exact.steps import memory_of, steps_of
from valuation.engine.exact.tally import goes_on
from valuation.engine.inputs.rates import YEARS_A_DAY, Rates
from valuation.engine.jit.compiled import inlined, kernel, part, routine
from valuation.model.arrays import FloatArray, IntArray

TERMS = 4


@kernel
def in_continuous_time(
    rates: Rates, contracts: Contracts, rows: IntArray, found: FloatArray
) -> None:
    """Fill (policy, 3) with the mean, the variance and the third central moment."""
    statuses = len(contracts.statuses)
    generator, lifted = generator_for(rates, contracts), _lifted(rates, contracts)
    paid, days = np.zeros((amounts.ROWS, len(contracts.legs))), np.array([0.0, np.inf])
    costs = np.zeros((3, max(statuses, len(contracts.moves))))
    followed = TERMS * contracts.claims if memory_of(rates, contracts) else 0
    for row in rows:
        steps = steps_of(rates, contracts, row, days)
        lives = new_lives(lifted, followed, len(steps))
        for status in range(statuses):
            put(lives, TERMS * status, contracts.start[row, status])
        for index, step in enumerate(steps):
            prepare(rates, contracts, row, steps, index, generator, lives, paid)
            _lift(contracts, generator, paid[MEAN], step.interest, costs, lifted)
            step.order += TERMS - 1
            advance(lifted, steps, index, lives, False)
            _set_costs(contracts, paid[DUE], costs)
            _pay_instalments(costs, lives, step.oldest, index + 2)
            for status in range(TERMS * statuses):
                if not goes_on(contracts, row, status // TERMS, step.end):
                    ended = held(lives, status, step.oldest, index + 2, False)
                    lives.others[TERMS * statuses + status % TERMS] += ended
                    lives.others[status] = 0.0
        # Until now X has earned interest, which keeps every coefficient of a step constant.
        last = steps[-1]
        discount = last.discount * math.exp(-last.interest * (last.end - last.start) * YEARS_A_DAY)
        _add_central_moments(lives.others[TERMS * statuses :], discount, 1.0, found[row])


@routine
def _lifted(rates: Rates, contracts: Contracts) -> Generator:
    """For each move, from each term to itself and, if it pays, to those above; then the upkeep."""
    statuses, pairs = len(contracts.statuses), TERMS * (TERMS + 1) // 2
    pays = np.zeros(len(contracts.moves), np.bool_)
    for payment in contracts.payments:
        if payment.move >= 0:
            pays[payment.move] = True
    count = (TERMS - 1) * statuses
    for paying in pays:
        count += pairs if paying else TERMS
    lifted, at = new_generator(len(rates.band_starts), TERMS * (statuses + 1), count), 0
    for number, move in enumerate(contracts.moves):
        target = move.target if move.target >= 0 else statuses
        for low in range(TERMS):
            for high in range(low, TERMS if pays[number] else low + 1):
                lifted.origins[at] = TERMS * move.origin + low
                lifted.targets[at], at = TERMS * target + high, at + 1
    for origin in range(TERMS * statuses):
        if origin % TERMS < TERMS - 1:
            lifted.origins[at], lifted.targets[at], at = origin, origin + 1, at + 1
    return lifted


@part
def _lift(
    contracts: Contracts,
    generator: Generator,
    paid: FloatArray,
    interest: float,
    costs: FloatArray,
    lifted: Generator,
) -> None:
    statuses, move = len(contracts.statuses), -1
    _set_costs(contracts, paid, costs)
    for at in range(len(lifted.origins)):
        low, high = lifted.origins[at] % TERMS, lifted.targets[at] % TERMS
        move += low == high == 0
        is_upkeep = at >= len(lifted.origins) - (TERMS - 1) * statuses
        factor = 1.0
        for power in range(1, high - low + 1):
            factor *= costs[2, move] / power
        for band in range(len(lifted.forces)):
            upkeep = costs[0, lifted.origins[at] // TERMS]
            lifted.forces[band, at] = upkeep if is_upkeep else generator.forces[band, move] * factor
    for band in range(len(lifted.forces)):
        for status in range(TERMS * (statuses + 1)):
            leaving = generator.exits[band, status // TERMS] if status < TERMS * statuses else 0.0
            lifted.exits[band, status] = leaving - interest * (status % TERMS)


@part
def _set_costs(contracts: Contracts, paid: FloatArray, costs: FloatArray) -> None:
    """The net outgo in each status, that in it under a window, and that on each move."""
    for place in range(costs.shape[1]):
        costs[0, place] = costs[1, place] = costs[2, place] = 0.0
    for payment in contracts.payments:
        leg = contracts.legs[payment.leg]
        cost = paid[payment.leg] * payment.multiple * leg.outgo
        if payment.move >= 0:
            costs[2, payment.move] += cost
        else:
            costs[leg.windowed, payment.status] += cost


@part
def _pay_instalments(costs: FloatArray, lives: Lives, oldest: int, beyond: int) -> None:
    for status in range(len(lives.others) // TERMS - 1):
        first = TERMS * status
        if first >= len(lives.cohorts):
            _pay(lives.others[first:], costs[0, status])
        elif costs[0, status] or costs[1, status]:
            rows, usual, windowed = lives.cohorts, costs[0, status], costs[1, status]
            zero, one, two, three = rows[first], rows[first + 1], rows[first + 2], rows[first + 3]
            for at in among(oldest, beyond):
                cost = usual + windowed * lives.in_window[at]
                one[at], two[at], three[at] = _paid(zero[at], one[at], two[at], three[at], cost)


@inlined
def _pay(series: FloatArray, cost: float) -> None:
    series[1], series[2], series[3] = _paid(series[0], series[1], series[2], series[3], cost)


@inlined
def _paid(zero: float, one: float, two: float, three: float, cost: float) -> tuple[float, ...]:
    """A series's terms after the first, once it is multiplied by that of exp(z·`cost`)."""
    return (
        one + zero * cost,
        two + (one + zero * cost * 0.5) * cost,
        three + (two + (one * 0.5 + zero * cost * (1 / 6)) * cost) * cost,
    )


@part
def _add_central_moments(series: FloatArray, scale: float, share: float, found: FloatArray) -> None:
    mean, second, third = series[1] * scale, 2 * series[2] * scale**2, 6 * series[3] * scale**3
    variance = second - mean * mean
    found[0] += share * mean
    if not variance < 1e-10 * second:  # What is left of a certain amount is rounding error.
        found[1] += share * variance
        found[2] += share * (third - 3 * mean * variance - mean**3)


@kernel
def in_annual_time(rates: Rates, contracts: Contracts, rows: IntArray, found: FloatArray) -> None:
    """Between anniversaries each central moment is interpolated, just as the reserve is."""
    year, statuses = new_year(contracts), len(contracts.statuses)
    costs, before = np.zeros((3, max(statuses, len(contracts.moves)))), np.zeros((statuses, TERMS))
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
                        _move(contracts, year, stage, costs[2], discount, lives, before)
                    end = anniversary(rates, policy, number)
                    for status in range(statuses):
                        if stage == ADVANCE and not goes_on(contracts, row, status, end):
                            for term in range(TERMS):
                                lives[statuses, term] += lives[status, term]
                                lives[status, term] = 0.0
                        _pay(lives[status], costs[0, status] * discount)
            _add_central_moments(lives[statuses], 1.0, gone if settled else 1 - gone, found[row])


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
