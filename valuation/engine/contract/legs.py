"""A leg is one stream of payments. The methods know its few shapes, and nothing of its purpose."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from enum import IntEnum, StrEnum

from valuation.engine.contract.schedules import LEVEL, Schedule
from valuation.engine.inputs.batches import CONTINUOUS
from valuation.model.arrays import FloatArray


class Kind(StrEnum):
    """The kinds of cash flow that results tell apart."""

    PREMIUMS = "premiums"
    ANNUITIES = "annuities"
    LUMP_SUMS = "lump_sums"
    DEATH_BENEFITS = "death_benefits"
    OTHER_BENEFITS = "other_benefits"
    EXPENSES = "expenses"


class When(IntEnum):
    """A leg's multiples are by move for `ON_MOVE`, and otherwise by status."""

    IN_STATUS = 0  # an amount a year
    ON_MOVE = 1
    AT_END = 2  # to the survivors, on the policy's last day


@dataclass(frozen=True, eq=False)
class Leg:
    """It pays each policy's `amount`, times a multiple and the policy year's `level`.

    `counts_as` says how much of each kind of cash flow 1 of it is, so an expense that is a share of
    a payment needs no leg of its own. Nothing is paid before `since` or after `until`.
    """

    counts_as: Mapping[Kind, float]
    amount: FloatArray | float
    when: When
    multiples: FloatArray
    level: Schedule = field(default_factory=lambda: LEVEL)
    _: KW_ONLY
    #: Instalments a year, on the policy's due dates.
    frequency: int = CONTINUOUS
    #: Such an instalment is due at issue, and not on `until` or the policy's last day.
    in_advance: bool = False
    #: Whether a claim gets it only between its deferred and maximum periods.
    windowed: bool = False
    since: FloatArray | None = None
    until: FloatArray | None = None
    #: A yearly rate, from the valuation date.
    inflation: float = 0.0
    #: For a move: what is added to `level` over the year, in `frequency` parts, each in advance.
    accrual: Schedule | None = None
