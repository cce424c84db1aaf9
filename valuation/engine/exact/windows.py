"""Which claims a step pays, and in which band of duration each cohort of claims is.

The claims that begin in one step are a cohort, taken as spread evenly over it. Cohort 0 is the
claim that is open today, and the cohort of step n is numbered n + 1.
"""

import math

from valuation.engine.contract.records import Contracts, Record, Records
from valuation.engine.inputs.calendar import DAYS_A_MONTH, INSTANT
from valuation.engine.inputs.rates import Rates, monthly_date
from valuation.engine.jit.compiled import inlined, part
from valuation.model.arrays import FloatArray

#: Rounding can leave a step shorter than this, in days, on which a ratio would lose all precision.
_SLIVER = 1e-3


@inlined
def window_of(contracts: Contracts, row: int) -> tuple[int, bool]:
    """The months between a policy's instalments under a window, or whether it is continuous."""
    for number, leg in enumerate(contracts.legs):
        if leg.windowed and contracts.amounts[row, number]:
            return (12 // leg.frequency, False) if leg.frequency else (0, True)
    return 0, False


@part
def last_claim_day(rates: Rates, month: int, day: float, months: int) -> float:
    """The last claim date from which so many `months` end before a `day`, in or near `month`."""
    if rates.ideal:
        return day - months * DAYS_A_MONTH - INSTANT
    firsts, eve = rates.firsts, day - 1
    month -= 1
    while firsts[month + 1] <= eve:
        month += 1
    if month < months:
        return -math.inf
    # Adding months clips to a month's end, so several dates can lead to its last day.
    of_month = 31.0 if eve == firsts[month + 1] - 1 else eve - firsts[month]
    return monthly_date(firsts, month - months, of_month)


@part
def band_shares(
    rates: Rates, policy: Record, steps: Records, index: int, shares: FloatArray
) -> None:
    """Fill (band, cohort) with the share of its time in a step that a cohort spends in a band."""
    step, bands = steps[index], len(rates.band_starts)
    for cohort in range(step.oldest, index + 2):
        first, last = _onset(policy, steps, cohort)
        reached = 1.0
        for band in range(bands):
            beyond = 0.0
            if band + 1 < bands and reached > 0:
                duration = rates.band_starts[band + 1]
                beyond = _begun(step.start - duration, step.end - duration, first, last)
                beyond *= _weight(cohort, index)
            shares[band, cohort], reached = reached - beyond, beyond


@part
def paid_shares(
    rates: Rates, contracts: Contracts, row: int, steps: Records, index: int, shares: FloatArray
) -> None:
    """Fill in the share of each cohort that is within its window.

    That is over the step for a continuous annuity, and at the step's end for instalments.
    """
    step, policy = steps[index], contracts.policies[row]
    for cohort in range(step.oldest, index + 2):
        shares[cohort] = 0.0
    month, (_, slides) = policy.issue_month + step.months, window_of(contracts, row)
    for edge in range(2 if contracts.maximum else 1):
        months, sign = contracts.deferred + edge * contracts.maximum, 1 - 2 * edge
        # Claims are dated by the day, so on a real calendar the window stands still for each day.
        start = step.start if slides and step.end > step.start else step.end
        end = step.end if rates.ideal or not slides else min(math.floor(start) + 1, step.end)
        while True:
            high = last_claim_day(rates, month, end if rates.ideal else math.ceil(end), months)
            low = high - (end - start) * rates.ideal
            part_of_step = (end - start) / (step.end - step.start) if end > start else 1.0
            for cohort in range(step.oldest, index + 2):
                first, last = _onset(policy, steps, cohort)
                begun = _begun(low, high, first, last) * (_weight(cohort, index) if slides else 1)
                if cohort == 0 and months == 0:
                    begun = 1.0
                if begun == 0:
                    break
                shares[cohort] += sign * part_of_step * begun
            if end >= step.end:
                break
            start, end = end, min(end + 1, step.end)


@inlined
def _onset(policy: Record, steps: Records, cohort: int) -> tuple[float, float]:
    if cohort == 0:
        return policy.claim_start, policy.claim_start
    return steps[cohort - 1].start, steps[cohort - 1].end


@inlined
def _weight(cohort: int, index: int) -> float:
    """The claims of the step itself exist for only half of it."""
    return 2.0 if cohort > index else 1.0


@inlined
def _begun(low: float, high: float, first: float, last: float) -> float:
    """The chance that a day drawn from [first, last] is not after one drawn from [low, high]."""
    if last <= low + 2 * INSTANT * (last > first):
        return 1.0
    if first >= high:
        return 0.0
    if last - first < _SLIVER:
        return min((high - first) / (high - low), 1.0)
    if high - low < _SLIVER:
        return min((high - first) / (last - first), 1.0)
    areas = _square(high - first) - _square(high - last) - _square(low - first)
    return areas / (2 * (high - low) * (last - first))


@inlined
def _square(excess: float) -> float:
    return max(excess, 0.0) ** 2
