"""What each leg pays in a step of continuous time, for each 1 of its multiples."""

import math

from valuation.engine.contract.legs import When
from valuation.engine.contract.records import STOP, Contracts, Record
from valuation.engine.inputs.rates import YEARS_A_DAY, Rates, monthly_date
from valuation.engine.jit.compiled import inlined, part
from valuation.model.arrays import FloatArray

#: The rows of (row, leg). During the step a leg pays `MEAN` + `SLOPE` × (u − ½), a year or on each
#: move, where u is the share of the step gone. At its end, it pays `DUE`. The next three rows are
#: the same, discounted to the valuation date.
MEAN, SLOPE, DUE, DISCOUNTED = range(4)
ROWS = 2 * DISCOUNTED


@inlined
def _mean_growth(rise: float) -> float:
    """The mean of exp(rise × u) for u from 0 to 1, for a small rise."""
    return 1 + rise * (1 / 2 + rise * (1 / 6 + rise * (1 / 24 + rise / 120)))


@part
def set_amounts(
    rates: Rates, contracts: Contracts, row: int, step: Record, paid: FloatArray
) -> None:
    policy, dates = contracts.policies[row], contracts.dates[row]
    levels, length = contracts.levels[policy.profile], (step.end - step.start) * YEARS_A_DAY
    year, months = max(step.months, 0) // 12, step.months + step.is_due
    fall = -step.interest * length
    discount = step.discount * _mean_growth(fall)
    for number, leg in enumerate(contracts.legs):
        amount, rise = contracts.amounts[row, number], leg.inflation * length
        if leg.inflation:
            amount *= math.exp(leg.inflation * step.start * YEARS_A_DAY)
        since, until = dates[leg.since], dates[leg.until]
        mean = slope = due = 0.0
        if leg.when == When.AT_END:
            due = 1.0 * (step.end == dates[STOP])
        elif leg.when == When.IN_STATUS and leg.frequency:
            if step.is_due and months % (12 // leg.frequency) == 0:
                if leg.in_advance:
                    due = (since <= step.end < min(until, dates[STOP])) / leg.frequency
                else:
                    due = (max(since, 0.0) < step.end <= until) / leg.frequency
        elif since <= step.start < until:
            mean = levels[leg.level, year]
            if leg.accrual >= 0 and leg.frequency:
                parts = step.months % 12 // (12 // leg.frequency) + 1
                mean += levels[leg.accrual, year] * parts / leg.frequency
            elif leg.accrual >= 0:
                began = monthly_date(rates.firsts, policy.issue_month + 12 * year, policy.issue_day)
                slope = levels[leg.accrual, year] * length
                mean += levels[leg.accrual, year] * (step.start - began) * YEARS_A_DAY + slope / 2
        growth = _mean_growth(rise)
        mean, slope = mean * amount * growth, (slope + mean * rise) * amount * growth
        due *= amount * levels[leg.level, max(months, 0) // 12] * (1 + rise * growth)
        paid[MEAN, number], paid[SLOPE, number], paid[DUE, number] = mean, slope, due
        paid[DISCOUNTED + MEAN, number] = (mean + slope * fall / 12) * discount
        paid[DISCOUNTED + SLOPE, number] = (slope + mean * fall) * discount
        paid[DISCOUNTED + DUE, number] = due * (step.discount + fall * discount)
