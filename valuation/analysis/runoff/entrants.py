"""A run-off that is open to new business."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from itertools import chain

import numpy as np
import polars as pl

from valuation.analysis.ageing import basis_after, reissued, years_between
from valuation.analysis.books import Books, Products, by_product, column, on_own_curves, own_term
from valuation.analysis.runoff.in_force import (
    added_up,
    grouping_keys,
    period_ends,
    period_rows,
)
from valuation.engine.projection import last_date
from valuation.errors import FAULTS_SHOWN, Fault, InputError
from valuation.model.basis import Basis, Time
from valuation.model.periods import Period
from valuation.model.product import Product

BUSINESS, IN_FORCE, NEW = "business", "in force", "new"
MAX_YEARS = 100


@dataclass(frozen=True, eq=False)
class Entrants:
    """One year's sales, made again on each of the next `years` anniversaries of the valuation date.

    Each policy keeps its age at issue, terms and amounts. The volume rises by `growth` a year.
    """

    books: Sequence[tuple[Basis, pl.DataFrame]]
    years: int = 1
    growth: float = 0.0

    def __post_init__(self) -> None:
        if not (1 <= self.years <= MAX_YEARS and -1 < self.growth < 1):
            raise InputError.of(
                f"new business cannot run for {self.years} years with a growth of {self.growth}",
                f"Give from 1 to {MAX_YEARS} years, and the growth per 1: 0.05 for 5%",
            )


def run_off_with_entrants(
    books: Books,
    products: Products,
    on: date,
    entrants: Entrants,
    period: Period = Period.YEAR,
    group_by: Sequence[str] = (),
) -> pl.DataFrame:
    """As `run_off`, with a column `business` that tells `in force` from `new`."""
    if BUSINESS in group_by:
        problem = "a run-off with entrants has a column of this name"
        raise InputError.of(problem, "Rename the column when loading the policies", column=BUSINESS)
    keys = grouping_keys([*group_by, BUSINESS])

    def dates_from(start: date, basis: Basis, policies: pl.DataFrame) -> list[date]:
        last = max(last_date(policies, basis, start), start + timedelta(days=1))
        return [start, *(end for end in period_ends(on, last, period) if end > start)]

    def in_force(basis: Basis, policies: pl.DataFrame) -> pl.DataFrame:
        policies = policies.with_columns(pl.lit(IN_FORCE).alias(BUSINESS))
        return period_rows(policies, products, basis, dates_from(on, basis, policies), keys)

    def cohorts(basis: Basis, plain: Products, sales: pl.DataFrame) -> Iterator[pl.DataFrame]:
        _check_at_issue(sales, basis)
        horizon = date(on.year + entrants.years, 1, 1)
        for number, day in enumerate(period_ends(on, horizon, Period.YEAR)):
            years = years_between(on, day)
            later = basis_after(basis, years)
            policies = reissued(sales, pl.lit(day)).with_columns(pl.lit(NEW).alias(BUSINESS))
            after_issue = period_rows(
                policies, plain, later, dates_from(day, later, policies), keys
            )
            rows = pl.concat([after_issue, _at_issue(policies, plain, later, keys)], how="diagonal")
            discount = float(basis.curve.discount(np.array(years)))
            rows = rows.with_columns(pl.col("pv_net_outgo") * discount)
            yield rows.with_columns(pl.col(pl.Float64) * (1 + entrants.growth) ** number)

    sold = (
        part for basis, sales in entrants.books for part in on_own_curves(basis, products, sales)
    )
    new = chain.from_iterable(cohorts(*part) for part in sold)
    return added_up(chain(new, (in_force(*book) for book in books)), keys)


def _check_at_issue(sales: pl.DataFrame, basis: Basis) -> None:
    first = basis.states.names[0]
    others = sales.filter(pl.col("state") != first).select("policy_id", "state")
    problem, remedy = f"an entrant starts in the state '{first}'", "Correct it, or leave it out"
    if others.height:
        faults = (
            Fault(problem, remedy, policy_id=policy, column="state", value=state)
            for policy, state in others.head(FAULTS_SHOWN).iter_rows()
        )
        raise InputError(faults, others.height)


def _at_issue(
    policies: pl.DataFrame, products: Products, basis: Basis, keys: Sequence[str]
) -> pl.DataFrame:
    """The first premium and its expenses, which a valuation on the day of issue takes as past."""
    annual, first = basis.time is Time.ANNUAL, basis.states.names[0]

    def frequency(product: Product) -> int | None:
        given = product.premium and product.premium.frequency
        return None if given == "continuous" else given or (1 if annual else 12)

    def pays(product: Product) -> float:
        return float(product.premium is not None and first in (product.premium.states or (first,)))

    instalments = own_term(policies, "premium_frequency", products, frequency)
    running = (column(policies, "premium_end_date") > pl.col("issue_date")).fill_null(True)
    due = column(policies, "premium") * by_product(products, pays) * running
    premiums = (due / instalments).fill_null(0)
    expenses = premiums * basis.expenses.premium_share + basis.expenses.per_policy * annual
    return policies.select(
        pl.col(keys).cast(pl.String),
        "state",
        period_end="issue_date",
        premiums=premiums,
        expenses=expenses,
        pv_net_outgo=expenses - premiums,
    )
