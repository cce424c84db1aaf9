"""Whatever changes on policy anniversaries: indexation, tariffs, revisions, scales and lapses.

A schedule is an array (profile, policy year). Policies share a profile if they have in common all
that their schedules are made from, so there are far fewer profiles than policies.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from valuation.engine.inputs.batches import Batch, numbered
from valuation.errors import InputError
from valuation.model.arrays import FloatArray, IntArray
from valuation.model.curve import DAYS_A_YEAR
from valuation.model.product import Premium
from valuation.model.scale import Scale, share_at
from valuation.model.states import SEXES

Schedule = FloatArray
#: The schedule that never changes.
LEVEL: Schedule = np.ones((1, 1))


@dataclass(frozen=True, eq=False)
class Profiles:
    """`of` is each policy's profile. `years` is a row, and the other arrays are columns.

    `tariff_ages` has the age on each anniversary, and `revised` the policy year from which each
    revision applies. Either is empty where the product has no use for it.
    """

    of: IntArray
    years: IntArray
    now: IntArray
    indexation: FloatArray
    premium_indexation: FloatArray
    sex: IntArray
    tariff_ages: IntArray
    revised: list[IntArray]

    @classmethod
    def of_batch(cls, batch: Batch) -> Self:
        """The profiles of policies that are in force."""
        premium, annuity = batch.product.premium or Premium(), batch.product.annuity
        own = [
            batch.column("indexation", annuity.indexation if annuity else 0.0),
            batch.column("premium_indexation", premium.indexation),
        ]
        revised = [_first_year_from(batch, revision.start) for revision in premium.revisions]
        keys: list[NDArray[Any]] = [batch.policy_year, *own, *revised]
        if premium.tariff:
            keys += [batch.sex, *_ages_in_a_cycle(batch)]
        of, models = numbered(keys)
        count = int(batch.policy_year.max() + batch.stop.max() / DAYS_A_YEAR) + 4
        years = np.arange(count)[None]
        ages = np.zeros((0, count), dtype=np.int64)
        if premium.tariff:
            ages = np.column_stack([ages[models] for ages in keys[-4:]]).take(years[0] % 4, axis=1)
            ages += years
        now, sex = batch.policy_year[models, None], batch.sex[models, None]
        indexation, premium_indexation = (rates[models, None] for rates in own)
        from_years = [year[models, None] for year in revised]
        return cls(of, years, now, indexation, premium_indexation, sex, ages, from_years)

    def growing(self, rate: FloatArray | float) -> Schedule:
        """What 1 today comes to, with a rise on each anniversary."""
        return (1.0 + rate) ** (self.years - self.now) if np.any(rate) else LEVEL

    def scale(self, scale: Scale) -> Schedule:
        """The share for the policy years completed."""
        return share_at(scale, self.years)

    def listed(self, by_year: Sequence[float] | FloatArray) -> Schedule:
        """From policy year 0 on. The last holds."""
        return np.array(by_year, dtype=np.float64).take(self.years, mode="clip")

    def premiums(self, premium: Premium) -> Schedule:
        """Each year's premium for 1 today. It is NaN where an age is off the tariff."""
        levels = self.growing(self.premium_indexation)
        for revision, year in zip(premium.revisions, self.revised, strict=True):
            levels = levels * revision.factor ** (1 * (self.years >= year) - (self.now >= year))
        if premium.tariff:
            by_sex = [_rates_at(premium.tariff_of(sex), self.tariff_ages) for sex in SEXES]
            rates = np.choose(self.sex, by_sex)
            levels = levels * rates / np.take_along_axis(rates, self.now, axis=1)
        return levels

    def whole(self, schedule: Schedule) -> Schedule:
        """A schedule with a row for every profile, and a column for every year."""
        return np.broadcast_to(schedule, (len(self.now), self.years.size))

    def at(self, schedule: Schedule, years: IntArray) -> FloatArray:
        """Each policy's entry for one of its policy years."""
        found: FloatArray = self.whole(schedule)[self.of, years]
        return found


def _rates_at(tariff: Sequence[tuple[int, float]], ages: IntArray) -> FloatArray:
    listed, rates = zip(*tariff, strict=True)
    return np.array([np.nan, *rates]).take(np.searchsorted(listed, ages, side="right"))


def _ages_in_a_cycle(batch: Batch) -> list[IntArray]:
    """The age last birthday on each of the first four anniversaries, less the years since issue.

    These differ only for a life born on 29 February whose policy was issued on the 28th.
    """
    if batch.calendar.ideal:
        return [batch.months_old_at_issue // 12] * 4
    months = (batch.calendar.months_run(*batch.born, batch.after_issue(12 * n)) for n in range(4))
    return [old // 12 - years for years, old in enumerate(months)]


def _first_year_from(batch: Batch, start: date) -> IntArray:
    """The number of the first anniversary on or after a date. The issue is number 0."""
    today = batch.portfolio.today
    if today is None:
        raise batch.in_product(
            InputError.of(
                "the premium's revisions have dates",
                "Give the year of issue",
                key="premium.revisions",
            )
        )
    if batch.calendar.ideal:
        ahead = start.year - today.year + ((start.month, start.day) > (1, 1))
        return np.maximum(batch.policy_year + ahead, 0)
    eve = np.full(len(batch), (start - today).days - 1.0)
    return np.maximum(batch.months_run(eve) // 12 + 1, 0)
