"""Present values and projections where nothing depends on how long a claim has run."""

from valuation.engine.cash import benefits, cash_in, net_outgo, staying_in_force
from valuation.engine.commutation import Commutation
from valuation.engine.compiled import inlined
from valuation.engine.contract import Contract
from valuation.engine.forces import advance, exponent, forces_in
from valuation.engine.lanes import diagonal, load, store, total, zeros_like
from valuation.engine.plain_years import count_years, plain_years
from valuation.engine.steps import EXTINCT, clock_at, opening_clock, step_from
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

#: The days to wait, after the short cut has failed, before trying it again.
_PAUSE = 1000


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
            years = plain_years(tables, contract, clock, lives, table, cubics, count, for_life)
            paid, spent = paid + years.benefits, spent + years.expenses
            received, lives, end = received + years.premiums, years.lives, years.end
            next_try = end + (1 if end > clock.day else _PAUSE)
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

    `days` are the dates, from 0 to infinity. For each period, `tape` keeps the lives at its start,
    the value then of its net outgo by state, and its discounted transition matrix.
    """
    ones, width = contract.ones, len(tables.width)
    lives = discounted = contract.start
    clock, date = opening_clock(tables, contract), 0
    while clock.day < contract.stop:
        add(totals, date, POLICIES, lives, contract)
        row = date * tape.shape[1]
        store(tape, row, lives)
        date += 1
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
        store(tape, row + width, outgo @ ones)
        store(tape, row + 2 * width, carried)

    reserves = zeros_like(ones)
    for earlier in range(date - 1, -1, -1):
        row = earlier * tape.shape[1]
        carried = load(tape, row + 2 * width, contract.loadings)
        reserves = load(tape, row + width, ones) + carried @ reserves
        add(totals, earlier, RESERVE, load(tape, row, ones) * reserves, contract)
        add_state_reserves(totals, earlier, days[earlier], reserves, contract)
