"""The one expansion of the state graph: a life's status is its state, and what its policy recalls.

A policy may recall that its only lump sum has been paid, that it is paid-up, and how its claim has
been indexed. The last two are moves that carry a weight: the share of an amount that is kept, or
its level at the start of a claim. Such a move is shared out among a few copies of the states, each
with fixed weights, as in Lagrange's interpolation. A present value is linear in a weight, so the
copies with 0 and 1 give it exactly. Its third moment is a cubic, and takes four copies.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum
from functools import cached_property
from itertools import product as cross

import numpy as np

from valuation.engine.contract.schedules import LEVEL, Profiles, Schedule
from valuation.engine.inputs.batches import Batch
from valuation.engine.inputs.rates import possible_moves
from valuation.errors import InputError
from valuation.model.arrays import BoolArray, FloatArray, IntArray

#: In place of a state, as the cause of a move; and in place of a status, for a policy that ends.
LAPSE = ENDED = -1

Weights = tuple[tuple[str, float], ...]
#: The weights that a move carries, each for the benefits that share it.
Carried = dict[tuple[str, ...], Schedule]


class Outcome(IntEnum):
    """How a run-off counts a move."""

    NEW_CLAIM = 0
    DEATH = 1
    LAPSE = 2
    MADE_PAID_UP = 3
    EXPIRY = 4  # a claim in the waiting period, or a recovery after the end of cover
    OTHER = 5


@dataclass(frozen=True)
class Status:
    """`kept` and `claimed` hold the fixed weights of some benefits; any other's is 1."""

    state: int
    in_claim: bool
    lump_sum_paid: bool = False
    paid_up: bool = False
    kept: Weights = ()
    claimed: Weights = ()


@dataclass(frozen=True, eq=False)
class Move:
    """Its force is that of its `cause` times `share` and `level`, between two days of each policy.

    The cause is the state entered, or `LAPSE`, whose whole force is in `level`.
    """

    origin: int
    target: int
    cause: int
    outcome: Outcome
    share: float = 1.0
    level: Schedule = field(default_factory=lambda: LEVEL)
    since: FloatArray | None = None
    until: FloatArray | None = None
    loaded: bool = False  # whether the medical loading raises it


@dataclass(frozen=True, eq=False)
class Indexation:
    """The level of one benefit: out of claim, and for a claim that was under way today."""

    usual: Schedule
    in_claim: Schedule


