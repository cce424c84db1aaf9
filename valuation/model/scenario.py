"""A scenario: shocks to the transitions, interest, lapses, expenses and annuities."""

from enum import StrEnum
from itertools import pairwise
from math import inf
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, ConfigDict, Field, model_validator

from valuation.model.curve import Maturity
from valuation.model.product import Growth
from valuation.model.value import Value

LAST_PROJECTION_YEAR = 150
CALENDAR_YEARS = range(1900, 2201)


def _is_a_year(year: int) -> int:
    if not 1 <= year <= LAST_PROJECTION_YEAR and year not in CALENDAR_YEARS:
        raise ValueError(
            f"it should be a projection year, from 1 to {LAST_PROJECTION_YEAR}, "
            "or a calendar year such as 2030"
        )
    return year


Factor = Annotated[float, Field(ge=0)]
ByMaturity = tuple[tuple[float, float], ...]
Age = Annotated[float, Field(ge=0, le=150)]
Duration = Annotated[float, Field(ge=0, le=150)]
Year = Annotated[int, AfterValidator(_is_a_year)]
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
    projection year 1 is the twelve months after the valuation date. A year from 1900 on is a
    calendar year. Durations are exact years since the claim began: `to_duration = 1` is its first.
    """

    model_config = ConfigDict(validate_by_name=True, serialize_by_alias=True)

    factor: Factor
    origins: Names | None = Field(default=None, alias="from")
    targets: Names | None = Field(default=None, alias="to")
    kind: Move | None = None
    sex: Literal["male", "female"] | None = None
    from_age: Age = 0
    to_age: Annotated[int, Field(ge=0, le=150)] | None = None
    from_year: Year = 1
    to_year: Year | None = None
    from_duration: Duration = 0
    to_duration: Duration | None = None

    @model_validator(mode="after")
    def _names_some_transitions(self) -> Self:
        if self.origins is None and self.targets is None and self.kind is None:
            raise ValueError("it needs `from`, `to` or `kind`")
        if self.ages[0] >= self.ages[1]:
            raise ValueError("`to_age` is below `from_age`")
        if any(start >= stop for start, stop in (self.years, self.calendar_years)):
            raise ValueError("`to_year` is before `from_year`")
        if self.durations[0] >= self.durations[1]:
            raise ValueError("`to_duration` must be above `from_duration`")
        return self

    @property
    def ages(self) -> tuple[float, float]:
        """The exact ages at which it starts and stops."""
        return self.from_age, inf if self.to_age is None else self.to_age + 1

    @property
    def years(self) -> tuple[float, float]:
        """The times from the valuation date at which it starts and stops."""
        first, last = self.from_year, self.to_year
        start = 0 if first in CALENDAR_YEARS else first - 1
        return start, inf if last is None or last in CALENDAR_YEARS else last

    @property
    def calendar_years(self) -> tuple[float, float]:
        """Its first calendar year, and the first in which it no longer acts."""
        first, last = self.from_year, self.to_year or 0
        start = first if first in CALENDAR_YEARS else -inf
        return start, last + 1 if last in CALENDAR_YEARS else inf

    @property
    def durations(self) -> tuple[float, float]:
        """The years since the claim began at which it starts and stops."""
        return self.from_duration, inf if self.to_duration is None else self.to_duration

    @property
    def goes_by_duration(self) -> bool:
        """Whether it acts on only a part of a claim."""
        return self.durations != (0, inf)


class InterestShock(Value):
    """Each spot rate becomes `rate`, or else its factors times itself, plus its shifts.

    `factors`, `shifts` and `floors` pair a maturity with a figure; each is linear between its
    maturities and level beyond. With `extrapolate`, rates beyond the first smoothing point follow
    from the shocked ones, towards a UFR that moves by `ufr_shift`. Floors come after that. With
    `basic`, the shock is on the curve without its volatility adjustment, which is then added back.
    """

    rate: Growth | None = None
    shift: Growth = 0.0
    factor: Factor = 1.0
    factors: tuple[tuple[Maturity, Factor], ...] = ()
    least_rise: Growth | None = None
    keep_negative: bool = False
    shifts: tuple[tuple[Maturity, Growth], ...] = ()
    floor: Growth | None = None
    floors: tuple[tuple[Maturity, Growth], ...] = ()
    basic: bool = False
    extrapolate: bool = False
    ufr_shift: Growth = 0.0

    @model_validator(mode="before")
    @classmethod
    def _a_table_in_the_singular(cls, given: Any) -> Any:
        """A table by maturity under `shift` or `floor` can only mean `shifts` or `floors`."""
        if not isinstance(given, dict):
            return given
        tables = [key for key in ("shift", "floor") if isinstance(given.get(key), list)]
        renamed = {key: f"{key}s" for key in tables if f"{key}s" not in given}
        return {renamed.get(key, key): value for key, value in given.items()}

    @model_validator(mode="after")
    def _is_one_rule(self) -> Self:
        if self.rate is not None and self != type(self).model_construct(rate=self.rate):
            raise ValueError("`rate` replaces the interest, so it goes with no other key")
        for key in ("factors", "shifts", "floors"):
            if any(earlier[0] >= later[0] for earlier, later in pairwise(getattr(self, key))):
                raise ValueError(f"the maturities of `{key}` must rise")
        if self.ufr_shift and not self.extrapolate:
            raise ValueError("`ufr_shift` goes only with `extrapolate = true`")
        return self

    @property
    def by_maturity(self) -> bool:
        """Whether it can make a curve of a flat rate."""
        return bool(self.factors or self.shifts or self.floors or self.extrapolate)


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
