"""Premiums, and reserves by state, for a contract that is yet to be issued."""

import datetime
import math
from collections.abc import Iterable
from dataclasses import replace
from enum import StrEnum

import polars as pl

from valuation.analysis.pricing import policy_values as by_state
from valuation.analysis.pricing import premiums as pricing
from valuation.analysis.pricing.inception import by_inception
from valuation.analysis.pricing.proposal import Proposal
from valuation.analysis.pricing.scenario_prices import scenario_tariffs
from valuation.analysis.pricing.stepping import Scheme, Stepping
from valuation.analysis.stress.scenario_sets import find_scenarios
from valuation.api.arguments import File, choice
from valuation.api.notices import warn_of
from valuation.bases.review.audit import unused_durations
from valuation.engine import reserves
from valuation.errors import InputError
from valuation.model.basis import Basis
from valuation.model.product import Product

__all__ = ["Proposal", "policy_values", "price", "tariff"]

_NO_SINGLE_PREMIUM = "there is no single premium: commission, refunds and surrenders take it all."


class _MethodName(StrEnum):
    EXACT = "exact"
    EULER = "euler"
    RK4 = "rk4"
    INCEPTION = "inception-annuity"


def price(
    basis: Basis,
    product: Product,
    proposal: Proposal,
    *,
    method: str = "exact",
    step: float | None = None,
) -> pricing.Price:
    """The `single_premium` and the yearly `level_premium`, by equivalence.

    `method` is `exact`, `inception-annuity`, or `euler` or `rk4` with a `step` in years (1/12).
    """
    proposal, cautions = _prepared(basis, product, proposal)
    warn_of(cautions)
    found = pricing.price(basis, product, proposal, _solver(method, step))
    warn_of([_NO_SINGLE_PREMIUM] if math.isnan(found.single_premium) else [])
    return found


def tariff(
    basis: Basis,
    product: Product,
    proposal: Proposal,
    ages: Iterable[float],
    *,
    scenarios: File | None = None,
    method: str = "exact",
    step: float | None = None,
) -> pl.DataFrame:
    """As `price`, with a row for each of `ages`, and for each of any `scenarios`."""
    proposal, cautions = _prepared(basis, product, proposal)
    warn_of(cautions)
    solver = _solver(method, step)
    if scenarios is None:
        prices = pricing.tariff(basis, product, proposal, ages, solver)
    else:
        chosen = find_scenarios(scenarios)
        stressed = scenario_tariffs(basis, product, proposal, list(ages), chosen, solver)
        warn_of(stressed.warnings)
        prices = stressed.prices
    warn_of([_NO_SINGLE_PREMIUM] if prices["single_premium"].has_nulls() else [])
    return prices


def policy_values(
    basis: Basis,
    product: Product,
    proposal: Proposal,
    premium: float,
    years: Iterable[int] = (0,),
    *,
    method: str = "exact",
    step: float | None = None,
) -> pl.DataFrame:
    """The reserve in each state, `years` after issue, for a yearly `premium`."""
    proposal, cautions = _prepared(basis, product, proposal)
    warn_of(cautions)
    return by_state.policy_values(basis, product, proposal, premium, years, _solver(method, step))


def _prepared(basis: Basis, product: Product, proposal: Proposal) -> tuple[Proposal, list[str]]:
    """The proposal, with a year of issue if the basis or product needs one; and what to warn of."""
    cautions = [*unused_durations(basis.transitions, [product]), *proposal.warnings(product)]
    revised = product.premium is not None and bool(product.premium.revisions)
    if proposal.year is not None or (basis.transitions.first_year is None and not revised):
        return proposal, cautions
    year = datetime.date.today().year
    taken = f"the year of issue is taken as {year}. For another, give --year, or year in Python."
    return replace(proposal, year=year), [taken, *cautions]


def _solver(method: str, step: float | None) -> pricing.Method:
    chosen = choice(_MethodName, method, "method")
    if chosen in (_MethodName.EULER, _MethodName.RK4):
        return Stepping(Scheme(chosen)) if step is None else Stepping(Scheme(chosen), step)
    if step is not None:
        remedy = "Choose the method 'euler' or 'rk4', or leave out the step"
        raise InputError.of(f"the {chosen} method takes no step", remedy, key="step")
    return reserves.value_at_issue if chosen is _MethodName.EXACT else by_inception
