"""Present values and reserves, policy by policy."""

from collections.abc import Mapping, Sequence
from datetime import date

import numpy as np
import polars as pl

from valuation.engine.chunks import in_chunks, like_together
from valuation.engine.compiled import kernel
from valuation.engine.portfolio import Portfolio
from valuation.engine.solver import Solver
from valuation.errors import InputError
from valuation.model.arrays import FloatArray, IntArray
from valuation.model.basis import Basis
from valuation.model.curve import DAYS_A_YEAR
from valuation.model.product import Product

PRESENT_VALUES = ("pv_benefits", "pv_expenses", "pv_premiums")
_RESULTS = (*PRESENT_VALUES, "reserve", "reserve_floored")


def value_policies(
    policies: pl.DataFrame, products: Mapping[str, Product], basis: Basis, date: date
) -> pl.DataFrame:
    """Value each policy at the end of `date`.

    `policies` has the columns of the policy file, and `products` is by name. The result has a row
    for each policy, in the same order: `policy_id`, `in_force`, `pv_benefits`, `pv_expenses`,
    `pv_premiums`, `reserve` and `reserve_floored`. A policy that is dead or has ended is worth 0.
    One that cannot be valued is named in an `InputError`.
    """
    portfolio = Portfolio.in_force(policies, products, basis, date)
    solver = Solver(portfolio)
    results, in_force = np.empty((len(_RESULTS), len(portfolio))), np.empty(len(portfolio), bool)

    def value(rows: IntArray) -> None:
        book = portfolio.book(rows)
        _post(rows, solver.values(book), book.floors, results)
        in_force[rows] = book.in_force

    in_chunks(value, _order(portfolio, [basis]))
    named = dict(zip(_RESULTS, results, strict=True))
    return portfolio.policies.select("policy_id").hstack(
        pl.DataFrame({"in_force": in_force} | named)
    )


def reserves_on(
    policies: pl.DataFrame, products: Mapping[str, Product], bases: Sequence[Basis], date: date
) -> FloatArray:
    """The reserves (basis, policy) on variants of a basis, with the policies laid out only once.

    The bases share their states, range of ages, durations and model of time.
    """
    portfolio = Portfolio.in_force(policies, products, bases[0], date)
    solvers = [Solver(portfolio, basis) for basis in bases]
    reserves = np.empty((len(bases), len(portfolio)))

    def value(rows: IntArray) -> None:
        book = portfolio.book(rows)
        for solver, found in zip(solvers, reserves, strict=True):
            found[rows] = _net(solver.values(book))

    in_chunks(value, _order(portfolio, bases))
    return reserves


def value_at_issue(
    entrants: pl.DataFrame, products: Mapping[str, Product], basis: Basis, year: int | None = None
) -> pl.DataFrame:
    """Present values just before issue, with periods of exactly 1/frequency.

    `entrants` has `product`, `sex` and an exact `age`; optionally `term`, `premium_term` and
    `cover_term`, in years, a `state` other than the first, and a policy's amounts and terms. `year`
    is that of issue, which only a basis whose rates change with the calendar year needs. The result
    has `pv_benefits`, `pv_expenses` and `pv_premiums` for each entrant, in the same order.
    """
    if year is None and basis.transitions.first_year is not None:
        problem = f"the rates of basis '{basis.name}' change with the calendar year"
        raise InputError.of(problem, "Give the year of issue")
    portfolio = Portfolio.at_issue(entrants, products, basis, year or 0)
    solver, values = Solver(portfolio), np.empty((len(portfolio), len(PRESENT_VALUES)))

    def value(rows: IntArray) -> None:
        values[rows] = solver.values(portfolio.book(rows))

    in_chunks(value, np.arange(len(portfolio)))
    return pl.DataFrame(dict(zip(PRESENT_VALUES, values.T, strict=True)))


def _order(portfolio: Portfolio, bases: Sequence[Basis]) -> IntArray:
    """On a curve, policies share their tables only with those of the same whole age."""
    if all(basis.curve.is_flat for basis in bases):
        return like_together(portfolio)
    return like_together(portfolio, np.ceil(portfolio.days_old() / DAYS_A_YEAR))


def _net(values: FloatArray) -> FloatArray:
    reserve: FloatArray = values[:, 0] + values[:, 1] - values[:, 2]
    return reserve


@kernel
def _post(rows: IntArray, values: FloatArray, floors: FloatArray, results: FloatArray) -> None:
    """Write the `_RESULTS` of some rows."""
    for number, row in enumerate(rows):
        benefits, expenses, premiums = values[number, 0], values[number, 1], values[number, 2]
        reserve = benefits + expenses - premiums
        results[0, row], results[1, row], results[2, row] = benefits, expenses, premiums
        results[3, row], results[4, row] = reserve, max(reserve, floors[number])
