"""Prices and reserves with no database."""

import datetime
from collections.abc import Iterable, Iterator, Mapping
from difflib import get_close_matches
from enum import StrEnum

import polars as pl

from valuation.analysis.explain import explanation
from valuation.analysis.pricing import policy_values as by_state
from valuation.analysis.pricing import premiums as pricing
from valuation.analysis.pricing.inception import by_inception
from valuation.analysis.pricing.proposal import Proposal
from valuation.analysis.pricing.scenario_prices import scenario_tariffs
from valuation.analysis.pricing.stepping import Scheme, Stepping
from valuation.analysis.runoff import in_force as runoff
from valuation.analysis.runoff.shares import project_shares
from valuation.analysis.stress import risk
from valuation.analysis.stress import scenarios as shocks
from valuation.analysis.stress.scenario_sets import find_scenarios
from valuation.api.arguments import File, by_name, choice, several, warn_of
from valuation.bases.review.audit import stale_sources, unused_durations
from valuation.engine import reserves
from valuation.engine.refusals import typed
from valuation.errors import InputError
from valuation.model.basis import Basis
from valuation.model.periods import Period
from valuation.model.policies import COLUMNS, REQUIRED, extra_columns
from valuation.model.product import Product
from valuation.model.unpaid import holdings, unpaid

__all__ = [
    "Proposal",
    "explain_policy",
    "policy_values",
    "portfolio_risk",
    "price",
    "project_shares",
    "run_off",
    "stress",
    "tariff",
    "value_policies",
]

# How alike two names are, by difflib's ratio, when one is a slip of the pen for the other.
MISSPELT = 0.85


class _Method(StrEnum):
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
    warn_of(_price_warnings(basis, product, proposal))
    return pricing.price(basis, product, proposal, _solver(method, step))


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
    warn_of(_price_warnings(basis, product, proposal))
    solver = _solver(method, step)
    if scenarios is None:
        return pricing.tariff(basis, product, proposal, ages, solver)
    chosen = find_scenarios(scenarios)
    stressed = scenario_tariffs(basis, product, proposal, list(ages), chosen, solver)
    warn_of(stressed.warnings)
    return stressed.prices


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
    warn_of(_price_warnings(basis, product, proposal))
    return by_state.policy_values(basis, product, proposal, premium, years, _solver(method, step))


def value_policies(
    policies: pl.DataFrame, products: Product | Iterable[Product], basis: Basis, date: datetime.date
) -> pl.DataFrame:
    """Each policy's values at the end of `date`, in the same order, all on the one `basis`.

    The columns are `policy_id`, `in_force`, `pv_benefits`, `pv_expenses`, `pv_premiums`, `reserve`
    and `reserve_floored`. An `InputError` names the policies that cannot be valued.
    """
    named, checked = by_name(products), _checked(policies)
    values = reserves.value_policies(checked, named, basis, date)
    warn_of(_unused_amounts(checked, named))
    warn_of(stale_sources(basis.provenance.sources, date))
    warn_of(unused_durations(basis.transitions, named.values()))
    return values


def explain_policy(
    policy: pl.DataFrame,
    products: Product | Iterable[Product],
    basis: Basis,
    date: datetime.date,
    *,
    period: str = "year",
) -> explanation.Explanation:
    """The whole calculation for a frame of one policy, by `month`, `quarter` or `year`."""
    by = choice(Period, period, "period")
    return explanation.explain_policy(_checked(policy), by_name(products), basis, date, by)


def portfolio_risk(
    policies: pl.DataFrame, products: Product | Iterable[Product], basis: Basis, date: datetime.date
) -> risk.Risk:
    """The `mean`, `standard_deviation` and `skewness` of the present value of independent lives."""
    return risk.portfolio_risk([(basis, _checked(policies))], by_name(products), date)


def run_off(
    policies: pl.DataFrame,
    products: Product | Iterable[Product],
    basis: Basis,
    date: datetime.date,
    *,
    period: str = "year",
    group_by: str | Iterable[str] = (),
) -> pl.DataFrame:
    """Lives, cash flows and reserves to extinction, by `month`, `quarter` or `year`."""
    by = choice(Period, period, "period")
    return runoff.run_off(
        [(basis, _checked(policies))], by_name(products), date, by, several(group_by)
    )


def stress(
    policies: pl.DataFrame,
    products: Product | Iterable[Product],
    basis: Basis,
    date: datetime.date,
    scenarios: File = "standard",
) -> pl.DataFrame:
    """`scenario`, `product`, `reserve` and `change`, for a built-in set or a file of scenarios."""
    chosen = find_scenarios(scenarios, date)
    found = shocks.stress([(basis, _checked(policies))], by_name(products), date, chosen)
    warn_of(line for told in found.warnings.values() for line in told)
    return found.results


def _checked(policies: pl.DataFrame) -> pl.DataFrame:
    """The policies in their proper types. A misspelt amount would pass for 0, so it is refused."""
    absent = [n for n, known in COLUMNS.items() if n not in policies and not known.exact_name]
    for column in extra_columns(policies.columns):
        for name in get_close_matches(column.strip().lower(), absent, n=1, cutoff=MISSPELT):
            remedy = f"Name it '{name}', or give a column of your own a more distinct name"
            raise InputError.of(f"this looks like '{name}'", remedy, column=column)
    return typed(policies, REQUIRED)


def _unused_amounts(policies: pl.DataFrame, products: Mapping[str, Product]) -> Iterator[str]:
    held = holdings(policies.columns)
    # Counting by product takes long, and is needless unless the whole frame's counts would warn.
    overall = policies.select(held).to_dicts()
    if any(any(unpaid(product, counts)) for product in products.values() for counts in overall):
        for counts in policies.group_by("product").agg(held).sort("product").to_dicts():
            yield from unpaid(products[counts.pop("product")], counts)


def _price_warnings(basis: Basis, product: Product, proposal: Proposal) -> list[str]:
    return [*unused_durations(basis.transitions, [product]), *proposal.warnings(product)]


def _solver(method: str, step: float | None) -> pricing.Method:
    chosen = choice(_Method, method, "method")
    if chosen in (_Method.EULER, _Method.RK4):
        return Stepping(Scheme(chosen)) if step is None else Stepping(Scheme(chosen), step)
    if step is not None:
        remedy = "Choose the method 'euler' or 'rk4', or leave out the step"
        raise InputError.of(f"the {chosen} method takes no step", remedy, key="step")
    return reserves.value_at_issue if chosen is _Method.EXACT else by_inception
