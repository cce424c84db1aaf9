"""A scenario: shocks to the transitions, interest, lapses, expenses and annuities."""

from enum import StrEnum
from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, ConfigDict, Field, model_validator

from valuation.model.product import Growth
from valuation.model.value import Value

Factor = Annotated[float, Field(ge=0)]
Age = Annotated[float, Field(ge=0, le=150)]
ProjectionYear = Annotated[int, Field(ge=1, le=150)]
Names = Annotated[
    tuple[str, ...],
    BeforeValidator(lambda given: (given,) if isinstance(given, str) else given),
    Field(min_length=1),
]


class Move(StrEnum):
    """The kinds of transition, which depend on a product's claim states.

    `INCIDENCE` enters the claim states and `RECOVERY` leaves them alive. Any other move between
    living states is `WORSENING` if it goes to a state listed later, and otherwise `IMPROVEMENT`.
    """

    INCIDENCE = "incidence"
    WORSENING = "worsening"
    RECOVERY = "recovery"
    IMPROVEMENT = "improvement"
    CLAIM_MORTALITY = "claim-mortality"
    ACTIVE_MORTALITY = "active-mortality"


class Shock(Value):
    """A factor on the transitions that meet every condition given.

    `to_age` and `to_year` are the last ones included: `to_age = 74` lasts until age 75, and
    projection year 1 is the twelve months after the valuation date.
    """

    model_config = ConfigDict(validate_by_name=True, serialize_by_alias=True)

    factor: Factor
    origins: Names | None = Field(default=None, alias="from")
    targets: Names | None = Field(default=None, alias="to")
    kind: Move | None = None
    sex: Literal["male", "female"] | None = None
    from_age: Age = 0
    to_age: Annotated[int, Field(ge=0, le=150)] | None = None
    from_year: ProjectionYear = 1
    to_year: ProjectionYear | None = None

    @model_validator(mode="after")
    def _names_some_transitions(self) -> Self:
        if self.origins is None and self.targets is None and self.kind is None:
            raise ValueError("a shock needs `from`, `to` or `kind`")
        if self.ages[0] >= self.ages[1]:
            raise ValueError("`to_age` is below `from_age`")
        if self.years[0] >= self.years[1]:
            raise ValueError("`to_year` is before `from_year`")
        return self

    @property
    def ages(self) -> tuple[float, float]:
        """The exact ages at which it starts and stops."""
        return self.from_age, float("inf") if self.to_age is None else self.to_age + 1

    @property
    def years(self) -> tuple[float, float]:
        """The times from the valuation date at which it starts and stops."""
        return self.from_year - 1, float("inf") if self.to_year is None else self.to_year


class InterestShock(Value):
    """Each spot rate becomes `rate`, or else its factor times itself, plus `shift`.

    `factors` pairs a maturity with its factor; it is linear between maturities and level beyond.
    """

    rate: Growth | None = None
    shift: Growth = 0.0
    factor: Factor = 1.0
    factors: tuple[tuple[Annotated[float, Field(gt=0)], Factor], ...] = ()
    least_rise: Growth | None = None
    keep_negative: bool = False

    @model_validator(mode="after")
    def _is_one_rule(self) -> Self:
        if self.rate is not None and self != type(self).model_construct(rate=self.rate):
            raise ValueError("`rate` replaces the interest, so it goes with no other key")
        if any(earlier[0] >= later[0] for earlier, later in pairwise(self.factors)):
            raise ValueError("the maturities of `factors` must rise")
        return self


class LapseShock(Value):
    """Each yearly rate is multiplied by `factor`, plus `shift`; it falls by `max_fall` at most.

    `mass` is the share that lapses at once, of the policies whose lapse would cost the insurer.
    """

    factor: Factor = 1.0
    shift: Growth = 0.0
    max_fall: float = Field(default=1.0, ge=0, le=1)
    mass: float = Field(default=0.0, ge=0, le=1)


class ExpenseShock(Value):
    """A factor on expenses of every kind, and a shift in their inflation."""

    factor: Factor = 1.0
    inflation_shift: Growth = 0.0


class IndexationShock(Value):
    """A shift in the annuity's indexation, in claim too. With `only_indexed`, a rate of 0 stays."""

    shift: Growth
    only_indexed: bool = False


class AnnuityShock(Value):
    """A factor on every annuity, in payment or to come."""

    factor: float = Field(gt=0)


class Scenario(Value):
    """Mirrors one `[[scenario]]` of a scenario file. Shocks that overlap multiply.

    With `adverse_only`, a policy whose reserve would fall keeps the reserve it had. With `cap`, a
    rise that would make a probability impossible stops where it is certain, with a warning.
    """

    name: str = Field(min_length=1)
    description: str = ""
    shocks: tuple[Shock, ...] = ()
    interest: InterestShock | None = None
    lapse: LapseShock | None = None
    expenses: ExpenseShock | None = None
    indexation: IndexationShock | None = None
    annuity: AnnuityShock | None = None
    products: tuple[str, ...] | None = None
    adverse_only: bool = False
    cap: bool = False

    def covers(self, product: str) -> bool:
        """Whether it applies to the policies of a product."""
        return self.products is None or product in self.products
