"""What the basis expects of each policy over one period."""

from dataclasses import dataclass, fields, replace
from datetime import date, timedelta

import numpy as np
import polars as pl

from valuation.analysis.ageing import plus_months, whole_months
from valuation.analysis.books import Products, by_product, column
from valuation.analysis.runoff.in_force import period_ends
from valuation.engine.projection import project_policies
from valuation.model.arrays import FloatArray
from valuation.model.basis import Basis, Time
from valuation.model.periods import Period
from valuation.model.projection import Workings

#: Few enough policies to hold a projection of each one.
CHUNK_ROWS = 20_000


@dataclass(frozen=True, eq=False)
class Expectation:
    """`lives` and `made_paid_up` are (policy, state) at the period's end; the rest are by policy.

    `lives`, with `dead` last, `lapses` and `expiries` are the chances of every outcome, and
    `made_paid_up` is within `lives`. `detours` is at least the chance of moving more than once.
    Only `pv_net_outgo` is discounted. `outstanding` holds the benefits that annual time has
    incurred but pays on the next anniversary.
    """

    lives: FloatArray
    made_paid_up: FloatArray
    detours: FloatArray
    lapses: FloatArray
    expiries: FloatArray
    premiums: FloatArray
    benefits: FloatArray
    expenses: FloatArray
    pv_net_outgo: FloatArray
    outstanding: FloatArray


def expectation(
    policies: pl.DataFrame, products: Products, basis: Basis, start: date, end: date
) -> Expectation:
    """Project each of some policies from `start` to `end`, and no further.

    Annual time counts a policy year's events on its anniversary, but a snapshot shows them as they
    happen. So those of the year under way at `end` are taken to be spread evenly over it.
    """
    chunks = [_of(some, products, basis, start, end) for some in policies.iter_slices(CHUNK_ROWS)]
    names = (field.name for field in fields(Expectation))
    return Expectation(*(np.concatenate([getattr(one, name) for one in chunks]) for name in names))


def _of(
    policies: pl.DataFrame, products: Products, basis: Basis, start: date, end: date
) -> Expectation:
    annual, rows = basis.time is Time.ANNUAL, np.arange(policies.height)
    ends = [end, *(period_ends(end, end + timedelta(days=1), Period.YEAR) if annual else ())]
    ahead = project_policies(policies, products, basis, start, ends, rows, reserves=False)
    flows = ("lapses", "expiries", "premiums", "benefits", "expenses", "pv_net_outgo")
    totals = {name: getattr(ahead, name)[:, 1].sum(axis=-1) for name in flows}
    paying = policies.with_columns(paying=column(policies, "paid_up_date").is_null())["paying"]
    made_paid_up = ahead.paid_up[:, 1] * paying.to_numpy()[:, None]
    onward = ahead.moves[:, 1, :, :-1].sum(axis=-1) + made_paid_up
    detours = (onward * (ahead.policies[:, 0] == 0)).sum(axis=1)
    lives, nothing = ahead.policies[:, 1].copy(), np.zeros(policies.height)
    expected = Expectation(lives, made_paid_up, detours, outstanding=nothing, **totals)
    if not annual:
        return expected
    surrenders = policies.select(by_product(products, lambda one: float(one.surrender.paid)))
    return _accrued(
        expected, ahead, _share_gone(policies, start, end), surrenders.to_series().to_numpy()
    )


def _share_gone(policies: pl.DataFrame, start: date, end: date) -> FloatArray:
    """Of the policy year under way at `end`, or of its part after `start`."""
    issue = pl.col("issue_date")
    months = whole_months(issue, pl.lit(end)) // 12 * 12
    first = pl.max_horizontal(plus_months(issue, months), start)
    share = (end - first).dt.total_days() / (
        plus_months(issue, months + 12) - first
    ).dt.total_days()
    return policies.select(share).to_series().to_numpy()


def _accrued(
    expected: Expectation, ahead: Workings, share: FloatArray, surrenders: FloatArray
) -> Expectation:
    moves, lapses = ahead.moves[:, 2], ahead.lapses[:, 2]
    net_entries = moves.sum(axis=1) - moves.sum(axis=2) - lapses
    incurred = (ahead.lump_sums + ahead.death_benefits)[:, 2].sum(axis=-1)
    # Nobody lapses on the day of a maturity, so none is among these.
    incurred += surrenders * lapses.any(axis=-1) * ahead.other_benefits[:, 2].sum(axis=-1)
    return replace(
        expected,
        lives=expected.lives + share[:, None] * net_entries,
        made_paid_up=expected.made_paid_up + share[:, None] * ahead.made_paid_up[:, 2],
        lapses=expected.lapses + share * lapses.sum(axis=-1),
        outstanding=share * incurred,
    )
