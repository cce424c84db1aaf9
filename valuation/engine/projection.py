"""The expected future of a set of policies: lives, cash flows and reserves, date by date."""

from collections.abc import Mapping, Sequence
from datetime import date, timedelta

import numpy as np
import polars as pl

from valuation.engine.contract import totals as item
from valuation.engine.contract.legs import Kind
from valuation.engine.contract.records import records_of, shares_of
from valuation.engine.dispatch import BATCH_ROWS, check_solved, contract_of, each_batch
from valuation.engine.equations.method import FINE, USUAL, Fineness, Purpose, solve
from valuation.engine.exact import annual
from valuation.engine.exact.continuous import Asked
from valuation.engine.inputs.batches import Batch, numbered
from valuation.engine.inputs.portfolio import Portfolio
from valuation.engine.inputs.rates import rates_of
from valuation.errors import InputError
from valuation.model.arrays import FloatArray, IntArray
from valuation.model.basis import Basis, Time
from valuation.model.product import Product
from valuation.model.projection import Projection, Workings

#: The most numbers in a batch's totals, where each policy may be a group.
_MOST_TOTALS = 4_000_000
_ITEMS = {
    "policies": item.POLICIES,
    "paid_up": item.PAID_UP,
    "reserve": item.RESERVE,
    "state_reserves": item.STATE_RESERVES,
    "pv_net_outgo": item.PV_NET_OUTGO,
    "new_claims": item.NEW_CLAIMS,
    "deaths": item.DEATHS,
    "lapses": item.LAPSES,
    "made_paid_up": item.MADE_PAID_UP,
    "expiries": item.EXPIRIES,
}
_SIGNED = ("reserve", "state_reserves", "pv_net_outgo")


def project_policies(
    policies: pl.DataFrame,
    products: Mapping[str, Product],
    basis: Basis,
    date: date,
    period_ends: Sequence[date],
    groups: IntArray,
    *,
    reserves: bool = True,
) -> Workings:
    """Project the policies in force at the end of `date` to each of the rising `period_ends`.

    `groups` numbers each policy's group, from 0. Every policy is followed on its own dates. Without
    `reserves`, which are then NaN, that is only to the last period's end, and so is far quicker.
    """
    portfolio, days = Portfolio.in_force(policies, products, basis, date), _days(date, period_ends)
    purpose = Purpose(run_off=True, reserves=reserves, workings=True)
    named, moves = _project(portfolio, days, groups, purpose, FINE)
    moves[..., -1] = named["deaths"]
    return Workings(**named, moves=moves)


def project_totals(
    policies: pl.DataFrame,
    products: Mapping[str, Product],
    basis: Basis,
    date: date,
    period_ends: Sequence[date],
    groups: IntArray,
    *,
    reserves: bool = True,
) -> Projection:
    """As `project_policies`, for a whole book: with no workings, and in longer steps."""
    portfolio, days = Portfolio.in_force(policies, products, basis, date), _days(date, period_ends)
    named, _ = _project(portfolio, days, groups, Purpose(run_off=True, reserves=reserves), USUAL)
    del named["state_reserves"]
    return Projection(**named)


def _days(date: date, period_ends: Sequence[date]) -> FloatArray:
    days = np.array([0, *((end - date).days for end in period_ends), np.inf])
    if (np.diff(days) <= 0).any():
        raise InputError.of("the periods are out of order", f"Give rising dates after {date}")
    return days


def _project(
    portfolio: Portfolio, days: FloatArray, groups: IntArray, purpose: Purpose, fineness: Fineness
) -> tuple[dict[str, FloatArray], FloatArray]:
    """The figures (group, date, state) by name, and the moves between living states."""
    if len(groups) != len(portfolio) or groups.min(initial=0) < 0:
        raise InputError.of("the groups do not fit", "Number each policy's group, from 0")
    rates, living = (
        rates_of(portfolio.basis, portfolio.calendar),
        len(portfolio.basis.states.living),
    )
    first_leg, dates = item.MOVES + living, len(days) - 1
    days = days if purpose.reserves else days[:dates]

    def project(batch: Batch) -> tuple[IntArray, FloatArray]:
        contract = contract_of(batch)
        numbers, models = numbered([groups[batch.rows]])
        totals = np.zeros((len(models), len(days), first_leg + len(contract.legs), living))
        rows, values = np.arange(len(batch)), np.zeros((len(batch), len(contract.legs)))
        if batch.annual:
            annual.follow(rates, records_of(contract), rows, numbers, days, totals, values)
        else:
            asked = Asked(numbers, days, totals, rows < 0)
            solve(contract, rates, rows, asked, purpose, fineness)
            values[asked.failed] = np.nan
        check_solved(batch, values)
        check_solved(batch, totals, numbers)
        cash = shares_of(contract).T @ totals[:, :dates, first_leg:]
        return groups[batch.rows[models]], np.concatenate([totals[:, :dates, :first_leg], cash], 2)

    count = int(groups.max(initial=-1)) + 1
    totals = np.zeros((count, dates, first_leg + len(Kind), living + 1))
    at_once = _MOST_TOTALS // totals[:1].size if count else 1
    most = BATCH_ROWS if count <= at_once else max(at_once, 64)
    for present, some in each_batch(portfolio, project, most, groups if count > at_once else None):
        totals[present, :, :, :-1] += some
    places = _ITEMS | {str(kind): first_leg + number for number, kind in enumerate(Kind)}
    named = {name: totals[:, :, place] for name, place in places.items()}
    for name in named.keys() - _SIGNED:
        # Where next to nobody is left, a trace below 0 can remain.
        np.maximum(named[name], 0, out=named[name])
    for name in () if purpose.reserves else ("reserve", "state_reserves"):
        named[name][:] = np.nan
    named["policies"][..., -1] = named["deaths"].sum(axis=-1).cumsum(axis=1)
    moves = np.zeros((count, dates, living + 1, living + 1))
    moves[..., :-1] = totals[:, :, item.MOVES : first_leg].swapaxes(2, 3)
    return named, moves


def last_date(policies: pl.DataFrame, basis: Basis, date: date) -> date:
    """A date by which every policy has ended: its end date, or the limiting age."""
    # In annual time the limiting age is reached on an anniversary, up to a year after the birthday.
    years = basis.limiting_age + (basis.time is Time.ANNUAL)
    limit = pl.col("birth_date").dt.offset_by(f"{years}y")
    end = pl.col("end_date").cast(pl.Date) if "end_date" in policies else pl.lit(None, pl.Date)
    # Of the policies for life, only the youngest need be looked at.
    dates = policies.select("birth_date", end_date=end)
    deciding = pl.concat([dates.drop_nulls(), dates.filter(pl.col("end_date").is_null()).max()])
    last = deciding.select(pl.min_horizontal(limit, "end_date").max()).item()
    return max(last or date, date + timedelta(days=1))
