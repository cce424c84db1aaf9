"""Reserves and their analyses with no database."""

import datetime
from collections.abc import Iterable, Iterator, Mapping

import polars as pl

from valuation.analysis.explain import explanation
from valuation.analysis.runoff import in_force as runoff
from valuation.analysis.runoff.shares import project_shares
from valuation.analysis.stress import risk
from valuation.analysis.stress import scenarios as shocks
from valuation.analysis.stress.scenario_sets import find_scenarios
from valuation.api.arguments import File, by_name, choice, several
from valuation.api.notices import warn_of
from valuation.bases.review.audit import stale_sources, unused_durations
from valuation.engine import reserves
from valuation.engine.inputs.refusals import typed
from valuation.errors import InputError, nearest
from valuation.model.basis import Basis
from valuation.model.periods import Period
from valuation.model.policies import COLUMNS, REQUIRED, extra_columns
from valuation.model.product import Product
from valuation.model.unpaid import holdings, unpaid

__all__ = [
    "explain_policy",
    "portfolio_risk",
    "project_shares",
    "run_off",
    "stress",
    "value_policies",
]

# How alike two names are, by difflib's ratio, when one is a slip of the pen for the other.
MISSPELT = 0.85


def value_policies(
    policies: pl.DataFrame, products: Product | Iterable[Product], basis: Basis, date: datetime.date
) -> pl.DataFrame:
    """Each policy's values at the end of `date`, in the same order, all on the one `basis`.

    The columns are `policy_id`, `in_force`, `pv_benefits`, `pv_expenses`, `pv_premiums`, `reserve`
    and `reserve_floored`; then `pv_annuities`, `pv_lump_sums`, `pv_death_benefits` and
    `pv_other_benefits`, which add up to `pv_benefits`; `in_claim`, the engine's `method` and the
    name of the `basis`. An `InputError` names the policies that cannot be valued.
    """
    named, checked = by_name(products), _checked(policies)
    values = reserves.value_policies(checked, named, basis, date)
    warn_of(_unused_amounts(checked, named))
    warn_of(stale_sources(basis.provenance.sources, date))
    warn_of(unused_durations(basis.transitions, named.values()))
    return values.with_columns(basis=pl.lit(basis.name))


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
        if name := nearest(column.strip(), absent, MISSPELT):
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
