"""Follows each policy through its life's moves, under its own terms and with its own lapses."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from valuation.analysis.synthetic.life_paths import Trials
from valuation.engine.contract.payments import Contract
from valuation.engine.contract.statuses import LAPSE, Outcome
from valuation.model.arrays import BoolArray, FloatArray, IntArray

#: The outcomes that follow the living states, in order.
_EXITS = (Outcome.DEATH, Outcome.LAPSE, Outcome.EXPIRY)


@dataclass(frozen=True, eq=False)
class Paths:
    """Where each policy has got to. Times are days from the start.

    `outcome` is a position among the basis's states, then a lapse, then any other exit. `time` is
    that of an exit. `claim_start` and `made_paid_up` are NaN unless that happened on the way.
    """

    outcome: IntArray
    time: FloatArray
    claim_start: FloatArray
    lump_sum_paid: BoolArray
    made_paid_up: FloatArray


def draw_paths(trials: Trials, life_moves: pl.DataFrame) -> Paths:
    """`life_moves` is sorted by life and time. One that a policy's basis lacks passes it by.

    The copies of a status differ only in their amounts, so the first stands for them all.
    """
    batch, horizon, contract = trials.batch, trials.horizon, Contract(trials.batch)
    statuses, moves = contract.graph.statuses, contract.graph.moves
    facts = [(one.state, one.lump_sum_paid, one.paid_up) for one in statuses]
    first, living = np.array([facts.index(one) for one in facts]), len(batch.claim_states)
    # What may happen: to leave; or to go on in each status, as a new claim or newly paid-up or not.
    results = [(-1 if move.target < 0 else first[move.target], move.outcome) for move in moves]
    events = sorted(set(results))
    targets, outcomes = np.array(events).T
    states, paid, _ = np.array(facts).T
    status = first[np.abs(contract.graph.start(contract.lump_sum_paid)).argmax(axis=1)]
    blank = np.full(len(batch), np.nan)
    paths = Paths(batch.state.copy(), np.zeros(len(batch)), blank, paid[status] > 0, blank.copy())

    lives, move_times, entered, causes = _as_arrays(life_moves, batch.basis.states.names)
    coming, rows = np.searchsorted(lives, trials.lives), np.arange(len(batch))
    ceiling = np.full(len(batch), 1e-3 - np.log1p(-max(batch.basis.lapse.rates)))
    lapse_times = trials.after(rows, paths.time, ceiling)
    while len(rows):
        move_time = np.where(lives[coming] == trials.lives, move_times[coming], np.inf)[rows]
        time, stop = np.minimum(move_time, lapse_times[rows]), batch.stop[rows]
        in_claim = batch.claim_states[paths.outcome[rows]]
        stop = np.where(in_claim, stop, np.minimum(stop, batch.cover_end[rows]))
        paths.time[rows] = np.minimum(time, stop)
        ends = (time >= stop) & (stop <= horizon)
        paths.outcome[rows[ends]] = np.where(stop == batch.limit[rows], living, living + 2)[ends]

        tried = (time < stop) & (time <= horizon)
        rows, time, is_move = rows[tried], time[tried], (move_time == time)[tried]
        cause = np.where(is_move, entered[coming[rows]], LAPSE)
        threshold = np.where(is_move, causes[coming[rows]], trials.thresholds(ceiling[rows]))
        coming[rows[is_move]] += 1
        again = rows[~is_move]
        lapse_times[again] = trials.after(again, lapse_times[again], ceiling[again])

        day = _day_of_terms(trials, rows, time, ~is_move)
        weights = np.zeros((len(rows), len(events)))
        by_move = _weights(contract, trials, rows, day, cause, status[rows])
        for result, weight in zip(results, by_move, strict=True):
            weights[:, events.index(result)] += weight
        drawn = (weights.cumsum(axis=1) <= threshold[:, None]).sum(axis=1)
        happens = drawn < len(events)
        if batch.annual:
            # A move that ends the policy alive counts only once its anniversary has come. Until
            # then the policy stays as it is, and cannot lapse as well.
            due = trials.anniversary(rows, trials.policy_year(rows, day) + 1)
            pending = (np.append(outcomes, -1)[drawn] == Outcome.EXPIRY) & (due > horizon)
            lapse_times[rows[pending]] = np.inf
            happens &= ~pending
        moved, drawn = rows[happens], drawn[happens]
        for outcome, times, when in (
            (Outcome.NEW_CLAIM, paths.claim_start, time),
            # Its date gives the share kept, so it must not slip onto a later anniversary.
            (Outcome.MADE_PAID_UP, paths.made_paid_up, np.clip(np.floor(day), 1, horizon)),
        ):
            times[moved[outcomes[drawn] == outcome]] = when[happens][outcomes[drawn] == outcome]
        status[moved] = np.where(targets[drawn] < 0, status[moved], targets[drawn])
        paths.outcome[moved] = states[status[moved]]
        paths.lump_sum_paid[moved] = paid[status[moved]]
        for number, outcome in enumerate(_EXITS):
            paths.outcome[moved[outcomes[drawn] == outcome]] = living + number
        rows = rows[paths.outcome[rows] < living]
    return paths


def _as_arrays(
    moves: pl.DataFrame, states: tuple[str, ...]
) -> tuple[IntArray, FloatArray, IntArray, FloatArray]:
    """The columns of the moves into these states, and then one move that is of no life."""
    known = moves.filter(pl.col("state").is_in(states))
    numbered = known.with_columns(pl.col("state").cast(pl.Enum(states)).to_physical().cast(int))
    lives, times, entered, causes = (one.to_numpy() for one in numbered.iter_columns())
    last = np.iinfo(np.int64).max
    return np.append(lives, last), np.append(times, 0), np.append(entered, 0), np.append(causes, 0)


def _day_of_terms(
    trials: Trials, rows: IntArray, time: FloatArray, lapsing: BoolArray
) -> FloatArray:
    """In annual time, a lapse is on the terms of the anniversary that ends its policy year."""
    if not trials.batch.annual:
        return time
    return np.where(lapsing, trials.anniversary(rows, trials.policy_year(rows, time) + 1), time)


def _weights(
    contract: Contract,
    trials: Trials,
    rows: IntArray,
    day: FloatArray,
    cause: IntArray,
    status: IntArray,
) -> list[FloatArray]:
    """For each move of the contract: its share of a life's move, or the force of a lapse."""
    batch, profiles, year = contract.batch, contract.profiles, trials.policy_year(rows, day)
    renews = day < np.minimum(batch.stop, batch.cover_end)[rows]
    weights = []
    for move in contract.graph.moves:
        weight = move.share * profiles.whole(move.level)[profiles.of[rows], year]
        weight *= (status == move.origin) & (cause == move.cause)
        weight *= renews if batch.annual and move.cause == LAPSE else 1
        weight *= 1 if move.since is None else day >= move.since[rows]
        weights.append(weight if move.until is None else weight * (day < move.until[rows]))
    return weights
