"""Turns a contract's statuses, moves and legs into a `Plan`."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from valuation.engine.contract.legs import Leg, When
from valuation.engine.contract.payments import Contract
from valuation.engine.contract.records import NONE, Records
from valuation.engine.contract.schedules import LEVEL, Schedule
from valuation.engine.contract.statuses import LAPSE, Move, Outcome
from valuation.engine.inputs.batches import CONTINUOUS
from valuation.engine.inputs.calendar import NEVER
from valuation.engine.tabulated import plan
from valuation.engine.tabulated.calendars import (
    daily_discounts,
    day_of_year,
    due_offsets,
    due_sums,
    extra_lags,
    usual_lag,
)
from valuation.engine.tabulated.plan import (
    ALL,
    CLOSING,
    IN_WINDOW,
    ONCE,
    OPENING,
    Plan,
)
from valuation.engine.tabulated.routes import Routes
from valuation.engine.tabulated.weighing import Gate, Timing, Weights, stacked
from valuation.model.arrays import FloatArray
from valuation.model.curve import DAYS_A_YEAR

#: The days in a window differ from their mean by up to 1.5 from one due date to another. That is 5%
#: of a window of one month, and all but a third of it cancels within a year.
_SLACK_OF_A_MONTH = 0.015
#: The last anniversary can be a day from its even date, which is 3% of what accrues in a month.
_SLACK_OF_A_DAY = 0.03
#: A line is within a quarter of a month squared of monthly stairs. Real due dates move a stair by
#: about as much.
_SLACK_OF_A_PART = 1 / 12**2 / 4
#: By frequency, how premiums accrue over a policy year, and the slack in that. Others go in stairs.
_ACCRUALS = {
    CONTINUOUS: (Timing(mean=0.5, rise=1.0), _SLACK_OF_A_DAY),
    12: (Timing(mean=13 / 24, rise=1 - 1 / 12**2), _SLACK_OF_A_PART),
    1: (Timing(), 0.0),
}


class _Reading(NamedTuple):
    """What a reading counts for. Its weight comes from where it is read."""

    amount: int
    leg: int
    inflation: float
    slack: float = 0.0


@dataclass(frozen=True, eq=False)
class _Moves:
    """Moves out of one status with the same weight: each one's cause, its target and a multiple."""

    origin: int
    level: Schedule
    gates: tuple[Gate, ...]
    loaded: bool
    parts: list[tuple[int, int, float]]


class _Numbered(dict[Any, int]):
    """Numbers its keys in the order in which they are first looked up."""

    def __missing__(self, key: Hashable) -> int:
        return self.setdefault(key, len(self))


