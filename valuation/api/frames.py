"""Reserves and their analyses with no database.

A column named COLUMN@PURPOSE takes the place of COLUMN for that `purpose`, where it is not null.
"""

import datetime
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

import polars as pl

from valuation.analysis.explain import explanation
from valuation.analysis.explain.covers import together
from valuation.analysis.runoff import in_force as runoff
from valuation.analysis.runoff.shares import project_shares
from valuation.analysis.stress import risk
from valuation.analysis.stress import scenarios as shocks
from valuation.analysis.stress.cover_risk import BoundedRisk, risk_of_lives
from valuation.analysis.stress.scenario_sets import find_scenarios
from valuation.analysis.unpaid_terms import count_unpaid, unpaid_warnings
from valuation.api.arguments import File, by_name, choice, several
from valuation.api.notices import warn_of
from valuation.api.policy_frames import checked, covers_in, overridden_curve
from valuation.bases.review.audit import stale_sources, unused_durations
from valuation.engine import reserves
from valuation.errors import InputError
from valuation.model.basis import Basis
from valuation.model.covers import LIFE, repeated_hashes
from valuation.model.defaults import PURPOSE
from valuation.model.periods import Period
from valuation.model.product import Product
from valuation.model.unpaid import holdings, idle_expenses, unpaid

__all__ = [
    "explain_policy",
    "portfolio_risk",
    "project_shares",
    "run_off",
    "stress",
    "value_policies",
]


def value_policies(
    policies: pl.DataFrame,
    products: Product | Iterable[Product],
    basis: Basis,
    date: datetime.date,
    *,
    purpose: str = PURPOSE,
) -> pl.DataFrame:
    """Each policy's values at the end of `date`, in the same order, all on the one `basis`.

    The columns are `policy_id`, `in_force`, `pv_benefits`, `pv_expenses`, `pv_premiums`, `reserve`
    and `reserve_floored`; then `pv_annuities`, `pv_lump_sums`, `pv_death_benefits` and
    `pv_other_benefits`, which add up to `pv_benefits`; `in_claim`, the engine's `method` and the
    name of the `basis`. An `InputError` names the policies that cannot be valued.
    """
    named, policies = by_name(products), checked(policies, purpose)
    values = reserves.value_policies(policies, named, basis, date)
    warn_of(_unpaid(policies, named, basis, date))
    warn_of(overridden_curve(policies, named, basis))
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
    purpose: str = PURPOSE,
) -> explanation.Explanation:
    """The whole calculation for a frame of one policy, by `month`, `quarter` or `year`.

    With a row for each of several covers, it has their sums, and each one's own in `covers`.
    """
    by = choice(Period, period, "period")
    named, policy = by_name(products), checked(policy, purpose)
    is_one_policy = policy.height > 1 and policy["policy_id"].n_unique() == 1
    if is_one_policy and covers_in(policy).is_empty():
        raise InputError.of(
            "these rows are not the covers of one life",
            f"Give each its own product, and all the same {', '.join(LIFE)}",
            policy_id=policy["policy_id"][0],
        )
    rows = policy.iter_slices(1) if is_one_policy else [policy]
    found = together([explanation.explain_policy(row, named, basis, date, by) for row in rows])
    return replace(found, warnings=(*found.warnings, *_unpaid(policy, named, basis, date)))


def portfolio_risk(
    policies: pl.DataFrame,
    products: Product | Iterable[Product],
    basis: Basis,
    date: datetime.date,
    *,
    purpose: str = PURPOSE,
) -> risk.Risk:
    """The `mean`, `standard_deviation` and `skewness` of the present value of independent lives."""
    named, policies = by_name(products), checked(policies, purpose)
    found = risk_of_lives([(basis, policies)], repeated_hashes([covers_in(policies)]), named, date)
    warn_of([found.warning] if isinstance(found, BoundedRisk) else [])
    warn_of(_unpaid(policies, named, basis, date))
    return found


def run_off(
    policies: pl.DataFrame,
    products: Product | Iterable[Product],
    basis: Basis,
    date: datetime.date,
    *,
    period: str = "year",
    group_by: str | Iterable[str] = (),
    purpose: str = PURPOSE,
    band_years: int = 10,
) -> pl.DataFrame:
    """Lives, cash flows and reserves to extinction, by `month`, `quarter` or `year`.

    `group_by` names policy columns, or `issue_year`, `age` or `age_band`.
    """
    by = choice(Period, period, "period")
    named, policies = by_name(products), checked(policies, purpose)
    found = runoff.run_off([(basis, policies)], named, date, by, several(group_by), band_years)
    warn_of(_unpaid(policies, named, basis, date))
    return found


def stress(
    policies: pl.DataFrame,
    products: Product | Iterable[Product],
    basis: Basis,
    date: datetime.date,
    scenarios: File = "standard",
    *,
    purpose: str = PURPOSE,
) -> pl.DataFrame:
    """`scenario`, `product`, `reserve` and `change`, for a built-in set or a file of scenarios."""
    chosen = find_scenarios(scenarios, date)
    named, policies = by_name(products), checked(policies, purpose)
    found = shocks.stress([(basis, policies)], named, date, chosen)
    warn_of(_unpaid(policies, named, basis, date))
    warn_of(line for told in found.warnings.values() for line in told)
    return found.results


def _unpaid(
    policies: pl.DataFrame, products: Mapping[str, Product], basis: Basis, date: datetime.date
) -> Iterator[str]:
    """What a run would warn of, among the amounts and terms that count for nothing."""
    yield from _unused_amounts(policies, products)
    yield from idle_expenses(basis.expenses, products)
    yield from unpaid_warnings(count_unpaid(policies, products, basis, date))


def _unused_amounts(policies: pl.DataFrame, products: Mapping[str, Product]) -> Iterator[str]:
    held = holdings(policies.columns)
    # Counting by product takes long, and is needless unless the whole frame's counts would warn.
    overall = policies.select(held).to_dicts()
    if any(any(unpaid(product, counts)) for product in products.values() for counts in overall):
        for counts in policies.group_by("product").agg(held).sort("product").to_dicts():
            yield from unpaid(products[counts.pop("product")], counts)
