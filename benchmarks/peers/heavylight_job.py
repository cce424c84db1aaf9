"""The plain job in heavylight: NumPy vectors on a monthly grid, in its memory-optimised run.

For its speed, interest is folded into the matrices, amounts are applied once at the end, and
policies are batched by age, so that an old batch stops early.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from heavylight import LightModel, agg
from scipy.linalg import expm

from benchmarks import job
from benchmarks.job import Array, Policies
from benchmarks.timing import Case

MONTHS = 12 * job.LIMITING_AGE
HORIZON_STEP = 24


@dataclass(frozen=True)
class Batch:
    """Policies at `cells` of the tables, whose last axis is sex and month of age together."""

    matrices: Array
    incidence: Array
    cells: Array
    opening: Array


class Projection(LightModel):
    """Discounted figures at month t. The last axis of each is the policy."""

    batch: Batch

    def __init__(self, months: int) -> None:
        super().__init__(agg_function=None)
        self.months = months

    def cells(self, t: int) -> Array:
        return self.batch.cells + t

    def occupancy(self, t: int) -> Array:
        if t == 0:
            return self.batch.opening
        matrices = self.batch.matrices.take(self.cells(t - 1), axis=-1, mode="clip")
        return np.einsum("ip,ijp->jp", self.occupancy(t - 1), matrices)

    def months_in_state(self, t: int) -> Array:
        # Due dates fall anywhere in a month: the trapezoid rule is right on average.
        return self.occupancy(0) / 2 if t == 0 else self.months_in_state(t - 1) + self.occupancy(t)

    def claims(self, t: int) -> Array:
        new = self.occupancy(t)[0] * self.batch.incidence.take(self.cells(t), mode="clip")
        return new / 2 if t == 0 else self.claims(t - 1) + new

    @agg(lambda kept: kept)
    def result(self, t: int) -> tuple[Array, Array] | None:
        return (self.months_in_state(t), self.claims(t)) if t == self.months else None


@cache
def traced(months: int) -> Projection:
    """A model that has learnt, on one policy, what it may forget. This counts as compilation."""
    model = Projection(months)
    model.batch = Batch(*monthly_tables(), np.zeros(1, dtype=int), np.zeros((4, 1)))
    model.RunModel(months)
    return model


def monthly_tables() -> tuple[Array, Array]:
    """Discounted matrices (from, to, cell) and claims a month (cell). Past the limit they are 0."""

    def by_cell(yearly: Array) -> Array:
        monthly = yearly.repeat(12, axis=1)
        return np.concatenate([part for sex in monthly for part in (sex, np.zeros_like(sex))])

    rates = job.intensities()[..., :4, :4] / 12
    matrices = by_cell(expm(rates) * (1 + job.INTEREST) ** (-1 / 12))
    incidence = by_cell(rates[..., 0, 1:].sum(axis=-1))
    return matrices.transpose(1, 2, 0).copy(), (incidence + np.roll(incidence, 1)) / 2


def present_values(policies: Policies, batch_size: int) -> Array:
    """(policy, 2): the present values of benefits and of premiums."""
    tables = monthly_tables()
    days_old = (job.TODAY - policies["birth_date"]).astype(int)
    months_old = np.rint(days_old * 12 / job.DAYS_A_YEAR).astype(int)
    cells = months_old + 2 * MONTHS * (policies["sex"] == job.SEXES[1])
    opening = np.array([policies["state"] == state for state in job.LIVING], dtype=float)
    values, by_age = np.empty((len(cells), 2)), months_old.argsort()
    for rows in np.split(by_age, range(batch_size, len(cells), batch_size)):
        model = traced(MONTHS - int(months_old[rows[0]]) // HORIZON_STEP * HORIZON_STEP)
        model.batch = Batch(*tables, cells[rows], opening.take(rows, axis=1))
        model.RunOptimized()
        months_in_state, claims = model.cache_agg["result"][model.months,]
        annuities = policies["annuity"][rows] / 12 * (job.ANNUITY_MULTIPLES @ months_in_state)
        values[rows, 0] = annuities + policies["lump_sum"][rows] * claims
        values[rows, 1] = policies["premium"][rows] / 12 * months_in_state[0]
    return values


def valuation(count: int, batch_size: int) -> Case:
    """The totals of `count` policies."""
    policies = job.policies(count)
    present_values(policies, batch_size)
    yield lambda: job.totals(present_values(policies, batch_size))
