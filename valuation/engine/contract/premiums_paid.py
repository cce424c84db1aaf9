"""The total of the premiums paid, today and at any later time, for refunds and surrenders."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from valuation.engine.contract.legs import Leg
from valuation.engine.contract.schedules import Profiles, Schedule
from valuation.engine.inputs.batches import CONTINUOUS, Batch
from valuation.engine.inputs.calendar import INSTANT
from valuation.model.arrays import FloatArray
from valuation.model.curve import DAYS_A_YEAR


@dataclass(frozen=True, eq=False)
class PremiumsPaid:
    """Every premium that falls due counts, whatever the life's state meanwhile."""

    batch: Batch
    profiles: Profiles
    premium: FloatArray
    levels: Schedule

    @cached_property
    def today(self) -> FloatArray:
        """The policy's `premiums_paid`, or else today's premium taken back to issue."""
        since_issue = self._due_by(np.zeros(len(self.batch))) - self._due_by(self.batch.issue - 1)
        return self.batch.column("premiums_paid", self.premium * since_issue)

    def times(self, leg: Leg) -> Iterator[Leg]:
        """The legs that pay what `leg` does, times the premiums paid when it does."""
        batch, ends = self.batch, self.batch.premium_end
        earlier = self.today - self.premium * self._due_by(np.zeros(len(batch)))
        yield replace(leg, amount=leg.amount * earlier, until=ends)
        yield replace(
            leg,
            amount=leg.amount * self.premium,
            level=leg.level * self._before,
            accrual=leg.level * self.levels,
            frequency=batch.premium_frequency,
            until=ends,
        )
        in_all = earlier + self.premium * self._due_by(batch.stop)
        yield replace(leg, amount=leg.amount * in_all * (ends < batch.stop), since=ends)

    @cached_property
    def _before(self) -> Schedule:
        """For 1 a year today: the premiums from the start of this policy year to that of each."""
        levels = self.profiles.whole(self.levels)
        sums = levels.cumsum(axis=1) - levels
        before: Schedule = sums - np.take_along_axis(sums, self.profiles.now, axis=1)
        return before

    def _due_by(self, days: FloatArray) -> FloatArray:
        """As `_before`, to the end of a day."""
        batch, frequency = self.batch, self.batch.premium_frequency
        if frequency == CONTINUOUS:
            days = np.maximum(np.minimum(days, batch.premium_end), batch.issue)
            years = batch.months_run(days) // 12
            share = (days - batch.after_issue(12 * years)) / DAYS_A_YEAR
        else:
            months = batch.months_run(np.minimum(days, batch.premium_end - INSTANT))
            years, parts = np.divmod(np.maximum(months // (12 // frequency) + 1, 0), frequency)
            share = parts / frequency
        return self.profiles.at(self._before, years) + self.profiles.at(self.levels, years) * share
