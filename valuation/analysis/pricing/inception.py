"""The inception-annuity method (Rodríguez González, 2016, section 5.1).

An annuity is worth the chance of entering each grade at each time, times the value of the payments
for as long as that stay lasts. The engine instead sums each payment times the chance of occupying
the grade. The two must agree, and share no arithmetic.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import polars as pl

from valuation.analysis.pricing.timeline import INSTANT, Timeline, solve_each
from valuation.bases.matrices import exponential
from valuation.engine.catalogue import CONTINUOUS
from valuation.engine.reserves import value_at_issue
from valuation.model.arrays import FloatArray
from valuation.model.basis import Basis, Time
from valuation.model.policies import state_annuity_columns
from valuation.model.product import Product


@dataclass(frozen=True, eq=False)
class _Steps:
    """What happens between successive `times`, discounted to each step's start.

    `moves` is (step, from, to). `entries` is its part that enters the last state within the step,
    and `paid_on_entry` (step, from) is the annuity of stays that begin in it. The others are (step,
    state): the chance of staying throughout, the annuity meanwhile, and the chance of not lapsing
    on the step's first day.
    """

    times: FloatArray
    moves: FloatArray
    entries: FloatArray
    paid_on_entry: FloatArray
    stays: FloatArray
    paid_in_stay: FloatArray
    renewals: FloatArray


def by_inception(
    entrants: pl.DataFrame, products: Mapping[str, Product], basis: Basis, year: int | None = None
) -> pl.DataFrame:
    """A pricing `Method`. Only the annuity is in question; the engine values the other flows."""
    method = "the inception-annuity method"
    annuities = solve_each(_annuity_value, method, entrants, products, basis, year)
    # The smallest amount there is keeps a state with an annuity of its own a claim state.
    amounts = pl.col(*state_annuity_columns(entrants.columns).values(), "^annuity$")
    without = entrants.with_columns(amounts.sign() * np.finfo(float).tiny)
    return annuities + value_at_issue(without, products, basis, year)


def _annuity_value(timeline: Timeline) -> FloatArray:
    annual = timeline.basis.time is Time.ANNUAL
    steps = _policy_years(timeline) if annual else _steps_of_constant_forces(timeline)
    times = steps.times
    due = timeline.instalments("annuity", times) * timeline.level("indexation", times)
    due = due * timeline.annuity
    going_on = steps.renewals * timeline.insured(times[:-1])
    if timeline.policy["in_advance"]:
        due[:-1] *= going_on

    # The value at each time of what is left of a stay in each state.
    stay_values = due.copy()
    for k in reversed(range(len(times) - 1)):
        later = steps.paid_in_stay[k] + steps.stays[k] * stay_values[k + 1]
        stay_values[k] += going_on[k] * later

    lives = np.eye(len(timeline.claims))[timeline.policy["state"]]
    value = lives @ stay_values[0]
    for k in range(len(times) - 1):
        lives = lives * going_on[k]
        value += lives @ (steps.entries[k] @ stay_values[k + 1] + steps.paid_on_entry[k])
        lives = lives @ steps.moves[k]
    return np.array([value, value * timeline.basis.expenses.annuity_share, 0.0])


def _policy_years(timeline: Timeline) -> _Steps:
    times = np.arange(round(timeline.length) + 1.0)
    starts, identity = times[:-1], np.eye(len(timeline.claims))
    discount = timeline.curve.discount(times)
    moves = identity + timeline.yearly_moves(starts)[:, :, :-1]
    moves *= (discount[1:] / discount[:-1])[:, None, None]
    # A policy lapses in place of paying its next premium, at the rate of the year just ended.
    lapses = timeline.lapse_rates(np.maximum(starts - 1, 0)) * (starts > 0)[:, None]
    renewals = 1 - lapses * timeline.before("premium_end", starts)
    nothing, stays = np.zeros_like(renewals), np.diagonal(moves, axis1=1, axis2=2)
    return _Steps(times, moves, moves * (1 - identity), nothing, stays, nothing, renewals)


def _steps_of_constant_forces(timeline: Timeline) -> _Steps:
    """The integrals over the time of entry come from one block exponential (Van Loan, 1978)."""
    cells = timeline.basis.transitions.ages + timeline.years_to("birth")
    cuts = np.concatenate([timeline.changes_of_terms(), cells, timeline.curve.forces()[0]])
    cuts = np.unique(cuts[(cuts >= 0) & (cuts < timeline.length - INSTANT)])
    times = np.append(cuts[np.diff(cuts, prepend=-1) > INSTANT], timeline.length)
    middle, living = (times[:-1] + times[1:]) / 2, len(timeline.claims)
    length, identity = np.diff(times)[:, None, None], np.eye(living)
    interest = -np.diff(np.log(timeline.curve.discount(times)))[:, None, None]
    exponent = timeline.forces(middle, middle, middle)[:, :, :-1] * length - interest * identity
    flowing = timeline.policy["annuity_frequency"] == CONTINUOUS
    scale = max(timeline.annuity.max(), 1.0)

    before, after = slice(living), slice(living, -1)
    blocks = np.zeros((len(middle), 2 * living + 1, 2 * living + 1))
    blocks[:, before, before] = exponent
    blocks[:, before, after] = exponent * (1 - identity)
    blocks[:, after, after] = exponent * identity
    blocks[:, after, -1] = flowing * timeline.annuity / scale * length[:, 0]
    solved = exponential(blocks)
    paid = solved[:, :, -1] * scale * timeline.level("indexation", middle)
    stays = np.diagonal(solved[:, after, after], axis1=1, axis2=2)
    moves, entries = solved[:, before, before], solved[:, before, after]
    return _Steps(
        times, moves, entries, paid[:, before], stays, paid[:, after], np.ones_like(stays)
    )
