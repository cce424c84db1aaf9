"""What the exact method adds up as it goes: the legs' values, or a run-off's flows."""

from collections import defaultdict
from collections.abc import Iterator

from valuation.engine.contract import totals
from valuation.engine.equations.lives import Lives
from valuation.engine.equations.sums import Sum

#: An item of the totals, a state, and what a step adds there.
Output = tuple[int, int, Sum]


class Outputs:
    """From the first slots of the lives: their `mean` in a step, their `change`, and at its end."""

    def __init__(self, lives: Lives, mean: int, change: int, after: int, payees: int) -> None:
        self._lives, self._sums = lives, lives.step.sums
        self._mean, self._change, self._after, self._payees = mean, change, after, payees

    def values(self) -> Iterator[Output]:
        """Each leg's present value."""
        for (leg, _), parts in self._exposures(by_state=False).items():
            yield leg, 0, self._paid(leg, parts, discounted=True)

    def run_off(self, living: int, *, moves: bool) -> Iterator[Output]:
        """The cash flows and the outcomes by state, and perhaps the `moves` between states."""
        lives, sums = self._lives, self._sums
        net: dict[int, Sum] = defaultdict(lambda: sums.zero)
        for (leg, state), parts in self._exposures(by_state=True).items():
            yield totals.MOVES + living + leg, state, self._paid(leg, parts, discounted=False)
            net[state] += self._paid(leg, parts, discounted=True, times=lives.outgo[leg])
        yield from ((totals.PV_NET_OUTGO, state, outgo) for state, outgo in net.items())
        counts: dict[tuple[int, int], Sum] = defaultdict(lambda: sums.zero)
        for place in lives.places():
            state, alike = lives.step.states[place.status], defaultdict(list)
            for move in lives.out_of[place.status]:
                item = totals.OUTCOMES + move.outcome
                if item != totals.OTHER_MOVES:
                    alike[item, move.cause if item == totals.NEW_CLAIMS else state].append(move)
                if moves and move.target >= 0 and move.cause >= 0:
                    alike[totals.MOVES + move.cause, state].append(move)
            for key, own in alike.items():
                force = lives.step.force(((move, 1.0) for move in own), place.band)
                counts[key] += force * sums.at(self._mean + place.row)
        yield from ((*key, count * lives.step.years) for key, count in counts.items())

    def _exposures(self, *, by_state: bool) -> dict[tuple[int, int], list[Sum]]:
        """By leg and state: the multiples times the lives' mean, their change, and those due."""
        lives, sums = self._lives, self._sums
        found: dict[tuple[int, int], list[Sum]] = defaultdict(lambda: [sums.zero] * 3)
        for place in lives.places():
            for leg, weight in lives.weights(place):
                parts = found[leg, lives.step.states[place.status] * by_state]
                parts[0] += weight * sums.at(self._mean + place.row)
                parts[1] += weight * sums.at(self._change + place.row)
        for status in range(lives.statuses):
            for leg, times in lives.dues(status):
                first = (
                    self._payees if lives.windowed[leg] and status < lives.claims else self._after
                )
                found[leg, lives.step.states[status] * by_state][2] += (
                    sums.at(first + status) * times
                )
        return found

    def _paid(self, leg: int, parts: list[Sum], *, discounted: bool, times: float = 1.0) -> Sum:
        # Lives that change evenly have a twelfth of that change as their mean times u − ½.
        (mean, slope, due), years = self._lives.paid(leg, discounted), self._lives.step.years
        factors = mean * (years * times), slope * (years * (times / 12)), due * times
        return self._sums.total(one * part for one, part in zip(factors, parts, strict=True))
