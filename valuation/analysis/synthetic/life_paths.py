"""Draws each life's moves between states, whatever becomes of its policies.

Continuous time goes by thinning (Lewis and Shedler, 1979): a life is tried at random times, and
moves or stays. Annual time tries it once in each policy year, at a moment spread evenly over it.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl

from valuation.engine.contract.payments import Contract
from valuation.engine.inputs.batches import Batch
from valuation.model.arrays import FloatArray, IntArray
from valuation.model.curve import DAYS_A_YEAR
from valuation.model.transitions import Transitions

#: A life's moves. `time` is in days, and `cause` is a uniform number that decides a claim's cause.
MOVES = pl.Schema({"life": pl.Int64, "time": pl.Float64, "state": pl.String, "cause": pl.Float64})


@dataclass(frozen=True, eq=False)
class Trials:
    """When the policies of a batch are tried, until the `horizon`. Times are days from the start.

    `lives` numbers each policy's life. `moments` is (life, policy year from today's): the share of
    that year at which annual time tries it.
    """

    batch: Batch
    lives: IntArray
    moments: FloatArray
    horizon: int
    random: np.random.Generator

    def after(self, rows: IntArray, time: FloatArray, ceiling: FloatArray) -> FloatArray:
        """The next trial of some rows, whose yearly forces together stay below a `ceiling`."""
        if not self.batch.annual:
            return time + self.random.exponential(DAYS_A_YEAR / ceiling)
        year = self.policy_year(rows, time)
        this, following = self._moment(rows, year), self._moment(rows, year + 1)
        return np.where(this > time, this, following)

    def thresholds(self, ceiling: FloatArray) -> FloatArray:
        """What the forces, or in annual time the chances, must add up to for a move."""
        return self.random.random(len(ceiling)) * (1 if self.batch.annual else ceiling)

    def policy_year(self, rows: IntArray, time: FloatArray) -> IntArray:
        month, day = self.batch.issued
        return self.batch.calendar.months_run(month[rows], day[rows], time) // 12

    def anniversary(self, rows: IntArray, number: IntArray) -> FloatArray:
        month, day = self.batch.issued
        return self.batch.calendar.day_in(month[rows] + 12 * number, day[rows])

    def _moment(self, rows: IntArray, year: IntArray) -> FloatArray:
        first, last = self.anniversary(rows, year), self.anniversary(rows, year + 1)
        share = self.moments[self.lives[rows], year - self.batch.policy_year[rows]]
        moment: FloatArray = first + share * (last - first)
        return moment


def draw_moves(trials: Trials) -> Iterator[pl.DataFrame]:
    """The `MOVES` of the batch's lives, in order of time, on a basis with no phases."""
    batch, graph = trials.batch, Contract(trials.batch).graph
    names, claims = pl.Series(batch.basis.states.names), np.append(batch.claim_states, False)
    dead, loaded = len(names) - 1, np.zeros((len(names), len(names)))
    for move in graph.moves:
        if move.loaded:
            loaded[graph.statuses[move.origin].state, move.cause] = 1
    state, time, began = batch.state.copy(), np.zeros(len(batch)), batch.claim_start.copy()
    ceilings, rows = _ceilings(batch, trials.horizon), np.arange(len(batch))
    while len(rows):
        next_trial = trials.after(rows, time[rows], ceilings[rows, state[rows]])
        time[rows] = np.minimum(next_trial, batch.limit[rows])
        rows = rows[time[rows] <= trials.horizon]
        left, at = state[rows], time[rows]
        duration = np.where(claims[left], (at - began[rows]) / DAYS_A_YEAR, np.inf)
        rates = _rates(trials, rows, left, at, duration)
        rates *= 1 + loaded[left] * batch.medical_loading[rows, None]
        threshold = trials.thresholds(ceilings[rows, left])
        entered = (rates.cumsum(axis=1) <= threshold[:, None]).sum(axis=1)
        entered[at == batch.limit[rows]] = dead
        moved, entered = rows[entered <= dead], entered[entered <= dead]
        began[moved] = np.where(claims[state[moved]], began[moved], time[moved])
        state[moved] = entered
        causes = trials.random.random(len(moved))
        yield pl.DataFrame([trials.lives[moved], time[moved], names[entered], causes], MOVES)
        rows = rows[state[rows] < dead]


def _cells(transitions: Transitions, ages: FloatArray) -> IntArray:
    return np.searchsorted(transitions.ages[1:-1], ages, side="right")


def _ceilings(batch: Batch, horizon: int) -> FloatArray:
    """(policy, state): a yearly force that all its exits together stay below until the horizon."""
    transitions = batch.basis.transitions
    highest = transitions.intensities
    if transitions.slopes is not None:
        rise = np.maximum(transitions.slopes, 0) * np.diff(transitions.ages)[:, None, None]
        highest = highest + rise
    by_age = np.maximum.accumulate(np.nan_to_num(highest).sum(axis=-1).max(axis=(1, 2)), axis=1)
    oldest = _cells(transitions, (horizon - batch.birth) / DAYS_A_YEAR)
    loading = 1 + np.maximum(batch.medical_loading, 0)
    ceilings: FloatArray = by_age[batch.sex, oldest] * loading[:, None] + 1e-3
    return ceilings


def _rates(
    trials: Trials, rows: IntArray, state: IntArray, time: FloatArray, duration: FloatArray
) -> FloatArray:
    """(row, state entered): the basis's yearly forces, or in annual time its chances of a move."""
    batch, transitions = trials.batch, trials.batch.basis.transitions
    if batch.annual:
        whole_ages = transitions.whole_ages
        ages = np.minimum(batch.issue_age[rows] + trials.policy_year(rows, time), whole_ages[-1])
        year = transitions.year_index(batch.birth_year[rows] + ages)
        chances = transitions.probabilities[batch.sex[rows], year, ages - whole_ages[0], state]
        moves: FloatArray = chances * (1 - np.eye(chances.shape[1]))[state]
        return moves
    age = (time - batch.birth[rows]) / DAYS_A_YEAR
    cell = _cells(transitions, age)
    year = transitions.year_index(batch.birth_year[rows] + transitions.ages[cell].astype(np.int64))
    band = np.searchsorted(transitions.durations[1:], duration, side="right")
    entry = (batch.sex[rows], year, band, cell, state)
    rates: FloatArray = transitions.intensities[entry]
    if transitions.slopes is not None:
        rates = rates + transitions.slopes[entry] * (age - transitions.ages[cell])[:, None]
    return rates
