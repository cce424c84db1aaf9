"""A slow solver on exact dates, for one policy at a time. It shares no code with the engine.

It takes the policy, a dict of its columns, to be one that can be valued, and checks nothing.
"""

from typing import NamedTuple

import numpy as np

from tests.reference.annual import follow_in_annual_time
from tests.reference.continuous import follow_in_continuous_time
from tests.reference.contract import Contract
from tests.reference.dates import days_between
from tests.reference.ledger import Ledger
from valuation.model.basis import Time
from valuation.model.states import DEAD

KINDS = ("annuities", "lump_sums", "death_benefits", "other_benefits")


class Values(NamedTuple):
    pv_benefits: float = 0.0
    pv_expenses: float = 0.0
    pv_premiums: float = 0.0

    @property
    def reserve(self):
        return self.pv_benefits + self.pv_expenses - self.pv_premiums


class ValuesByKind(NamedTuple):
    pv_annuities: float = 0.0
    pv_lump_sums: float = 0.0
    pv_death_benefits: float = 0.0
    pv_other_benefits: float = 0.0
    pv_expenses: float = 0.0
    pv_premiums: float = 0.0

    @property
    def totals(self):
        return Values(sum(self[: len(KINDS)]), self.pv_expenses, self.pv_premiums)


class Flows(NamedTuple):
    """Each is (date, state), as one group of a `Projection`. `paid_up` is a part of `policies`."""

    policies: np.ndarray
    paid_up: np.ndarray
    new_claims: np.ndarray
    deaths: np.ndarray
    lapses: np.ndarray
    made_paid_up: np.ndarray
    expiries: np.ndarray
    premiums: np.ndarray
    annuities: np.ndarray
    lump_sums: np.ndarray
    death_benefits: np.ndarray
    other_benefits: np.ndarray
    expenses: np.ndarray
    pv_net_outgo: np.ndarray


def solve(policy, product, basis, date):
    """The present values at the end of `date`."""
    return solve_by_kind(policy, product, basis, date).totals


def solve_by_kind(policy, product, basis, date):
    """The present values at the end of `date`, with the benefits apart."""
    ledger = _ledger(policy, product, basis, date)
    if ledger is None:
        return ValuesByKind()
    return ValuesByKind(
        *(ledger.present_value(n.removeprefix("pv_")) for n in ValuesByKind._fields)
    )


def flows(policy, product, basis, date, period_ends):
    """The expected lives on `date` and each of `period_ends`, and the flows of each period."""
    ends = days_between(date, [date, *period_ends])
    ledger = _ledger(policy, product, basis, date)
    if ledger is None:
        return Flows(*np.zeros((len(Flows._fields), len(ends), len(basis.states))))
    contract = ledger.contract

    def by_period(item, discounted=False):
        totals = np.zeros((len(ends) + 1, len(contract.state)))
        for when, amounts in ledger.entries[item]:
            factors = when.factors[:, None] if discounted else 1
            np.add.at(totals, np.searchsorted(ends, when.days), amounts * factors)
        return totals[:-1]

    found = {item: by_period(item) for item in Flows._fields}
    found["policies"] = by_period("change").cumsum(axis=0)
    found["policies"][:, contract.status] += 1
    found["paid_up"] = found["policies"] * contract.paid_up
    outgo = sum(by_period(item, discounted=True) for item in (*KINDS, "expenses"))
    found["pv_net_outgo"] = outgo - by_period("premiums", discounted=True)
    to_states = np.eye(len(basis.states))[contract.state]
    result = Flows(**{item: amounts @ to_states for item, amounts in found.items()})
    result.policies[:, -1] = result.deaths.sum(axis=1).cumsum()
    return result


def _ledger(policy, product, basis, date):
    """All that is expected of a policy, or None if it is no longer in force."""
    if policy["state"] == DEAD:
        return None
    contract = Contract(policy, product, basis, date)
    if contract.has_ended:
        return None
    ledger = Ledger(contract)
    follow = follow_in_annual_time if basis.time is Time.ANNUAL else follow_in_continuous_time
    follow(contract, ledger)
    return ledger if ledger.entries else None
