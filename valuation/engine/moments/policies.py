"""The moments of each policy's present value: benefits and expenses, less premiums."""

from collections.abc import Mapping
from datetime import date

import numpy as np
import polars as pl

from valuation.engine.book import Book
from valuation.engine.catalogue import CONTINUOUS, Records
from valuation.engine.chunks import in_chunks
from valuation.engine.compiled import kernel
from valuation.engine.contract import contract_of
from valuation.engine.moments import annual, continuous
from valuation.engine.portfolio import Portfolio
from valuation.engine.refusals import Refusal, refuse
from valuation.engine.solver import Solver
from valuation.engine.tables import Tables
from valuation.errors import InputError
from valuation.model.arrays import FloatArray, IntArray
from valuation.model.basis import Basis, Time
from valuation.model.product import Product

MOMENTS = ("mean", "variance", "third_moment")
#: A policy takes far longer than its reserve does, so small chunks keep every core busy.
CHUNK_ROWS = 1024


def policy_moments(
    policies: pl.DataFrame, products: Mapping[str, Product], basis: Basis, date: date
) -> pl.DataFrame:
    """`policy_id`, `in_force`, `mean`, `variance` and the central `third_moment`, in order.

    The arguments are those of `value_policies`, and the mean is its reserve. Every term is covered
    but two, which are refused: rates that depend on a claim's duration, and a deferred or maximum
    period on an annuity that is paid continuously.
    """
    if len(basis.transitions.durations) > 1:
        raise InputError.of(
            f"the rates of basis '{basis.name}' depend on a claim's duration, which the moments "
            "of the present value do not cover",
            "Use a run on a basis with no duration column",
        )
    portfolio = Portfolio.in_force(policies, products, basis, date)
    policies, solver = portfolio.policies, Solver(portfolio)
    solve = _in_annual_time if basis.time is Time.ANNUAL else _in_continuous_time

    def of_chunk(rows: IntArray) -> pl.DataFrame:
        book = portfolio.book(rows)
        periods = ("deferred_months", "max_months")
        refuse(policies, [_uncovered(book, period) for period in periods], rows)
        values = np.zeros((len(book), len(MOMENTS)))
        for batch in solver.batches(book):
            part, found = batch.book, values[batch.rows]
            solve(batch.tables, part.records, part.annuities, part.claims, found)
            values[batch.rows] = found
        portfolio.refuse_unsolved(book, values)
        named = {"policy_id": policies["policy_id"][rows], "in_force": book.in_force}
        return pl.DataFrame(named | dict(zip(MOMENTS, values.T, strict=True)))

    schema = {"policy_id": pl.String, "in_force": pl.Boolean} | dict.fromkeys(MOMENTS, pl.Float64)
    chunks = in_chunks(of_chunk, np.arange(len(portfolio)), CHUNK_ROWS)
    return pl.concat([pl.DataFrame(schema=schema), *chunks])


def _uncovered(book: Book, period: str) -> Refusal:
    continuous_annuity = book.in_force & (book.records["annuity_frequency"] == CONTINUOUS)
    return Refusal(
        continuous_annuity & (book.records[period] > 0),
        period,
        "the moments of the present value do not cover this period on a continuous annuity",
        "Use a product that pays monthly",
    )


@kernel
def _in_continuous_time(
    tables: Tables, records: Records, annuities: FloatArray, claims: FloatArray, found: FloatArray
) -> None:
    for row in range(len(records)):
        contract = contract_of(tables, records[row], annuities, claims, row)
        found[row, 0], found[row, 1], found[row, 2] = continuous.moments(tables, contract)


@kernel
def _in_annual_time(
    tables: Tables, records: Records, annuities: FloatArray, claims: FloatArray, found: FloatArray
) -> None:
    for row in range(len(records)):
        contract = contract_of(tables, records[row], annuities, claims, row)
        found[row, 0], found[row, 1], found[row, 2] = annual.moments(tables, contract)
