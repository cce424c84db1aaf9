"""A batch's contract as the arrays that kernels read. Schedules and dates go by number."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from valuation.engine.contract.legs import Kind, Leg, When
from valuation.engine.contract.payments import Contract
from valuation.engine.contract.schedules import LEVEL
from valuation.engine.inputs.calendar import NEVER
from valuation.model.arrays import FloatArray

Records = NDArray[np.void]
#: One of `Records`, whose fields compiled code reads as attributes.
Record = Any

#: The first of a policy's dates. The schedule numbered 0 is `LEVEL`.
ALWAYS, FOR_EVER, STOP, COVER_END = range(4)
NONE = -1


def record_type(integers: str, numbers: str = "") -> np.dtype[np.void]:
    """The type of records with these fields."""
    fields = [(name, "i8") for name in integers.split()]
    return np.dtype(fields + [(name, "f8") for name in numbers.split()])


#: `months` have run since issue. `interest` is a force, or NaN where the basis's applies. A life
#: `dies` on its last day if that is at the limiting age.
POLICY = record_type(
    "sex profile birth_year issue_age issue_month months in_claim dies",
    "birth issue_day claim_start loading interest",
)
#: `entering` is the schedule of the status's share of the lives that enter its state, or `NONE`.
STATUS = record_type("state paid_up entering")
MOVE = record_type("origin target cause outcome level since until loaded", "share")
#: `inflation` is a force. `outgo` is the cost of paying 1, with its expenses: negative for income.
LEG = record_type("when frequency in_advance windowed level accrual since until", "inflation outgo")
#: One of a leg's multiples that is not 0. `status` is that left, if there is a `move`.
PAYMENT = record_type("leg status move", "multiple")


class Contracts(NamedTuple):
    """The first four arrays have a row for each policy. See `Leg`, `Move` and `Graph`."""

    policies: Records
    dates: FloatArray  # (policy, date)
    amounts: FloatArray  # (policy, leg)
    start: FloatArray  # (policy, status)
    levels: FloatArray  # (profile, schedule, policy year)
    statuses: Records
    moves: Records
    legs: Records
    payments: Records
    claims: int  # how many statuses, which come first, are in claim
    deferred: int  # months
    maximum: int  # months, or 0


class Numbering:
    """Numbers arrays in the order in which they are met."""

    def __init__(self, *first: FloatArray) -> None:
        self.arrays = list(first)

    def __call__(self, array: FloatArray | None, blank: int = NONE) -> int:
        if array is None:
            return blank
        for number, known in enumerate(self.arrays):
            if known is array:
                return number
        self.arrays.append(array)
        return len(self.arrays) - 1


def shares_of(contract: Contract) -> FloatArray:
    """(leg, kind): what a method's values by leg are multiplied by, once, to give those by kind."""
    shares = [[leg.counts_as.get(kind, 0.0) for kind in Kind] for leg in contract.legs]
    return np.array(shares, dtype=np.float64).reshape(-1, len(Kind))


def outgo_of(leg: Leg) -> float:
    """The cost of paying 1 of a leg, with its expenses. For income, it is negative."""
    return sum(-share if kind is Kind.PREMIUMS else share for kind, share in leg.counts_as.items())


def records_of(contract: Contract) -> Contracts:
    """Lay a contract out."""
    batch, graph, legs = contract.batch, contract.graph, contract.legs
    level = Numbering(LEVEL)
    # Steps end on these dates, so a policy has the same ones whichever legs its batch has.
    ends = batch.stop, batch.cover_end, batch.premium_end
    day = Numbering(np.array(-NEVER), np.array(NEVER), *ends)
    entering = dict(graph.entering())
    statuses = [
        (status.state, status.paid_up, level(entering.get(number)))
        for number, status in enumerate(graph.statuses)
    ]
    moves = [
        (
            *(move.origin, move.target, move.cause, move.outcome, level(move.level)),
            *(day(move.since, ALWAYS), day(move.until, FOR_EVER), move.loaded, move.share),
        )
        for move in graph.moves
    ]
    leg_records = [
        (
            *(leg.when, leg.frequency, leg.in_advance, leg.windowed),
            *(
                level(leg.level),
                level(leg.accrual),
                day(leg.since, ALWAYS),
                day(leg.until, FOR_EVER),
            ),
            *(np.log1p(leg.inflation), outgo_of(leg)),
        )
        for leg in legs
    ]
    payments = [
        (number, graph.moves[place].origin, place, leg.multiples[place])
        if leg.when is When.ON_MOVE
        else (number, place, NONE, leg.multiples[place])
        for number, leg in enumerate(legs)
        for place in np.flatnonzero(leg.multiples)
    ]
    return Contracts(
        policies=policies_of(contract),
        dates=_side_by_side(day.arrays, len(batch)),
        amounts=_side_by_side([leg.amount for leg in legs], len(batch)),
        start=graph.start(contract.lump_sum_paid),
        levels=np.stack([contract.profiles.whole(one) for one in level.arrays], axis=1).copy(),
        statuses=np.array(statuses, STATUS),
        moves=np.array(moves, MOVE),
        legs=np.array(leg_records, LEG),
        payments=np.array(payments, PAYMENT),
        claims=sum(status.in_claim for status in graph.statuses),
        deferred=batch.deferred_months,
        maximum=batch.max_months,
    )


def _side_by_side(columns: Iterable[FloatArray | float], count: int) -> FloatArray:
    listed = list(columns)
    table = np.empty((count, len(listed)))
    for number, column in enumerate(listed):
        table[:, number] = column
    return table


def policies_of(contract: Contract) -> Records:
    """A `POLICY` for each."""
    batch = contract.batch
    fields = {
        "sex": batch.sex,
        "profile": contract.profiles.of,
        "birth_year": batch.birth_year if batch.basis.transitions.first_year is not None else 0,
        "issue_age": batch.issue_age if batch.annual else 0,
        "issue_month": batch.issued[0],
        "months": batch.months,
        "in_claim": batch.in_claim,
        "dies": batch.limit <= batch.end,
        "birth": batch.birth,
        "issue_day": batch.issued[1],
        "claim_start": batch.claim_start,
        "loading": batch.medical_loading,
        "interest": np.log1p(batch.technical_rate),
    }
    policies = np.zeros(len(batch), POLICY)
    given = [
        (policies[name], np.asarray(values)) for name, values in fields.items() if np.any(values)
    ]
    # A few thousand at a time, so that the records stay in the cache from one field to the next.
    for first in range(0, len(batch), 4096):
        for field, values in given:
            field[first : first + 4096] = values[first : first + 4096]
    return policies
