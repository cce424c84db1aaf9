"""A product: which multiples of a policy's amounts are paid, when, and on what terms."""

import datetime
from collections.abc import Mapping
from enum import StrEnum
from typing import Annotated, Literal, Self

from pydantic import ConfigDict, Field, model_validator

from valuation.errors import InputError, suggest
from valuation.model.scale import Scale
from valuation.model.states import DEAD
from valuation.model.tariff import Rates, Tariff
from valuation.model.value import Value

MAX_MONTHS = 1200
#: The section of a product that pays, or collects, each of a policy's amounts.
SECTIONS = {
    "premium": "premium",
    "annuity": "annuity",
    "lump_sum": "lump_sum",
    "death_benefit": "death_benefit",
    "maturity_benefit": "maturity",
}

Frequency = Literal[1, 2, 4, 12, "continuous"]
Multiple = Annotated[float, Field(ge=0)]
Growth = Annotated[float, Field(gt=-1, lt=1)]
Months = Annotated[int, Field(ge=0, le=MAX_MONTHS)]


class Timing(StrEnum):
    """Whether an instalment falls at the end or the start of its period."""

    ARREARS = "arrears"
    ADVANCE = "advance"


class Revision(Value):
    """Multiplies the premium from each policy's first anniversary on or after `start`."""

    model_config = ConfigDict(validate_by_name=True, serialize_by_alias=True)

    start: datetime.date = Field(alias="from")
    factor: float = Field(gt=0)


class Premium(Value):
    """Due in advance, in `states` only: by default, the state at issue.

    With no `frequency`, instalments are monthly in continuous time and yearly in annual time.
    On each anniversary, `indexation`, the `tariff` by age and the `revisions` multiply.
    """

    states: tuple[str, ...] | None = None
    frequency: Frequency | None = None
    indexation: Growth = 0.0
    tariff: Tariff | None = None
    revisions: tuple[Revision, ...] = ()

    def tariff_of(self, sex: str) -> Rates:
        """One sex's (age, rate) pairs, by rising age. With no tariff there are none."""
        return self.tariff[sex] if isinstance(self.tariff, dict) else self.tariff or ()


class Annuity(Value):
    """A multiple of the policy's yearly `annuity`, by state.

    `claim_indexation` takes the place of `indexation` on the anniversaries during a claim.
    """

    multiple: dict[str, Multiple]
    frequency: Frequency | None = None
    timing: Timing = Timing.ARREARS
    indexation: Growth = 0.0
    deferred_months: Months = 0
    max_months: Annotated[Months, Field(gt=0)] | None = None
    claim_indexation: Growth | None = None


class LumpSum(Value):
    """A multiple of the policy's `lump_sum`, by the states left and entered."""

    multiple: dict[str, dict[str, Multiple]]
    once: bool = False
    indexation: Growth = 0.0


class DeathBenefit(Value):
    """The policy's `death_benefit`, on death in `states`: by default, in any."""

    states: tuple[str, ...] | None = None
    indexation: Growth = 0.0


class Maturity(Value):
    """The policy's `maturity_benefit`, at its `end_date`, in `states`: by default, in any."""

    states: tuple[str, ...] | None = None


class Surrender(Value):
    """The policy's `surrender_value` is a floor on its reserve in `states`.

    By default that is in any state; `value` serves the policies that give none. If `paid`, a lapse
    gets that value, with its `indexation`, or else a `premium_share` of the premiums paid.
    """

    states: tuple[str, ...] | None = None
    value: float = Field(default=0.0, ge=0)
    paid: bool = False
    indexation: Growth = 0.0
    premium_share: Scale = ()

    @model_validator(mode="after")
    def _has_one_rule(self) -> Self:
        if self.premium_share and self.indexation:
            raise InputError.of(
                "a share of the premiums paid is not indexed",
                "Give either indexation or premium_share",
                key="surrender.indexation",
            )
        return self


