"""What ties a basis to another: its parent, and its named factors on the rates."""

from typing import Annotated

from pydantic import Field, JsonValue, StringConstraints, field_validator

from valuation.model.scenario import CALENDAR_YEARS, Names, Shock
from valuation.model.states import StateSpace
from valuation.model.value import Value

Name = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=200)]


class Adjustment(Shock):
    """Mirrors one `[[adjustment]]` of a basis file: a shock that is part of the basis.

    A basis has no product, so `claim_states` says what `kind` and a duration refer to. With `cap`,
    a rise that would make a probability impossible stops where it is certain.
    """

    name: Name
    description: str = ""
    claim_states: Names | None = None
    cap: bool = False

    @field_validator("from_year", "to_year")
    @classmethod
    def _is_a_calendar_year(cls, year: int | None) -> int | None:
        if year is not None and year not in CALENDAR_YEARS:
            raise ValueError("a basis has no valuation date, so it should be a year such as 2030")
        return year

    def claims(self, states: StateSpace) -> tuple[str, ...]:
        """Its claim states: by default, every living state but the first."""
        for name in self.claim_states or ():
            states.index(name, "claim_states")
        return self.claim_states or states.living[1:]

    def as_written(self) -> dict[str, JsonValue]:
        """As its file gives it, without the keys that it leaves to their defaults."""
        return {"name": self.name} | self.model_dump(mode="json", exclude_defaults=True)

    def conditions(self) -> str:
        """Where it acts, in the keys of its file.

        >>> Adjustment(name="late", to=["grade2", "grade3"], factor=1.2, from_age=75).conditions()
        'to grade2, grade3; from_age 75'
        """

        def shown(value: object) -> str:
            if isinstance(value, list):
                return ", ".join(value)
            return f"{value:g}" if isinstance(value, float) else str(value)

        unsaid = ("name", "factor", "description")
        return "; ".join(
            key if value is True else f"{key} {shown(value)}"
            for key, value in self.as_written().items()
            if key not in unsaid
        )


class Parent(Value):
    """A basis that another extends: a stored `version`, or else the name of its `file`."""

    name: str
    version: int | None = Field(default=None, ge=1)
    file: str | None = None

    def __str__(self) -> str:
        return f"{self.name}@{self.version}" if self.version else f"{self.name} ({self.file})"
