"""Premium rates by attained age. A rate holds until the next listed age, and the last for life."""

from typing import Annotated, Any

from pydantic import AfterValidator, Discriminator, Field, Tag

from valuation.errors import InputError
from valuation.model.scale import Years, rising_pairs
from valuation.model.states import SEXES

_PAIRS, _RISING = rising_pairs("ages", "[[60, 100], [65, 140]]")
Rates = Annotated[
    tuple[tuple[Years, Annotated[float, Field(gt=0)]], ...], Field(min_length=1), _PAIRS, _RISING
]


def _for_both_sexes(by_sex: dict[str, Rates]) -> dict[str, Rates]:
    if by_sex.keys() != set(SEXES):
        raise InputError.of(
            f"the tariff has rates for {', '.join(by_sex) or 'nobody'}",
            f"Give rates for {' and '.join(SEXES)}, or one set of rates with no sex",
        )
    return {sex: by_sex[sex] for sex in SEXES}


def _form(given: Any) -> str:
    return "by sex" if isinstance(given, dict) else "unisex"


Tariff = Annotated[
    Annotated[Rates, Tag("unisex")]
    | Annotated[dict[str, Rates], AfterValidator(_for_both_sexes), Tag("by sex")],
    Discriminator(_form),
]
