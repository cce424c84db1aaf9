"""Premiums by equivalence. Present values are linear in the premium, so nothing is searched for."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace

import polars as pl

from valuation.analysis.pricing.proposal import Proposal
from valuation.engine.reserves import PRESENT_VALUES, value_at_issue
from valuation.errors import InputError
from valuation.model.basis import Basis, Lapse
from valuation.model.product import Premium, Product

#: A way to find present values at issue, with the arguments and result of `value_at_issue`.
Method = Callable[[pl.DataFrame, Mapping[str, Product], Basis, int | None], pl.DataFrame]


@dataclass(frozen=True)
class Price:
    """Premiums with the basis's expenses, and net of them.

    A level premium is an amount a year, at its first year's level where it is indexed.
    `premium_annuity` is the present value of 1 a year of it. A product with no premium section has
    neither. A policy bought by a single premium never lapses; one bought by level premiums may.
    """

    single_premium: float
    level_premium: float | None
    net_single_premium: float
    net_level_premium: float | None
    premium_annuity: float | None


def price(
    basis: Basis, product: Product, proposal: Proposal, method: Method = value_at_issue
) -> Price:
    """The premiums whose present value equals that of the benefits and expenses."""
    return Price(*tariff(basis, product, proposal, [proposal.age], method).drop("age").row(0))


def tariff(
    basis: Basis,
    product: Product,
    proposal: Proposal,
    ages: Iterable[float],
    method: Method = value_at_issue,
) -> pl.DataFrame:
    """The proposal's price at each of `ages`: `age`, then the fields of `Price`."""
    each_age = pl.Series("age", list(ages), pl.Float64).unique(maintain_order=True).to_frame()
    entrants = each_age.join(
        proposal.entrants(product).drop("age"), how="cross", maintain_order="left"
    )
    # A single premium is one yearly premium, so it bears commission and is refunded like any other.
    paid_once = product.model_copy(update={"premium": Premium(frequency=1)})
    first_year = entrants.with_columns(premium_term=1.0)
    never_lapsing = replace(basis, lapse=Lapse())
    single = _equivalence(first_year, paid_once, never_lapsing, proposal.year, method)
    level = single.clear(len(single))
    if product.premium is not None:
        level = _equivalence(entrants, product, basis, proposal.year, method)
    return each_age.with_columns(
        single_premium=single["gross"],
        level_premium=level["gross"],
        net_single_premium=single["net"],
        net_level_premium=level["net"],
        premium_annuity=level["annuity"],
    )


def _equivalence(
    entrants: pl.DataFrame, product: Product, basis: Basis, year: int | None, method: Method
) -> pl.DataFrame:
    """For each age: the `gross` and `net` premium, and the `annuity` of premiums.

    The two trial premiums are 1 and 2, because a policy with none would not lapse.
    """

    def at(premium: float) -> pl.DataFrame:
        trial = entrants.with_columns(premium=premium)
        values = trial.hstack(method(trial, {product.name: product}, basis, year))
        mixed = (pl.col(PRESENT_VALUES) * pl.col("share")).sum()
        return values.group_by("age", maintain_order=True).agg(mixed).select(PRESENT_VALUES)

    one = at(1.0)
    refunds, commission, annuity = (at(2.0) - one).get_columns()
    benefits, expenses = one["pv_benefits"] - refunds, one["pv_expenses"] - commission
    left = annuity - refunds - commission
    if not (left > 0).all():
        raise InputError.of(
            f"no premium of product '{product.name}' can pay for its benefits: nothing is left "
            "of it after commission and refunds, or it never falls due",
            "Check the premium's states, the terms and the waiting period",
        )
    gross, net = (benefits + expenses) / left, benefits / (annuity - refunds)
    return pl.DataFrame({"gross": gross, "net": net, "annuity": one["pv_premiums"]})