class PaidUp(Value):
    """A lapse stops the premiums, and keeps the `scale`'s share of the benefits in `keeps`.

    The annuity stays covered in `states`: by default, in all. Unless `indexed`, the amounts stay
    level until a claim.
    """

    scale: Annotated[Scale, Field(min_length=1)]
    states: Annotated[tuple[str, ...], Field(min_length=1)] | None = None
    keeps: tuple[Literal["annuity", "lump_sum", "death_benefit"], ...] = Field(
        default=("annuity",), min_length=1
    )
    indexed: bool = True


class Cover(Value):
    """A claim that starts within `waiting_months` of issue ends the policy unpaid.

    The wait is one number, or one for each cause of claim.
    `medical_loading` raises the rates of entry into claim: 0.5 is half as much again.
    """

    waiting_months: Months | Annotated[dict[str, Months], Field(min_length=1)] = 0
    refund_premiums: bool = False
    medical_loading: float = Field(default=0.0, ge=-1, le=20)

    @property
    def longest_wait(self) -> int:
        """The months after which a claim of any cause is covered."""
        months = self.waiting_months
        return max(months.values()) if isinstance(months, dict) else months

    def waits(self, causes: Mapping[str, float]) -> tuple[tuple[int, float], ...]:
        """Each wait in months, shortest first, with its share of claims by a basis's `causes`."""
        months = self.waiting_months
        if not isinstance(months, dict):
            return ((months, 1.0),)
        if months.keys() != causes.keys():
            raise InputError.of(
                f"the product's causes are {', '.join(months)}, "
                f"and the basis's are {', '.join(causes) or 'not given'}",
                "Name the same causes here and in the basis's [causes] section",
                key="cover.waiting_months",
            )
        return tuple(sorted((months[cause], share) for cause, share in causes.items()))


class Product(Value):
    """Mirrors the product file. A section left out pays nothing."""

    name: str = Field(min_length=1)
    basis: str | None = None
    technical_rate: Growth | None = None
    premium: Premium | None = None
    annuity: Annuity | None = None
    lump_sum: LumpSum | None = None
    death_benefit: DeathBenefit | None = None
    maturity: Maturity | None = None
    surrender: Surrender = Field(default_factory=Surrender)
    cover: Cover = Field(default_factory=Cover)
    paid_up: PaidUp | None = None

    @model_validator(mode="after")
    def _keeps_only_what_it_has(self) -> Self:
        if self.paid_up is None:
            return self
        for benefit in self.paid_up.keeps:
            if not self.uses(benefit):
                raise InputError.of(
                    f"a paid-up policy keeps the {benefit}, but there is no [{benefit}] section",
                    "List the product's own benefits in keeps, or add that section",
                    key="paid_up.keeps",
                )
        for state in self.paid_up.states or ():
            if self.annuity is None or "annuity" not in self.paid_up.keeps:
                raise InputError.of(
                    "these are states of the annuity, which a paid-up policy does not keep",
                    'Remove them, or add "annuity" to keeps',
                    key="paid_up.states",
                )
            if state not in self.annuity.multiple:
                raise InputError.of(
                    "the annuity has no such state",
                    suggest(state, self.annuity.multiple),
                    key="paid_up.states",
                    value=state,
                )
        return self

    def uses(self, amount: str) -> bool:
        """Whether the product has the section for one of `SECTIONS`' amounts."""
        return getattr(self, SECTIONS[amount]) is not None

    @property
    def claim_states(self) -> frozenset[str]:
        """The states that pay the annuity; with no annuity, those whose entry pays a lump sum."""
        if self.annuity is not None:
            return frozenset(state for state, share in self.annuity.multiple.items() if share > 0)
        entries = self.lump_sum.multiple.values() if self.lump_sum is not None else ()
        paid = {state for entry in entries for state, share in entry.items() if share > 0}
        return frozenset(paid - {DEAD})
