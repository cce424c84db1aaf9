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
from valuation.engine.contract.legs import Kind, Leg
from valuation.engine.contract.statuses import LAPSE
from valuation.engine.reserves import exactly_by_leg
from valuation.model.arrays import FloatArray
from valuation.model.basis import Basis, Time
from valuation.model.product import Product


@dataclass(frozen=True, eq=False)
class _Steps:
    """What happens between successive `times`, discounted to each step's start.

    `moves` is (step, from, to). `entries` is its part that enters the last status within the step,
    and `paid_on_entry` (step, from) is the annuity of stays that begin in it. `stays` and
    `paid_in_stay` are (step, status): the chance of staying throughout, and the annuity meanwhile.
    `due` is (time, status).
    """

    times: FloatArray
    moves: FloatArray
    entries: FloatArray
    paid_on_entry: FloatArray
    stays: FloatArray
    paid_in_stay: FloatArray
    due: FloatArray


def by_inception(
    entrants: pl.DataFrame, products: Mapping[str, Product], basis: Basis, year: int | None = None
) -> pl.DataFrame:
    """A pricing `Method`. Only the annuity is in question; the engine values the other flows."""
    return solve_each(_values, "the inception-annuity method", entrants, products, basis, year)


def _values(timeline: Timeline) -> FloatArray:
    values: FloatArray = exactly_by_leg(timeline.contract, np.array([timeline.row]))[timeline.row]
    for number, leg in enumerate(timeline.legs):
        if Kind.ANNUITIES in leg.counts_as and np.isfinite(values[number]):
            values[number] = _annuity_value(timeline, leg)
    return values


def _annuity_value(timeline: Timeline, leg: Leg) -> float:
    annual = timeline.basis.time is Time.ANNUAL
    steps = _policy_years(timeline, leg) if annual else _steps_of_constant_forces(timeline, leg)
    going_on, count = timeline.insured(steps.times[:-1]), len(steps.moves)

    # The value at each time of what is left of a stay in each status.
    stay_values = steps.due.copy()
    for k in reversed(range(count)):
        later = steps.paid_in_stay[k] + steps.stays[k] * stay_values[k + 1]
        stay_values[k] += going_on[k] * later

    lives = timeline.start
    value = lives @ stay_values[0]
    for k in range(count):
        lives = lives * going_on[k]
        value += lives @ (steps.entries[k] @ stay_values[k + 1] + steps.paid_on_entry[k])
        lives = lives @ steps.moves[k]
    return float(value)


def _policy_years(timeline: Timeline, leg: Leg) -> _Steps:
    """Each year is two steps: the lapses on its first day, and then its moves."""
    years = np.arange(round(timeline.length) + 1.0)
    starts, identity = years[:-1], np.eye(len(timeline.start))
    discount, chances = timeline.curve.discount(years), timeline.yearly_chances(starts)
    is_lapse = np.array([move.cause == LAPSE for move in timeline.moves])
    # A policy lapses in place of paying its next premium, but not that of today, nor without cover.
    renewed = (starts > 0) & (starts < timeline.years_to(timeline.contract.batch.cover_end))
    lapses = identity + timeline.generator(chances * is_lapse * renewed[:, None])
    yearly = identity + timeline.generator(chances * ~is_lapse)
    yearly *= (discount[1:] / discount[:-1])[:, None, None]
    moves = np.stack([lapses, yearly], axis=1).reshape(-1, *identity.shape)
    times = np.repeat(years, 2)[:-1]
    after_lapses = np.arange(len(times)) % 2 == 1
    due = timeline.due(leg, times) * (after_lapses == leg.in_advance)[:, None]
    stays = np.diagonal(moves, axis1=1, axis2=2)
    nothing = np.zeros_like(stays)
    return _Steps(times, moves, moves * (1 - identity), nothing, stays, nothing, due)


def _steps_of_constant_forces(timeline: Timeline, leg: Leg) -> _Steps:
    """The integrals over the time of entry come from one block exponential (Van Loan, 1978)."""
    cells = timeline.basis.transitions.ages - timeline.age
    cuts = np.concatenate([timeline.changes_of_terms(), cells, timeline.curve.forces()[0]])
    cuts = np.unique(cuts[(cuts >= 0) & (cuts < timeline.length - INSTANT)])
    times = np.append(cuts[np.diff(cuts, prepend=-1) > INSTANT], timeline.length)
    middle, statuses = (times[:-1] + times[1:]) / 2, len(timeline.start)
    length, identity = np.diff(times)[:, None, None], np.eye(statuses)
    interest = -np.diff(np.log(timeline.curve.discount(times)))[:, None, None]
    forces = timeline.forces(middle, middle, middle)
    exponent = timeline.generator(forces) * length - interest * identity
    rate = timeline.rate(leg, middle, middle, forces)
    scale = max(np.abs(rate).max(), 1.0)

    before, after = slice(statuses), slice(statuses, -1)
    blocks = np.zeros((len(middle), 2 * statuses + 1, 2 * statuses + 1))
    blocks[:, before, before] = exponent
    blocks[:, before, after] = exponent * (1 - identity)
    blocks[:, after, after] = exponent * identity
    blocks[:, after, -1] = rate / scale * length[:, 0]
    solved = exponential(blocks)
    paid, stays = solved[:, :, -1] * scale, np.diagonal(solved[:, after, after], axis1=1, axis2=2)
    moves, entries = solved[:, before, before], solved[:, before, after]
    due = timeline.due(leg, times)
    return _Steps(times, moves, entries, paid[:, before], stays, paid[:, after], due)
