"""The course of claims from their start to the valuation date, in tables that policies share.

Lives of one sex, year of birth and state share a lattice of ages and delays, with one step for
both. A claim begins in the middle of each step of age, and is followed forwards once; that serves
every life who is a whole number of steps older today. A policy reads between two such ages.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from math import ceil
from typing import Self

import numpy as np

from valuation.analysis.provisions.fallen_due import annuities_of, lump_sum_multiples
from valuation.bases.matrices import exponential
from valuation.engine.contract.payments import Contract
from valuation.engine.inputs.batches import numbered
from valuation.model.arrays import BoolArray, FloatArray, IntArray
from valuation.model.curve import DAYS_A_YEAR
from valuation.model.ibnr import Ibnr
from valuation.model.transitions import Transitions, generator

#: The lattice has half-months, and finer steps for a delay that is all over within a year.
_STEPS_A_YEAR, _FINEST = 24, 96


@dataclass(frozen=True, eq=False)
class Statuses:
    """The claim states, twice over where a lump sum is paid once: still unpaid, and then paid."""

    state: IntArray
    paid: BoolArray
    #: (living state left, living state entered): the moves after which no lump sum is paid.
    paid_once: BoolArray

    @classmethod
    def of(cls, contract: Contract) -> Self:
        states = np.flatnonzero(contract.batch.claim_states)
        once = contract.graph.paid_once[:, :-1]
        copies = 2 if once.any() else 1
        return cls(np.tile(states, copies), np.arange(copies).repeat(len(states)) > 0, once)

    def reached(self, state: IntArray, paid: BoolArray) -> BoolArray:
        """(life, status): the one copy of each claim state that a life would move to."""
        then_paid = (paid[:, None] | self.paid_once[state][:, self.state]) & self.paid.any()
        reached: BoolArray = then_paid == self.paid
        return reached


@dataclass(frozen=True, eq=False)
class Sums:
    """Over some claims: each sum is of the weight w, times what its name says.

    `now` is by status today. `entry` and `worsening` are multiples of the lump sum. `annuities` is
    (annuity, 3, ...): the multiple when the claim began, on average since, and today.
    """

    now: FloatArray
    entry: FloatArray
    worsening: FloatArray
    annuities: FloatArray


@dataclass(frozen=True, eq=False)
class Course:
    """The tables of a contract's policies, none in claim, for claims up to `days` old."""

    contract: Contract
    ibnr: Ibnr
    days: int

    @cached_property
    def statuses(self) -> Statuses:
        return Statuses.of(self.contract)

    def between(self, edges: IntArray) -> Sums:
        """The sums over the claims whose delays lie between each of some rising days and the next.

        `edges` is (edge, policy). Every claim counts as covered.
        """
        table, incidence = self._tables
        step, within = self._places[0].take(edges), self._places[1].take(edges)
        sums = np.stack([np.diff(one, axis=0) for one in self._read(table, step, within)])
        loading = self.contract.batch.medical_loading
        if loading.any():
            # A loading raises the rate of claims, and so also lowers the chance of having none.
            gone = edges / DAYS_A_YEAR / self._step - step
            so_far = next(self._read(incidence[None], step, gone))
            sums *= (1 + loading) * np.exp(loading * (so_far[1:] + so_far[:-1]) / 2)
        now, (entry, worsening, *annuities) = np.split(sums, [len(self.statuses.state)])
        return Sums(now, entry, worsening, np.reshape(annuities, (-1, 3, *entry.shape)))

    def mean_delays(self, edges: IntArray) -> FloatArray:
        """In days, of the unreported claims between each of the `edges` and the next."""
        daily = np.diff(self._unreported_by(np.arange(self.days + 1) / DAYS_A_YEAR))
        weight, moment = (
            np.diff(_from_zero(one).take(edges), axis=0)
            for one in (daily, daily * (np.arange(self.days) + 0.5))
        )
        means: FloatArray = np.divide(moment, weight, out=edges[1:] + 0.0, where=weight > 1e-12)
        return means

    def _read(self, tables: FloatArray, step: IntArray, within: FloatArray) -> Iterator[FloatArray]:
        """From each of some tables (cohort, age, delay), linearly in both age and delay."""
        (knot, past), (ages, delays) = self._ages, tables.shape[2:]
        place = (self._cohorts[0] * ages + knot) * delays + step
        corners = [
            (older * delays + later, of_age * of_delay)
            for older, of_age in enumerate((1 - past, past))
            for later, of_delay in enumerate((1 - within, within))
        ]
        for table in tables:
            read, cells = np.zeros(place.shape), table.ravel()
            for offset, share in corners if cells.any() else ():
                read += share * cells[offset:].take(place)
            yield read

    @cached_property
    def _step(self) -> float:
        return 1 / min(_STEPS_A_YEAR * ceil(1 / self.ibnr.longest_delay), _FINEST)

    @cached_property
    def _steps(self) -> int:
        return int(self.days / DAYS_A_YEAR / self._step) + 1

    @cached_property
    def _places(self) -> tuple[IntArray, FloatArray]:
        """For each day of delay: its step, and the share of that step's claims before it."""
        years = np.arange(self.days + 1.0) / DAYS_A_YEAR
        step = (years / self._step).astype(np.int64)
        before = self._unreported_by(years) - np.append(0.0, self._unreported.cumsum())[step]
        whole = self._unreported[step]
        return step, np.divide(before, whole, out=np.zeros_like(before), where=whole > 0)

    @cached_property
    def _unreported(self) -> FloatArray:
        return np.diff(
            self._unreported_by(np.linspace(0, self._steps * self._step, self._steps + 1))
        )

    def _unreported_by(self, years: FloatArray) -> FloatArray:
        """The integral of the share unreported, from 0 to each of `years`. It is exact."""
        knots = np.union1d(years, [0.0, *(at for at, _ in self.ibnr.unreported or ())])
        areas = np.diff(knots) * self.ibnr.unreported_after((knots[1:] + knots[:-1]) / 2)
        return np.append(0.0, areas.cumsum())[np.searchsorted(knots, years)]

    @cached_property
    def _cohorts(self) -> tuple[IntArray, IntArray]:
        """Each policy's cohort, and one policy of each."""
        batch = self.contract.batch
        return numbered([batch.sex, batch.birth_year, batch.state, self._paid])

    @cached_property
    def _paid(self) -> BoolArray:
        return self.contract.lump_sum_paid & self.statuses.paid.any()

    @cached_property
    def _youngest(self) -> IntArray:
        """By cohort, its first age today, in steps."""
        cohort, models = self._cohorts
        youngest = np.full(len(models), np.inf)
        np.minimum.at(youngest, cohort, -self.contract.batch.birth / DAYS_A_YEAR / self._step)
        return youngest.astype(np.int64)

    @cached_property
    def _ages(self) -> tuple[IntArray, FloatArray]:
        """Each policy's whole steps of age past its cohort's first, and the rest."""
        age = -self.contract.batch.birth / DAYS_A_YEAR / self._step
        return age.astype(np.int64) - self._youngest[self._cohorts[0]], age % 1

    @cached_property
    def _tables(self) -> tuple[FloatArray, FloatArray]:
        """The `Sums` in a row, and the force of claims; each added up to (cohort, age, delay)."""
        batch, statuses, steps = self.contract.batch, self.statuses, self._steps
        models, knots = self._cohorts[1], int(self._ages[0].max()) + 2
        state, paid = batch.state[models], self._paid[models]
        ages = (self._youngest[:, None] + np.arange(-steps, knots - 1) + 0.5) * self._step
        forces = _forces(batch.basis.transitions, batch.sex[models], batch.birth_year[models], ages)
        leaving = forces[-1, np.arange(len(models)), :, state]
        entering = leaving[..., statuses.state] * statuses.reached(state, paid)[:, None]

        on_entry = lump_sum_multiples(self.contract)[state][:, statuses.state] * ~paid[:, None]
        found = np.stack(list(self._followed(forces, entering, on_entry[:, None])), axis=-1)

        # By age today and step of delay: the step of age in which such a claim began.
        begins = np.arange(knots)[:, None] + steps - 1 - np.arange(steps)
        exits = leaving.sum(axis=-1)[:, begins] * self._step
        weights = self._unreported * np.exp(exits.cumsum(axis=-1) - exits / 2)
        incidence = entering.sum(axis=-1)[:, begins] * self._step
        return _from_zero(found * weights), _from_zero(incidence)

    def _followed(
        self, forces: FloatArray, entering: FloatArray, on_entry: FloatArray
    ) -> Iterator[FloatArray]:
        """For each step of delay, the `Sums` in a row by (cohort, age today), for a unit of time.

        `entering` is (cohort, age, status): the rates at which claims begin.
        """
        annuities = [one[self.statuses.state] for _, one in annuities_of(self.contract)]
        durations = self.contract.batch.basis.transitions.durations
        half_steps, worsening = self._within_claim(forces, lump_sum_multiples(self.contract))
        whole_steps = half_steps @ half_steps
        # Each line is a vector by status. The first is the chances. The others are those times the
        # lump sum on entry, those on worsening, and each annuity's first multiple and its sum.
        lines = [entering, entering * on_entry, entering * 0]
        lines += [line for multiples in annuities for line in (entering * multiples, entering * 0)]
        claims = np.stack(lines, axis=2)

        def accruing(claims: FloatArray, lump_sums: FloatArray) -> FloatArray:
            accrued = np.zeros_like(claims)
            accrued[:, :, 2:3] = claims[:, :, :1] @ lump_sums
            for number, multiples in enumerate(annuities):
                accrued[:, :, 4 + 2 * number] = claims[:, :, 0] * multiples
            return accrued

        for step in range(self._steps):
            start, end = max(step - 0.5, 0) * self._step, (step + 0.5) * self._step
            moves = _over(durations, start, end, (whole_steps if step else half_steps)[:, :, step:])
            lump_sums = _over(durations, start, end, worsening[:, :, step:])
            claims = claims[:, : moves.shape[1]]
            claims = (claims + (end - start) / 2 * accruing(claims, lump_sums)) @ moves
            claims += (end - start) / 2 * accruing(claims, lump_sums)
            today = claims[:, self._steps - 1 - step :]
            totals = np.moveaxis(today.sum(axis=-1), -1, 0)
            sums = [*np.moveaxis(today[:, :, 0], -1, 0), totals[1], totals[2]]
            for number, multiples in enumerate(annuities):
                first, since = totals[3 + 2 * number : 5 + 2 * number]
                sums += [first, since / end, today[:, :, 0] @ multiples]
            yield np.stack(sums)

    def _within_claim(
        self, forces: FloatArray, lump_sums: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """(band, cohort, age, from, to): the chances over half a step, and lump sums a year."""
        statuses = self.statuses
        among = np.ix_(statuses.state, statuses.state)
        moves = forces[..., among[0], among[1]] * statuses.reached(statuses.state, statuses.paid)
        staying = np.diagonal(generator(forces), axis1=-2, axis2=-1)[..., statuses.state]
        rates = moves + staying[..., None] * np.eye(len(statuses.state))
        return exponential(rates * self._step / 2), moves * lump_sums[among] * ~statuses.paid[
            :, None
        ]


def _forces(rates: Transitions, sex: IntArray, born: IntArray, ages: FloatArray) -> FloatArray:
    """(band, cohort, age, from, to). Before the first age or year with rates, that one's serve."""
    ages = ages.clip(rates.ages[0], None)
    cell = np.searchsorted(rates.ages[:-1], ages, side="right") - 1
    year = rates.year_index(born[:, None] + rates.ages[cell].astype(np.int64)).clip(0)
    place = sex[:, None], year, slice(None), cell
    forces = rates.intensities[place]
    if rates.slopes is not None:
        forces += rates.slopes[place] * (ages - rates.ages[cell])[..., None, None, None]
    known = ~np.isnan(forces).any(axis=(2, 3, 4))
    numbers = np.where(known, np.arange(ages.shape[1]), ages.shape[1] - 1)
    nearest = np.minimum.accumulate(numbers[:, ::-1], axis=1)[:, ::-1]
    return np.moveaxis(forces[np.arange(len(sex))[:, None], nearest], 2, 0)


def _over(durations: FloatArray, start: float, end: float, by_band: FloatArray) -> FloatArray:
    """The mean of some figures by band, over a span of claim durations."""
    shares = np.diff(np.append(durations, np.inf).clip(start, end)) / (end - start)
    return np.tensordot(shares[shares > 0], by_band[shares > 0], axes=1)


def _from_zero(by_step: FloatArray) -> FloatArray:
    sums = np.zeros((*by_step.shape[:-1], by_step.shape[-1] + 1))
    np.cumsum(by_step, axis=-1, out=sums[..., 1:])
    return sums
