"""A reinsurance treaty on original terms: a quota share, or a surplus."""

import datetime
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from valuation.errors import InputError
from valuation.model.value import Value


def _at_most_all(share: float) -> float:
    if share > 1:
        raise InputError.of(
            f"the treaty would cede {100 * share:g}% of each policy, which is over 100%",
            "Give a share from 0 to 1, so 50% is 0.5",
            value=f"{share:g}",
        )
    return share


#: A reinsurer's yearly chance of default beyond this is more likely a percentage with no sign.
MOST_DEFAULT_PROBABILITY = 0.1


class Treaty(Value):
    """Cedes a `share` of each policy, or its yearly annuity over a `retention`, up to a `capacity`.

    `commission` is a share of the ceded premiums. The treaty covers the `products` named, by
    default all, issued from one date to another, both included.
    """

    name: str = Field(min_length=1)
    share: Annotated[float, Field(ge=0), AfterValidator(_at_most_all)] | None = None
    retention: Annotated[float, Field(ge=0)] | None = None
    capacity: Annotated[float, Field(gt=0)] | None = None
    commission: float = Field(default=0.0, ge=0, lt=1)
    products: Annotated[tuple[str, ...], Field(min_length=1)] | None = None
    issued_from: datetime.date | None = None
    issued_to: datetime.date | None = None

    @model_validator(mode="after")
    def _is_of_one_kind(self) -> Self:
        if (self.share is None) == (self.retention is None) or (
            self.share is not None and self.capacity is not None
        ):
            raise InputError.of(
                f"treaty '{self.name}' must be either a quota share or a surplus",
                "Give share alone, or else retention and any capacity",
            )
        if self.issued_from and self.issued_to and self.issued_from > self.issued_to:
            problem = f"in treaty '{self.name}', issued_from is after issued_to"
            raise InputError.of(problem, "Correct the dates")
        return self