@dataclass(frozen=True, eq=False)
class Graph:
    """The statuses of a batch's policies, and the moves between them.

    `benefits` are by their names in `paid_up.keeps`. `paid_once` is (from, to): the moves after
    which no other pays a lump sum. Premiums are due in `payers`, until `paying_until`. `degree` is
    the highest power of a present value that is wanted.
    """

    batch: Batch
    profiles: Profiles
    benefits: Mapping[str, Indexation]
    paid_once: BoolArray
    payers: BoolArray
    paying_until: FloatArray
    degree: int = 1

    @cached_property
    def statuses(self) -> list[Status]:
        """Those in claim come first."""
        found = [
            Status(state, bool(in_claim), paid, paid_up, kept, claimed)
            for paid_up, kept in self._covers
            for paid in ((False, True) if self.recalls_lump_sum(kept) else (False,))
            for state, in_claim in enumerate(self.batch.claim_states)
            for claimed, _ in self._claim_copies(paid_up, kept if in_claim else None)
        ]
        return sorted(found, key=lambda status: not status.in_claim)

    @cached_property
    def moves(self) -> list[Move]:
        possible = possible_moves(self.batch.basis)
        return [
            move
            for status in self.statuses
            for move in (
                *(
                    m
                    for to in np.flatnonzero(possible[status.state])
                    for m in self._to(status, int(to))
                ),
                *self._lapses(status),
            )
        ]

    def levels(self, benefit: str) -> Iterator[tuple[Schedule, FloatArray]]:
        """A benefit's level in every status, as a sum of schedules times weights by status."""
        found: dict[int, tuple[Schedule, FloatArray]] = {}
        for number, status in enumerate(self.statuses):
            level = self._level(benefit, status.paid_up)
            level = self.benefits[benefit].in_claim if status.in_claim else level
            _, weights = found.setdefault(id(level), (level, np.zeros(len(self.statuses))))
            weights[number] = dict(status.kept).get(benefit, 1) * dict(status.claimed).get(
                benefit, 1
            )
        yield from found.values()

    def out_of_claim(self, benefit: str) -> FloatArray | float:
        """Each policy's amount today had its open claim not begun, for each 1 that it has."""
        if benefit not in self._drifting(*self._covers[0]):
            return 1.0
        return 1 / self.profiles.at(self._drift(benefit, self.batch.is_paid_up), self._claim_year)

    def start(self, lump_sum_paid: BoolArray) -> FloatArray:
        """(policy, status): where each life is today."""
        batch = self.batch
        start = np.zeros((len(batch), len(self.statuses)))
        for number, status, level in self._entered():
            here = batch.state == status.state
            if self.recalls_lump_sum(status.kept):
                here &= lump_sum_paid == status.lump_sum_paid
            weight = 1.0 if level is LEVEL else self.profiles.at(level, self._claim_year)
            start[:, number] = here * weight
        return start

    def entering(self) -> Iterator[tuple[int, Schedule]]:
        """The statuses of a life that enters each state on some date, with their shares."""
        usually_paid = self.paid_once.sum(axis=0) > 0
        for number, status, level in self._entered():
            paid = usually_paid[status.state] and self.recalls_lump_sum(status.kept)
            if status.lump_sum_paid == paid:
                yield number, level

    @cached_property
    def claim_dates_matter(self) -> bool:
        """Whether an open claim can end, and its amounts then fall back to other levels."""
        claims = self.batch.claim_states
        recovers = possible_moves(self.batch.basis)[claims][:, :-1][:, ~claims].any()
        rises = [
            self._drift(name, self.batch.is_paid_up) for name in self._drifting(*self._covers[0])
        ]
        return bool(recovers) and any((rise != 1).any() for rise in rises)

    def recalls_lump_sum(self, kept: Weights) -> bool:
        """Whether a cover keeps a lump sum that is paid only once."""
        return bool(self.paid_once.any() and dict(kept).get("lump_sum", 1))

    def _entered(self) -> Iterator[tuple[int, Status, Schedule]]:
        for number, status in enumerate(self.statuses):
            if (status.paid_up, status.kept) == self._covers[0]:
                copies = self._claim_copies(
                    status.paid_up, status.kept if status.in_claim else None
                )
                yield number, status, dict(copies)[status.claimed]

    @cached_property
    def _numbers(self) -> dict[Status, int]:
        return {status: number for number, status in enumerate(self.statuses)}

    @cached_property
    def _claim_year(self) -> IntArray:
        """The policy year in which the open claim began. One dated on an anniversary came first."""
        batch = self.batch
        if batch.calendar.ideal:
            return batch.policy_year
        eve = np.where(batch.in_claim, batch.column("claim_date", 1.0), 1.0) - 1
        return np.maximum(batch.months_run(eve) // 12, 0)

    def _level(self, benefit: str, paid_up: bool) -> Schedule:
        terms = self.batch.product.paid_up
        frozen = paid_up and terms is not None and not terms.indexed
        return LEVEL if frozen else self.benefits[benefit].usual

    def _drift(self, benefit: str, paid_up: bool) -> Schedule:
        return self._level(benefit, paid_up) / self.benefits[benefit].in_claim

    def _drifting(self, paid_up: bool, kept: Weights) -> list[str]:
        """The benefits that a claim indexes in another way."""
        return [
            name
            for name, indexation in self.benefits.items()
            if self._level(name, paid_up) is not indexation.in_claim and dict(kept).get(name, 1)
        ]

    def _copies(self, weights: Carried) -> list[tuple[Weights, Schedule]]:
        """The fixed weights of each copy, and its share of a move that carries `weights`."""
        found = []
        for counts in cross(range(self.degree + 1), repeat=len(weights)):
            if sum(counts) <= self.degree:
                fixed = tuple(
                    (name, count / self.degree)
                    for names, count in zip(weights, counts, strict=True)
                    for name in names
                )
                found.append((fixed, _lagrange(counts, list(weights.values()), self.degree)))
        return found

    @cached_property
    def _known_copies(self) -> dict[tuple[bool, tuple[str, ...]], list[tuple[Weights, Schedule]]]:
        return {}

    def _claim_copies(self, paid_up: bool, kept: Weights | None) -> list[tuple[Weights, Schedule]]:
        """The copies of a claim state; with no `kept`, the one copy of any other."""
        names = () if kept is None else tuple(self._drifting(paid_up, kept))
        if (paid_up, names) not in self._known_copies:
            drifts: Carried = {(name,): self._drift(name, paid_up) for name in names}
            self._known_copies[paid_up, names] = self._copies(drifts)
        return self._known_copies[paid_up, names]

    @cached_property
    def _covers(self) -> list[tuple[bool, Weights]]:
        """The cover that the policies have today, and then each copy of paid-up cover."""
        if self.batch.is_paid_up:
            return [(True, self._lost)]
        return [(False, ()), *((True, kept) for kept, _ in self._paid_up_copies)]

    @cached_property
    def _lost(self) -> Weights:
        terms = self.batch.product.paid_up
        return tuple((name, 0.0) for name in self.benefits if not terms or name not in terms.keeps)

    @cached_property
    def _paid_up_copies(self) -> list[tuple[Weights, Schedule]]:
        """Each copy, and the force of the lapses into it."""
        terms = self.batch.product.paid_up
        if terms is None or not self._made_paid_up.any():
            return []
        scale = self.profiles.scale(terms.scale)
        frozen = [n for n in terms.keeps if self._level(n, True) is not self.benefits[n].usual]
        weights: Carried = {(name,): scale * self.benefits[name].usual for name in frozen}
        if others := tuple(name for name in terms.keeps if name not in frozen):
            weights[others] = scale
        copies = self._copies(weights)
        return [(kept + self._lost, share * self._made_paid_up) for kept, share in copies]

    @cached_property
    def _lapse(self) -> Schedule:
        """In annual time, the chance on the anniversary that starts a year; otherwise a force."""
        rates = np.array(self.batch.basis.lapse.rates)
        return self.profiles.listed(np.append(0, rates) if self.batch.annual else -np.log1p(-rates))

    @cached_property
    def _made_paid_up(self) -> Schedule:
        terms, lapse = self.batch.product.paid_up, self.batch.basis.lapse
        offered = self.profiles.scale(terms.scale if terms else ()) > 0
        return self._lapse * offered * lapse.paid_up_share

    @cached_property
    def _leaving(self) -> Schedule:
        return self._lapse - self._made_paid_up

    @cached_property
    def _waits(self) -> list[tuple[FloatArray | None, float]]:
        """The end of each waiting period, unless it is over for all, and its share of claims."""
        batch = self.batch
        try:
            waits = batch.product.cover.waits(batch.basis.causes)
        except InputError as error:
            raise batch.in_product(error) from None
        whole, found = sum(share for _, share in waits), []
        for months, share in waits:
            waited = batch.column("waiting_months", months).astype(np.int64)
            found.append((batch.after_issue(waited) if waited.any() else None, share / whole))
        return found

    def _to(self, status: Status, state: int) -> Iterator[Move]:
        origin, claims = self._numbers[status], self.batch.claim_states
        if state == len(claims):
            yield Move(origin, ENDED, state, Outcome.DEATH)
            return
        pays = bool(self.paid_once[status.state, state]) and self.recalls_lump_sum(status.kept)
        paid = status.lump_sum_paid or pays
        arrived = replace(status, state=state, in_claim=bool(claims[state]), lump_sum_paid=paid)
        if status.in_claim == arrived.in_claim:
            yield Move(origin, self._numbers[arrived], state, Outcome.OTHER)
        elif status.in_claim:
            recovered, cover_end = self._numbers[replace(arrived, claimed=())], self.batch.cover_end
            yield Move(origin, recovered, state, Outcome.OTHER, until=cover_end)
            yield Move(origin, ENDED, state, Outcome.EXPIRY, since=cover_end)
        else:
            for ends, share in self._waits:
                for claimed, level in self._claim_copies(status.paid_up, status.kept):
                    target = self._numbers[replace(arrived, claimed=claimed)]
                    yield Move(
                        origin, target, state, Outcome.NEW_CLAIM, share, level, ends, None, True
                    )
                if ends is not None:
                    yield Move(origin, ENDED, state, Outcome.EXPIRY, share, LEVEL, None, ends, True)

    def _lapses(self, status: Status) -> Iterator[Move]:
        if status.paid_up or not self._lapse.any():
            return
        origin, until = self._numbers[status], self.paying_until
        if self.batch.product.surrender.paid and not status.in_claim:
            yield Move(origin, ENDED, LAPSE, Outcome.LAPSE, level=self._lapse, since=until)
        if not self.payers[status.state]:
            return
        yield Move(origin, ENDED, LAPSE, Outcome.LAPSE, level=self._leaving, until=until)
        for kept, force in self._paid_up_copies:
            for claimed, share in self._claim_kept(status, kept):
                paid = status.lump_sum_paid and self.recalls_lump_sum(kept)
                target = self._numbers[
                    Status(status.state, status.in_claim, paid, True, kept, claimed)
                ]
                level = force if share is LEVEL else force * share
                yield Move(origin, target, LAPSE, Outcome.MADE_PAID_UP, level=level, until=until)

    def _claim_kept(self, status: Status, kept: Weights) -> Iterable[tuple[Weights, Schedule]]:
        """A claim goes on at its level when it becomes paid-up, though `kept` holds one too."""
        drifts: Carried = {
            (name,): dict(status.claimed).get(name, 1)
            * self._level(name, True)
            / self.benefits[name].usual
            for name in (self._drifting(True, kept) if status.in_claim else ())
        }
        return self._copies(drifts)


def _lagrange(counts: Sequence[int], weights: Sequence[Schedule], degree: int) -> Schedule:
    """The polynomial that is 1 where the weights are counts / degree, and 0 at every other copy."""
    share = LEVEL
    if weights:
        rest = degree - sum(counts), LEVEL - sum(weights)
        for count, weight in (rest, *zip(counts, weights, strict=True)):
            for factor in range(count):
                share = share * (degree * weight - factor) / (factor + 1)
    return share
