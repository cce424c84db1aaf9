"""Present values and reserves, policy by policy."""

from collections.abc import Callable, Mapping, Sequence
from datetime import date
from functools import partial, reduce

import numpy as np
import polars as pl

from valuation.engine.contract.legs import Kind
from valuation.engine.contract.payments import Contract
from valuation.engine.contract.records import shares_of
from valuation.engine.dispatch import (
    Method,
    check_solved,
    contract_of,
    each_batch,
    exact_values,
    values_by_leg,
)
from valuation.engine.equations.method import FINE
from valuation.engine.inputs.batches import Batch
from valuation.engine.inputs.portfolio import Portfolio
from valuation.engine.inputs.rates import Rates, rates_of
from valuation.model.arrays import FloatArray, IntArray
from valuation.model.basis import Basis
from valuation.model.product import Product

PRESENT_VALUES = ("pv_benefits", "pv_expenses", "pv_premiums")
#: The parts of `pv_benefits`.
BY_KIND = tuple(f"pv_{kind}" for kind in Kind if f"pv_{kind}" not in PRESENT_VALUES)


def value_policies(
    policies: pl.DataFrame, products: Mapping[str, Product], basis: Basis, date: date
) -> pl.DataFrame:
    """Value each policy at the end of `date`.

    `policies` has the columns of the policy file, and `products` is by name. The result has a row
    for each policy, in the same order: `policy_id`, `in_force`, the `PRESENT_VALUES`, `reserve`,
    `reserve_floored`, the benefits `BY_KIND`, `in_claim` and the `Method`. A policy that is dead or
    has ended is worth 0. One that cannot be valued is named in an `InputError`.
    """
    portfolio = Portfolio.in_force(policies, products, basis, date)
    rates, count = rates_of(basis, portfolio.calendar), len(portfolio)
    by_kind, floors = np.zeros((len(Kind), count)), np.zeros(count)
    in_claim, methods = np.zeros(count, dtype=bool), np.full(count, len(Method), dtype=np.uint8)

    def value(batch: Batch) -> None:
        contract, rows = contract_of(batch), batch.rows
        by_leg, taken = values_by_leg(contract, rates)
        values = _by_kind(contract, by_leg)
        for results, found in zip((*by_kind, floors), (*values, contract.floors), strict=True):
            if found.any():
                results[rows] = found
        in_claim[rows[batch.in_claim]] = True
        for method, chosen in taken.items():
            methods[rows if chosen.all() else rows[chosen]] = list(Method).index(method)

    each_batch(portfolio, value)
    named = _named(by_kind)
    results = pl.DataFrame(
        {
            "in_force": methods < len(Method),
            **{name: named[name] for name in (*PRESENT_VALUES, "reserve")},
            "reserve_floored": np.maximum(named["reserve"], floors),
            **{name: named[name] for name in BY_KIND},
            "in_claim": in_claim,
            "method": pl.Series([*Method, None], dtype=pl.Enum(Method)).gather(methods),
        }
    )
    return portfolio.policies.select("policy_id").hstack(results)


def reserves_on(
    policies: pl.DataFrame, products: Mapping[str, Product], bases: Sequence[Basis], date: date
) -> FloatArray:
    """The reserves (basis, policy) on variants of a basis, with the policies checked only once.

    The bases share their states, range of ages, durations and model of time.
    """
    portfolio = Portfolio.in_force(policies, products, bases[0], date)
    reserves = np.zeros((len(bases), len(portfolio)))

    def value(variant: Basis, rates: Rates, found: FloatArray, batch: Batch) -> None:
        contract = contract_of(batch, variant)
        found[batch.rows] = _named(_by_kind(contract, values_by_leg(contract, rates)[0]))["reserve"]

    for basis, found in zip(bases, reserves, strict=True):
        each_batch(portfolio, partial(value, basis, rates_of(basis, portfolio.calendar), found))
    return reserves


def value_at_issue(
    entrants: pl.DataFrame, products: Mapping[str, Product], basis: Basis, year: int | None = None
) -> pl.DataFrame:
    """Present values just before issue, with periods of exactly 1/frequency.

    `entrants` has `product`, `sex` and an exact `age`; optionally `term`, `premium_term` and
    `cover_term`, in years, a `state` other than the first, and a policy's amounts and terms. With a
    `policy_year`, all of those stand at that anniversary instead. `year` is the calendar year,
    which only revisions and rates that change with it need. The result has the `PRESENT_VALUES` for
    each entrant, in the same order.
    """
    return solve_at_issue(exactly_by_leg, entrants, products, basis, year)


def solve_at_issue(
    solve: Callable[[Contract], FloatArray],
    entrants: pl.DataFrame,
    products: Mapping[str, Product],
    basis: Basis,
    year: int | None,
) -> pl.DataFrame:
    """As `value_at_issue`, by a method that gives a contract's values (entrant, leg)."""
    portfolio = Portfolio.at_issue(entrants, products, basis, year)
    by_kind = np.zeros((len(Kind), len(portfolio)))

    def value(batch: Batch) -> None:
        contract = contract_of(batch)
        by_kind[:, batch.rows] = _by_kind(contract, solve(contract))

    each_batch(portfolio, value)
    return pl.DataFrame(_named(by_kind)).select(PRESENT_VALUES)


def exactly_by_leg(contract: Contract, rows: IntArray | None = None) -> FloatArray:
    """The present values (policy, leg) by the exact method: of all policies, or else of `rows`."""
    batch = contract.batch
    rows = np.arange(len(batch)) if rows is None else rows
    return exact_values(contract, rates_of(batch.basis, batch.calendar), rows, FINE)


def _by_kind(contract: Contract, by_leg: FloatArray) -> FloatArray:
    """The present values (kind, policy). Here alone are the shares of expenses applied."""
    check_solved(contract.batch, by_leg)
    values, shares = np.zeros((len(Kind), len(by_leg))), shares_of(contract)
    # Leg by leg, as a product of matrices would round differently from one batch to another.
    for leg, kind in zip(*np.nonzero(shares), strict=True):
        values[kind] += by_leg[:, leg] * shares[leg, kind]
    # No cash flow is negative, but where nothing is due, rounding can leave a trace below 0.
    return np.maximum(values, 0.0, out=values)


def _named(by_kind: FloatArray) -> dict[str, FloatArray]:
    named = {f"pv_{kind}": values for kind, values in zip(Kind, by_kind, strict=True)}
    benefits = reduce(np.add, (named[name] for name in BY_KIND))
    reserve = benefits + named["pv_expenses"] - named["pv_premiums"]
    return named | {"pv_benefits": benefits, "reserve": reserve}
