"""Premiums by equivalence. Present values are linear in the premium, so nothing is searched for."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

import polars as pl

from valuation.analysis.books import single_premium_commission
from valuation.analysis.pricing.proposal import Proposal
from valuation.engine.reserves import PRESENT_VALUES, value_at_issue
from valuation.errors import InputError
from valuation.model.basis import Basis
from valuation.model.product import Product

#: A way to find present values at issue, with the arguments and result of `value_at_issue`.
Method = Callable[[pl.DataFrame, Mapping[str, Product], Basis, int | None], pl.DataFrame]
#: What is left of a premium of 1 is a difference of large values, so less than this is rounding.
_NOTHING = 1e-8


@dataclass(frozen=True)
class Price:
    """Premiums with the basis's expenses, and net of them.

    A level premium is an amount a year, at its first year's level where it changes.
    `premium_annuity` is the present value of 1 a year of it. A product with no premium section has
    neither. A policy bought by a single premium lapses only if its product pays surrender values.
    Beside a level premium, a single one is NaN if commission, refunds and surrenders take it all.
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
    found = tariff(basis, product, proposal, [proposal.age], method).drop("age")
    singles = pl.col("single_premium", "net_single_premium")
    return Price(*found.with_columns(singles.fill_null(math.nan)).row(0))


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
    single = _single(entrants, basis, product, proposal.year, method)
    level = single.clear(len(single))
    if product.premium is not None:
        level = _level(entrants, basis, product, proposal.year, method)
    if (single if product.premium is None else level)["gross"].has_nulls():
        raise InputError.of(
            f"no premium of product '{product.name}' can pay for its benefits: nothing is left "
            "of it after commission, refunds and surrenders, or it never falls due",
            "Check the premium's states, the terms, the waiting period and the commission",
        )
    return each_age.with_columns(
        single_premium=single["gross"],
        level_premium=level["gross"],
        net_single_premium=single["net"],
        net_level_premium=level["net"],
        premium_annuity=level["annuity"],
    )


def _single(
    entrants: pl.DataFrame, basis: Basis, product: Product, year: int | None, method: Method
) -> pl.DataFrame:
    """The policy is valued as a run would value it: with no premium due, and this one paid."""
    paid_once = product.model_copy(update={"premium": None, "paid_up": None})
    commission = single_premium_commission(basis.expenses.of(product.name))

    def having_paid(premium: float) -> pl.DataFrame:
        trial = entrants.with_columns(premiums_paid=premium)
        return _mixed(trial, basis, paid_once, year, method).with_columns(
            pl.col("pv_expenses") + commission * premium, pv_premiums=premium
        )

    return _equivalence(having_paid(1.0), having_paid(2.0))


def _level(
    entrants: pl.DataFrame, basis: Basis, product: Product, year: int | None, method: Method
) -> pl.DataFrame:
    """The two trial premiums are 1 and 2, because a policy with none would not lapse."""
    one, two = (
        _mixed(entrants.with_columns(premium=premium), basis, product, year, method)
        for premium in (1.0, 2.0)
    )
    return _equivalence(one, two)


def _mixed(
    entrants: pl.DataFrame, basis: Basis, product: Product, year: int | None, method: Method
) -> pl.DataFrame:
    """For each age, the present values of its mix of the sexes."""
    values = entrants.hstack(method(entrants, {product.name: product}, basis, year))
    mixed = (pl.col(PRESENT_VALUES) * pl.col("share")).sum()
    return values.group_by("age", maintain_order=True).agg(mixed).select(PRESENT_VALUES)


def _equivalence(one: pl.DataFrame, two: pl.DataFrame) -> pl.DataFrame:
    """From the values with premiums of 1 and 2: the `gross` and `net` premium, and the `annuity`.

    A premium is null where nothing would be left of it.
    """
    refunds, commission, annuity = (two - one).get_columns()
    benefits, expenses = one["pv_benefits"] - refunds, one["pv_expenses"] - commission

    def premium(cost: pl.Series, left: pl.Series) -> pl.Expr:
        return pl.when(left > _NOTHING).then(cost / left)

    return pl.select(
        gross=premium(benefits + expenses, annuity - refunds - commission),
        net=premium(benefits, annuity - refunds),
        annuity=one["pv_premiums"],
    )
