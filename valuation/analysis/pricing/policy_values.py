"""A proposal's reserve in each state, on later anniversaries, for a stated premium."""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import polars as pl

from valuation.analysis.ageing import INDEXED, basis_after, levels_of
from valuation.analysis.pricing.premiums import Method, price
from valuation.analysis.pricing.proposal import TERMS, Proposal
from valuation.engine.dispatch import contract_of, each_batch
from valuation.engine.inputs.batches import Batch
from valuation.engine.inputs.portfolio import Portfolio
from valuation.engine.reserves import value_at_issue
from valuation.errors import InputError
from valuation.model.basis import Basis
from valuation.model.curve import DAYS_A_YEAR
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
    With no premium, refunds and surrenders are of the single premium that `price` gives.
    """
    if premium != 0 and product.premium is None:
        remedy = "Add a [premium] section to it, or give no premium"
        raise InputError.of(f"product '{product.name}' has no level premium", remedy)
    states = pl.DataFrame({"state": basis.states.living})
    at_issue = proposal.entrants(product).join(states, how="cross", maintain_order="left_right")
    at_issue = at_issue.with_columns(premium=pl.lit(premium, pl.Float64))
    if premium == 0 and (product.cover.refund_premiums or product.surrender.premium_share):
        paid = price(basis, product, proposal, method).single_premium
        if math.isnan(paid):
            problem = f"no single premium of product '{product.name}' can pay for its benefits"
            raise InputError.of(problem, "Give a level premium")
        at_issue = at_issue.with_columns(premiums_paid=pl.lit(paid, pl.Float64))

    def on_anniversary(year: int) -> pl.DataFrame:
        _check(year, basis, proposal)
        entrants = _entrants_after(at_issue, basis, product, proposal.year, year)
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


def _entrants_after(
    entrants: pl.DataFrame, basis: Basis, product: Product, issued: int | None, years: int
) -> pl.DataFrame:
    """Each contract on an anniversary, with what is left of its terms, and that year's amounts."""
    portfolio = Portfolio.at_issue(entrants, {product.name: product}, basis, issued)
    amounts = {name: np.zeros(len(portfolio)) for name in (*INDEXED, "premiums_paid")}

    def carry(batch: Batch) -> None:
        contract, year = contract_of(batch), np.full(len(batch), years)
        for name, level in levels_of(contract).items():
            blank = product.surrender.value if name == "surrender_value" else None
            rise = np.nan_to_num(contract.profiles.at(level, year), nan=1.0)
            amounts[name][batch.rows] = batch.column(name, blank) * rise

    each_batch(portfolio, carry)
    later = entrants.with_columns(
        (pl.col(TERMS) - years).clip(lower_bound=0),
        **{name: amounts[name] for name in INDEXED},
        age=pl.col("age") + years,
        policy_year=years,
    )
    # A term that is over counts as 0, which no longer says when the premiums stopped.
    stopped = (entrants["premium_term"].fill_null(math.inf) - years).to_numpy() * DAYS_A_YEAR
    now = Portfolio.at_issue(later, {product.name: product}, basis, issued and issued + years)

    def add_up(batch: Batch) -> None:
        amounts["premiums_paid"][batch.rows] = contract_of(batch).premiums_paid

    each_batch(replace(now, columns=now.columns | {"premium_end_date": stopped}), add_up)
    return later.with_columns(premiums_paid=amounts["premiums_paid"])
