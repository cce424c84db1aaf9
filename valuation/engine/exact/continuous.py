"""Continuous time: forwards for the lives and cash flows, and backwards for the reserves.

Each cash flow times its discounted chance sums to the solution of Thiele's equation in the policy's
own state. The backward pass solves that equation for every status and cohort.
"""

import numpy as np

from valuation.engine.contract.records import Contracts, Records
from valuation.engine.contract.totals import PV_NET_OUTGO, RESERVE
from valuation.engine.exact import amounts
from valuation.engine.exact.amounts import DISCOUNTED, DUE, MEAN, SLOPE, set_amounts
from valuation.engine.exact.cohorts import (
    Lives,
    advance,
    held,
    members,
    new_lives,
    put,
)
from valuation.engine.exact.occupancy import (
    AFTER,
    GIVEN,
    RATE,
    RISE,
    TILT,
    YEARS,
    Generator,
    backwards,
    generator_for,
    set_forces,
)
from valuation.engine.exact.steps import memory_of, steps_of
from valuation.engine.exact.tally import (
    add_ended,
    add_lives,
    add_move,
    add_state_reserve,
    first_leg,
    goes_on,
)
from valuation.engine.exact.unbroken import set_unbroken
from valuation.engine.exact.windows import band_shares, paid_shares, window_of
from valuation.engine.inputs.rates import Rates
from valuation.engine.jit.compiled import inlined, kernel, part, routine
from valuation.model.arrays import FloatArray, IntArray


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
    """Add the present values (policy, leg) of what is paid up to the last of `days`.

    Unless `totals` (group, date, item, state) has no items, it gets the lives and the flows.
    """
    generator, nothing = generator_for(rates, contracts), np.zeros((0, 0, 0))
    for row in rows:
        steps = steps_of(rates, contracts, row, days)
        own = totals[groups[row]]
        _forwards(rates, contracts, row, steps, generator, days, own, values[row], nothing)


@kernel
def project(
    rates: Rates,
    contracts: Contracts,
    rows: IntArray,
    groups: IntArray,
    days: FloatArray,
    totals: FloatArray,
    values: FloatArray,
) -> None:
    """As `follow`, with the reserves too. The last of `days` is infinity."""
    generator = generator_for(rates, contracts)
    for row in rows:
        steps, own = steps_of(rates, contracts, row, days), totals[groups[row]]
        apart = 1
        for index, step in enumerate(steps):
            apart = max(apart, index + 1 - step.oldest)
        kept = np.zeros((steps[-1].date, len(contracts.statuses), apart))
        _forwards(rates, contracts, row, steps, generator, days, own, values[row], kept)
        _backwards(rates, contracts, row, steps, generator, own, kept)


@routine
def _no_lives(rates: Rates, contracts: Contracts, generator: Generator, steps: Records) -> Lives:
    followed = contracts.claims if memory_of(rates, contracts) else 0
    return new_lives(generator, followed, len(steps))


@part
def prepare(
    rates: Rates,
    contracts: Contracts,
    row: int,
    steps: Records,
    index: int,
    generator: Generator,
    lives: Lives,
    paid: FloatArray,
) -> None:
    """Set a step's forces, its amounts and its cohorts' shares."""
    step, (stride, slides) = steps[index], window_of(contracts, row)
    set_forces(rates, contracts, row, step, generator)
    set_amounts(rates, contracts, row, step, paid)
    if len(rates.band_starts) > 1:
        band_shares(rates, contracts.policies[row], steps, index, lives.in_band)
    if slides or (stride and step.is_due):
        paid_shares(rates, contracts, row, steps, index, lives.in_window)


