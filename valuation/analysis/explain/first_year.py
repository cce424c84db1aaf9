"""The rates and terms of a policy's next year, step by step, for a spreadsheet to project again.

Nothing here comes from the engine's solution, only from its reading of the contract. So a
projection from these figures is a check on the engine's.
"""

import datetime
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property

import numpy as np
import polars as pl

from valuation.analysis.explain.outlook import Outlook
from valuation.engine.contract.legs import Kind, Leg, When
from valuation.engine.contract.payments import Contract
from valuation.engine.contract.schedules import Schedule
from valuation.engine.contract.statuses import LAPSE, Move
from valuation.engine.inputs.batches import Batch
from valuation.engine.inputs.rates import Rates, possible_moves, rates_of
from valuation.model.arrays import BoolArray, FloatArray, IntArray
from valuation.model.curve import DAYS_A_YEAR


class Paid(Enum):
    """When an amount is paid within a step."""

    THROUGHOUT = auto()  # at a yearly rate
    ON_MOVE = auto()
    AT_END = auto()
    ON_RENEWAL = auto()  # in annual time, after the anniversary's lapses


@dataclass(frozen=True, eq=False)
class Payment:
    """A leg, with its `amounts` by step. One of them, over `parts`, is paid at a time."""

    counts_as: Mapping[Kind, float]
    paid: Paid
    amounts: FloatArray
    multiples: FloatArray
    parts: int
    windowed: bool


@dataclass(frozen=True, order=True)
class Group:
    """The lives of one status whose claims `began` in one step, counted from 1.

    That is 0 for a claim that is open today, outside a claim, and wherever it does not matter.
    """

    status: int
    began: int = 0


