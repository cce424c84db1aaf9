"""Where a claim's duration changes its rates or its payments, and which claim dates get there."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from valuation.engine.equations.step import Step
from valuation.engine.equations.sums import Sum
from valuation.engine.exact.program import CEILING, RECIPROCAL
from valuation.engine.exact.steps import USUAL_DAYS
from valuation.engine.inputs.batches import CONTINUOUS, Batch
from valuation.engine.inputs.calendar import DAYS_A_MONTH, INSTANT, NEVER, Calendar
from valuation.model.arrays import FloatArray, IntArray
from valuation.model.curve import DAYS_A_YEAR

_LONGEST_MONTH = 31.0


class Edge(NamedTuple):
    """In a step, it is passed by the claims of so many days around a `middle`."""

    middle: Sum
    width: Sum


class Range(NamedTuple):
    """`newest` is the share that it has of the claims that begin in the step itself."""

    band: int
    in_window: bool
    newest: Sum


class Durations:
    """A window on a continuous annuity `slides`, and parts ranges as a band of rates does."""

    def __init__(self, step: Step, batch: Batch) -> None:
        self._step, self._batch = step, batch
        deferred, most = batch.deferred_months, batch.max_months
        self._months = [deferred, deferred + most][: 2 if most else bool(deferred)]
        self._bands = (batch.basis.transitions.durations[1:] * DAYS_A_YEAR).tolist()
        self.slides = bool(self._months) and batch.annuity_frequency == CONTINUOUS
        longest = _LONGEST_MONTH * (deferred + most) + 1 if self._months else 0.0
        self.memory: float = max([longest, *self._bands])

        found = [(days, 0, Edge(step.middle - days, step.days)) for days in self._bands]
        window = [
            (n * DAYS_A_MONTH, side + 1, self._window(n)) for side, n in enumerate(self._months)
        ]
        found = sorted(found + window * self.slides, key=lambda one: one[:2])
        self.edges = [edge for *_, edge in found + window * (not self.slides)]
        none = step.sums.zero
        past = [self._newest(edge) if days <= _LONGEST_MONTH else none for days, _, edge in found]
        kinds = [kind for _, kind, _ in found]
        self.ranges = [
            Range(
                kinds[:number].count(0),
                1 in kinds[:number] and 2 not in kinds[:number],
                [step.sums.of(1.0), *past][number] - [*past, none][number],
            )
            for number in range(len(found) + 1)
        ]

    def turns(self) -> list[FloatArray]:
        """The days on which the open claim changes band, or starts or stops being paid."""
        batch = self._batch
        if not batch.in_claim.any():
            return []
        month, day = batch.calendar.place(batch.claim_start)
        days = [batch.claim_start + days for days in self._bands]
        days += [batch.calendar.day_in(month + n, day) for n in self._months * self.slides]
        return [np.where(batch.in_claim, turn, NEVER) for turn in days]

    def merges(self, apart: float) -> IntArray:
        """By level, the age in steps from which the next edge is `apart` times a cohort's width.

        No step is longer than a month, so at these ages no cohort is yet past the last edge.
        """
        edges = np.array([*self._bands, *(n * DAYS_A_MONTH for n in self._months)]) / USUAL_DAYS
        ages, width = list[int](), 2
        while edges.max(initial=0) >= apart * width:
            nearer = edges[edges < apart * width].max(initial=0)
            age = max([int(nearer) + 2, *ages])
            if age + width > self.memory / _LONGEST_MONTH:
                break
            ages, width = [*ages, age], 2 * width
        return np.array(ages, np.int64)

    def _window(self, months: int) -> Edge:
        """The last claim dates from which so many months have passed."""
        step, calendar, none = self._step, self._batch.calendar, self._step.sums.zero
        if calendar.ideal:
            middle = (step.middle if self.slides else step.end) - (months * DAYS_A_MONTH + INSTANT)
            # A claim that is open today gets what is due today.
            return Edge(middle if months else middle.at_least(0.0), step.days * self.slides)
        dates, sums = _last_claim_days(calendar, months)
        last_day = step.end.through(CEILING)
        last = step.sums.look_up(dates, last_day)
        if not self.slides:
            return Edge(last, none)
        # Claims are dated by the day, so the window stands still for each day.
        first_day = (step.start + INSTANT).through(CEILING)
        first = step.sums.look_up(dates, first_day)
        between = step.sums.look_up(sums, last_day) - step.sums.look_up(sums, first_day)
        area = between + first * (first_day - step.start) - last * (last_day - step.end)
        mean = (area * self._per_day).at_least(first)
        mean = last - (last - mean).at_least(0.0)
        return Edge(mean, (first - mean).at_least(mean - last) * -2.0)

    @property
    def _per_day(self) -> Sum:
        return (self._step.days + 1e-12).through(RECIPROCAL)

    def _newest(self, edge: Edge) -> Sum:
        """The share of their time in a step that its own claims spend past an edge."""
        reached = (edge.middle + edge.width * 0.5 - self._step.start).at_least(0.0)
        per_width = (edge.width.at_least(reached) + 1e-12).through(RECIPROCAL)
        return (reached * per_width * (reached * self._per_day)).kept()


@lru_cache(maxsize=16)
def _last_claim_days(calendar: Calendar, months: int) -> tuple[FloatArray, FloatArray]:
    """For each day from today, and their running sums."""
    dates = calendar.last_claim_day(np.arange(calendar.firsts[-1]), months)
    return dates, dates.cumsum()
