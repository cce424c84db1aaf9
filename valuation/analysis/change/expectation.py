"""What the basis expects of each policy over one period."""

from dataclasses import dataclass, replace
from datetime import date, timedelta

import numpy as np
import polars as pl

from valuation.analysis.ageing import plus_months, whole_months
from valuation.analysis.books import Products
from valuation.analysis.runoff.in_force import period_ends
from valuation.engine.projection import project_policies
from valuation.model.arrays import FloatArray
from valuation.model.basis import Basis, Time
from valuation.model.periods import Period
from valuation.model.projection import Workings


@dataclass(frozen=True, eq=False)
class Expectation:
    """`lives` and `reserve` are (policy, state) at the period's end; the rest are by policy.

    `lives`, with `dead` last, `lapses` and `expiries` are the chances of every outcome. Only
    `pv_net_outgo` is discounted. `outstanding` holds the benefits that annual time has incurred
    but pays on the next anniversary; `reserve`, in annual time, takes no account of those events.
    """

    lives: FloatArray
    reserve: FloatArray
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
    """Project each policy from `start` to `end`.

    Annual time counts a policy year's events on its anniversary, but a snapshot shows them as they
    happen. So those of the year under way at `end` are taken to be spread evenly over it.
    """
    annual = basis.time is Time.ANNUAL
    ends = [end, *(period_ends(end, end + timedelta(days=1), Period.YEAR) if annual else ())]
    ahead = project_policies(policies, products, basis, start, ends, np.arange(policies.height))
    flows = ("lapses", "expiries", "premiums", "benefits", "expenses", "pv_net_outgo")
    totals = {name: getattr(ahead, name)[:, 1].sum(axis=-1) for name in flows}
    expected = Expectation(
        ahead.policies[:, 1], ahead.reserve[:, 1], outstanding=np.zeros(policies.height), **totals
    )
    return _accrued(expected, ahead, _share_gone(policies, start, end)) if annual else expected


def _share_gone(policies: pl.DataFrame, start: date, end: date) -> FloatArray:
    """Of the policy year under way at `end`, or of its part after `start`."""
    issue = pl.col("issue_date")
    months = whole_months(issue, pl.lit(end)) // 12 * 12
    first = pl.max_horizontal(plus_months(issue, months), start)
    share = (end - first).dt.total_days() / (
        plus_months(issue, months + 12) - first
    ).dt.total_days()
    return policies.select(share).to_series().to_numpy()


def _accrued(expected: Expectation, ahead: Workings, share: FloatArray) -> Expectation:
    moves, lapses = ahead.moves[:, 2], ahead.lapses[:, 2]
    net_entries = moves.sum(axis=1) - moves.sum(axis=2) - lapses
    return replace(
        expected,
        lives=expected.lives + share[:, None] * net_entries,
        lapses=expected.lapses + share * lapses.sum(axis=-1),
        outstanding=share * (ahead.lump_sums + ahead.death_benefits)[:, 2].sum(axis=-1),
    )