class Planner:
    """For the policies that start from `start` (policy, status)."""

    def __init__(self, contract: Contract, policies: Records, start: FloatArray) -> None:
        self.contract, self.batch = contract, contract.batch
        self.policies, self.start = policies, start
        self.statuses, self.moves = contract.graph.statuses, contract.graph.moves
        self.routes = Routes(contract.graph, np.flatnonzero(start.any(axis=0)).tolist())
        self.weights = Weights(contract)
        self.rates, self.features, self.channels = _Numbered(), _Numbered(), _Numbered()
        self.readings, self.amounts = _Numbered(), list[FloatArray | float]()
        self._windowed: dict[_Reading, list[tuple[_Reading, int]]] = {}
        #: By output, and then by a walked status or a block: the parts of a rate or of a feature.
        self.links: dict[tuple[int, int, int], list[tuple[Any, ...]]] = defaultdict(list)

    def plan(self) -> Plan:
        flows = [flow for status in self.routes.walked for flow in self._flows(status)]
        self._read_recoveries()
        for number, leg in enumerate(self.contract.legs):
            self._read_leg(number, leg)
        links = [
            (*place, (self.features if place[1] == NONE else self.rates)[tuple(parts)])
            for place, parts in sorted(self.links.items())
        ]
        circles, returns = self._circles(flows, links)
        ways, inner, batch = _Numbered(), self.routes.inner, self.batch
        channels = [(block, ways[way]) for block, way in self.channels]
        return Plan(
            policies=self.policies,
            amounts=stacked(self.amounts, len(batch)),
            start=np.ascontiguousarray(self.start.T[self.routes.walked]),
            **self.weights.arrays(),
            rate_parts=_parts(self.rates, plan.RATE_PART),
            flows=np.array(flows, plan.FLOW),
            circles=np.array(circles, plan.CIRCLE),
            returns=np.array(returns, plan.RETURN),
            channels=np.array(channels, plan.CHANNEL),
            entries=_parts(ways, plan.ENTRY),
            inner_moves=np.array(self.routes.inner_moves, plan.INNER_MOVE),
            feature_parts=_parts(self.features, plan.FEATURE_PART),
            durations=np.array(self._durations if inner else [], plan.DURATION),
            links=np.array(links, plan.LINK),
            readings=np.array([self._record(*key) for key in self.readings], plan.READING),
            firsts=batch.calendar.firsts,
            offsets=due_offsets(batch.calendar),
            sums=due_sums(batch.calendar),
            discounts=daily_discounts(batch.basis.curve, batch.basis.limiting_age),
        )

    def _flows(self, status: int) -> Iterator[tuple[int, int, int, int, int]]:
        """The losses of a walked status, and then what others gain of them."""
        own, routes = [move for move in self.moves if move.origin == status], self.routes
        # A move's dates and weights only say where its lives go, so the loss needs none of them.
        causes = {(move.cause, move.loaded) for move in own if move.cause != LAPSE}
        losses = [
            Move(status, NONE, cause, Outcome.OTHER, loaded=on) for cause, on in sorted(causes)
        ]
        losses += [replace(move, target=NONE) for move in own if move.cause == LAPSE]
        gains = [move for move in own if move.target >= 0]
        for group in self._grouped(((move, 1.0) for move in (*losses, *gains)), by_target=True):
            target, channel, gate = group.parts[0][1], NONE, Gate()
            if target >= 0 and routes.is_entry(status, target):
                state = self.statuses[status].state
                way = tuple((state, cause, routes.inner_of[to]) for cause, to, _ in group.parts)
                target, channel = NONE, self.channels[routes.block_of[target], way]
                gate = Gate(until=self.batch.cover_end)
            timing = Timing(of_flow=True, of_entry=channel != NONE)
            for weight, rate in self._walked(group, timing, LEVEL, gate):
                walked = NONE if target < 0 else routes.number[target]
                yield routes.number[status], walked, channel, self.rates[tuple(rate)], weight

    def _grouped(self, moves: Iterable[tuple[Move, float]], by_target: bool) -> list[_Moves]:
        """Moves that differ only in their dates become one, and then those with the same weight."""
        alike: dict[Hashable, list[tuple[Move, float]]] = defaultdict(list)
        for move, multiple in moves:
            route = move.origin, move.target, move.cause
            alike[route, id(move.level), move.loaded, multiple].append((move, multiple))
        groups: dict[Hashable, _Moves] = {}
        for same in alike.values():
            (move, multiple), routes = same[0], self.routes
            gates = tuple(Gate(one.since, one.until, one.share) for one, _ in same)
            place: Hashable = move.target * by_target
            if by_target and move.target >= 0 and routes.is_entry(move.origin, move.target):
                place = "block", routes.block_of[move.target]
            dates = tuple((id(gate.since), id(gate.until), gate.share) for gate in gates)
            group = _Moves(move.origin, move.level, gates, move.loaded, [])
            key = move.origin, place, id(move.level), dates, move.loaded, move.cause == LAPSE
            groups.setdefault(key, group).parts.append((move.cause, move.target, multiple))
        return list(groups.values())

    def _walked(
        self, moves: _Moves, timing: Timing, level: Schedule, gate: Gate
    ) -> Iterator[tuple[int, list[tuple[Any, ...]]]]:
        """Each weight and rate of a walked status's moves: by phase, and by band in a claim."""
        status = self.statuses[moves.origin]
        spans = self._bands if status.in_claim else self._phases
        for phase, band, span in spans if moves.parts[0][0] != LAPSE else [(0, 0, Gate())]:
            gates = [self.weights.both(one, gate, span) for one in moves.gates]
            weight = self.weights.number(timing, gates, (level, moves.level), moves.loaded)
            yield weight, [(phase, band, status.state, cause, n) for cause, _, n in moves.parts]

    @cached_property
    def _phases(self) -> list[tuple[int, int, Gate]]:
        basis = self.batch.basis
        ends = [None, *(np.array(phase.start * DAYS_A_YEAR) for phase in basis.phases), None]
        band = len(basis.transitions.durations) - 1
        return [(phase, band, Gate(ends[phase], ends[phase + 1])) for phase in range(len(ends) - 1)]

    @cached_property
    def _bands(self) -> list[tuple[int, int, Gate]]:
        durations = self.batch.basis.transitions.durations[1:]
        ends = [None, *(self.batch.claim_start + years * DAYS_A_YEAR for years in durations), None]
        return [
            (phase, band, self.weights.both(span, Gate(ends[band], ends[band + 1])))
            for phase, _, span in self._phases
            for band in range(len(ends) - 1)
        ]

    def _read_recoveries(self) -> None:
        routes = self.routes
        for move in self.moves:
            if move.origin in routes.block_of and move.target in routes.free:
                part = routes.inner_of[move.origin], self.statuses[move.origin].state, move.cause
                place = routes.number[move.target], NONE, routes.block_of[move.origin]
                self.links[place].append((*part, ALL, 1.0))

    def _read_leg(self, number: int, leg: Leg) -> None:
        batch, amount, level = self.batch, leg.amount, leg.level
        places = np.flatnonzero(leg.multiples)
        # What is paid continuously is neither in advance nor in arrears.
        timing = Timing(leg.frequency, leg.in_advance and leg.frequency > 0)
        gate = Gate(leg.since, leg.until)
        if leg.when is When.AT_END:
            amount = amount * self.contract.profiles.at(level, batch.months_run(batch.stop) // 12)
            timing, level = Timing(ONCE), LEVEL
        reading = _Reading(self._amount(amount), number, np.log1p(leg.inflation))
        if leg.when is When.ON_MOVE:
            paid = [(self.moves[place], leg.multiples[place]) for place in places]
            for moves in self._grouped(paid, by_target=False):
                self._read(reading, moves, Timing(), level, gate)
                if leg.accrual is not None:
                    grown, slack = _ACCRUALS.get(
                        leg.frequency, (Timing(stairs=leg.frequency), _SLACK_OF_A_PART)
                    )
                    self._read(reading._replace(slack=slack), moves, grown, leg.accrual, gate)
            return
        for status in map(int, places):
            there = _Moves(status, LEVEL, (Gate(),), False, [(NONE, NONE, leg.multiples[status])])
            self._read(reading, there, timing, level, gate, windowed=leg.windowed)

    def _read(
        self,
        reading: _Reading,
        moves: _Moves,
        timing: Timing,
        level: Schedule,
        gate: Gate,
        *,
        windowed: bool = False,
    ) -> None:
        """Read one status, or the moves out of it, wherever it is walked or tabulated."""
        batch, routes, status = self.batch, self.routes, self.statuses[moves.origin]
        gate = self.weights.both(gate, Gate(until=batch.stop))
        if not status.in_claim:
            gate = self.weights.both(gate, Gate(until=batch.cover_end))

        def output(reading: _Reading, weight: int, tabulated: bool) -> int:
            return len(routes.walked) + self.readings[reading, weight, tabulated]

        if moves.origin in routes.number:
            window = self._open_windows[timing.in_advance] if windowed else Gate()
            own, walked = self.weights.both(gate, window), routes.number[moves.origin]
            for weight, rate in self._walked(moves, timing, level, own):
                self.links[output(reading, weight, False), walked, NONE] += rate
        if moves.origin in routes.block_of:
            gates = [self.weights.both(one, gate) for one in moves.gates]
            weight = self.weights.number(timing, gates, (level, moves.level), False)
            inner, block = routes.inner_of[moves.origin], routes.block_of[moves.origin]
            for one, among in self._under_window(reading, timing) if windowed else [(reading, ALL)]:
                parts = [(inner, status.state, cause, among, n) for cause, _, n in moves.parts]
                self.links[output(one, weight, True), NONE, block] += parts

    def _under_window(self, reading: _Reading, timing: Timing) -> list[tuple[_Reading, int]]:
        """The claims within the usual window, and those that own dues add or take off."""
        batch = self.batch
        if reading not in self._windowed:
            slack = _SLACK_OF_A_MONTH / min(batch.max_months or 12, 12)
            found = self._windowed[reading] = [(reading._replace(slack=slack), IN_WINDOW)]
            for edge, months in self._edges.items():
                if months and timing.frequency != CONTINUOUS:
                    lags = extra_lags(batch.calendar, timing.frequency, months)
                    gained = lags.take(day_of_year(*batch.issued)) * (1 if edge == CLOSING else -1)
                    amount = self._amount(self.amounts[reading.amount] * gained)
                    found.append((reading._replace(amount=amount), edge))
        return self._windowed[reading]

    @cached_property
    def _edges(self) -> dict[int, int]:
        """The months from a claim's date at which its window opens and closes."""
        deferred, most = self.batch.deferred_months, self.batch.max_months
        edges = {OPENING: deferred} | ({CLOSING: deferred + most} if most else {})
        return edges if deferred or most else {}

    @cached_property
    def _open_windows(self) -> list[Gate]:
        """In arrears; and in advance, which is due before a gate's end but also on a window's."""
        batch = self.batch
        month, day = batch.calendar.place(batch.claim_start)
        days = {edge: batch.calendar.day_in(month + n, day) for edge, n in self._edges.items()}
        last = days.get(CLOSING)
        return [Gate(days[OPENING], None if last is None else last + extra) for extra in (0, 1)]

    @cached_property
    def _durations(self) -> list[tuple[int, bool, int, float]]:
        bands = self.batch.basis.transitions.durations
        frequency = self.batch.annuity_frequency
        lags = {usual_lag(frequency, n) / DAYS_A_YEAR: edge for edge, n in self._edges.items()}
        opens, closes, *_ = *lags, NEVER, NEVER
        return [
            (int((bands <= start).sum()) - 1, opens <= start < closes, lags.get(start, NONE), start)
            for start in sorted({*bands, *lags})
        ]

    def _circles(
        self, flows: Sequence[tuple[int, ...]], links: Sequence[tuple[int, ...]]
    ) -> tuple[list[tuple[int, ...]], list[tuple[int, ...]]]:
        circles: list[tuple[int, ...]] = []
        returns: list[tuple[int, ...]] = []
        blocks = [block for block, _ in self.channels]
        for _, members in groupby(range(len(self.routes.walked)), self.routes.circles.__getitem__):
            inside = list(members)
            own = [number for number, flow in enumerate(flows) if flow[0] in inside]
            known = len(returns)
            returns += [
                (number, output, feature)
                for number in own
                for output, _, block, feature in links
                if output in inside and flows[number][2] >= 0 and block == blocks[flows[number][2]]
            ]
            circles.append((inside[0], inside[-1] + 1, own[0], own[-1] + 1, known, len(returns)))
        return circles, returns

    def _amount(self, amount: FloatArray | float) -> int:
        self.amounts.append(amount)
        return len(self.amounts) - 1

    def _record(self, reading: _Reading, weight: int, tabulated: bool) -> tuple[Any, ...]:
        gross = sum(self.contract.legs[reading.leg].counts_as.values())
        place = weight, reading.amount, reading.leg, tabulated
        return *place, reading.inflation, gross, reading.slack


def _parts(numbered: _Numbered, kind: np.dtype[np.void]) -> Records:
    return np.array([(number, *part) for parts, number in numbered.items() for part in parts], kind)
