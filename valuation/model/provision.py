"""The rules that lead from a run's reserve to the provision that is booked."""

import datetime
from enum import StrEnum
from typing import Annotated, Any, Self

import polars as pl
from pydantic import Field, JsonValue, StringConstraints, model_validator

from valuation.errors import InputError
from valuation.model.accounts import Accounts
from valuation.model.ibnr import Ibnr
from valuation.model.treaty import Treaty
from valuation.model.value import Value

Text = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1)]


class Item(StrEnum):
    """The parts of a provision, which add up to it. The first two are the run's reserve."""

    ACTIVE_LIVES = "active lives"
    CLAIMS_IN_PAYMENT = "claims in payment"
    FLOOR = "floor"
    OTHER_BASIS = "other basis"
    PENDING_CLAIMS = "pending claims"
    IBNR = "ibnr"
    HANDLING = "handling"
    ADJUSTMENT = "adjustment"


RESERVE_ITEMS = (Item.ACTIVE_LIVES, Item.CLAIMS_IN_PAYMENT)
SIDES = ("gross", "ceded", "net")


class PendingClaim(Value):
    """A claim that awaits assessment. With no `product`, it is on every cover of the policy."""

    policy_id: str
    claim_date: datetime.date
    state: str
    acceptance: float = Field(ge=0, le=1)
    product: str | None = None
    line: int | None = None


class Pending(Value):
    """The claims that were read from a `file`."""

    file: str
    claims: tuple[PendingClaim, ...] = ()

    def frame(self) -> pl.DataFrame:
        """A row for each claim."""
        kinds = (pl.String, pl.Date, pl.String, pl.Float64, pl.String, pl.Int64)
        schema = pl.Schema(zip(PendingClaim.model_fields, kinds, strict=True))
        return pl.DataFrame([dict(claim) for claim in self.claims], schema)


class Handling(Value):
    """The cost of settling claims, as a share of half the pending claims plus the IBNR."""

    share: float = Field(ge=0, le=1)


class Adjustment(Value):
    """An amount added by hand. With no `author`, it is that of whoever stores the provision."""

    product: Text
    amount: float
    reason: Text
    author: Text | None = None

    @model_validator(mode="before")
    @classmethod
    def _says_why(cls, given: Any) -> Any:
        if isinstance(given, dict) and not str(given.get("reason") or "").strip():
            problem = "the adjustment has no reason"
            raise InputError.of(problem, 'Say why it is made, with reason = "..."')
        return given


class ProvisionRules(Value):
    """Mirrors the rules file, with the pending claims read in.

    `at_least` names a purpose, whose run of the same snapshot no policy is booked below.
    """

    floor: bool = True
    at_least: Text | None = None
    pending: Pending | None = None
    ibnr: Ibnr | None = None
    handling: Handling | None = None
    adjustment: tuple[Adjustment, ...] = ()
    treaty: tuple[Treaty, ...] = ()
    accounts: Accounts = Field(default_factory=Accounts)

    @model_validator(mode="after")
    def _treaties_differ(self) -> Self:
        names = [treaty.name for treaty in self.treaty]
        for number, name in enumerate(names):
            if name in names[:number]:
                problem, key = "an earlier treaty has this name", f"treaty.{number}.name"
                raise InputError.of(problem, "Rename one of them", key=key, value=name)
        return self

    def record(self) -> dict[str, JsonValue]:
        """The rules as they are stored, which `model_validate` reads back."""
        return self.model_dump(mode="json", exclude_defaults=True)
