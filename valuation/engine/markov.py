"""Present values and projections where nothing depends on how long a claim has run."""

from typing import NamedTuple

import numpy as np

from valuation.engine.cash import benefits, cash_in, net_outgo, staying_in_force
from valuation.engine.commutation import Commutation
from valuation.engine.compiled import apart, inlined, routine
from valuation.engine.contract import Contract
from valuation.engine.forces import advance, exponent, forces_in
from valuation.engine.lanes import Lanes, diagonal, load, ones_for, store, total, zeros_like
from valuation.engine.plain_years import count_years, plain_years
from valuation.engine.steps import EXTINCT, Clock, clock_at, opening_clock, step_from
from valuation.engine.tables import Tables
from valuation.engine.tally import (
    POLICIES,
    PV_NET_OUTGO,
    RESERVE,
    add,
    add_state_reserves,
    add_step,
)
from valuation.model.arrays import FloatArray


class Journey(NamedTuple):
    """How far a projection has come: to the end of the period that ends on `date`."""

    lives: Lanes
    discounted: Lanes
    clock: Clock
    date: int


@inlined
def present_values(
    tables: Tables, contract: Contract, table: Commutation, cubics: FloatArray
) -> tuple[float, float, float]:
    """Benefits, expenses and premiums: each cash flow times its discounted probability.

    This is the solution of Thiele's equation in the policy's own state.
    """
    lives, clock, next_try = contract.start, opening_clock(tables, contract), 0.0
    paid = spent = received = 0.0
    while not total(lives) < EXTINCT:
        count, for_life = count_years(tables, contract, clock)
        if count > 0 and clock.day >= next_try:
            found, end, next_try = plain_years(
                tables, contract, clock, lives, table, cubics, count, for_life
            )
            paid, spent = paid + found.benefits, spent + found.expenses
            received, lives = received + found.premiums, found.lives
        else:
            step = step_from(tables, contract, clock, contract.stop, total(lives))
            forces = forces_in(tables, contract, step, 0)
            power = exponent(contract, step, forces.generator, step.interest)
            exposure = advance(tables, contract, step, power, lives)
            cash = cash_in(tables, contract, step, forces, exposure)
            paid, spent = paid + total(benefits(cash)), spent + total(cash.expenses)
            received, end = received + total(cash.premiums), step.end
            lives = exposure.after * staying_in_force(contract, step)
        if end >= contract.stop:
            break
        clock = clock_at(tables, contract, clock, end)
    return paid, spent, received


@inlined
def project(
    tables: Tables, contract: Contract, days: FloatArray, totals: FloatArray, tape: FloatArray
) -> None:
    """Add the policy's future to `totals`: forwards for the flows, backwards for the reserves.

    `days` are the dates, from 0 to infinity, and `tape` has a row for each.
    """
    journey = forwards(
        tables, contract, days, totals, tape, setting_out(tables, contract), len(days)
    )
    backwards(tables, contract, days, totals, tape, (0, journey.date), zeros_like(contract.ones))


@inlined
def setting_out(tables: Tables, contract: Contract) -> Journey:
    """The journey on the valuation date."""
    return Journey(contract.start, contract.start, opening_clock(tables, contract), 0)


@apart
def forwards(
    tables: Tables,
    contract: Contract,
    days: FloatArray,
    totals: FloatArray,
    tape: FloatArray,
    journey: Journey,
    last: int,
) -> Journey:
    """Add the flows until the date `last` or the policy's end, and record each period."""
    ones = contract.ones
    lives, discounted, clock, date = journey
    while clock.day < contract.stop and date < last:
        add(totals, date, POLICIES, lives, contract)
        opening, date = lives, date + 1
        carried = diagonal(ones)
        outgo = zeros_like(carried)
        while clock.day < min(days[date], contract.stop):
            step = step_from(tables, contract, clock, days[date], 1.0)
            clock = clock_at(tables, contract, clock, step.end)
            forces, staying = forces_in(tables, contract, step, 0), staying_in_force(contract, step)
            power = exponent(contract, step, forces.generator, 0.0)
            expected = advance(tables, contract, step, power, lives)
            cash = cash_in(tables, contract, step, forces, expected)
            add_step(totals, date, contract, step, forces, expected, cash)
            power = exponent(contract, step, forces.generator, step.interest)
            by_state = advance(tables, contract, step, power, carried)
            outgo = outgo + net_outgo(cash_in(tables, contract, step, forces, by_state))
            lives, carried = expected.after * staying, by_state.after * staying
        add(totals, date, PV_NET_OUTGO, discounted @ outgo, contract)
        discounted = discounted @ carried
        record(tables, tape, date - 1, opening, outgo @ ones, carried)
    return Journey(lives, discounted, clock, date)


@inlined
def backwards(
    tables: Tables,
    contract: Contract,
    days: FloatArray,
    totals: FloatArray,
    tape: FloatArray,
    dates: tuple[int, int],
    reserves: Lanes,
) -> Lanes:
    """Add the reserves back to the first of two `dates`, given those by state on the second."""
    for date in range(dates[1] - 1, dates[0] - 1, -1):
        reserves = reserves_on(tables, tape, date, reserves)
        add(totals, date, RESERVE, lives_on(tables, tape, date) * reserves, contract)
        add_state_reserves(totals, date, days[date], reserves, contract)
    return reserves


@routine
def new_tape(tables: Tables, days: FloatArray) -> FloatArray:
    """Room for what `record` keeps."""
    return np.empty((len(days), len(tables.width) * (len(tables.width) + 2)))


@inlined
def record(
    tables: Tables, tape: FloatArray, date: int, lives: Lanes, outgo: Lanes, carried: Lanes
) -> None:
    """Keep the lives on a date, and the next period's net outgo and matrix, discounted to it."""
    row, width = date * tape.shape[1], len(tables.width)
    store(tape, row, lives)
    store(tape, row + width, outgo)
    store(tape, row + 2 * width, carried)


@inlined
def lives_on(tables: Tables, tape: FloatArray, date: int) -> Lanes:
    """The lives that were recorded on a date."""
    return load(tape, date * tape.shape[1], ones_for(tables.width))


@inlined
def reserves_on(tables: Tables, tape: FloatArray, date: int, later: Lanes) -> Lanes:
    """The reserve in each state on a date, from those at the end of the recorded period."""
    row, width = date * tape.shape[1], len(tables.width)
    return load(tape, row + width, later) + load(tape, row + 2 * width, diagonal(later)) @ later
