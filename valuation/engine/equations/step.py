"""What is known of a policy in one step: its dates, its levels, its rates and so its forces."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from valuation.engine.contract.records import Contracts
from valuation.engine.equations.sums import Sum, Sums, once
from valuation.engine.exact import system
from valuation.engine.exact.program import CEILING
from valuation.engine.inputs.calendar import NEVER
from valuation.engine.inputs.rates import YEARS_A_DAY, Rates

#: A day that is too far off to matter, and yet a number.
_FAR = 1e9


class Move(NamedTuple):
    """A `MOVE`, as plain numbers."""

    origin: int
    target: int
    cause: int
    outcome: int
    level: int
    since: int
    until: int
    loaded: int
    share: float


class Step:
    """The days (`start`, `end`], which are so many `years` while the policy is in force."""

    def __init__(self, rates: Rates, contracts: Contracts) -> None:
        self._rates, self.contracts = rates, contracts
        self.moves = [Move(*move) for move in contracts.moves.tolist()]
        self.states: list[int] = contracts.statuses["state"].tolist()
        loading = 1 + contracts.policies["loading"]
        self.own = np.column_stack([contracts.dates.clip(-_FAR, _FAR), contracts.amounts, loading])
        sums = self.sums = Sums(system.FIRST_OWN + self.own.shape[1])
        self.start, self.end = sums.at(system.START), sums.at(system.END)
        self.days, self.middle = (self.end - self.start).kept(), (self.start + self.end) * 0.5
        self.years = (self.days * YEARS_A_DAY * sums.at(system.IN_FORCE)).kept()
        self.rate_slots: list[tuple[int, int, bool]] = []
        self.level_slots: list[tuple[int, int, int]] = []
        self._first, self._last = contracts.dates.min(axis=0), contracts.dates.max(axis=0)
        self._loading = self._own(-1) if (loading != 1).any() else sums.of(1.0)

    def _own(self, column: int) -> Sum:
        return self.sums.at(system.FIRST_OWN + column % self.own.shape[1])

    def amount(self, leg: int) -> Sum:
        return self._own(self.contracts.dates.shape[1] + leg)

    def before(self, day: Sum, date: int) -> Sum:
        """1 if a day is before one of the policy's dates."""
        if self._first[date] == NEVER or self._last[date] <= 0:
            return self.sums.of(float(self._first[date] == NEVER))
        return day.below(self._own(date))

    def after(self, day: Sum, date: int) -> Sum:
        """1 if a day is after one of the policy's dates."""
        if self._first[date] == NEVER or self._last[date] < 0:
            return self.sums.of(float(self._last[date] < 0))
        return self._own(date).below(day)

    def within(self, day: Sum, since: int, until: int) -> Sum:
        """1 from one date up to, but not on, another."""
        return (1.0 - self.before(day, since)).kept() * self.before(day, until)

    def is_due(self, frequency: int) -> Sum:
        """1 if the step ends on the day of an instalment."""
        months, stride = self.sums.at(system.MONTHS_AFTER), 12 // frequency
        monthly = months - self.sums.at(system.MONTHS)
        if stride == 1:
            return monthly
        return monthly * ((months * (1 / stride) - 0.01).through(CEILING) * stride).below(
            months + 0.5
        )

    def level_at_end(self, schedule: int) -> Sum:
        """That of the next policy year, if the step ends on an anniversary."""
        if not schedule:
            return self.sums.of(1.0)
        renews = (self.sums.at(system.YEAR) * 12 + 11.5).below(self.sums.at(system.MONTHS_AFTER))
        return self.level(schedule, 0) * (1.0 - renews) + self.level(schedule, 1) * renews

    @once
    def level(self, schedule: int, ahead: int) -> Sum:
        if not schedule:
            return self.sums.of(1.0)
        self.level_slots.append((self.sums.given(), schedule, ahead))
        return self.sums.at(self.level_slots[-1][0])

    def force(self, moves: Iterable[tuple[Move, float]], band: int) -> Sum:
        """The sum of some moves' forces, each times a multiple. Only claims go by the `band`."""
        sums = self.sums
        gates: dict[tuple[int, ...], Sum] = defaultdict(lambda: sums.zero)
        for move, multiple in moves:
            own = band if move.origin < self.contracts.claims else len(self._rates.band_starts) - 1
            key = move.level, move.loaded, own, self.states[move.origin], move.cause
            gates[key] += self._gate(move.since, move.until) * (move.share * multiple)
        rates: dict[int, Sum] = defaultdict(lambda: sums.zero)
        for (level, loaded, *rate), gate in gates.items():
            factor = gate * self.level(level, 0) * (self._loading if loaded else 1.0)
            rates[factor.slot] += self._rate(*rate)
        return sums.total(rate * sums.at(factor) for factor, rate in rates.items())

    @once
    def _gate(self, since: int, until: int) -> Sum:
        return self.within(self.start, since, until).kept()

    @once
    def _rate(self, band: int, state: int, cause: int) -> Sum:
        """The basis's force, at the middle of the step. That of a lapse is all in its level."""
        sums, (cells, left, entered) = self.sums, self._rates.forces.shape[-3:]
        if cause < 0:
            return sums.of(1.0)
        offset, force = (band * cells * left + state) * entered + cause, sums.given()
        self.rate_slots.append((force, offset, False))
        if not self._rates.slopes.size:
            return sums.at(force)
        self.rate_slots.append((slope := sums.given(), offset, True))
        into_cell = (self.middle - sums.at(system.CELL_START)) * YEARS_A_DAY
        return (sums.at(force) + sums.at(slope) * into_cell).kept()
