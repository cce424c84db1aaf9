"""A book's expected cash flows, for the analyses that need no future reserve."""

from dataclasses import dataclass
from datetime import date

import polars as pl

from valuation.analysis.books import Products
from valuation.analysis.runoff.in_force import period_ends
from valuation.engine.projection import last_date, project_totals
from valuation.model.arrays import FloatArray, IntArray
from valuation.model.basis import Basis
from valuation.model.periods import Period


@dataclass(frozen=True, eq=False)
class CashFlows:
    """The run-off's totals (group, period) for the periods that end on `ends`, in all states."""

    ends: list[date]
    benefits: FloatArray
    expenses: FloatArray
    premiums: FloatArray
    pv_net_outgo: FloatArray


def cash_flows(
    policies: pl.DataFrame,
    products: Products,
    basis: Basis,
    today: date,
    period: Period,
    groups: IntArray,
) -> CashFlows:
    """By the method that a run-off would use. `groups` numbers each policy's group, from 0."""
    ends = period_ends(today, last_date(policies, basis, today), period)
    found = project_totals(policies, products, basis, today, ends, groups, reserves=False)
    figures = (found.benefits, found.expenses, found.premiums, found.pv_net_outgo)
    return CashFlows(ends, *(figure[:, 1:].sum(axis=-1) for figure in figures))
