"""The moments of each policy's present value: benefits and expenses, less premiums."""

from collections.abc import Iterator, Mapping
from datetime import date

import numpy as np
import polars as pl

from valuation.engine.contract.payments import Contract
from valuation.engine.contract.records import records_of
from valuation.engine.dispatch import FOR_LIFE, check, check_solved, contract_of, each_batch
from valuation.engine.equations.method import USUAL, Purpose, solve
from valuation.engine.exact.continuous import Asked
from valuation.engine.exact.moments import TERMS, in_annual_time
from valuation.engine.inputs.batches import CONTINUOUS, Batch
from valuation.engine.inputs.portfolio import Portfolio
from valuation.engine.inputs.rates import Rates, rates_of
from valuation.engine.inputs.refusals import Refusal
from valuation.model.arrays import FloatArray
from valuation.model.basis import Basis
from valuation.model.product import Product

MOMENTS = ("mean", "variance", "third_moment")
#: A policy takes far longer than its reserve does, so small batches keep every core busy.
_BATCH_ROWS = 8192
#: What is left of a certain amount's variance, as a share of its square, is rounding error.
_ROUNDING = 1e-10


def policy_moments(
    policies: pl.DataFrame, products: Mapping[str, Product], basis: Basis, date: date
) -> pl.DataFrame:
    """`policy_id`, `in_force`, `mean`, `variance` and the central `third_moment`, in order.

    The arguments are those of `value_policies`, and the mean is its reserve. Every term is covered
    but one, which is refused: a deferred or maximum period on an annuity that is paid continuously.
    """
    portfolio = Portfolio.in_force(policies, products, basis, date)
    rates = rates_of(basis, portfolio.calendar)
    found, in_force = np.zeros((len(portfolio), len(MOMENTS))), np.zeros(len(portfolio), bool)

    def work(batch: Batch) -> None:
        contract = contract_of(batch, degree=len(MOMENTS))
        check(batch, _uncovered(contract))
        series = _series(contract, rates)
        check_solved(batch, series)
        found[batch.rows], in_force[batch.rows] = _central_moments(series), True

    each_batch(portfolio, work, _BATCH_ROWS)
    named = {"in_force": in_force} | dict(zip(MOMENTS, found.T, strict=True))
    return portfolio.policies.select("policy_id").hstack(pl.DataFrame(named))


def _series(contract: Contract, rates: Rates) -> FloatArray:
    """(policy, part of its life, term): the part's share, and then E[Xᵏ]/k! for it."""
    rows = np.arange(len(contract.batch))
    series = np.zeros((len(rows), 2, TERMS))
    if contract.batch.annual:
        in_annual_time(rates, records_of(contract), rows, series)
    else:
        asked = Asked(rows, FOR_LIFE, series.reshape(-1, 2, TERMS, 1), rows < 0)
        solve(contract, rates, rows, asked, Purpose(terms=TERMS), USUAL)
    return series


def _central_moments(series: FloatArray) -> FloatArray:
    """In annual time each is interpolated between anniversaries, just as the reserve is."""
    share, mean, second, third = np.moveaxis(series * [1, 1, 2, 6], -1, 0)
    variance = second - mean**2
    uncertain = variance >= _ROUNDING * second
    central = mean, variance * uncertain, (third - 3 * mean * variance - mean**3) * uncertain
    return np.column_stack([(share * moment).sum(axis=1) for moment in central])


def _uncovered(contract: Contract) -> Iterator[Refusal]:
    batch = contract.batch
    for leg in contract.legs:
        if leg.windowed and leg.frequency == CONTINUOUS:
            yield Refusal(
                np.broadcast_to(leg.amount, len(batch)) != 0,
                "deferred_months" if batch.deferred_months else "max_months",
                "the moments of the present value do not cover this period on a continuous annuity",
                "Use a product that pays monthly",
            )
