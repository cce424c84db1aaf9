"""The compiled loops over a book's policies. Each is compiled when it is first needed.

`values` is (policy, 3): the present values of benefits, expenses and premiums. A projection adds
each policy to its group's `totals` (see `tally`), on `days` that run from 0 to infinity.
"""

from typing import NamedTuple

import numpy as np

from valuation.engine import cohorts, markov, recursion, windows
from valuation.engine.catalogue import Records
from valuation.engine.claim_annuity import annuity_by_claims
from valuation.engine.claim_tape import recorded
from valuation.engine.claim_values import new_claim_values
from valuation.engine.commutation import new_commutation
from valuation.engine.compiled import kernel, spliced
from valuation.engine.contract import Contract, contract_of
from valuation.engine.durations import COHORTS, schedule_of
from valuation.engine.look_up import CUBICS
from valuation.engine.tables import Tables
from valuation.engine.tally import ITEMS
from valuation.model.arrays import FloatArray, IntArray


class Policies(NamedTuple):
    """The arrays of a book, as wide as its tables."""

    records: Records
    annuities: FloatArray
    claims: FloatArray


@spliced
def contract_in(tables: Tables, policies: Policies, row: int) -> Contract:
    """The terms of the policy in a row."""
    return contract_of(tables, policies.records[row], policies.annuities, policies.claims, row)


@kernel
def value_markov(tables: Tables, policies: Policies, values: FloatArray) -> None:
    """Continuous time, with no regard to claim duration."""
    table, cubics = new_commutation(tables), np.empty(CUBICS)
    for row in range(len(values)):
        sums = markov.present_values(tables, contract_in(tables, policies, row), table, cubics)
        values[row, 0], values[row, 1], values[row, 2] = sums


@kernel
def add_windowed_annuities(
    tables: Tables, policies: Policies, rows: IntArray, values: FloatArray
) -> None:
    """Add the instalments under a deferred or maximum period, and their expenses."""
    tape, days, table = np.empty((0, 0)), np.array([0.0, np.inf]), new_claim_values(tables)
    for row in rows:
        contract = contract_in(tables, policies, row)
        solved, annuity = annuity_by_claims(tables, contract, table)
        if not solved:
            tape, steps = recorded(tables, contract, days, tape, False)
            annuity = windows.present_value(tables, contract, tape, steps)
        values[row, 0] += annuity
        values[row, 1] += annuity * tables.annuity_share


@kernel
def value_cohorts(tables: Tables, policies: Policies, values: FloatArray) -> None:
    """Continuous time, following claims by the day on which they began."""
    days, width = np.array([0.0, np.inf]), len(tables.width)
    unused, no_dates = np.zeros((2, len(ITEMS) * width)), np.zeros((0, 0, width))
    for row in range(len(values)):
        contract = contract_in(tables, policies, row)
        schedule = schedule_of(tables, contract, days)
        sums = cohorts.forwards(tables, contract, schedule, days, unused, no_dates)
        values[row, 0], values[row, 1], values[row, 2] = sums


@kernel
def value_annual(tables: Tables, policies: Policies, values: FloatArray) -> None:
    """Annual time."""
    for row in range(len(values)):
        contract = contract_in(tables, policies, row)
        values[row, 0], values[row, 1], values[row, 2] = recursion.present_values(tables, contract)


@kernel
def project_markov(
    tables: Tables,
    policies: Policies,
    rows: IntArray,
    groups: IntArray,
    days: FloatArray,
    totals: FloatArray,
) -> None:
    """Continuous time, with no regard to claim duration."""
    tape = markov.new_tape(tables, days)
    for row in rows:
        markov.project(tables, contract_in(tables, policies, row), days, totals[groups[row]], tape)


@kernel
def project_windowed_annuities(
    tables: Tables,
    policies: Policies,
    groups: IntArray,
    days: FloatArray,
    to_the_end: bool,
    totals: FloatArray,
) -> None:
    """Only the instalments under a deferred or maximum period, and their expenses.

    Only the reserves in every state need a life to be followed `to_the_end`, once it is extinct.
    """
    tape = np.empty((0, 0))
    for row in range(len(groups)):
        contract = contract_in(tables, policies, row)
        tape, steps = recorded(tables, contract, days, tape, to_the_end)
        windows.project(tables, contract, tape, steps, days, totals[groups[row]])


@kernel
def project_cohorts(
    tables: Tables, policies: Policies, groups: IntArray, days: FloatArray, totals: FloatArray
) -> None:
    """Continuous time, following claims by the day on which they began."""
    for row in range(len(groups)):
        contract, sums = contract_in(tables, policies, row), totals[groups[row]]
        schedule = schedule_of(tables, contract, days)
        dates = 1
        while days[dates] < contract.stop:
            dates += 1
        held = np.zeros((dates, COHORTS + schedule.ring, len(tables.width)))
        cohorts.forwards(tables, contract, schedule, days, sums, held)
        cohorts.backwards(tables, contract, schedule, days, sums, held)


@kernel
def project_annual(
    tables: Tables, policies: Policies, groups: IntArray, days: FloatArray, totals: FloatArray
) -> None:
    """Annual time."""
    tape = np.empty((len(tables.cell_years), len(tables.width) + 4))
    for row in range(len(groups)):
        recursion.project(
            tables, contract_in(tables, policies, row), days, totals[groups[row]], tape
        )
