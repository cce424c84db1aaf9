"""One entrant's forces and payments through time, for the methods that stand beside the engine.

They read the engine's own legs and moves. Times are years from issue, and vectors are by status.
Nothing here depends on how long a claim has run.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from valuation.engine.contract.legs import Leg, When
from valuation.engine.contract.payments import Contract
from valuation.engine.contract.schedules import Schedule
from valuation.engine.contract.statuses import LAPSE, Move
from valuation.engine.inputs.batches import CONTINUOUS
from valuation.engine.reserves import solve_at_issue
from valuation.errors import InputError
from valuation.model.arrays import BoolArray, FloatArray, IntArray
from valuation.model.basis import Basis
from valuation.model.curve import DAYS_A_YEAR, Curve
from valuation.model.product import Product
from valuation.model.transitions import Transitions

#: Times closer than this, about half a minute, are the same.
INSTANT = 1e-6


@dataclass(frozen=True, eq=False)
class Timeline:
    """The entrant in one `row` of a contract's batch."""

    contract: Contract
    row: int

    @property
    def basis(self) -> Basis:
        return self.contract.batch.basis

    @property
    def legs(self) -> list[Leg]:
        return self.contract.legs

    @property
    def moves(self) -> list[Move]:
        return self.contract.graph.moves

    @cached_property
    def start(self) -> FloatArray:
        """Where the life is at first."""
        start: FloatArray = self.contract.graph.start(self.contract.lump_sum_paid)[self.row]
        return start

    @property
    def age(self) -> float:
        return -self.years_to(self.contract.batch.birth)

    @property
    def length(self) -> float:
        """When every cash flow stops."""
        return self.years_to(self.contract.batch.stop)

    @property
    def curve(self) -> Curve:
        """The basis's interest, unless the policy has a rate of its own."""
        own = float(self.contract.batch.technical_rate[self.row])
        return self.basis.curve if np.isnan(own) else Curve.flat(own)

    def years_to(self, days: FloatArray | None, blank: float = np.inf) -> float:
        """The time of one of the batch's dates."""
        return blank if days is None else float(days[self.row] / DAYS_A_YEAR)

    def changes_of_terms(self) -> FloatArray:
        """When an instalment falls due, or a term or level of the contract changes."""
        terms: list[Leg | Move] = [*(leg for leg in self.legs if self._amount(leg)), *self.moves]
        times = [[self.years_to(self.contract.batch.cover_end)]]
        times.append([phase.start for phase in self.basis.phases])
        for term in terms:
            until = min(self.years_to(term.until), self.length)
            if np.ptp(self._levels(term.level, np.arange(max(until, 1)))) > 0:
                times.append(list(np.arange(self.length)))
            if isinstance(term, Leg) and term.frequency != CONTINUOUS:
                times.append(list(np.arange(0, until - INSTANT, 1 / term.frequency)))
            if isinstance(term, Move) or term.when is When.ON_MOVE or not term.frequency:
                times.append([self.years_to(term.since), until])
        found = np.concatenate(times)
        return np.unique(found[(found >= 0) & (found < self.length - INSTANT)])

    def insured(self, times: FloatArray) -> FloatArray:
        """(time, status): 1 where the policy goes on, as a claim does after the end of cover."""
        claims = [status.in_claim for status in self.contract.graph.statuses]
        covered = times[:, None] < self.years_to(self.contract.batch.cover_end) - INSTANT
        return np.asarray(covered | claims, dtype=np.float64)

    def due(self, leg: Leg, times: FloatArray) -> FloatArray:
        """(time, status): what a leg pays at those very times."""
        if leg.when is When.AT_END:
            shares = 1.0 * (np.abs(times - self.length) < INSTANT)
        elif leg.when is When.IN_STATUS and leg.frequency != CONTINUOUS:
            due = np.abs(times - np.round(times * leg.frequency) / leg.frequency) < INSTANT
            if leg.in_advance:
                due &= self._applies(leg, times) & (times < self.length - INSTANT)
            else:
                due &= self._applies(leg, times - 2 * INSTANT) & (times > INSTANT)
            shares = due / leg.frequency
        else:
            return np.zeros((len(times), len(self.start)))
        return np.outer(
            shares * self._levels(leg.level, times) * self._price(leg, times), leg.multiples
        )

    def rate(self, leg: Leg, during: FloatArray, at: FloatArray, forces: FloatArray) -> FloatArray:
        """(time, status): what a leg pays a year, continuously or on moves that have `forces`.

        The contract's terms are those of `during`, and prices those of `at`.
        """
        level = self._levels(leg.level, during)
        if leg.accrual is not None:
            gone = at - np.floor(during)
            if leg.frequency != CONTINUOUS:
                gone = (np.floor(during % 1 * leg.frequency) + 1) / leg.frequency
            level = level + self._levels(leg.accrual, during) * gone
        amounts = (level * self._applies(leg, during) * self._price(leg, at))[:, None]
        if leg.when is When.ON_MOVE:
            left = np.eye(len(self.start))[[move.origin for move in self.moves]]
            return np.asarray(amounts * (forces * leg.multiples) @ left)
        flows = leg.when is When.IN_STATUS and leg.frequency == CONTINUOUS
        return np.asarray(amounts * (leg.multiples if flows else np.zeros(len(self.start))))

    def forces(self, during: FloatArray, at: FloatArray, cell_at: FloatArray) -> FloatArray:
        """(time, move). The contract's terms are those of `during`.

        The intensities are those of `at`, read in the cell of age that holds `cell_at`.
        """
        edges = self.basis.transitions.ages
        cell = np.searchsorted(edges[:-1], self.age + cell_at, side="right") - 1
        place = (self.contract.batch.sex[self.row], self._year_index(edges[cell]), 0, cell)
        into_cell = (self.age + at - edges[cell])[:, None, None]
        by_phase = [
            rates.intensities[place]
            + (0 if rates.slopes is None else rates.slopes[place]) * into_cell
            for rates in self._phases()
        ]
        return self._under_terms(np.stack(by_phase), during)

    def yearly_chances(self, starts: FloatArray) -> FloatArray:
        """In annual time, (year, move): its chance in the year; a lapse's is at the start."""
        batch = self.contract.batch
        ages = batch.issue_age[self.row] + batch.policy_year[self.row] + starts
        cell = (ages - self.basis.transitions.whole_ages[0]).astype(np.int64)
        place = (batch.sex[self.row], self._year_index(ages), cell)
        return self._under_terms(
            np.stack([one.probabilities[place] for one in self._phases()]), starts
        )

    def generator(self, forces: FloatArray) -> FloatArray:
        """(time, from, to), with minus all exits on the diagonal."""
        matrices = np.zeros((len(forces), len(self.start), len(self.start)))
        for move, force in zip(self.moves, forces.T, strict=True):
            matrices[:, move.origin, move.origin] -= force
            if move.target >= 0:
                matrices[:, move.origin, move.target] += force
        return matrices

    def _amount(self, leg: Leg) -> float:
        return float(np.broadcast_to(leg.amount, len(self.contract.batch))[self.row])

    def _price(self, leg: Leg, times: FloatArray) -> FloatArray:
        return self._amount(leg) * (1 + leg.inflation) ** times

    def _levels(self, schedule: Schedule, times: FloatArray) -> FloatArray:
        profiles = self.contract.profiles
        years = self.contract.batch.policy_year[self.row] + np.floor(times + INSTANT).astype(
            np.int64
        )
        levels: FloatArray = profiles.whole(schedule)[profiles.of[self.row], years]
        return levels

    def _applies(self, term: Leg | Move, times: FloatArray) -> BoolArray:
        since, until = self.years_to(term.since, -np.inf), self.years_to(term.until)
        return (times >= since - INSTANT) & (times < until - INSTANT)

    def _factors(self, move: Move, times: FloatArray) -> FloatArray:
        loading = 1 + move.loaded * self.contract.batch.medical_loading[self.row]
        share = float(move.share * loading)
        return self._levels(move.level, times) * self._applies(move, times) * share

    def _phases(self) -> list[Transitions]:
        return [self.basis.transitions, *(phase.transitions for phase in self.basis.phases)]

    def _year_index(self, ages: FloatArray) -> IntArray:
        years = int(self.contract.batch.birth_year[self.row]) + ages.astype(np.int64)
        index = self.basis.transitions.year_index(years)
        if (index < 0).any():
            problem = f"basis '{self.basis.name}' has no rates for the year of issue"
            raise InputError.of(problem, "Give a later year")
        return index

    def _under_terms(self, by_phase: FloatArray, times: FloatArray) -> FloatArray:
        starts, statuses = (
            [phase.start for phase in self.basis.phases],
            self.contract.graph.statuses,
        )
        rates = by_phase[np.searchsorted(starts, times, side="right"), np.arange(len(times))]
        return np.column_stack(
            [
                self._factors(move, times)
                * (1 if move.cause == LAPSE else rates[:, statuses[move.origin].state, move.cause])
                for move in self.moves
            ]
        )


def solve_each(
    solve: Callable[[Timeline], FloatArray],
    method: str,
    entrants: pl.DataFrame,
    products: Mapping[str, Product],
    basis: Basis,
    year: int | None,
) -> pl.DataFrame:
    """As `value_at_issue`, with the value of each leg as `solve` finds it for each entrant.

    One whose value depends on claim duration is refused in the name of the `method`.
    """
    if year is None and basis.transitions.first_year is not None:
        raise InputError.of(f"{method} needs the year of issue on this basis", "Give it")
    if len(basis.transitions.durations) > 1:
        raise beyond(method, "rates that depend on a claim's duration")

    def by_leg(contract: Contract) -> FloatArray:
        for term in ("deferred_months", "max_months"):
            if getattr(contract.batch, term):
                raise beyond(method, term)
        return np.array([solve(Timeline(contract, row)) for row in range(len(contract.batch))])

    return solve_at_issue(by_leg, entrants, products, basis, year)


def beyond(method: str, term: str) -> InputError:
    """The refusal of a term that a method cannot honour."""
    remedy = "Use the default solver and method, which honour every term"
    return InputError.of(f"{method} cannot honour {term}", remedy)
