"""What a claim that began before the valuation date has paid since, on its policy's own dates.

Times are days from the valuation date, so they are negative. An array of claims is (claim, policy).
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from valuation.engine.contract.legs import Kind
from valuation.engine.contract.payments import Contract
from valuation.engine.contract.schedules import Schedule
from valuation.engine.inputs.batches import CONTINUOUS
from valuation.model.arrays import FloatArray, IntArray
from valuation.model.curve import DAYS_A_YEAR

#: The amounts that a claim may index in a way of its own.
BENEFITS = ("annuity", "lump_sum", "death_benefit")


def annuities_of(contract: Contract) -> Iterator[tuple[FloatArray, FloatArray]]:
    """Each of a contract's annuities: today's yearly amounts, and the multiples by living state."""
    batch, statuses = contract.batch, contract.graph.statuses
    for leg in contract.legs:
        multiples = np.zeros(len(batch.claim_states))
        for status, multiple in zip(statuses, leg.multiples, strict=False):
            if Kind.ANNUITIES in leg.counts_as and status.paid_up == batch.is_paid_up:
                multiples[status.state] = max(multiples[status.state], multiple)
        if multiples.any():
            yield np.asarray(leg.amount), multiples


def lump_sum_multiples(contract: Contract) -> FloatArray:
    """(living state left, living state entered), for the cover that the policies have today."""
    batch, living = contract.batch, contract.batch.basis.states.living
    terms, paid_up = batch.product.lump_sum, batch.product.paid_up
    lost = batch.is_paid_up and paid_up is not None and "lump_sum" not in paid_up.keeps
    entries = {} if terms is None or lost else terms.multiple
    return np.array([[entries.get(left, {}).get(to, 0.0) for to in living] for left in living])


@dataclass(frozen=True, eq=False)
class Claims:
    """Claims `begun` at some times, on policies that are shown out of claim today."""

    contract: Contract
    begun: FloatArray

    @cached_property
    def day(self) -> FloatArray:
        """The claim's date: a day runs up to its whole number."""
        return np.ceil(self.begun)

    @cached_property
    def year(self) -> IntArray:
        """The policy year of the claim. One dated on an anniversary came before it."""
        return np.maximum(self.contract.batch.months_run(self.day - 1) // 12, 0)

    def level_then(self, benefit: str) -> FloatArray:
        """What 1 of an amount today was when the claim began."""
        paid_up = self.contract.batch.product.paid_up
        if self.contract.batch.is_paid_up and paid_up is not None and not paid_up.indexed:
            return np.ones_like(self.begun)
        return self._at(self.contract.graph.benefits[benefit].usual, self.year)

    def level_now(self, benefit: str) -> FloatArray:
        """What 1 of an amount today would be, had it risen as in a claim since then."""
        in_claim = self.contract.graph.benefits[benefit].in_claim
        return self.level_then(benefit) / self._at(in_claim, self.year)

    @cached_property
    def window(self) -> tuple[FloatArray, FloatArray]:
        """The annuity is paid after the first of these times, and up to the second."""
        batch = self.contract.batch
        if not (batch.deferred_months or batch.max_months):
            opens = self.begun if batch.annuity_frequency == CONTINUOUS else self.day - 1
            return opens, np.full_like(opens, np.inf)
        month, day = batch.calendar.place(self.day)
        opens = batch.calendar.day_in(month + batch.deferred_months, day)
        if not batch.max_months:
            return opens, np.full_like(opens, np.inf)
        return opens, batch.calendar.day_in(month + batch.deferred_months + batch.max_months, day)

    def instalments_by(self, days: FloatArray) -> IntArray:
        """The number of the last instalment due by each day. The one on the day of issue is 0."""
        batch = self.contract.batch
        return batch.months_run(days) // (12 // batch.annuity_frequency)

    @cached_property
    def annuity(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """What has fallen due of 1 a year today; and the mean and the variance of its times."""
        batch = self.contract.batch
        opens, closes = (np.minimum(edge, 0) for edge in self.window)
        if batch.annuity_frequency == CONTINUOUS:
            paid = self._accrued(closes) - self._accrued(opens)
            return (
                paid * self.level_now("annuity"),
                (opens + closes) / 2,
                (closes - opens) ** 2 / 12,
            )
        a_year, terms = batch.annuity_frequency, batch.product.annuity
        at_issue = terms is not None and terms.timing == "advance"
        before = np.maximum(self.instalments_by(opens), -1 * at_issue)
        last = np.maximum(self.instalments_by(closes), before)
        paid = self._paid_by(*np.divmod(last + 1, a_year), a_year)
        paid -= self._paid_by(*np.divmod(before + 1, a_year), a_year)
        first_day, last_day = (batch.after_issue(12 // a_year * n) for n in (before + 1, last))
        variance = ((last - before) ** 2 - 1).clip(0) / 12 * (DAYS_A_YEAR / a_year) ** 2
        return paid * self.level_now("annuity"), (first_day + last_day) / 2, variance

    def _accrued(self, days: FloatArray) -> FloatArray:
        """A continuous annuity from issue, as the sum of whole policy years and a part of one."""
        batch, levels = self.contract.batch, self.contract.graph.benefits["annuity"].in_claim
        years = batch.months_run(days) // 12
        starts = batch.after_issue(12 * np.arange(batch.policy_year.max() + 2)[:, None])
        each = np.diff(starts, axis=0) * self._at(levels, np.arange(len(starts) - 1)[:, None])
        before = np.take_along_axis(each.cumsum(axis=0) - each, years, axis=0)
        since = days - batch.after_issue(12 * years)
        accrued: FloatArray = (before + since * self._at(levels, years)) / DAYS_A_YEAR
        return accrued

    def _paid_by(self, years: IntArray, parts: IntArray, a_year: int) -> FloatArray:
        """The instalments of some whole policy years, and the first `parts` of the next."""
        levels = self.contract.profiles.whole(self.contract.graph.benefits["annuity"].in_claim)
        before = levels.cumsum(axis=1) - levels
        return self._at(before, years) + self._at(levels, years) * parts / a_year

    def _at(self, schedule: Schedule, years: IntArray) -> FloatArray:
        if schedule.size == 1:
            return np.full(np.broadcast_shapes(years.shape, self.begun.shape[-1:]), schedule.item())
        return self.contract.profiles.at(schedule, years)
