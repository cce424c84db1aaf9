"""The ledger accounts of a provision. The defaults are the Spanish insurers' (RD 1317/2008)."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field, StringConstraints

from valuation.model.value import Value


def _as_text(given: Any) -> Any:
    return str(given) if type(given) is int else given


Account = Annotated[
    str, StringConstraints(strip_whitespace=True, min_length=1), BeforeValidator(_as_text)
]


class Posting(Value):
    """Where a balance stands, where its closing amount is charged, and where it is released."""

    balance: Account | None = None
    charge: Account | None = None
    release: Account | None = None


_SPANISH = {
    "mathematical": ("3120", "6931", "7931"),
    "pending": ("3510", "6935", "7935"),
    "ibnr": ("3520", "6935", "7935"),
    "handling": ("3530", "6935", "7935"),
    "ceded_mathematical": ("3910", "6939", "7939"),
    "ceded_claims": ("3940", "6939", "7939"),
}
#: These go with another, unless they are given accounts of their own.
GOES_WITH = {
    "claims_in_payment": "mathematical",
    "adjustment": "mathematical",
    "ceded_claims_in_payment": "ceded_mathematical",
}


class Accounts(Value):
    """The accounts that differ from the defaults."""

    mathematical: Posting = Field(default_factory=Posting)
    claims_in_payment: Posting = Field(default_factory=Posting)
    adjustment: Posting = Field(default_factory=Posting)
    pending: Posting = Field(default_factory=Posting)
    ibnr: Posting = Field(default_factory=Posting)
    handling: Posting = Field(default_factory=Posting)
    ceded_mathematical: Posting = Field(default_factory=Posting)
    ceded_claims_in_payment: Posting = Field(default_factory=Posting)
    ceded_claims: Posting = Field(default_factory=Posting)

    def of(self, name: str) -> tuple[str, str, str]:
        """The balance, charge and release accounts under one of the keys."""
        own: Posting = getattr(self, name)
        balance, charge, release = self.of(GOES_WITH[name]) if name in GOES_WITH else _SPANISH[name]
        return own.balance or balance, own.charge or charge, own.release or release
