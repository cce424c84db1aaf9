"""Thiele's split of what a policy pays in: the cost of its risks, and what is saved.

A move's sum at risk is what it costs plus the change in reserve, and its risk premium is that times
its chance. The savings premium is what is left of the premium after the risk premiums, annuities,
running expenses and any maturity benefit. It equals the reserve's growth beyond interest.
"""

from dataclasses import dataclass, replace

import numpy as np

from valuation.analysis.explain.outlook import Outlook
from valuation.analysis.explain.paid_up import covers_of
from valuation.model.arrays import FloatArray
from valuation.model.basis import Expenses

#: The ways out other than death: a lapse, and a move that ends the policy, as an early claim does.
EXITS = ("(lapsed)", "(ended)")
#: A lapse that keeps some cover. The life stays in its state.
MADE_PAID_UP = "(paid-up)"


@dataclass(frozen=True, eq=False)
class Split:
    """Expected values for the step that ends on each date.

    `savings` is (date, living state). The others are (date, living state, one of `targets`).
    `benefits` are all that a move costs when it happens, with the expense of a new claim.
    """

    targets: tuple[str, ...]
    moves: FloatArray
    benefits: FloatArray
    risk: FloatArray
    savings: FloatArray


def split_premiums(outlook: Outlook, last: int) -> Split:
    """Split the projection of a policy that is over on the date numbered `last`."""
    flow, dates = outlook.living, outlook.grid["date"]
    # Reaching the end of the term, or of cover, is no risk: the reserve has saved up for it.
    scheduled = np.arange(len(dates)) >= last
    if cover_end := outlook.policy.row(0, named=True).get("cover_end_date"):
        scheduled |= np.arange(len(dates)) == (dates < cover_end).sum()
    by_chance = ~scheduled[:, None]
    between, lapses, made = flow("moves"), flow("lapses"), flow("made_paid_up")
    expiries = flow("expiries") * by_chance

    surrenders, claim_costs = _surrenders_and_claim_costs(outlook)
    on_moves = _shared(flow("lump_sums"), between * _lump_sum_multiples(outlook))
    on_moves += _shared(claim_costs, between * outlook.begins_claim)
    on_moves[..., -1] += flow("death_benefits")
    refunds = (flow("other_benefits") - surrenders) * (expiries > 0)
    benefits = np.dstack([on_moves, surrenders, refunds, np.zeros_like(made)])

    covers = covers_of(outlook)
    groups, left = [lives for lives in (covers.today, covers.paid_up) if lives], covers.today.left
    changes = np.dstack(
        [
            np.sum([one.moves * (one.entered - one.left[..., None]) for one in groups], axis=0),
            -lapses * left,
            np.sum([-one.expiries * one.left for one in groups], axis=0) * by_chance,
            made * (covers.kept - left),
        ]
    )
    savings = flow("premiums") - flow("benefits") - flow("expenses") - changes.sum(axis=2)
    targets = (*outlook.basis.states.names, *EXITS, MADE_PAID_UP)
    moves = np.dstack([between, lapses, expiries, made])
    return Split(targets, moves, benefits, benefits + changes, savings)


def _surrenders_and_claim_costs(outlook: Outlook) -> tuple[FloatArray, FloatArray]:
    """They are the other benefits and the expenses of a variant that has no others."""
    own = outlook.basis.expenses.of(outlook.product.name)
    if not (outlook.product.surrender.paid or own.per_claim):
        return np.zeros_like(outlook.living("lapses")), np.zeros_like(outlook.living("lapses"))
    costs = Expenses(per_claim=own.per_claim, inflation=own.inflation)
    variant = replace(
        outlook,
        policy=outlook.policy.with_columns(refund_premiums=False, maturity_benefit=0.0),
        basis=replace(outlook.basis, expenses=costs),
    )
    return variant.living("other_benefits"), variant.living("expenses")


def _shared(amounts: FloatArray, weights: FloatArray) -> FloatArray:
    """Amounts by the state left, shared among the moves out of it."""
    total = weights.sum(axis=2, keepdims=True)
    shares: FloatArray = np.divide(weights, total, out=np.zeros_like(weights), where=total > 0)
    return amounts[..., None] * shares


def _lump_sum_multiples(outlook: Outlook) -> FloatArray:
    """(living state left, state entered)."""
    terms, states = outlook.product.lump_sum, outlook.basis.states
    multiple = terms.multiple if terms else {}
    return np.array(
        [[multiple.get(left, {}).get(to, 0.0) for to in states.names] for left in states.living]
    )
