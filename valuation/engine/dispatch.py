"""Checks a portfolio batch by batch, and sends each policy to the method that accepts it."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from enum import StrEnum
from typing import TypeVar

import numpy as np

from valuation.engine.commutation.method import commute
from valuation.engine.contract.payments import Contract
from valuation.engine.contract.records import records_of
from valuation.engine.equations.method import BOOKED, Fineness, Purpose, solve
from valuation.engine.exact import annual
from valuation.engine.exact.continuous import Asked
from valuation.engine.inputs.batches import Batch, batches
from valuation.engine.inputs.faults import faults_of, unsolved
from valuation.engine.inputs.portfolio import Portfolio
from valuation.engine.inputs.rates import Rates
from valuation.engine.inputs.refusals import Refusal, refuse_among
from valuation.engine.jit.threads import in_threads
from valuation.engine.tabulated.method import NOT_ACCEPTED, tabulate
from valuation.model.arrays import BoolArray, FloatArray, IntArray
from valuation.model.basis import Basis

Result = TypeVar("Result")

#: Enough policies to outweigh the interpreter's share, and few enough to stay in the cache.
BATCH_ROWS = 40_000
#: So that a few slow policies still keep every core busy.
_LEAST_BATCHES, _LEAST_ROWS = 4, 256
FOR_LIFE = np.array([0.0, np.inf])


class Method(StrEnum):
    """How a policy was valued. One that is dead or has ended takes none."""

    COMMUTATION = "commutation"
    TABULATED = "tabulated"
    EXACT = "exact"
    ANNUAL = "annual"


class Refused(Exception):
    """Some policies of a batch cannot be valued."""

    def __init__(self, batch: Batch, refusals: list[Refusal]) -> None:
        self.rows, self.refusals = batch.rows, refusals


def check(batch: Batch, refusals: Iterator[Refusal]) -> None:
    """Stop work on a batch if any of the refusals has a row."""
    listed = list(refusals)
    if any(refusal.rows.any() for refusal in listed):
        raise Refused(batch, listed)


def check_solved(batch: Batch, figures: FloatArray, of: IntArray | None = None) -> None:
    """Stop work unless all the figures are numbers: by policy, or by the group `of` each."""
    if not np.isfinite(figures).all():
        failed = (~np.isfinite(figures)).reshape(len(figures), -1).sum(axis=1) > 0
        check(batch, unsolved(batch, failed if of is None else failed[of]))


def each_batch(
    portfolio: Portfolio,
    work: Callable[[Batch], Result],
    most: int = BATCH_ROWS,
    groups: IntArray | None = None,
) -> list[Result]:
    """The result of `work` on each batch of the policies in force. One error holds every fault."""

    def attempt(rows: IntArray) -> list[Result] | Refused:
        try:
            batch = Batch(portfolio, rows)
            check(batch, faults_of(batch))
            return [work(batch.only(batch.in_force))] if batch.in_force.any() else []
        except Refused as refused:
            return refused

    size = min(most, max(len(portfolio) // _LEAST_BATCHES + 1, _LEAST_ROWS))
    outcomes = in_threads(attempt, batches(portfolio, size, groups))
    refused = [one for one in outcomes if isinstance(one, Refused)]
    refuse_among(portfolio.policies, ((one.rows, one.refusals) for one in refused))
    return [result for one in outcomes if not isinstance(one, Refused) for result in one]


def contract_of(batch: Batch, variant: Basis | None = None, degree: int = 1) -> Contract:
    """A batch's contract, on its own basis or on a `variant` with the same states and ages."""
    if variant is not None and variant is not batch.basis:
        batch = Batch(replace(batch.portfolio, basis=variant), batch.rows)
    contract = Contract(batch, degree)
    check(batch, contract.faults())
    return contract


def values_by_leg(contract: Contract, rates: Rates) -> tuple[FloatArray, dict[Method, BoolArray]]:
    """The present values (policy, leg), and the policies that each method took."""
    batch = contract.batch
    values = np.zeros((len(contract.legs), len(batch)))
    taken = {Method.COMMUTATION: commute(contract, rates, values)}
    left = ~taken[Method.COMMUTATION]
    if left.any():
        found, resolutions = tabulate(contract, rates, left)
        taken[Method.TABULATED] = resolutions != NOT_ACCEPTED
        np.copyto(values, found, where=left)
        left &= resolutions == NOT_ACCEPTED
    if left.any():
        found = exact_values(contract, rates, np.flatnonzero(left), BOOKED)
        np.copyto(values, found.T, where=left)
        taken[Method.ANNUAL if batch.annual else Method.EXACT] = left
    return values.T, taken


def exact_values(
    contract: Contract, rates: Rates, rows: IntArray, fineness: Fineness
) -> FloatArray:
    """The present values (policy, leg), filled in for some rows by following each on its dates."""
    each, legs = np.arange(len(contract.batch)), len(contract.legs)
    if contract.batch.annual:
        values, no_totals = np.zeros((len(each), legs)), np.zeros((1, len(FOR_LIFE), 0, 0))
        annual.follow(rates, records_of(contract), rows, 0 * each, FOR_LIFE, no_totals, values)
        return values
    totals = np.zeros((len(each), len(FOR_LIFE), legs, 1))
    solve(contract, rates, rows, Asked(each, FOR_LIFE, totals, each < 0), Purpose(), fineness)
    return totals[:, 1, :, 0]