@routine
def _forwards(
    rates: Rates,
    contracts: Contracts,
    row: int,
    steps: Records,
    generator: Generator,
    days: FloatArray,
    totals: FloatArray,
    values: FloatArray,
    kept: FloatArray,
) -> None:
    """Unless it is empty, `kept` gets the lives (date, status, cohorts back from the newest)."""
    lives, paid = (
        _no_lives(rates, contracts, generator, steps),
        np.zeros((amounts.ROWS, len(values))),
    )
    tallied, (_, slides) = totals.shape[1] > 0, window_of(contracts, row)
    for status in range(len(contracts.statuses)):
        put(lives, status, contracts.start[row, status])
    if tallied:
        _count(contracts, lives, 0, 1, totals[0], kept, 0)
    for index, step in enumerate(steps):
        prepare(rates, contracts, row, steps, index, generator, lives, paid)
        advance(generator, steps, index, lives, slides)
        period = totals[step.date]
        _pay(contracts, steps, index, generator, lives, paid, period, values)
        for number in range(len(contracts.moves) if tallied else 0):
            moved, _ = _moved(generator, lives, number)
            add_move(period, contracts, contracts.moves[number], moved)
        for status in range(len(contracts.statuses)):
            if not goes_on(contracts, row, status, step.end):
                if tallied:
                    ended = held(lives, status, step.oldest, index + 2, False)
                    add_ended(period, contracts, row, status, step.end, ended)
                lives.others[status] = 0.0
        if tallied and step.end == days[step.date] and goes_on(contracts, row, -1, step.end):
            _count(contracts, lives, step.oldest, index + 2, period, kept, step.date)


@part
def _count(
    contracts: Contracts,
    lives: Lives,
    oldest: int,
    beyond: int,
    totals: FloatArray,
    kept: FloatArray,
    date: int,
) -> None:
    for status in range(len(contracts.statuses)):
        add_lives(totals, contracts.statuses[status], held(lives, status, oldest, beyond, False))
        if len(kept) and status < len(lives.cohorts):
            for cohort in range(oldest, beyond):
                back = min(beyond - 1 - cohort, kept.shape[2] - 1)
                kept[date, status, back] += lives.cohorts[status, cohort]
        elif len(kept):
            kept[date, status, 0] = lives.others[status]


@inlined
def _moved(generator: Generator, lives: Lives, move: int) -> tuple[float, float]:
    """The lives that make a move in the step, and the same weighted by u − ½."""
    moved = tilt = 0.0
    for band in range(len(generator.forces)):
        force, origin = generator.forces[band, move], generator.origins[move]
        moved += force * lives.exposure[band, YEARS, origin]
        tilt += force * lives.exposure[band, TILT, origin]
    return moved, tilt


@part
def _pay(
    contracts: Contracts,
    steps: Records,
    index: int,
    generator: Generator,
    lives: Lives,
    paid: FloatArray,
    totals: FloatArray,
    values: FloatArray,
) -> None:
    bands = len(generator.forces)
    for payment in contracts.payments:
        number, status = payment.leg, payment.status
        leg = contracts.legs[number]
        exposure = tilt = there = 0.0
        if payment.move >= 0:
            exposure, tilt = _moved(generator, lives, payment.move)
        elif paid[DUE, number]:
            there = held(lives, status, steps[index].oldest, index + 2, leg.windowed)
        else:
            for band in range(bands, bands + 1) if leg.windowed else range(bands):
                exposure += lives.exposure[band, YEARS, status]
                tilt += lives.exposure[band, TILT, status]
        value = payment.multiple * _amount(paid, DISCOUNTED, number, exposure, tilt, there)
        values[number] += value
        if len(totals):
            state, cash = (
                contracts.statuses[status].state,
                _amount(paid, 0, number, exposure, tilt, there),
            )
            totals[first_leg(totals) + number, state] += payment.multiple * cash
            totals[PV_NET_OUTGO, state] += value * leg.outgo


@inlined
def _amount(
    paid: FloatArray, rows: int, leg: int, exposure: float, tilt: float, there: float
) -> float:
    during = paid[rows + MEAN, leg] * exposure + paid[rows + SLOPE, leg] * tilt
    return float(during + paid[rows + DUE, leg] * there)


