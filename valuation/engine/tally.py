"""Adds one policy's expected counts and amounts to its group's totals.

The totals are (group, date, item): each of `ITEMS` by state, then the moves (from, to).
"""

from valuation.engine.cash import Cash, staying_in_force
from valuation.engine.compiled import inlined
from valuation.engine.contract import Contract
from valuation.engine.forces import Exposure, Forces
from valuation.engine.lanes import Lanes, load, outer, store, total
from valuation.engine.steps import Step
from valuation.model.arrays import FloatArray

ITEMS = (
    "policies",
    "reserve",
    "state_reserves",
    "pv_net_outgo",
    "new_claims",
    "deaths",
    "lapses",
    "expiries",
    *Cash._fields,
)
POLICIES, RESERVE, STATE_RESERVES, PV_NET_OUTGO, NEW_CLAIMS, DEATHS, LAPSES, EXPIRIES = range(8)
COUNTS = (NEW_CLAIMS, DEATHS, LAPSES, EXPIRIES)
_CASH, _MOVES = EXPIRIES + 1, len(ITEMS)
PREMIUMS, ANNUITIES, LUMP_SUMS, DEATH_BENEFITS, _, EXPENSES = range(_CASH, _MOVES)


@inlined
def add(totals: FloatArray, date: int, item: int, amounts: Lanes, contract: Contract) -> None:
    """Add to one item of a group's totals, which are (date, item)."""
    offset = date * totals.shape[1] + item * int(total(contract.ones))
    store(totals, offset, load(totals, offset, amounts) + amounts)


@inlined
def add_cash(totals: FloatArray, date: int, cash: Cash, contract: Contract) -> None:
    """Add a period's cash flows."""
    for kind in range(len(cash)):
        add(totals, date, _CASH + kind, cash[kind], contract)


@inlined
def counts(exposed: Lanes, forces: Forces, contract: Contract) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """The `COUNTS` that come of an exposure, and are shaped like it."""
    begun = (exposed * (contract.ones - contract.claims)) @ forces.moves * contract.claims
    return begun, exposed * forces.death, exposed * forces.lapse, exposed * forces.expiry


@inlined
def add_moves(
    totals: FloatArray, date: int, exposed: Lanes, forces: Forces, contract: Contract
) -> None:
    """Add the transitions of `exposed` life-years, or of lives under one-year probabilities."""
    for kind, count in enumerate(counts(exposed, forces, contract)):
        add(totals, date, NEW_CLAIMS + kind, count, contract)
    add(totals, date, _MOVES, outer(exposed, contract.ones) * forces.moves, contract)


@inlined
def add_step(
    totals: FloatArray,
    date: int,
    contract: Contract,
    step: Step,
    forces: Forces,
    exposure: Exposure,
    cash: Cash,
) -> None:
    """Add all that happens in a step of continuous time."""
    add_cash(totals, date, cash, contract)
    add_moves(totals, date, exposure.years, forces, contract)
    leaving = exposure.after * (contract.ones - staying_in_force(contract, step))
    at_limit = step.end == contract.policy.limit
    add(totals, date, DEATHS if at_limit else EXPIRIES, leaving, contract)


@inlined
def add_state_reserves(
    totals: FloatArray, date: int, day: float, reserves: Lanes, contract: Contract
) -> None:
    """Add the reserve in each state. Once cover has ended, only a claim has one."""
    insured = contract.claims if day >= contract.policy.cover_end else contract.ones
    add(totals, date, STATE_RESERVES, reserves * insured * contract.shown, contract)
