"""A technical basis: transitions, interest, lapses and expenses, and where they came from."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Annotated, Self

import polars as pl
from pydantic import Field, JsonValue

from valuation.errors import InputError
from valuation.model.adjustment import Adjustment, Parent
from valuation.model.curve import Curve
from valuation.model.states import StateSpace
from valuation.model.transitions import Transitions
from valuation.model.value import Value

# Three thirds written to six decimals still sum to 1.
CAUSES_TOLERANCE = 2e-6

Amount = Annotated[float, Field(ge=0)]
Share = Annotated[float, Field(ge=0, le=1)]
PremiumShare = Annotated[float, Field(ge=0, lt=1)]
# A first year's commission may be more than that year's premiums.
FirstYearShare = Annotated[float, Field(ge=0, le=2)]
Inflation = Annotated[float, Field(gt=-1, lt=1)]


class Time(StrEnum):
    """Thiele's equation, or the yearly matrix model."""

    CONTINUOUS = "continuous"
    ANNUAL = "annual"


class AgeRule(StrEnum):
    """The age at issue in annual time. `NEAREST` is the Spanish *edad actuarial*."""

    LAST = "last"
    NEAREST = "nearest"


class Lapse(Value):
    """Yearly lapse rates for policy years 1, 2, ...; the last holds from then on.

    Of the lapses that may keep a paid-up cover, `paid_up_share` choose it.
    """

    rates: tuple[Annotated[float, Field(ge=0, lt=1)], ...] = Field(default=(0.0,), min_length=1)
    paid_up_share: Share = 1.0


class ProductExpenses(Value):
    """The keys of `Expenses` that one product has for itself."""

    per_policy: Amount | None = None
    premium_share: PremiumShare | None = None
    annuity_share: Share | None = None
    inflation: Inflation | None = None
    per_claim: Amount | None = None
    in_claim: Amount | None = None
    first_year_share: FirstYearShare | None = None
    acquisition: Amount | None = None


class Expenses(Value):
    """Amounts grow by `inflation` from the valuation date.

    `per_policy` and `in_claim` are amounts a year. `per_claim` is due when a covered claim begins,
    and `acquisition` at issue, so only prices have it. `first_year_share`, if given, takes the
    place of `premium_share` in the first policy year.
    """

    per_policy: Amount = 0.0
    premium_share: PremiumShare = 0.0
    annuity_share: Share = 0.0
    inflation: Inflation = 0.0
    per_claim: Amount = 0.0
    in_claim: Amount = 0.0
    first_year_share: FirstYearShare | None = None
    acquisition: Amount = 0.0
    products: dict[str, ProductExpenses] = Field(default_factory=dict)

    def of(self, product_name: str) -> Self:
        """The expenses of one product: its own keys, laid over the others."""
        own = self.products.get(product_name, ProductExpenses()).model_dump(exclude_none=True)
        return self.model_copy(update=own | {"products": {}})


#: The expenses that are amounts, and so inflate. The others are shares.
EXPENSE_AMOUNTS = ("per_policy", "per_claim", "in_claim", "acquisition")


def check_causes(causes: Mapping[str, float]) -> None:
    """Refuse shares of incidence that are negative, or do not sum to 1. There may be none."""
    for cause, share in causes.items():
        if not 0 <= share <= 1:
            raise InputError.of(
                "a cause's share of claims lies between 0 and 1",
                "Correct it; a share is per 1, so 55% is 0.55",
                key=f"causes.{cause}",
                value=f"{share:g}",
            )
    total = math.fsum(causes.values())
    if causes and abs(total - 1) > CAUSES_TOLERANCE:
        raise InputError.of(
            f"the shares of the causes sum to {total:.8g}",
            "Give shares that sum to 1",
            key="causes",
        )


class Source(Value):
    """One input of a basis, such as its `mortality`: its origin and any method fitted to it."""

    role: str
    citation: str
    first_observed: int | None = None
    last_observed: int | None = None
    method: str | None = None
    parameters: dict[str, JsonValue] = Field(default_factory=dict)


class Repair(Value):
    """A departure from the rates as given, made so that they are valid, and its size."""

    method: str
    description: str
    sex: str | None = None
    age: float | None = None
    year: int | None = None
    distance: float | None = None


@dataclass(frozen=True, eq=False)
class Provenance:
    """The audit trail of a basis. No valuation reads it.

    `settings` holds the basis file's keys. `inputs` holds the numbers that were read, by role:
    frames of text and number columns. `parents` are the bases that it extends, the nearest first.
    `adjustments` are already in its transitions: its parents' first, and then its own.
    """

    settings: dict[str, JsonValue] = field(default_factory=dict)
    inputs: dict[str, pl.DataFrame] = field(default_factory=dict)
    sources: tuple[Source, ...] = ()
    repairs: tuple[Repair, ...] = ()
    warnings: tuple[str, ...] = ()
    parents: tuple[Parent, ...] = ()
    adjustments: tuple[Adjustment, ...] = ()


@dataclass(frozen=True, eq=False)
class Phase:
    """Transitions that take over `start` years after the valuation date."""

    start: float
    transitions: Transitions


@dataclass(frozen=True, eq=False)
class Basis:
    """All the assumptions of a valuation.

    `phases`, in order of their start, serve scenarios that change with the projection year. They
    have the same axes as `transitions`, and a stored basis has none. `causes` are the shares of
    incidence, for waiting periods by cause.
    """

    name: str
    transitions: Transitions
    curve: Curve
    time: Time = Time.CONTINUOUS
    age_rule: AgeRule = AgeRule.LAST
    lapse: Lapse = field(default_factory=Lapse)
    expenses: Expenses = field(default_factory=Expenses)
    phases: tuple[Phase, ...] = ()
    provenance: Provenance = field(default_factory=Provenance)
    causes: dict[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        check_causes(self.causes)

    @property
    def states(self) -> StateSpace:
        """The states of the transitions."""
        return self.transitions.states

    @property
    def limiting_age(self) -> int:
        """The age at which every survivor dies."""
        return self.transitions.limiting_age
