"""One policy as the compiled solvers see it: its amounts by state, and its due dates."""

import math
from typing import NamedTuple

import numpy as np

from valuation.engine.catalogue import Policy
from valuation.engine.compiled import inlined, routine, spliced
from valuation.engine.lanes import Lanes, diagonal, load, ones_for, outer, total
from valuation.engine.tables import (
    ANNUITY,
    DEATH_BENEFIT,
    LUMP_SUM_ON_DEATH,
    MATURITY,
    PREMIUM,
    PRODUCT_VECTORS,
    USUAL_COPY,
    WIDTHS,
    Tables,
)
from valuation.model.arrays import FloatArray

_WIDEST, _LONGEST_KIND = WIDTHS[-1], 16
_POWERS_OF_TWO = np.exp2(np.arange(_WIDEST, dtype=np.float64))
# Reading this from position 32 - i gives a vector with 1 in lane i.
_ONE_AMID_ZEROS = np.eye(1, 2 * _WIDEST, _WIDEST).ravel()


class Contract(NamedTuple):
    """Vectors are by state, and matrices by (from, to). Amounts are at today's level."""

    policy: Policy
    ones: Lanes
    start: Lanes  # 1 in the policy's state
    claims: Lanes  # 1 in each claim state
    payers: Lanes  # 1 in each state where a premium is due
    shown: Lanes  # 1 in the copy of each state whose reserve a projection shows
    multiples: Lanes  # of the policy's annuity, as the product has them
    annuity: Lanes
    death_benefit: Lanes
    lump_sum_on_death: Lanes  # a multiple of the policy's, like `lump_sums`
    maturity_benefit: Lanes
    lump_sums: Lanes
    loadings: Lanes  # the factor on each intensity
    stop: float  # the day on which every cash flow ends
    premium_end: float
    own_interest: float  # a force, or NaN
    months_past: int  # monthly dates, the issue date among them, that have gone by


@spliced
def contract_of(
    tables: Tables, policy: Policy, annuities: FloatArray, claim_states: FloatArray, number: int
) -> Contract:
    """Gather the terms of the policy in row `number` of a book."""
    ones, width = ones_for(tables.width), len(tables.width)
    square, claims = diagonal(ones), load(claim_states, number * width, ones)
    row = policy.product * tables.products.shape[1]
    matrices = row + PRODUCT_VECTORS * width
    routes = load(tables.products, matrices + width * width, square)
    payers = load(tables.products, row + PREMIUM * width, ones) * (policy.premium > 0)
    stop = min(policy.end, policy.limit)
    months = tables.this_month - policy.issue_month
    if not tables.ideal and monthly_date(tables, policy, months) <= 0:
        months += 1
    return Contract(
        policy,
        ones,
        one_in(policy.state, ones),
        claims,
        payers,
        load(tables.products, row + USUAL_COPY * width, ones),
        load(tables.products, row + ANNUITY * width, ones),
        load(annuities, number * width, ones),
        load(tables.products, row + DEATH_BENEFIT * width, ones) * policy.death_benefit,
        load(tables.products, row + LUMP_SUM_ON_DEATH * width, ones),
        load(tables.products, row + MATURITY * width, ones) * policy.maturity_benefit,
        load(tables.products, matrices, square),
        routes * (outer(ones - claims, claims) * policy.medical_loading + 1.0),
        stop,
        min(policy.premium_end, stop) if total(payers) > 0 else 0.0,
        math.nan if math.isnan(policy.technical_rate) else math.log1p(policy.technical_rate),
        months,
    )


@inlined
def one_in(state: int, like: Lanes) -> Lanes:
    """The vector with 1 in a state, and 0 in the others."""
    return load(_ONE_AMID_ZEROS, _WIDEST - state, like)


@inlined
def flat_interest(tables: Tables, contract: Contract) -> float:
    """The policy's force of interest, or NaN where it follows a curve."""
    if math.isnan(contract.own_interest) and len(tables.interest) == 1:
        return float(tables.interest[0])
    return contract.own_interest


@inlined
def greatest_interest(tables: Tables, contract: Contract) -> float:
    """The greatest size of the policy's force of interest."""
    own = contract.own_interest
    return tables.greatest_interest if math.isnan(own) else abs(own)


@inlined
def greatest_indexation(contract: Contract) -> float:
    """The greatest size of the indexation of instalments."""
    return float(max(abs(contract.policy.premium_indexation), abs(contract.policy.indexation)))


@inlined
def kind_of(tables: Tables, contract: Contract) -> tuple[float, ...]:
    """All that a policy's transitions at a given age depend on."""
    policy = contract.policy
    generation = float(policy.birth_year * (tables.years > 1))
    claims = total(contract.claims * load(_POWERS_OF_TWO, 0, contract.ones))
    return float(policy.product), float(policy.sex), generation, policy.medical_loading, claims


@routine
def no_kind() -> FloatArray:
    """Room for the last kind, from which every kind differs."""
    return np.full(_LONGEST_KIND, np.nan)


@inlined
def is_new_kind(last: FloatArray, kind: tuple[float, ...]) -> bool:
    """Whether `kind` differs from `last`, which it then replaces."""
    if len(kind) > _LONGEST_KIND:
        raise ValueError("a kind has outgrown its room")
    differs = False
    for index in range(len(kind)):
        differs |= last[index] != kind[index]
    if differs:
        for index in range(len(kind)):
            last[index] = kind[index]
    return differs


@inlined
def stride_of(frequency: int) -> int:
    """The months between instalments."""
    return 12 if frequency == 1 else 6 if frequency == 2 else 3 if frequency == 4 else 1


@inlined
def monthly_date(tables: Tables, policy: Policy, months: int) -> float:
    """The issue date plus a number of months."""
    day: float = tables.dues[0, policy.issue_day, policy.issue_month + months]
    return day


@inlined
def months_before(tables: Tables, day: float, month: int, months: int) -> float:
    """A day of the calendar's `month`, less a number of months, clipped to the month's end."""
    if months == 0:
        return day
    earlier = max(month - months, 0)
    same_day: float = tables.firsts[earlier] + day - tables.firsts[month]
    last: float = tables.firsts[earlier + 1] - 1
    return same_day if tables.ideal else min(same_day, last)
