"""Numbers the dates, timings, schedules and weights that a plan needs, each once."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from valuation.engine.contract.payments import Contract
from valuation.engine.contract.records import NONE, Numbering
from valuation.engine.contract.schedules import LEVEL, Schedule
from valuation.engine.inputs.batches import CONTINUOUS
from valuation.engine.inputs.calendar import NEVER
from valuation.engine.tabulated.plan import FOR_EVER, PIECE, TIMING, TODAY, WEIGHT
from valuation.model.arrays import FloatArray
from valuation.model.policies import FREQUENCIES


@dataclass(frozen=True, eq=False)
class Gate:
    """A share, between two dates of each policy. With no date, it is from today or for ever."""

    since: FloatArray | None = None
    until: FloatArray | None = None
    share: float = 1.0


class Timing(NamedTuple):
    """See `TIMING`."""

    frequency: int = CONTINUOUS
    in_advance: bool = False
    sided: bool = False
    of_flow: bool = False
    of_entry: bool = False
    stairs: int = 1
    mean: float = 1.0
    rise: float = 0.0


class Weights:
    """Arrays are told apart by identity, so every one that is numbered is also kept."""

    def __init__(self, contract: Contract) -> None:
        self._batch, self._profiles = contract.batch, contract.profiles
        self._date = Numbering(np.array(0.0), contract.batch.stop, np.array(NEVER))
        self._never: dict[int, tuple[bool, FloatArray]] = {}
        self._level = Numbering()
        self._timings: dict[tuple[Timing, tuple[tuple[int, int, float], ...]], int] = {}
        self._weights: dict[tuple[int, int, bool], int] = {}
        self._made: dict[tuple[Any, int, int], tuple[FloatArray, ...]] = {}

    def both(self, first: Gate, *others: Gate) -> Gate:
        """The gate that is open only while they all are."""
        since, until = first.since, first.until
        for other in others:
            since = self._joined(np.maximum, since, other.since)
            until = self._joined(np.minimum, self._if_ever(until), self._if_ever(other.until))
        return Gate(since, until, first.share)

    def number(
        self, timing: Timing, gates: Iterable[Gate], levels: Iterable[Schedule], loaded: bool
    ) -> int:
        """The number of a weight."""
        pieces = tuple(
            (self._date(gate.since, TODAY), self._date(gate.until, FOR_EVER), gate.share)
            for gate in gates
        )
        level = None
        for one in levels:
            level = self._joined(np.multiply, level, None if one is LEVEL else one)
        timing = timing._replace(sided=level is not None or timing.rise != 0 or timing.stairs > 1)
        key = (
            self._timings.setdefault((timing, pieces), len(self._timings)),
            self._level(level),
            loaded,
        )
        return self._weights.setdefault(key, len(self._weights))

    def arrays(self) -> dict[str, Any]:
        """The fields of a `Plan`."""
        timings, pieces = [], list[tuple[int, int, float]]()
        for timing, own in self._timings:
            row = FREQUENCIES.index(timing.frequency) if timing.frequency > 0 else NONE
            span = len(pieces), len(pieces) + len(own)
            timings.append((*timing[:6], *span, row, timing.mean, timing.rise))
            pieces += own
        return {
            "dates": stacked(self._date.arrays, len(self._batch)),
            "levels": stacked(self._level.arrays, *self._profiles.whole(LEVEL).shape),
            "timings": np.array(timings, TIMING),
            "pieces": np.array(pieces, PIECE),
            "weights": np.array(list(self._weights), WEIGHT),
        }

    def _if_ever(self, days: FloatArray | None) -> FloatArray | None:
        """Dates that never come need no timing of their own."""
        if days is not None and id(days) not in self._never:
            self._never[id(days)] = bool(days.min() == NEVER), days
        return None if days is None or self._never[id(days)][0] else days

    def _joined(
        self, join: Callable[..., FloatArray], left: FloatArray | None, right: FloatArray | None
    ) -> FloatArray | None:
        if left is None or right is None or (left is right and join is not np.multiply):
            return right if left is None else left
        key = join, id(left), id(right)
        if key not in self._made:
            self._made[key] = join(left, right), left, right
        return self._made[key][0]


def stacked(rows: Sequence[FloatArray | float], *shape: int) -> FloatArray:
    """Arrays or numbers, each spread to a shape."""
    table = np.empty((len(rows), *shape))
    for number, row in enumerate(rows):
        table[number] = row
    return table
