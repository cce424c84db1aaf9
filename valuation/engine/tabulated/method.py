"""Which policies the tabulated method accepts, and at which resolution."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from valuation.engine.contract.legs import When
from valuation.engine.contract.payments import Contract
from valuation.engine.contract.records import Records, policies_of
from valuation.engine.contract.schedules import LEVEL
from valuation.engine.contract.statuses import LAPSE
from valuation.engine.inputs.batches import Batch, numbered
from valuation.engine.inputs.rates import Rates
from valuation.engine.jit.lanes import WIDTH
from valuation.engine.tabulated.plan import COHORT, Plan
from valuation.engine.tabulated.planner import Planner
from valuation.engine.tabulated.resolutions import RESOLUTIONS, Resolution
from valuation.engine.tabulated.slots import slots_of
from valuation.engine.tabulated.values import ERROR, GROSS, value
from valuation.model.arrays import BoolArray, FloatArray, IntArray
from valuation.model.curve import DAYS_A_YEAR

NOT_ACCEPTED = -1
#: By resolution, the most that a policy's estimated error may be, as a share of its gross value.
#: That is two fifths of what is promised, and a quarter for the harder policies that go on. A tenth
#: of a cent is always allowed.
_ALLOWED, _ALLOWED_BY_DURATION, _NEGLIGIBLE = (2e-4, 1.25e-4), (8e-4, 5e-4), 0.001
#: The greatest force of interest or of inflation, beyond which `small_exp` would not do.
_GREATEST_GROWTH = 0.25
#: A policy with fewer days left is nearly all first step, and is quick to follow on its own dates.
#: With as little cover left, a day's error in a payment that accrues would show.
_SHORTEST = 180
#: The table of a life this near the limiting age would serve next to no other.
_LAST_YEARS = 7 * DAYS_A_YEAR
#: If a policy or its cover ends within this many days, it ends while claims are still building up.
#: The estimate does not allow for that, so a policy out of claim takes the finest resolution.
_SHORT = 4 * DAYS_A_YEAR
#: Annuities that are less than monthly read claims at single points, where errors do not cancel. At
#: first they are allowed this share of the error. At the finest resolution the estimate was found
#: to be up to four times too low for yearly ones, so there the share is a quarter per instalment.
_SPARSE_SHARE = 0.2


def accepts(contract: Contract) -> bool:
    """Policies on real dates in continuous time, whose claims move by the basis's rates alone.

    Their only term may be the end of cover, which decides where a recovery leads.
    """
    batch, statuses = contract.batch, contract.graph.statuses
    if batch.annual or batch.calendar.ideal or 2 * batch.claim_states.sum() > WIDTH:
        return False
    out_of_claims = (move for move in contract.graph.moves if statuses[move.origin].in_claim)
    return all(
        move.cause != LAPSE
        and (move.level is LEVEL and move.share == 1 and not move.loaded)
        and all(day is None or day is batch.cover_end for day in (move.since, move.until))
        for move in out_of_claims
    ) and all(
        # A shape of payment that this method has not been taught must go to the exact one.
        leg.when in (When.IN_STATUS, When.ON_MOVE, When.AT_END)
        and abs(np.log1p(leg.inflation)) <= _GREATEST_GROWTH
        for leg in contract.legs
    )


def tabulate(contract: Contract, rates: Rates, wanted: BoolArray) -> tuple[FloatArray, IntArray]:
    """The present values (leg, policy), and each policy's resolution or else `NOT_ACCEPTED`."""
    batch, taken = contract.batch, np.full(len(contract.batch), NOT_ACCEPTED)
    values = np.zeros((len(contract.legs) + 2, len(batch)))
    if not accepts(contract):
        return values[:GROSS], taken
    policies, order = policies_of(contract), np.argsort(_endings(batch), kind="stable")
    interest = np.nan_to_num(np.abs(policies["interest"]), nan=np.abs(rates.interest).max())
    suited = wanted & (interest <= _GREATEST_GROWTH) & (batch.stop > _SHORTEST)
    suited &= batch.limit > _LAST_YEARS
    for leg in contract.legs:
        if leg.accrual is not None:
            suited &= batch.in_claim | (batch.cover_end > _SHORTEST) | (leg.amount == 0)
    lasting = batch.in_claim | (np.fmin(batch.stop, batch.cover_end) > _SHORT)
    timed = batch.deferred_months or batch.max_months or len(rates.band_starts) > 1
    allowed = _ALLOWED_BY_DURATION if timed else _ALLOWED
    frequency = batch.annuity_frequency
    shares = (_SPARSE_SHARE, min(frequency / 4, 1.0)) if 0 < frequency < 12 else (1.0, 1.0)
    for plan, left in _plans(contract, policies, suited):
        for number, resolution in enumerate(RESOLUTIONS):
            tried = left if resolution is RESOLUTIONS[-1] else left & lasting
            rows = order[tried.take(order)]
            if len(rows):
                cohorts = _cohorts(batch, resolution, rows)
                value(rates, plan, resolution, slots_of(plan), *cohorts, values)
                most = shares[number] * allowed[number] * values[GROSS].take(rows) + _NEGLIGIBLE
                accurate = rows[values[ERROR].take(rows) <= most]
                taken[accurate], left[accurate] = number, False
    return values[:GROSS], taken