@routine
def _backwards(
    rates: Rates,
    contracts: Contracts,
    row: int,
    steps: Records,
    generator: Generator,
    totals: FloatArray,
    kept: FloatArray,
) -> None:
    """Values are discounted to the valuation date until they are added to the totals."""
    worth, paid = (
        _no_lives(rates, contracts, generator, steps),
        np.zeros((amounts.ROWS, len(contracts.legs))),
    )
    followed, (_, slides) = len(worth.cohorts), window_of(contracts, row)
    for index in range(len(steps) - 1, -1, -1):
        step = steps[index]
        prepare(rates, contracts, row, steps, index, generator, worth, paid)
        for payment in contracts.payments:
            leg, status = contracts.legs[payment.leg], payment.status
            due = paid[DISCOUNTED + DUE, payment.leg] * payment.multiple * leg.outgo
            if status >= followed:
                worth.others[status] += due
            elif due:
                for cohort in range(step.oldest, index + 2):
                    share = worth.in_window[cohort] if leg.windowed else 1.0
                    worth.cohorts[status, cohort] += due * share
        _step_back(contracts, steps, index, generator, worth, paid, slides)
        for status in range(followed, len(contracts.statuses)):
            worth.others[status] *= goes_on(contracts, row, status, step.start)
        if index == 0 or steps[index - 1].date < step.date:
            date = step.date - 1
            for status in range(len(contracts.statuses)):
                newest = worth.cohorts[status, index] if status < followed else worth.others[status]
                reserve = kept[date, status, 0] * newest
                for back in range(1, kept.shape[2] if status < followed else 0):
                    cohort = max(index - back, step.oldest)
                    reserve += kept[date, status, back] * worth.cohorts[status, cohort]
                own, year = totals[date], max(step.months, 0) // 12
                own[RESERVE, contracts.statuses[status].state] += reserve / step.discount
                add_state_reserve(own, contracts, row, status, year, newest / step.discount)


@part
def _step_back(
    contracts: Contracts,
    steps: Records,
    index: int,
    generator: Generator,
    worth: Lives,
    paid: FloatArray,
    slides: bool,
) -> None:
    """The mirror of `advance`: from the values at a step's end to those at its start."""
    step, work, cohorts, earlier = steps[index], generator.work, worth.cohorts, worth.later
    followed, statuses, newest = len(cohorts), len(worth.others), index + 1
    for status in range(statuses):
        worth.later_others[status] = 0.0
        for cohort in range(step.oldest, newest if status < followed else 0):
            earlier[status, cohort] = 0.0
    for band in range(len(worth.in_band)):
        shares = worth.in_band[band]
        first, beyond = members(worth, band, step.oldest, newest) if followed else (0, 0)
        # First as if every claim at the step's end were one of the newest.
        _set_outgo(contracts, generator, band, paid, 1.0, worth.in_window[newest] * slides)
        for status in range(statuses):
            is_claim = status < followed
            work[GIVEN, status] = cohorts[status, newest] if is_claim else worth.others[status]
        backwards(generator, band, step, statuses)
        for status in range(followed, statuses):
            worth.later_others[status] += work[AFTER, status] * shares[newest]
        if first == beyond:
            continue
        for status in range(followed):
            for cohort in range(first, beyond):
                earlier[status, cohort] += work[AFTER, status] * shares[cohort]
            work[GIVEN, status] = 0.0
        if slides:
            _set_outgo(contracts, generator, band, paid, 0.0, 1.0)
            backwards(generator, band, step, followed)
            for status in range(followed):
                for cohort in range(first, beyond):
                    extra = worth.in_window[cohort] - worth.in_window[newest]
                    earlier[status, cohort] += work[AFTER, status] * shares[cohort] * extra
        set_unbroken(generator, band, step, worth.unbroken)
        for status in range(followed):
            for rank, chance in enumerate(worth.unbroken.chances[status]):
                origin, as_newest = worth.unbroken.origins[status, rank], cohorts[status, newest]
                for cohort in range(max(first, 0), beyond if chance else 0):
                    extra = cohorts[status, cohort] - as_newest
                    earlier[origin, cohort] += extra * shares[cohort] * chance
    for status in range(statuses):
        worth.others[status] = worth.later_others[status]
    for status in range(followed):
        for cohort in range(steps[max(index - 1, 0)].oldest, newest):
            cohorts[status, cohort] = earlier[status, max(cohort, step.oldest)]


@part
def _set_outgo(
    contracts: Contracts,
    generator: Generator,
    band: int,
    paid: FloatArray,
    share: float,
    windowed_share: float,
) -> None:
    """Each status's rate of net outgo, with a share of the legs without a window, and with."""
    work = generator.work
    for status in range(len(contracts.statuses)):
        work[RATE, status] = work[RISE, status] = 0.0
    for payment in contracts.payments:
        leg = contracts.legs[payment.leg]
        cost = payment.multiple * leg.outgo * (windowed_share if leg.windowed else share)
        if payment.move >= 0:
            cost *= generator.forces[band, payment.move]
        work[RATE, payment.status] += cost * paid[DISCOUNTED + MEAN, payment.leg]
        work[RISE, payment.status] += cost * paid[DISCOUNTED + SLOPE, payment.leg]
