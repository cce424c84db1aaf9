"""The moments of each policy's present value: benefits and expenses, less premiums."""

from collections.abc import Iterator, Mapping
from datetime import date

import numpy as np
import polars as pl

from valuation.engine.contract.payments import Contract
from valuation.engine.contract.records import records_of
from valuation.engine.dispatch import check, check_solved, contract_of, each_batch
from valuation.engine.exact import moments
from valuation.engine.inputs.batches import CONTINUOUS, Batch
from valuation.engine.inputs.portfolio import Portfolio
from valuation.engine.inputs.rates import rates_of
from valuation.engine.inputs.refusals import Refusal
from valuation.model.basis import Basis
from valuation.model.product import Product

MOMENTS = ("mean", "variance", "third_moment")
#: A policy takes far longer than its reserve does, so small batches keep every core busy.
_BATCH_ROWS = 1024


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

    def solve(batch: Batch) -> None:
        contract, values = contract_of(batch, degree=len(MOMENTS)), found[batch.rows]
        check(batch, _uncovered(contract))
        method = moments.in_annual_time if batch.annual else moments.in_continuous_time
        method(rates, records_of(contract), np.arange(len(batch)), values)
        check_solved(batch, values)
        found[batch.rows], in_force[batch.rows] = values, True

    each_batch(portfolio, solve, _BATCH_ROWS)
    named = {"in_force": in_force} | dict(zip(MOMENTS, found.T, strict=True))
    return portfolio.policies.select("policy_id").hstack(pl.DataFrame(named))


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
