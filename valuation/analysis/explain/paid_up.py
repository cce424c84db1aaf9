"""The lives that keep their full cover, apart from those that become paid-up.

A projection adds the two together in each state, but their reserves differ. The flows of the first
are those of the same policy with no paid-up right. A paid-up life's reserve is that of its
expenses, plus its share of that of each benefit kept (Buchardt and Møller, 2015).
"""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from valuation.analysis.explain.outlook import Outlook
from valuation.engine.contract.payments import Contract
from valuation.model.arrays import FloatArray
from valuation.model.product import PaidUp


@dataclass(frozen=True, eq=False)
class Lives:
    """Some of a policy's lives: their expected moves, and the reserves on each side of one.

    `moves` and `entered` are (date, living state, state). The others are (date, living state).
    """

    moves: FloatArray
    expiries: FloatArray
    left: FloatArray
    entered: FloatArray


@dataclass(frozen=True, eq=False)
class Covers:
    """`today` have the cover that the policy has now. `kept` is a reserve on becoming `paid_up`."""

    today: Lives
    paid_up: Lives | None
    kept: FloatArray


def covers_of(outlook: Outlook) -> Covers:
    """Tell the lives of a policy apart by their cover."""
    terms, contract, made = (
        outlook.product.paid_up,
        outlook.contract,
        outlook.living("made_paid_up"),
    )
    if terms is None or contract is None or not made.any():
        return Covers(_lives(outlook, outlook, outlook.reserves), None, np.zeros_like(made))
    plain = replace(outlook, product=outlook.product.model_copy(update={"paid_up": None}))
    right = outlook.projection.state_reserves[0] - plain.projection.state_reserves[0]
    today = _lives(outlook, plain, plain.reserves + right)
    moves = outlook.living("moves") - today.moves

    bare = _paid_up_today(outlook, contract, terms.model_copy(update={"keeps": ()}))
    costs = _lives(bare, bare, bare.reserves)
    left, entered, kept = costs.left, costs.entered, costs.left
    for benefit in terms.keeps:
        whole = _paid_up_today(outlook, contract, terms.model_copy(update={"keeps": (benefit,)}))
        full, shares = _lives(whole, whole, whole.reserves), _shares(outlook, contract, benefit)
        mean = _mean_shares(outlook.living("paid_up"), moves, made, shares)
        left = left + mean * (full.left - costs.left)
        entered = entered + mean[..., None] * (full.entered - costs.entered)
        kept = kept + shares[:, None] * (full.left - costs.left)
    expiries = outlook.living("expiries") - today.expiries
    return Covers(today, Lives(moves, expiries, left, entered), kept)


def _lives(outlook: Outlook, flows: Outlook, means: FloatArray) -> Lives:
    at = outlook.reserve_dates
    entered = outlook.reserves_entered(means)[at]
    return Lives(flows.living("moves"), flows.living("expiries"), means[at, :-1], entered)


def _paid_up_today(outlook: Outlook, contract: Contract, terms: PaidUp) -> Outlook:
    """The policy with all its amounts and no premium. Any open claim is over by a later lapse."""
    policy, batch = outlook.policy.with_columns(paid_up_date=outlook.date), contract.batch
    if not batch.claim_states[0]:
        policy = policy.drop("claim_date", strict=False).with_columns(
            state=pl.lit(outlook.basis.states.names[0]),
            lump_sum_paid=bool(contract.lump_sum_paid[0]),
        )
    product = outlook.product.model_copy(update={"paid_up": terms})
    return replace(outlook, policy=policy, product=product)


def _shares(outlook: Outlook, contract: Contract, benefit: str) -> FloatArray:
    """By date: what a lapse keeps of a benefit, for each 1 that `_paid_up_today` has of it."""
    terms, profiles, graph = outlook.product.paid_up, contract.profiles, contract.graph
    shares = profiles.scale(terms.scale if terms else ()) * graph.out_of_claim(benefit)
    if terms and not terms.indexed:
        shares = shares * graph.benefits[benefit].usual
    anniversaries = (outlook.grid["months"] % 12 == 0).fill_null(False).cum_sum().to_numpy()
    years = contract.batch.policy_year[0] + anniversaries[outlook.reserve_dates]
    found: FloatArray = profiles.whole(shares)[0].take(years, mode="clip")
    return found


def _mean_shares(
    paid_up: FloatArray, moves: FloatArray, made: FloatArray, shares: FloatArray
) -> FloatArray:
    """(date, living state): the mean share of the paid-up lives that start each step there."""
    arriving = np.maximum(moves[..., :-1], 0)
    staying = np.maximum(paid_up - arriving.sum(axis=1) - made, 0)
    means = np.repeat(shares[:, None], paid_up.shape[1], axis=1)
    for step in range(1, len(shares) - 1):
        held = (
            staying[step] * means[step] + means[step] @ arriving[step] + made[step] * shares[step]
        )
        lives = staying[step] + arriving[step].sum(axis=0) + made[step]
        np.divide(held, lives, out=means[step + 1], where=lives > 0)
    return means
