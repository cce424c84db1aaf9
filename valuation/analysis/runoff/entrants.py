"""A run-off that is open to new business."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from functools import partial
from itertools import chain

import numpy as np
import polars as pl

from valuation.analysis.ageing import basis_after, reissued, single_premiums, years_between
from valuation.analysis.books import (
    Books,
    Products,
    column,
    on_own_curves,
    single_premium_commission,
)
from valuation.analysis.parts import each_book
from valuation.analysis.runoff.derived_groups import BAND_YEARS, with_derived
from valuation.analysis.runoff.in_force import (
    added_up,
    grouping_keys,
    period_ends,
    period_rows,
    with_ceded,
)
from valuation.engine.contract.legs import Kind, When
from valuation.engine.dispatch import contract_of, each_batch
from valuation.engine.inputs.batches import Batch
from valuation.engine.inputs.portfolio import Portfolio
from valuation.engine.inputs.refusals import Refusal, refuse
from valuation.engine.projection import last_date
from valuation.errors import InputError
from valuation.model.added_columns import name_beside
from valuation.model.basis import Basis
from valuation.model.periods import Period
from valuation.model.treaty import Treaty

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
    band_years: int = BAND_YEARS,
    treaties: Sequence[Treaty] = (),
) -> pl.DataFrame:
    """As `run_off`, with a column `business` that tells `in force` from `new`."""
    if BUSINESS in group_by:
        problem = "a run-off with entrants has a column of this name"
        raise InputError.of(problem, "Rename the column when loading the policies", column=BUSINESS)
    keys = grouping_keys([*group_by, BUSINESS])
    discounted = ["pv_net_outgo", *([name_beside(keys, "ceded_pv_net_outgo")] if treaties else [])]

    def dates_from(start: date, basis: Basis, policies: pl.DataFrame) -> list[date]:
        last = max(last_date(policies, basis, start), start + timedelta(days=1))
        return [start, *(end for end in period_ends(on, last, period) if end > start)]

    def in_force(basis: Basis, policies: pl.DataFrame) -> pl.DataFrame:
        policies = policies.with_columns(pl.lit(IN_FORCE).alias(BUSINESS))
        policies = with_derived(policies, keys, on, band_years)
        project = partial(period_rows, dates=dates_from(on, basis, policies), keys=keys)
        return with_ceded(project, policies, products, basis, treaties, keys)

    def cohorts(basis: Basis, plain: Products, sales: pl.DataFrame) -> Iterator[pl.DataFrame]:
        _check_at_issue(sales, basis)
        horizon = date(on.year + entrants.years, 1, 1)
        for number, day in enumerate(period_ends(on, horizon, Period.YEAR)):
            years = years_between(on, day)
            later = basis_after(basis, years)
            policies = reissued(sales, pl.lit(day)).with_columns(
                single_premiums(sales), pl.lit(NEW).alias(BUSINESS)
            )
            policies = with_derived(policies, keys, day, band_years)
            project = partial(_from_issue, dates=dates_from(day, later, policies), keys=keys)
            rows = with_ceded(project, policies, plain, later, treaties, keys)
            discount = float(basis.curve.discount(np.array(years)))
            rows = rows.with_columns(pl.col(discounted) * discount)
            yield rows.with_columns(pl.col(pl.Float64) * (1 + entrants.growth) ** number)

    sold = (
        part for basis, sales in entrants.books for part in on_own_curves(basis, products, sales)
    )
    new = chain.from_iterable(cohorts(*part) for part in sold)
    return added_up(chain(new, each_book(in_force, books)), keys, bool(treaties))


def _from_issue(
    policies: pl.DataFrame,
    products: Products,
    basis: Basis,
    dates: Sequence[date],
    keys: Sequence[str],
) -> pl.DataFrame:
    after_issue = period_rows(policies, products, basis, dates, keys)
    return pl.concat(
        [after_issue, _at_issue(policies, products, basis, dates[0], keys)], how="diagonal"
    )


def _check_at_issue(sales: pl.DataFrame, basis: Basis) -> None:
    first = basis.states.names[0]
    reduced = sales.with_columns(paid_up=column(sales, "paid_up_date").is_not_null())["paid_up"]
    remedy = "Correct it, or leave it out"
    refuse(
        sales,
        [
            Refusal(
                sales["state"].ne(first).fill_null(False).to_numpy(),
                "state",
                f"an entrant starts in the state '{first}'",
                remedy,
            ),
            Refusal(reduced.to_numpy(), "paid_up_date", "an entrant is not paid-up", remedy),
        ],
    )


def _at_issue(
    policies: pl.DataFrame, products: Products, basis: Basis, day: date, keys: Sequence[str]
) -> pl.DataFrame:
    """What is due on the day of issue, which a valuation on that day takes as past."""
    due = {kind: np.zeros(policies.height) for kind in Kind}

    def add(batch: Batch) -> None:
        contract, rows = contract_of(batch), batch.rows
        start = contract.graph.start(contract.lump_sum_paid)
        for leg in contract.legs:
            # Annual time pays in advance whatever would be continuous.
            in_advance = leg.in_advance if leg.frequency else batch.annual
            if leg.when is When.IN_STATUS and in_advance and not leg.windowed:
                amount = leg.amount * contract.profiles.at(leg.level, batch.policy_year)
                amount *= start @ leg.multiples / (leg.frequency or 1)
                for kind, share in leg.counts_as.items():
                    due[kind][rows] += share * amount * (leg.until is None or leg.until > 0)
        single = batch.column("premiums_paid", 0.0)
        commission = single * single_premium_commission(contract.expenses)
        due[Kind.PREMIUMS][rows] += single
        due[Kind.EXPENSES][rows] += contract.expenses.acquisition + commission

    each_batch(Portfolio.in_force(policies, products, basis, day), add)
    benefits = due[Kind.ANNUITIES]
    return policies.select(
        pl.col(keys).cast(pl.String),
        "state",
        period_end="issue_date",
        **{str(kind): amounts for kind, amounts in due.items()},
        benefits=benefits,
        pv_net_outgo=benefits + due[Kind.EXPENSES] - due[Kind.PREMIUMS],
    )
