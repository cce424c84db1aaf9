"""The exact method: sets a contract's equations up for a purpose, and runs them."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from valuation.engine.contract.payments import Contract
from valuation.engine.contract.records import Contracts, records_of
from valuation.engine.equations.durations import Durations
from valuation.engine.equations.lives import Lives, Matrix, unbroken
from valuation.engine.equations.outputs import Outputs
from valuation.engine.equations.step import Step
from valuation.engine.equations.sums import Row, Sum
from valuation.engine.exact import system as slots
from valuation.engine.exact.continuous import Asked, follow
from valuation.engine.exact.program import EXP, SUM
from valuation.engine.exact.system import System
from valuation.engine.inputs.calendar import NEVER
from valuation.engine.inputs.rates import Rates
from valuation.model.arrays import FloatArray, IntArray
from valuation.model.curve import DAYS_A_YEAR
from valuation.model.transitions import Transitions

_speeds: WeakKeyDictionary[Transitions, FloatArray] = WeakKeyDictionary()


@dataclass(frozen=True)
class Fineness:
    """How closely a policy is followed."""

    #: The most that the series may leave out of a force, as a share of it.
    truncation: float
    #: The most that force times length may be in a step while cohorts matter. The share of a
    #: claim's value that this misses is at most a twelfth of its square.
    cohort_reach: float
    #: The most days in a step, where rates slope or a window slides.
    longest_slope: float
    #: Whether those limits widen as fewer lives are left.
    relaxes: bool
    #: Cohorts may be merged while the next edge is at this many times their width.
    apart: float


#: For a few policies, whose reserves are shown even at ages that few reach.
FINE = Fineness(1e-8, 0.05, 16.0, False, NEVER)
#: For a reserve that no faster method accepts; and for a whole book's run-off or risk.
BOOKED = Fineness(1e-7, 0.05, 16.0, True, 24.0)
USUAL = Fineness(1e-4, 0.1, 31.0, True, 12.0)


@dataclass(frozen=True)
class Purpose:
    """By default, each leg's present value."""

    #: The flows of a run-off instead; with its `reserves`; and with the `workings` of `explain`.
    run_off: bool = False
    reserves: bool = False
    workings: bool = False
    #: If more than 1, so many terms of the series of the outgo's moments instead.
    terms: int = 1


