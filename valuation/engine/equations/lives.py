"""Kolmogorov's equations for a contract's statuses, and the rates at which its legs are paid.

For moments, each status holds several *terms*: see `exact.moments`.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from math import factorial
from typing import NamedTuple

from valuation.engine.contract.records import NONE
from valuation.engine.equations.amounts import paid_by
from valuation.engine.equations.durations import Durations
from valuation.engine.equations.step import Move, Step
from valuation.engine.equations.sums import Sum, once
from valuation.engine.exact.system import INTEREST

#: From each place to others, the slot of a force.
Matrix = dict[int, dict[int, int]]


class Place(NamedTuple):
    """A `row` of a page: a status's lives in one range."""

    row: int
    status: int
    band: int
    in_window: bool


class Lives:
    """The statuses of a contract, as the rows of a page."""

    def __init__(self, step: Step, durations: Durations, terms: int) -> None:
        self.step, self.ranges, self.terms = step, durations.ranges, terms
        contracts = step.contracts
        self.statuses = len(contracts.statuses)
        self.claims = contracts.claims if durations.memory else 0
        self.followed, self.vector = terms * self.claims, terms * (self.statuses + (terms > 1))
        self.rows = self.vector + self.followed * (len(self.ranges) - 1)
        self.outgo: list[float] = contracts.legs["outgo"].tolist()
        self.windowed: list[int] = contracts.legs["windowed"].tolist()
        self.out_of: dict[int, list[Move]] = defaultdict(list)
        for move in step.moves:
            self.out_of[move.origin].append(move)
        #: By status, and then by leg: the moves that it pays on, or none, each with a multiple.
        self.payments: dict[int, dict[int, list[tuple[int, float]]]] = defaultdict(dict)
        for leg, status, number, multiple in contracts.payments.tolist():
            self.payments[status].setdefault(leg, []).append((number, multiple))

    @once
    def paid(self, leg: int, discounted: bool) -> tuple[Sum, ...]:
        return tuple(part.kept() for part in paid_by(self.step, leg, discounted=discounted))

    def row(self, number: int, place: int) -> int:
        """Of a place in the vector, for a range."""
        if number == 0 or place >= self.followed:
            return place
        return self.vector + (number - 1) * self.followed + place

    def places(self) -> Iterator[Place]:
        for number, (band, in_window, _) in enumerate(self.ranges):
            for status in range(self.claims if number else self.statuses):
                yield Place(self.row(number, status), status, band, in_window)

    def weights(self, place: Place) -> Iterator[tuple[int, Sum]]:
        """Each leg that a place is paid during the step, and how many times its amount a year."""
        for leg, own in self.payments[place.status].items():
            if self.paid(leg, False)[0] and (place.in_window or not self.windowed[leg]):
                moves = ((self.step.moves[move], times) for move, times in own if move != NONE)
                there = sum(times for move, times in own if move == NONE)
                yield leg, (self.step.force(moves, place.band) + there).kept()

    def dues(self, status: int) -> Iterator[tuple[int, float]]:
        """Each leg that may be due in a status at the step's end, and its multiple."""
        for leg, own in self.payments[status].items():
            if self.paid(leg, False)[2]:
                yield leg, sum(times for _, times in own)

    def matrix(self) -> Matrix:
        """Between the rows of a page."""
        found: Matrix = defaultdict(dict)
        for number, own in enumerate(self.ranges):
            for origin, forces in self.generator(own.band).items():
                if origin < self.followed:
                    targets = {self.row(number, place): one for place, one in forces.items()}
                    found[self.row(number, origin)] = targets
                elif own.newest or not number:
                    for place, force in forces.items():
                        share = own.newest if place < self.followed else float(not number)
                        if entering := self.step.sums.at(force) * share:
                            found[origin][self.row(number, place)] = entering.slot
        return found

    @once
    def generator(self, band: int) -> Matrix:
        """Between the places of the vector. Until its end, an outgo earns interest."""
        step, terms, sums = self.step, self.terms, self.step.sums
        found: dict[tuple[int, int], Sum] = defaultdict(lambda: sums.zero)
        for status in range(self.vector // terms):
            first, moves = terms * status, self.out_of[status]
            leaving = step.force(((move, -1.0) for move in moves), band).kept()
            for term in range(terms):
                found[first + term, first + term] += leaving + sums.at(INTEREST) * term
                if term:
                    found[first + term - 1, first + term] += self._cost(status, NONE)
            for (target, cost), alike in self._by_target_and_cost(status, moves).items():
                force = step.force(alike, band)
                for power in range(terms):
                    scaled = (force * (1 / factorial(power))).kept() if terms > 1 else force
                    for low in range(terms - power):
                        found[first + low, terms * target + low + power] += scaled
                    force *= sums.at(cost)
        matrix: Matrix = defaultdict(dict)
        for (origin, target), force in found.items():
            if force:
                matrix[origin][target] = force.slot
        return matrix

    def _by_target_and_cost(
        self, status: int, moves: Iterable[Move]
    ) -> dict[tuple[int, int], list[tuple[Move, float]]]:
        found = defaultdict(list)
        for move in moves:
            if self.terms > 1:
                cost = self._cost(status, self.step.moves.index(move)).slot
                found[move.target if move.target >= 0 else self.statuses, cost].append((move, 1.0))
            elif move.target >= 0:
                found[move.target, 0].append((move, 1.0))
        return found

    def _cost(self, status: int, move: int) -> Sum:
        """The outgo on a move or, with none, in a year."""
        return self.step.sums.total(
            self.paid(leg, False)[0] * (times * self.outgo[leg])
            for leg, own in self.payments[status].items()
            for number, times in own
            if number == move
        )


def unbroken(
    generators: Sequence[Matrix], followed: int, origins: Iterable[int], first: int
) -> tuple[Matrix, list[int], list[Matrix]]:
    """The equations of the chances that a claim lasts through a step, in rows from the `first`.

    Return their matrix, the rows that start at 1, and for each generator the row of the chance from
    each of the `origins` to each place. Copies of a claim that have the same forces share rows.
    """
    matrix: Matrix = {}
    known: dict[object, int] = {}
    chances, starts = [dict[int, dict[int, int]]() for _ in generators], []
    for origin in origins:
        for generator, own in zip(generators, chances, strict=True):
            reached = [origin]
            for place in reached:
                reached += [to for to in generator[place] if to < followed and to not in reached]
            forces = tuple(
                tuple(
                    (reached.index(to), one)
                    for to, one in generator[place].items()
                    if to < followed
                )
                for place in reached
            )
            if forces not in known:
                base = known[forces] = first + len(matrix)
                starts.append(base)
                for number, row in enumerate(forces):
                    matrix[base + number] = {base + to: one for to, one in row}
            own[origin] = {place: known[forces] + number for number, place in enumerate(reached)}
    return matrix, starts, chances
