"""What each leg pays in a step of continuous time, for each 1 of its multiples."""

from typing import NamedTuple

import numpy as np

from valuation.engine.contract.legs import When
from valuation.engine.contract.records import STOP
from valuation.engine.equations.step import Step
from valuation.engine.equations.sums import Sum
from valuation.engine.exact import system
from valuation.engine.exact.program import CEILING, EXP
from valuation.engine.inputs.rates import YEARS_A_DAY


class Paid(NamedTuple):
    """During the step a leg pays `mean` + `slope` × (u − ½), a year or on each move.

    u is the share of the step gone. At its end, the leg pays `due`.
    """

    mean: Sum
    slope: Sum
    due: Sum


def paid_by(step: Step, number: int, *, discounted: bool) -> Paid:
    """In the money of the day or, if `discounted`, in that of the valuation date."""
    sums, inflation = step.sums, float(step.contracts.legs[number]["inflation"])
    mean, slope, due = (part * step.amount(number) for part in _in_todays_prices(step, number))
    force, log = sums.of(inflation), step.start * (inflation * YEARS_A_DAY)
    if discounted:
        force, log = force - sums.at(system.INTEREST), log + sums.at(system.LOG_DISCOUNT)
    if not force:
        return Paid(mean, slope, due)
    rise = (force * step.years).kept()
    growth = (log + rise * 0.5).through(EXP) * (rise * (rise * (1 / 24)) + 1.0)
    return Paid(
        (mean + slope * (rise * (1 / 12))) * growth,
        (slope + mean * rise) * growth,
        due * (log + rise).through(EXP),
    )


def _in_todays_prices(step: Step, number: int) -> Paid:
    leg, sums = step.contracts.legs.view(np.recarray)[number], step.sums
    level, frequency, none = int(leg.level), int(leg.frequency), sums.zero
    if leg.when == When.AT_END:
        ends = (1.0 - step.before(step.end, STOP)) * sums.at(system.IN_FORCE)
        return Paid(none, none, ends * step.level_at_end(level))
    if leg.when == When.IN_STATUS and frequency:
        if leg.in_advance:
            due = step.within(step.end, leg.since, leg.until) * step.before(step.end, STOP)
        else:
            due = step.after(step.end, leg.since) * (1.0 - step.after(step.end, leg.until))
            due *= sums.zero.below(step.end)
        due *= step.is_due(frequency) * (1 / frequency)
        return Paid(none, none, due * step.level_at_end(level))
    mean, slope = step.level(level, 0), none
    if leg.accrual >= 0:
        accrual = step.level(int(leg.accrual), 0)
        if frequency:
            months = sums.at(system.MONTHS) - sums.at(system.YEAR) * 12
            mean += accrual * (
                ((months + 0.5) * (frequency / 12)).through(CEILING) * (1 / frequency)
            )
        else:
            mean += accrual * ((step.middle - sums.at(system.ANNIVERSARY)) * YEARS_A_DAY)
            slope = accrual * step.years
    is_open = step.within(step.start, leg.since, leg.until)
    return Paid(mean * is_open, slope * is_open, none)