def _endings(batch: Batch) -> NDArray[np.uint16]:
    """Policies side by side in the lanes should end together, and change their terms together."""
    last, change = (
        np.minimum((days - batch.birth) * (1 / (4 * DAYS_A_YEAR)), 63).astype(np.uint16)
        for days in (batch.end, batch.premium_end)
    )
    return last * np.uint16(64) + change


def _plans(
    contract: Contract, policies: Records, chosen: BoolArray
) -> Iterator[tuple[Plan, BoolArray]]:
    """A plan for those of the chosen policies that are out of claim, and one for the others."""
    start = contract.graph.start(contract.lump_sum_paid)
    for rows in (chosen & ~contract.batch.in_claim, chosen & contract.batch.in_claim):
        if rows.any():
            own = start if rows.all() else start * rows[:, None]
            yield Planner(contract, policies, own).plan(), rows


def _cohorts(
    batch: Batch, resolution: Resolution, rows: IntArray
) -> tuple[Records, FloatArray, IntArray, IntArray]:
    """The cohorts, the years that each lasts, where its rows start, and the rows in that order."""
    basis, ages = batch.basis, batch.birth.take(rows) * (-1 / DAYS_A_YEAR)
    whole = ages.astype(np.int64)
    parts = resolution.parts if basis.phases else 1
    own = {
        "sex": batch.sex.take(rows),
        "age": whole,
        "switch": (np.floor((ages - whole) * parts) + 0.5) / parts if basis.phases else 0.5,
        "birth_year": batch.birth_year.take(rows) if basis.transitions.first_year else 0,
        "loading": 2.0
        if batch.medical_loading.max() <= 1
        else np.exp2(np.ceil(np.log2(np.maximum(1 + batch.medical_loading.take(rows), 2)))),
    }
    numbers, models = numbered(key for key in own.values() if isinstance(key, np.ndarray))
    cohorts = np.zeros(len(models), COHORT)
    for name, key in own.items():
        cohorts[name] = key[models] if isinstance(key, np.ndarray) else key
    cohorts["claims"] = sum(1 << int(state) for state in np.flatnonzero(batch.claim_states))
    cohorts["open"], cohorts["sparse"] = batch.in_claim[rows[0]], 0 < batch.annuity_frequency < 12
    cohorts["lapse"] = -np.log1p(-basis.lapse.rates[-1])
    cohorts["settling"] = _settling(batch)
    order = np.argsort(numbers.astype(np.uint16) if len(models) < 2**16 else numbers, kind="stable")
    edges = np.append(0, np.bincount(numbers).cumsum())
    last = np.maximum.reduceat(batch.stop.take(rows[order]), edges[:-1])
    return cohorts, last / DAYS_A_YEAR + 1.1, edges, rows[order]


def _settling(batch: Batch) -> float:
    """Until a year after today. Instalments that are less than monthly feel later corners too."""
    years = 2.0
    if 0 < batch.annuity_frequency < 12:
        years += (batch.deferred_months + batch.max_months * (batch.max_months <= 24)) / 12
    if 0 < batch.premium_frequency < 4:
        years = max(years, min(len(batch.basis.lapse.rates), 5))
    return years
