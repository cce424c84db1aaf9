"""Thiele's split of what a policy pays in: the cost of its risks, and what is saved.

A move's sum at risk is its benefit plus the change in reserve, and its risk premium is that times
its chance. The savings premium is what is left of the premium after the risk premiums, annuities,
expenses and any maturity benefit. It equals the reserve's growth beyond interest.
"""

import datetime
from dataclasses import dataclass

import numpy as np
import polars as pl

from valuation.model.arrays import FloatArray
from valuation.model.basis import Basis
from valuation.model.product import Product
from valuation.model.projection import Workings

#: The ways out other than death: a lapse, and a move that ends the policy, as an early claim does.
EXITS = ("(lapsed)", "(ended)")


@dataclass(frozen=True, eq=False)
class Split:
    """Expected values for the step that ends on each date.

    `savings` is (date, living state). The others are (date, living state, one of `targets`).
    """

    targets: tuple[str, ...]
    moves: FloatArray
    benefits: FloatArray
    risk: FloatArray
    savings: FloatArray


def split_premiums(
    projection: Workings,
    reserves: FloatArray,
    grid: pl.DataFrame,
    product: Product,
    basis: Basis,
    cover_end: datetime.date | None,
) -> Split:
    """Split one policy's projection, given the mean `reserves` (date, state) of its lives.

    `grid` has each `date`, to the policy's last, and whether it `is_middle` of a month. Moves on
    either side of a middle take its reserves; any others take those of the end of their step.
    """
    count, states = len(grid), basis.states

    def flow(name: str) -> FloatArray:
        return np.array(getattr(projection, name)[0, :count, :-1])

    # Reaching the end of the term, or of cover, is no risk: the reserve has saved up for it.
    scheduled = np.arange(count) == count - 1
    if cover_end is not None:
        scheduled |= np.arange(count) == (grid["date"] < cover_end).sum()
    by_chance = ~scheduled[:, None]
    moves = np.dstack([flow("moves"), flow("lapses"), flow("expiries") * by_chance])

    weights = moves * _lump_sum_multiples(product, basis)
    total = weights.sum(axis=2, keepdims=True)
    benefits = flow("lump_sums")[..., None] * np.divide(
        weights, total, out=weights, where=total > 0
    )
    benefits[:, :, len(states) - 1] += flow("death_benefits")
    benefits[:, :, -1] = flow("other_benefits") * by_chance

    at = np.arange(count) - grid["is_middle"].shift(fill_value=False).to_numpy()
    claims = np.array([state in product.claim_states for state in states.names])
    # A new claim has its deferred and maximum periods ahead of it, unlike those under way.
    begins_claim = np.outer(~claims[:-1], claims)
    after = np.where(begins_claim, projection.state_reserves[0, at, None], reserves[at, None])
    changes = moves * (np.pad(after, ((0, 0), (0, 0), (0, len(EXITS)))) - reserves[at, :-1, None])
    savings = flow("premiums") - flow("benefits") - flow("expenses") - changes.sum(axis=2)
    return Split((*states.names, *EXITS), moves, benefits, benefits + changes, savings)


def _lump_sum_multiples(product: Product, basis: Basis) -> FloatArray:
    """(living state, target)."""
    multiple = product.lump_sum.multiple if product.lump_sum else {}
    targets = (*basis.states.names, *EXITS)
    return np.array(
        [[multiple.get(left, {}).get(to, 0.0) for to in targets] for left in basis.states.living]
    )