def solve(
    contract: Contract,
    rates: Rates,
    rows: IntArray,
    asked: Asked,
    purpose: Purpose,
    fineness: Fineness,
) -> None:
    """Follow some of a batch's policies, each on its own dates."""
    batch, contracts = contract.batch, records_of(contract)
    # Policies side by side should take as many steps, and stop taking claims together.
    years = (np.minimum(days, asked.days[-1]).take(rows) for days in (batch.cover_end, batch.stop))
    keys = batch.birth.take(rows), *(np.minimum(days, 1e6) // DAYS_A_YEAR for days in years)
    system = _system(contract, contracts, rates, purpose, fineness)
    follow(rates, contracts, system, rows.take(np.lexsort(keys)), asked)


def _system(
    contract: Contract, contracts: Contracts, rates: Rates, purpose: Purpose, fineness: Fineness
) -> System:
    batch, step = contract.batch, Step(rates, contracts)
    durations = Durations(step, batch)
    lives, sums, terms = Lives(step, durations, purpose.terms), step.sums, purpose.terms
    generators = [lives.generator(own.band) for own in lives.ranges]
    origins = range(0, lives.followed, terms)
    lasting, starts, chances = unbroken(generators, lives.followed, origins, lives.rows)
    # The last row of each page stays 1, so that a matrix can add an outgo.
    unit = lives.rows + len(lasting)
    given, mean = sums.given(unit + 1, slots.AFTER), sums.given(unit + 1, slots.AFTER)
    change = sums.given(lives.rows, slots.AFTER)
    sums.given(unit + 1 - lives.rows, slots.BETWEEN)
    payees = sums.given(lives.followed, slots.AFTER)

    reads = Outputs(lives, mean, change, given, payees)
    found = reads.values() if terms == 1 else iter(())
    if purpose.run_off:
        found = reads.run_off(len(batch.basis.states.living), moves=purpose.workings)
    outputs = [(sums.running(one, slots.AFTER), item, state) for item, state, one in found]
    matrix = lives.matrix()
    carries = [_carry(lives, own, change) for own in chances]
    edges = [(edge.middle.slot, edge.width.slot) for edge in durations.edges]
    dues = _dues(lives, discounted=terms == 1) if terms > 1 or purpose.reserves else []
    values, rises = _values(lives, matrix, unit) if purpose.reserves else ({}, [])

    always = [step.years.slot, *(slot for edge in edges for slot in edge)]
    due_slots = [slot for due in dues for slot in due]
    forwards = [*always, *_slots(matrix, *carries), *(slot for slot, *_ in outputs)]
    sections = [
        *sums.rows_for(forwards + due_slots * (terms > 1), slots.AFTER + 1),
        *sums.rows_for([*always, *_slots(values), *rises, *due_slots] * purpose.reserves, 1),
        _rows(_transposed(matrix), range(lives.rows)),
        _rows(values, range(lives.rows * purpose.reserves)),
        _rows(_transposed(lasting), lasting),
        *(_rows(one, range(lives.followed)) for own in carries for one in (_transposed(own), own)),
    ]
    initial = sums.initial()
    initial[[given + unit, mean + unit, change + unit, *(given + row for row in starts)]] = 1.0
    layout: dict[str, Any] = {
        **{"given": given, "mean": mean, "change": change, "payees": payees},
        **{"rows": lives.rows, "vector": lives.vector, "followed": lives.followed, "terms": terms},
        **{"ranges": len(lives.ranges), "years": step.years.slot},
        **{"tallied": purpose.run_off, "reserves": purpose.reserves},
        "by_status": purpose.workings,
        **{"slides": durations.slides, "memory": durations.memory},
        "lapse": -np.log1p(-max(batch.basis.lapse.rates)),
        "growth": np.abs(contracts.legs["inflation"]).max(),
        **vars(fineness),
    }
    never = np.full(len(batch), NEVER)
    return System(
        np.array([tuple(layout[name] for name in slots.LAYOUT.names or ())], slots.LAYOUT),
        sums.program(sections),
        initial,
        step.own,
        np.sort(np.column_stack([contracts.dates, *durations.turns(), never]), axis=1),
        rates.forces.ravel(),
        rates.slopes.ravel(),
        _speeds_of(contract),
        np.array(step.rate_slots, slots.RATE),
        np.array(step.level_slots, slots.LEVEL),
        np.array(outputs, slots.OUTPUT),
        np.array(edges if lives.followed else [], slots.EDGE),
        np.array(dues, slots.DUE),
        np.array(rises, np.int64),
        durations.merges(fineness.apart),
    )


def _carry(lives: Lives, chances: Matrix, page: int) -> Matrix:
    """From each place of a cohort to each. A later term moves as the first does, with interest."""
    step, terms, found = lives.step, lives.terms, dict[int, dict[int, int]]()
    for term in range(terms):
        growth: Sum | float = 1.0
        if term:
            growth = (step.sums.at(slots.INTEREST) * step.years * term).through(EXP)
        for origin, rows in chances.items():
            found[origin + term] = {
                place + term: (step.sums.at(page + row) * growth).slot
                for place, row in rows.items()
                if place % terms + term < terms
            }
    return found


def _dues(lives: Lives, *, discounted: bool) -> list[tuple[int, int]]:
    def due(status: int, windowed: bool) -> int:
        return lives.step.sums.total(
            lives.paid(leg, discounted)[2] * (times * lives.outgo[leg])
            for leg, times in lives.dues(status)
            if lives.windowed[leg] == windowed
        ).slot

    return [(due(status, False), due(status, True)) for status in range(lives.statuses)]


def _values(lives: Lives, matrix: Matrix, unit: int) -> tuple[Matrix, list[int]]:
    """Thiele's equation: the forces and the outgo. With it, what the rise of each outgo adds."""
    sums, twelfth = lives.step.sums, lives.step.years * (1 / 12)
    values, rises = {row: dict(forces) for row, forces in matrix.items()}, [0] * lives.rows
    for place in lives.places():
        outgo = rise = sums.zero
        for leg, weight in lives.weights(place):
            mean, slope, _ = lives.paid(leg, True)
            outgo += mean * lives.outgo[leg] * weight
            rise += slope * (twelfth * lives.outgo[leg]) * weight
        if outgo:
            values.setdefault(place.row, {})[unit] = outgo.slot
        rises[place.row] = rise.slot
    return values, rises


def _slots(*matrices: Matrix) -> list[int]:
    return [slot for matrix in matrices for row in matrix.values() for slot in row.values()]


def _transposed(matrix: Matrix) -> Matrix:
    found: Matrix = {}
    for origin, row in matrix.items():
        for target, slot in row.items():
            found.setdefault(target, {})[origin] = slot
    return found


def _rows(matrix: Matrix, targets: Iterable[int]) -> list[Row]:
    return [(row, SUM, tuple(matrix.get(row, {}).items())) for row in targets]


def _speeds_of(contract: Contract) -> FloatArray:
    """(phase, sex and year; cell; 3): the greatest exit, the root of its slope, the least death."""
    basis = contract.batch.basis
    phases = [basis.transitions, *(phase.transitions for phase in basis.phases)]
    for rates in phases:
        if rates not in _speeds:
            leaving = np.einsum("sybcij->sybci", rates.intensities[..., :-1, :])
            slopes = np.zeros(())
            if rates.slopes is not None:
                slopes = np.einsum("sybcij->sybci", np.abs(rates.slopes[..., :-1, :]))
                slopes = slopes.max(axis=2).max(axis=-1)
            fastest = leaving.max(axis=2).max(axis=-1) + slopes * np.diff(rates.ages)
            deaths = rates.intensities[..., :-1, -1].min(axis=2).min(axis=-1)
            found = np.stack(np.broadcast_arrays(fastest, np.sqrt(slopes), deaths), axis=-1)
            _speeds[rates] = np.nan_to_num(found.reshape(-1, *found.shape[2:]))
    return (
        _speeds[phases[0]] if len(phases) == 1 else np.concatenate([_speeds[one] for one in phases])
    )
