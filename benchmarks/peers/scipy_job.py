"""The plain job as a SciPy loop: one policy at a time, on its exact due dates."""

import numpy as np
from scipy.integrate import solve_ivp

from benchmarks import job
from benchmarks.job import Array, Policies
from benchmarks.timing import Case

FORCE_OF_INTEREST = np.log1p(job.INTEREST)


def present_values(policies: Policies) -> Array:
    """(policy, 2): the present values of benefits and of premiums."""
    rates = job.intensities()
    # The system follows the discounted occupancies, and in place of death the discounted claims.
    systems = np.zeros_like(rates)
    systems[..., :4, :4] = rates[..., :4, :4] - FORCE_OF_INTEREST * np.eye(4)
    systems[..., 0, 4] = rates[..., 0, 1:4].sum(axis=-1)
    values = []
    for row in zip(*policies.values(), strict=True):
        policy = dict(zip(policies, row, strict=True))
        at_dues, claims = _follow(
            systems[job.SEXES.index(policy["sex"])],
            -_years_to(policy["birth_date"]),
            job.LIVING.index(policy["state"]),
            _due_times(policy["issue_date"]),
        )
        annuities = policy["annuity"] / 12 * at_dues @ job.ANNUITY_MULTIPLES
        premiums = policy["premium"] / 12 * at_dues[0]
        values.append((annuities + policy["lump_sum"] * claims, premiums))
    return np.array(values)


def _follow(systems: Array, age: float, state: int, dues: Array) -> tuple[Array, float]:
    """The discounted occupancies summed over the due dates, and the discounted claims."""
    at_dues, now = np.zeros(5), np.eye(5)[state]
    for whole_age in range(int(age), job.LIMITING_AGE):
        start, end = max(whole_age - age, 0), whole_age + 1 - age
        path = solve_ivp(
            lambda _, occupancy, system: occupancy @ system,
            (start, end),
            now,
            t_eval=[*dues[(start <= dues) & (dues < end)], end],
            args=(systems[whole_age],),
            rtol=1e-5,
        ).y
        at_dues, now = at_dues + path[:, :-1].sum(axis=1), path[:, -1]
    return at_dues[:4], now[4]


def _due_times(issue: np.datetime64) -> Array:
    """Years to each monthly due date after today. A day is clipped to its month's end."""
    months = job.TODAY.astype("M8[M]") + np.arange(12 * job.LIMITING_AGE)
    day = issue - issue.astype("M8[M]")
    dates = np.minimum(months + day, (months + 1).astype("M8[D]") - 1)
    return _years_to(dates[dates > job.TODAY])


def _years_to(dates: Array) -> Array:
    return (dates - job.TODAY).astype(int) / job.DAYS_A_YEAR


def valuation(count: int) -> Case:
    """The totals of `count` policies."""
    policies = job.policies(count)
    present_values(job.policies(1))
    yield lambda: job.totals(present_values(policies))
