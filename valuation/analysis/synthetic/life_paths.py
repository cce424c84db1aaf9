"""Draws each life's path in continuous time, by thinning (Lewis and Shedler, 1979)."""

from dataclasses import dataclass, fields
from datetime import date

import numpy as np
import polars as pl

from valuation.analysis.books import Products
from valuation.engine.contract.payments import Contract
from valuation.engine.contract.statuses import LAPSE, Outcome
from valuation.engine.inputs.batches import Batch, batches
from valuation.engine.inputs.portfolio import Portfolio
from valuation.model.arrays import BoolArray, FloatArray, IntArray
from valuation.model.basis import Basis
from valuation.model.curve import DAYS_A_YEAR
from valuation.model.transitions import Transitions

#: The outcomes that follow the living states, in order.
_EXITS = (Outcome.DEATH, Outcome.LAPSE, Outcome.EXPIRY)


@dataclass(frozen=True, eq=False)
class Paths:
    """Where each life has got to. Times are days from the start.

    `outcome` is a position among the basis's states, then a lapse, then any other exit. `time` is
    that of an exit. `claim_start` and `made_paid_up` are NaN unless that happened on the way.
    """

    outcome: IntArray
    time: FloatArray
    claim_start: FloatArray
    lump_sum_paid: BoolArray
    made_paid_up: FloatArray


def draw_paths(
    policies: pl.DataFrame,
    products: Products,
    basis: Basis,
    start: date,
    end: date,
    random: np.random.Generator,
) -> Paths:
    """Follow policies that are in force at `start` until `end`, on a basis with no phases."""
    portfolio = Portfolio.in_force(policies, products, basis, start)
    parts = batches(portfolio, len(portfolio))
    drawn = [_draw(Contract(Batch(portfolio, rows)), (end - start).days, random) for rows in parts]
    back = np.argsort(np.concatenate(parts))
    return Paths(
        *(np.concatenate([getattr(d, f.name) for d in drawn])[back] for f in fields(Paths))
    )


def _draw(contract: Contract, horizon: int, random: np.random.Generator) -> Paths:
    """The copies of a status differ only in their amounts, so the first stands for them all."""
    batch, statuses, moves = contract.batch, contract.graph.statuses, contract.graph.moves
    facts = [(one.state, one.lump_sum_paid, one.paid_up) for one in statuses]
    first, living = np.array([facts.index(one) for one in facts]), len(batch.claim_states)
    # What may happen: to go on in each status, as a new claim or newly paid-up or not; or to leave.
    events = sorted({(-1 if m.target < 0 else first[m.target], m.outcome) for m in moves})
    targets, outcomes = np.array(events).T
    states, paid, _ = np.array(facts).T
    status = first[np.abs(contract.graph.start(contract.lump_sum_paid)).argmax(axis=1)]
    blank = np.full(len(batch), np.nan)
    paths = Paths(batch.state.copy(), np.zeros(len(batch)), blank, paid[status] > 0, blank.copy())
    ceilings, rows = _ceilings(batch, horizon), np.arange(len(batch))
    while len(rows):
        ceiling, stop = ceilings[rows, paths.outcome[rows]], batch.stop[rows]
        in_claim = batch.claim_states[paths.outcome[rows]]
        stop = np.where(in_claim, stop, np.minimum(stop, batch.cover_end[rows]))
        time = paths.time[rows] + random.exponential(DAYS_A_YEAR / ceiling)
        paths.time[rows] = np.minimum(time, stop)
        ends = (time >= stop) & (stop <= horizon)
        paths.outcome[rows[ends]] = np.where(stop == batch.limit[rows], living, living + 2)[ends]

        tried = time < np.minimum(stop, horizon)
        rows, forces = rows[tried], np.zeros((tried.sum(), len(events)))
        by_move = _forces(contract, paths, rows)
        for move, force in zip(moves, by_move, strict=True):
            event = events.index((-1 if move.target < 0 else first[move.target], move.outcome))
            forces[:, event] += force * (status[rows] == move.origin)
        drawn = (forces.cumsum(axis=1) <= random.uniform(0, ceiling[tried])[:, None]).sum(axis=1)
        moved, drawn = rows[drawn < len(events)], drawn[drawn < len(events)]
        for outcome, times in (
            (Outcome.NEW_CLAIM, paths.claim_start),
            (Outcome.MADE_PAID_UP, paths.made_paid_up),
        ):
            chosen = moved[outcomes[drawn] == outcome]
            times[chosen] = paths.time[chosen]
        status[moved] = np.where(targets[drawn] < 0, status[moved], targets[drawn])
        paths.outcome[moved], paths.lump_sum_paid[moved] = (
            states[status[moved]],
            paid[status[moved]],
        )
        for number, outcome in enumerate(_EXITS):
            paths.outcome[moved[outcomes[drawn] == outcome]] = living + number
        rows = rows[paths.outcome[rows] < living]
    return paths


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
    lapse = -np.log1p(-max(batch.basis.lapse.rates))
    ceilings: FloatArray = by_age[batch.sex, oldest] * loading[:, None] + lapse + 1e-3
    return ceilings


def _forces(contract: Contract, paths: Paths, rows: IntArray) -> list[FloatArray]:
    """The yearly force of each move, were it open to the lives in `rows` where they now are."""
    batch, profiles, transitions = (
        contract.batch,
        contract.profiles,
        contract.batch.basis.transitions,
    )
    state, time = paths.outcome[rows], paths.time[rows]
    age = (time - batch.birth[rows]) / DAYS_A_YEAR
    cell = _cells(transitions, age)
    year = transitions.year_index(batch.birth_year[rows] + transitions.ages[cell].astype(np.int64))
    began = np.fmax(paths.claim_start[rows], batch.claim_start[rows])
    duration = np.where(batch.claim_states[state], (time - began) / DAYS_A_YEAR, np.inf)
    band = np.searchsorted(transitions.durations[1:], duration, side="right")
    entry = (batch.sex[rows], year, band, cell, state)
    rates = transitions.intensities[entry]
    if transitions.slopes is not None:
        rates = rates + transitions.slopes[entry] * (age - transitions.ages[cell])[:, None]
    issue_month, issue_day = batch.issued[0][rows], batch.issued[1][rows]
    policy_year = batch.calendar.months_run(issue_month, issue_day, time) // 12
    forces = []
    for move in contract.graph.moves:
        force = move.share * profiles.whole(move.level)[profiles.of[rows], policy_year]
        force *= 1 if move.cause == LAPSE else rates[:, move.cause]
        force *= 1 + move.loaded * batch.medical_loading[rows]
        force *= 1 if move.since is None else time >= move.since[rows]
        forces.append(force if move.until is None else force * (time < move.until[rows]))
    return forces
