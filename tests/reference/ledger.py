"""What is expected to happen to a policy, entered day by day, and what each event pays."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from tests.reference.weights import Weights
from valuation.model.basis import Time


class Moves(NamedTuple):
    """Forces or probabilities by (step, band, status), and for `kept` by the status entered too.

    `kept` leave the policy in force. `ending` do not, and of those `void` are unpaid claims.
    """

    kept: np.ndarray
    ending: np.ndarray
    void: np.ndarray
    deaths: np.ndarray

    @classmethod
    def of(cls, contract, rates, days):
        """From `rates` (step, band, from, to) by state, for steps that start on `days`."""
        rows = rates[:, :, contract.state]
        moves = rows[..., contract.state] * contract.routes
        loading = moves * (contract.medical_loading * contract.entries)
        moves = moves + loading
        if contract.basis.time is Time.ANNUAL:
            stays = np.arange(len(contract.state))
            moves[..., stays, stays] -= loading.sum(axis=-1)
        uncovered = contract.uncovered_share(days)[:, None, None] * contract.entries
        going_on = (days < contract.cover_end)[:, None, None] | np.outer(*[contract.claim] * 2)
        kept = moves * ((1 - uncovered) * going_on)[:, None]
        void = np.einsum("nbij,nij->nbi", moves, uncovered)
        return cls(kept, (moves - kept).sum(axis=-1), void, rows[..., -1])


class When(NamedTuple):
    """The `days` at whose end some events are entered, their `years` from the valuation date, and
    their discount `factors`."""

    days: np.ndarray
    years: np.ndarray
    factors: np.ndarray

    def at(self, chosen):
        return When(*(part[chosen] for part in self))


class Ledger:
    """`entries` lists, for each item, `When` it happens and its amounts by (day, status).

    A method that takes `lives` wants them by name: "count", and weighted for each benefit.
    """

    def __init__(self, contract):
        self.contract, self.entries = contract, defaultdict(list)

    def add(self, item, when, amounts):
        self.entries[item].append((when, amounts))

    def present_value(self, item):
        return float(sum(when.factors @ each.sum(axis=1) for when, each in self.entries[item]))

    def moves(self, when, days, moments, moves, lives):
        """The transitions of `lives` (step, band, status), on the terms of `days`."""
        contract = self.contract

        def expected(name, rates):
            return (lives[name] * rates).sum(axis=1)

        covered = (days < contract.cover_end)[:, None]
        self.add("deaths", when, expected("count", moves.deaths))
        self.add("expiries", when, expected("count", moves.ending))
        claims = np.einsum("nbi,nbij,ij->nij", lives["count"], moves.kept, contract.entries)
        self.add("new_claims", when, claims.sum(axis=1))
        self.inflated(when, contract.expenses.per_claim * claims.sum(axis=2))

        lump_sums = expected("lump_sum", np.einsum("nbij,ij->nbi", moves.kept, contract.lump_sums))
        self.add("lump_sums", when, lump_sums * Weights(contract, "lump_sum").levels(days))
        dying = {name: expected(name, moves.deaths) * covered for name in lives}
        self._death_benefits(when, days, dying)
        if contract.refunds and contract.uncovered_share(0):
            refunds = np.outer(contract.premiums_paid(moments), ~contract.paid_up) * covered
            self.add("other_benefits", when, expected("count", moves.void) * refunds)

    def _death_benefits(self, when, days, dying):
        contract = self.contract
        for item, benefit, amounts in [
            ("lump_sums", "lump_sum", contract.lump_sum_at_death),
            ("death_benefits", "death_benefit", contract.death_benefit),
        ]:
            self.add(item, when, dying[benefit] * amounts * Weights(contract, benefit).levels(days))

    def lapses(self, when, days, moments, leaving, made_paid_up):
        self.add("lapses", when, leaving)
        self.add("made_paid_up", when, made_paid_up)
        if self.contract.surrenders.any():
            values = self.contract.surrender_values(days, moments)
            self.add("other_benefits", when, leaving * values)

    def premiums(self, when, days, years_paid_for):
        contract, expenses = self.contract, self.contract.expenses
        amounts = years_paid_for * np.outer(contract.premium_level(days), contract.premium)
        shares = np.full(len(days), expenses.premium_share)
        if expenses.first_year_share is not None:
            shares[contract.years_completed(days) == 0] = expenses.first_year_share
        self.add("premiums", when, amounts)
        self.add("expenses", when, amounts * shares[:, None])

    def annuities(self, when, days, years_paid_for):
        contract = self.contract
        amounts = years_paid_for * contract.annuity * Weights(contract, "annuity").levels(days)
        self.add("annuities", when, amounts)
        self.add("expenses", when, amounts * contract.expenses.annuity_share)

    def running_expenses(self, when, years_in_force):
        expenses = self.contract.expenses
        yearly = expenses.per_policy + expenses.in_claim * self.contract.claim
        self.inflated(when, years_in_force * yearly)

    def inflated(self, when, expenses):
        prices = (1 + self.contract.expenses.inflation) ** when.years
        self.add("expenses", when, expenses * prices[:, None])

    def survivors(self, when, lives, opening, limit):
        """The `lives` (day, status) up to the last day, on which they all mature or die.

        `opening` is the chance of the policy's own status before the first of those days.
        """
        contract, last = self.contract, when.at([-1])
        count = lives["count"].copy()
        uncovered = count * np.outer(when.days == contract.cover_end, ~contract.claim)
        uncovered[-1] = 0
        self.add("expiries", when, uncovered)

        covered = last.days[0] <= contract.cover_end
        if last.days[0] == limit:
            self.add("deaths", last, count[-1:])
            self._death_benefits(last, last.days, {n: at[-1:] * covered for n, at in lives.items()})
        else:
            self.add("expiries", last, count[-1:])
            self.add("other_benefits", last, count[-1:] * contract.maturity_benefit * covered)

        in_force = np.vstack([opening * np.eye(len(contract.state))[contract.status], count])
        in_force[1:] -= uncovered
        in_force[-1] = 0
        self.add("change", when, np.diff(in_force, axis=0))