@dataclass(frozen=True, eq=False)
class FirstYear:
    """From the valuation date to the first monthly date, or anniversary, a year or more ahead.

    Arrays go by step. No term of the contract changes within a step.
    """

    outlook: Outlook
    contract: Contract

    @property
    def batch(self) -> Batch:
        return self.contract.batch

    @cached_property
    def last(self) -> int:
        """The place of the last day among the outlook's dates."""
        grid = self.outlook.grid
        over = (grid["years"] >= 365 / DAYS_A_YEAR) | (self._grid_days >= self.batch.stop[0])
        return int((over & ~grid["is_middle"]).arg_true()[0])

    @cached_property
    def days(self) -> IntArray:
        """Today, and the end of each step."""
        grid_days = self._grid_days.filter(~self.outlook.grid["is_middle"]).to_numpy()
        changes = [self.batch.cover_end, (self.batch.birth + self._rates.cell_starts).round()]
        if self.batch.in_claim[0]:
            bands = self.batch.claim_start + self._rates.band_starts
            changes += [bands.round(), *self._window(self.batch.claim_start)]
        terms: list[Leg | Move] = [*self.contract.legs, *self.contract.graph.moves]
        for term in terms:
            changes += [day for day in (term.since, term.until) if day is not None]
        days = np.unique(np.concatenate([grid_days, *([] if self.batch.annual else changes)]))
        return np.asarray(days[(days >= 0) & (days <= self._grid_days[self.last])], np.int64)

    @property
    def dates(self) -> list[datetime.date]:
        """The dates of `days`."""
        return [self.outlook.date + datetime.timedelta(int(day)) for day in self.days]

    @cached_property
    def years(self) -> FloatArray:
        """How far ahead each of `days` lies, for discounting."""
        if self.batch.annual:
            return self.outlook.grid["years"].to_numpy()[: len(self.days)]
        return self.days / DAYS_A_YEAR

    @property
    def first_whole_step(self) -> int:
        """Between anniversaries an annual reserve is interpolated, and is no present value."""
        return int(self.batch.annual and self.years[1] < 1)

    @cached_property
    def lapse_rates(self) -> FloatArray:
        """The yearly rate of each step's policy year."""
        return np.array(self.batch.basis.lapse.rates).take(self._months[:-1] // 12, mode="clip")

    @cached_property
    def rates(self) -> pl.DataFrame:
        """The basis's rates for this life from now on, by `age` and any claim `duration`.

        They are yearly forces at the start of each span of age, with any slopes within it. In
        annual time they are one-year probabilities.
        """
        batch, rates, names = self.batch, self._rates, self.batch.basis.states.names
        cells, bands = self._cells, len(rates.band_starts)
        years = np.clip(batch.birth_year[0] + rates.cell_years[cells], 0, rates.forces.shape[2] - 1)
        columns = {"age": (rates.cell_starts[cells] / DAYS_A_YEAR).round(9).repeat(bands)}
        if bands > 1:
            columns["duration"] = np.tile(rates.band_starts / DAYS_A_YEAR, len(cells))
        for figure, table in (("rate", rates.forces), ("slope", rates.slopes)):
            for left, to in np.argwhere(possible_moves(batch.basis)) if table.size else ():
                own = table[0, batch.sex[0]][years, :, cells, left, to]
                columns[f"{figure}_{names[left]}_{names[to]}"] = own.ravel()
        return pl.DataFrame(columns, nan_to_null=True)

    @property
    def bands(self) -> FloatArray:
        """The claim durations, in years, at which the rates change."""
        return self.batch.basis.transitions.durations

    def spans_of_age(self, step: int) -> Iterator[tuple[int, float, float]]:
        """Each span's place in `rates`, its share of a step, and the years into it on average."""
        if self.batch.annual:
            yield step, 1.0, 0.0
            return
        start, end = self.days[step : step + 2] - self.batch.birth[0]
        for place, cell in enumerate(self._cells):
            low, high = self._rates.cell_starts[cell : cell + 2]
            first, last = max(start, low), min(end, high)
            if last > first:
                into = ((first + last) / 2 - low) / DAYS_A_YEAR
                yield place, (last - first) / (end - start), into

    def factors(self, move: Move) -> FloatArray:
        """What the contract makes of the basis's rate or of the lapses, before any loading."""
        starts, ends, years = self.days[:-1], self.days[1:], self._months // 12
        level = self._levels(move.level, years[:-1]) * _within(move, starts)
        if move.cause == LAPSE:
            whole = -np.log1p(-self.lapse_rates)
            if self.batch.annual:
                renews = ends < min(self.batch.stop[0], self.batch.cover_end[0])
                level = self._levels(move.level, years[1:]) * _within(move, ends) * renews
                whole = self.lapse_rates
            level = np.divide(level, whole, out=np.zeros(len(level)), where=whole > 0)
        return move.share * level

    @cached_property
    def payments(self) -> list[Payment]:
        """Those with something to pay in the year."""
        found = []
        for leg in self.contract.legs:
            paid, levels = (self._yearly if self.batch.annual else self._continuous)(leg)
            middle = not self.batch.annual and paid is not Paid.AT_END
            years = (self.years[:-1] + self.years[1:]) / 2 if middle else self.years[1:]
            # A leg of one amount for all policies may hold it in its multiples.
            scale = 1.0 if np.ndim(leg.amount) else float(np.abs(leg.multiples).max())
            amounts = np.ravel(leg.amount)[0] * scale * levels * (1 + leg.inflation) ** years
            parts = leg.frequency if leg.when is When.IN_STATUS and leg.frequency else 1
            if amounts.any():
                multiples = leg.multiples / scale
                found.append(Payment(leg.counts_as, paid, amounts, multiples, parts, leg.windowed))
        return found

    @cached_property
    def start(self) -> dict[Group, float]:
        """Where the life is today."""
        shares = self.contract.graph.start(self.contract.lump_sum_paid)[0]
        return {Group(int(status)): float(shares[status]) for status in np.flatnonzero(shares)}

    def target(self, group: Group, move: Move, step: int) -> Group | None:
        """Where a move takes the lives of a group, unless it ends their policy."""
        statuses = self.contract.graph.statuses
        if move.target < 0:
            return None
        if not (statuses[move.target].in_claim and self._durations_matter):
            return Group(move.target)
        return Group(move.target, group.began if statuses[move.origin].in_claim else step + 1)

    def goes_on(self, group: Group, step: int) -> bool:
        """Whether the group is still insured after the end of a step."""
        day, in_claim = self.days[step + 1], self.contract.graph.statuses[group.status].in_claim
        return bool(day < self.batch.stop[0] and (in_claim or day < self.batch.cover_end[0]))

    def in_bands(self, group: Group, step: int) -> FloatArray:
        """The share of a group's time in a step that lies in each of the `bands`."""
        if len(self.bands) == 1 or not self.contract.graph.statuses[group.status].in_claim:
            return np.append(np.zeros(len(self.bands) - 1), 1.0)
        moments = self._moments(step)[:, None]
        since = moments - (self._moments(group.began - 1) if group.began else self._claim_days(0))
        weights = np.heaviside(since, 0.5)
        bands = np.searchsorted(self._rates.band_starts, since.clip(0), side="right") - 1
        return np.bincount(bands.ravel(), weights.ravel(), len(self.bands)) / float(weights.sum())

    def in_window(self, group: Group, step: int, paid: Paid) -> float:
        """The share of a group that is past its deferred period, and within its maximum."""
        batch, claims = self.batch, self._claim_days(group.began)
        opens, closes = self._window(claims)
        ends = np.arange(self.days[step], self.days[step + 1])[:, None] + 1
        if paid is Paid.AT_END:
            ends = ends[-1:]
        inside = (opens < ends) & ((ends <= closes) | (not batch.max_months))
        weights = np.heaviside(ends - claims, 1.0 if paid is Paid.AT_END else 0.5)
        return float((inside * weights).sum() / weights.sum())

    @cached_property
    def _durations_matter(self) -> bool:
        return len(self.bands) > 1 or any(payment.windowed for payment in self.payments)

    def _window(self, claims: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The last days of the deferred and maximum periods of claims that began on some days."""
        batch = self.batch
        month, day = batch.calendar.place(claims)
        month = month + batch.deferred_months
        return batch.calendar.day_in(month, day), batch.calendar.day_in(
            month + batch.max_months, day
        )

    def _claim_days(self, began: int) -> FloatArray:
        if not began:
            return self.batch.claim_start
        return np.arange(self.days[began - 1] + 1, self.days[began] + 1, dtype=np.float64)

    def _moments(self, step: int) -> FloatArray:
        """The middle of each quarter of a day in a step."""
        return np.arange(self.days[step], self.days[step + 1], 0.25) + 0.125

    def _continuous(self, leg: Leg) -> tuple[Paid, FloatArray]:
        """When a leg is paid, and its level in each step."""
        starts, ends, months = self.days[:-1], self.days[1:], self._months
        stop, at_end = self.batch.stop[0], self._levels(leg.level, months[1:] // 12)
        if leg.when is When.AT_END:
            return Paid.AT_END, at_end * (ends == stop)
        if leg.when is When.IN_STATUS and leg.frequency:
            due = (np.diff(months) > 0) & (months[1:] % (12 // leg.frequency) == 0)
            due &= _within(leg, ends) & (ends < stop) if leg.in_advance else _within(leg, starts)
            return Paid.AT_END, at_end * due
        years = months[:-1] // 12
        levels = self._levels(leg.level, years)
        if leg.accrual is not None:
            if leg.frequency:
                accrued = (months[:-1] % 12 // (12 // leg.frequency) + 1) / leg.frequency
            else:
                accrued = ((starts + ends) / 2 - self.batch.after_issue(12 * years)) / DAYS_A_YEAR
            levels = levels + self._levels(leg.accrual, years) * accrued
        paid = Paid.ON_MOVE if leg.when is When.ON_MOVE else Paid.THROUGHOUT
        return paid, levels * _within(leg, starts)

    def _yearly(self, leg: Leg) -> tuple[Paid, FloatArray]:
        """As `_continuous`, in annual time."""
        ends, years = self.days[1:], self._months // 12
        starts, at_end = self.batch.after_issue(12 * years[:-1]), self._levels(leg.level, years[1:])
        if leg.when is When.AT_END:
            return Paid.AT_END, at_end * (ends == self.batch.stop[0])
        if leg.when is When.IN_STATUS:
            if leg.frequency and not leg.in_advance:
                return Paid.AT_END, at_end * _within(leg, ends - 1)
            return Paid.ON_RENEWAL, at_end * _within(leg, ends)
        if self.contract.graph.moves[np.flatnonzero(leg.multiples)[0]].cause == LAPSE:
            return Paid.ON_MOVE, at_end * _within(leg, ends)
        levels = self._levels(leg.level, years[:-1])
        if leg.accrual is not None:
            levels = levels + self._levels(leg.accrual, years[:-1])
        return Paid.ON_MOVE, levels * _within(leg, starts)

    def _levels(self, schedule: Schedule, years: IntArray) -> FloatArray:
        levels: FloatArray = self.contract.profiles.whole(schedule)[0, years]
        return levels

    @cached_property
    def _months(self) -> IntArray:
        """The whole months from issue to each of `days`."""
        return self.batch.months_run(self.days.astype(np.float64))

    @cached_property
    def _grid_days(self) -> pl.Series:
        dates = self.outlook.grid["date"]
        return (dates - self.outlook.date).dt.total_days()

    @cached_property
    def _rates(self) -> Rates:
        return rates_of(self.batch.basis, self.batch.calendar)

    @cached_property
    def _cells(self) -> IntArray:
        """The basis's spans of age through which the policy will pass."""
        batch, starts = self.batch, self._rates.cell_starts
        if batch.annual:
            years = np.arange(batch.policy_year[0], batch.months_run(batch.stop - 1)[0] // 12 + 1)
            cells: IntArray = years + batch.issue_age[0] - self._rates.first_age
            return cells
        today, stop = -batch.birth[0], batch.stop[0] - batch.birth[0]
        return np.flatnonzero((starts[1:] > today) & (starts[:-1] < stop))


def first_year_of(outlook: Outlook) -> FirstYear | None:
    """There is none for a policy that is not in force, or under a scenario's changing rates."""
    if outlook.contract is None or outlook.basis.phases:
        return None
    return FirstYear(outlook, outlook.contract)


def _within(term: Leg | Move, days: IntArray | FloatArray) -> BoolArray:
    """Whether a term applies just after the end of each day."""
    since = -np.inf if term.since is None else term.since[0]
    until = np.inf if term.until is None else term.until[0]
    return (since <= days) & (days < until)
