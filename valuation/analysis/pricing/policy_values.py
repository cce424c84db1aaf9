"""A proposal's reserve in each state, on later anniversaries, for a stated premium."""

import math
from collections.abc import Iterable

import polars as pl

from valuation.analysis.ageing import basis_after
from valuation.analysis.pricing.premiums import Method
from valuation.analysis.pricing.proposal import TERMS, Proposal
from valuation.engine.reserves import value_at_issue
from valuation.errors import InputError
from valuation.model.basis import Basis
from valuation.model.product import Product


def policy_values(
    basis: Basis,
    product: Product,
    proposal: Proposal,
    premium: float,
    years: Iterable[int] = (0,),
    method: Method = value_at_issue,
) -> pl.DataFrame:
    """`year`, `sex`, `state`, the present values and `reserve`, so many `years` after issue.

    `premium` is the first year's. A reserve stands after the annuity in arrears then due and before
    the premium, in the money of its own date. In a claim state, the claim has just begun.
    """
    if premium != 0 and product.premium is None:
        remedy = "Add a [premium] section to it, or give no premium"
        raise InputError.of(f"product '{product.name}' has no level premium", remedy)
    states = pl.DataFrame({"state": basis.states.living})
    at_issue = proposal.entrants(product).join(states, how="cross", maintain_order="left_right")
    at_issue = at_issue.with_columns(premium=pl.lit(premium, pl.Float64))

    def on_anniversary(year: int) -> pl.DataFrame:
        _check(year, basis, proposal)
        entrants = _entrants_after(at_issue, product, year)
        calendar_year = None if proposal.year is None else proposal.year + year
        values = method(entrants, {product.name: product}, basis_after(basis, year), calendar_year)
        return entrants.select(pl.lit(year).alias("year"), "sex", "state").hstack(values)

    reserve = pl.col("pv_benefits") + pl.col("pv_expenses") - pl.col("pv_premiums")
    return pl.concat(map(on_anniversary, years)).with_columns(reserve=reserve)


def _check(year: int, basis: Basis, proposal: Proposal) -> None:
    length = min(proposal.term or math.inf, basis.limiting_age - proposal.age)
    if not 0 <= year < length:
        remedy = f"Give a whole number of years, from 0 and below {length:g}"
        raise InputError.of(
            "the policy is not in force on that anniversary", remedy, value=f"{year}"
        )


def _entrants_after(entrants: pl.DataFrame, product: Product, years: int) -> pl.DataFrame:
    """Each contract on an anniversary, with what is left of its terms and its amounts indexed."""
    indexed = [
        pl.col(amount) * (1 + section.indexation) ** years
        for amount in ("premium", "annuity", "lump_sum", "death_benefit")
        if (section := getattr(product, amount)) is not None
    ]
    return entrants.with_columns(
        *indexed,
        (pl.col(TERMS) - years).clip(lower_bound=0),
        age=pl.col("age") + years,
        policy_year=years,
    )
