"""A contract that is yet to be issued: the life, the amounts and the terms to be priced."""

from dataclasses import dataclass

import polars as pl

from valuation.errors import InputError, suggest
from valuation.model.product import SECTIONS, Product
from valuation.model.states import SEXES

UNISEX = "unisex"
TERMS = ("term", "premium_term", "cover_term")
BENEFITS = tuple(amount for amount in SECTIONS if amount != "premium")


@dataclass(frozen=True, kw_only=True)
class Proposal:
    """A life in the first state, at an exact `age`. Terms are in years; None is for life.

    `sex` is `male`, `female`, or `unisex` with the `male_share` of new policies. `annuity` is an
    amount a year. `year`, that of issue, serves revisions of the premium, and rates that change
    with the calendar year. Without it, those are priced for this year, with a warning.
    `surrender_value` takes the place of the product's own.
    """

    sex: str
    age: float
    annuity: float = 0.0
    lump_sum: float = 0.0
    death_benefit: float = 0.0
    maturity_benefit: float = 0.0
    term: float | None = None
    premium_term: float | None = None
    cover_term: float | None = None
    medical_loading: float | None = None
    male_share: float | None = None
    year: int | None = None
    surrender_value: float | None = None

    def __post_init__(self) -> None:
        if self.sex not in (*SEXES, UNISEX):
            remedy = suggest(self.sex, (*SEXES, UNISEX))
            raise InputError.of("there is no such sex", remedy, value=self.sex)
        if (self.sex == UNISEX) != (self.male_share is not None):
            raise InputError.of(
                "a unisex price goes with a mix of the sexes, and no other price does",
                f"Give both the sex '{UNISEX}' and the share of men, or neither",
            )
        if self.male_share is not None and not 0 <= self.male_share <= 1:
            remedy = "Give a number from 0 to 1, such as 0.4"
            raise InputError.of("it is not a share", remedy, value=f"{self.male_share:g}")
        for name in TERMS:
            if (years := getattr(self, name)) is not None and not years > 0:
                remedy = "Give a number of years above 0, or none for life"
                raise InputError.of("it is not a term", remedy, key=name, value=f"{years:g}")

    @property
    def mix(self) -> dict[str, float]:
        """The share of each sex that has one."""
        if self.male_share is None:
            return {self.sex: 1.0}
        shares = zip(SEXES, (self.male_share, 1 - self.male_share), strict=True)
        return {sex: share for sex, share in shares if share > 0}

    def entrants(self, product: Product) -> pl.DataFrame:
        """A row for each sex, as the engine reads it, with its `share`."""
        numbers = ("age", *BENEFITS, *TERMS, "medical_loading", "surrender_value")
        return pl.DataFrame({"sex": list(self.mix), "share": list(self.mix.values())}).with_columns(
            *(pl.lit(getattr(self, name), pl.Float64).alias(name) for name in numbers),
            product=pl.lit(product.name),
        )

    def warnings(self, product: Product) -> list[str]:
        """The amounts that the product does not pay, and the benefits that have no amount."""
        found = []
        for amount in BENEFITS:
            given, offered = getattr(self, amount) > 0, product.uses(amount)
            words = amount.replace("_", " ")
            if given and not offered:
                found.append(f"product '{product.name}' pays no {words}, so that amount is unused.")
            elif offered and not given:
                found.append(
                    f"the {words} of product '{product.name}' is priced at an amount of 0."
                )
        if self.maturity_benefit > 0 and self.term is None:
            found.append("a policy with no term never matures.")
        terms = product.surrender
        pays_value = terms.paid and not terms.premium_share
        if self.surrender_value and not pays_value:
            found.append(f"product '{product.name}' pays no such surrender value, so it is unused.")
        elif pays_value and self.surrender_value is None and not terms.value:
            found.append(f"the surrender value of product '{product.name}' is priced at 0.")
        return found
