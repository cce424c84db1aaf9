"""Adds one policy's expected lives and moves to its group's totals, in either model of time."""

from valuation.engine.contract.records import COVER_END, STOP, Contracts, Record
from valuation.engine.contract.totals import (
    DEATHS,
    EXPIRIES,
    MOVES,
    NEW_CLAIMS,
    OUTCOMES,
    PAID_UP,
    POLICIES,
    STATE_RESERVES,
)
from valuation.engine.jit.compiled import inlined
from valuation.model.arrays import FloatArray


@inlined
def first_leg(totals: FloatArray) -> int:
    """The item of the first leg, in one date's totals (item, state)."""
    return MOVES + int(totals.shape[1])


@inlined
def add_lives(totals: FloatArray, status: Record, lives: float) -> None:
    totals[POLICIES, status.state] += lives
    totals[PAID_UP, status.state] += lives * status.paid_up


@inlined
def add_move(totals: FloatArray, contracts: Contracts, move: Record, lives: float) -> None:
    """A new claim goes by the state entered, and any other outcome by the state left."""
    left, item = contracts.statuses[move.origin].state, OUTCOMES + move.outcome
    totals[item, move.cause if item == NEW_CLAIMS else left] += lives
    if move.target >= 0 and move.cause >= 0:
        totals[MOVES + move.cause, left] += lives


@inlined
def goes_on(contracts: Contracts, row: int, status: int, day: float) -> bool:
    """Whether a life in a status is still insured after a day."""
    covered = status < contracts.claims or day < contracts.dates[row, COVER_END]
    return bool(covered and day < contracts.dates[row, STOP])


@inlined
def add_ended(
    totals: FloatArray, contracts: Contracts, row: int, status: int, day: float, lives: float
) -> None:
    """Those whose policy or cover ends on a day. At the limiting age, they die."""
    dies = contracts.policies[row].dies and day >= contracts.dates[row, STOP]
    totals[DEATHS if dies else EXPIRIES, contracts.statuses[status].state] += lives


@inlined
def add_state_reserve(
    totals: FloatArray, contracts: Contracts, row: int, status: int, year: int, reserve: float
) -> None:
    """A status's part in the reserve of a life that enters its state in a policy year."""
    own = contracts.statuses[status]
    if own.entering >= 0:
        share = contracts.levels[contracts.policies[row].profile, own.entering, year]
        totals[STATE_RESERVES, own.state] += reserve * share
