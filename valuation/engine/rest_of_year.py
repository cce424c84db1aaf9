"""A short cut to the next birthday, read from the cubic of that year of age.

Rates are constant over the year, so its cubic serves from any day in it. The lives at the end come
from the cubic's integral, which errs far less than the cubic does.
"""

from typing import NamedTuple

import numpy as np

from valuation.engine import age_years
from valuation.engine.age_years import AgeYears
from valuation.engine.catalogue import CONTINUOUS
from valuation.engine.compiled import inlined
from valuation.engine.contract import Contract
from valuation.engine.due_moments import MOMENTS, Four, cycle_at
from valuation.engine.instalments import Instalments, annuities_due, fall_due_alike, premiums_due
from valuation.engine.lanes import Lanes, greatest, lanes_of, total, zeros_like
from valuation.engine.steps import YEARS_A_DAY, Clock
from valuation.engine.tables import Tables

#: The greatest error of the year's cubic, as a share of a life, for which this is tried.
TOLERANCE = 1e-4
_TERMS = 5
_FACTORIALS = np.cumprod(np.arange(_TERMS).clip(1))
# (j, k): the coefficient of xʲ in the integral of uᵏ·exp(x·u) over [0, 1].
_INTEGRALS = 1 / (_FACTORIALS[:, None] * (np.arange(_TERMS)[:, None] + np.arange(MOMENTS) + 1))


class Valued(NamedTuple):
    """Present values, and the discounted lives at the end."""

    benefits: float
    expenses: float
    premiums: float
    lives: Lanes


@inlined
def is_gentle(tables: Tables, years: AgeYears, row: int) -> bool:
    """Whether the year's cubic is accurate enough."""
    return greatest(age_years.matrix(tables, years, row, age_years.DOUBT)) <= TOLERANCE


@inlined
def rest_of_year(
    tables: Tables,
    contract: Contract,
    clock: Clock,
    end: float,
    interest: float,
    lives: Lanes,
    years: AgeYears,
    row: int,
) -> Valued:
    """Take discounted lives to the day `end`, at a small force of `interest`."""
    policy, length = contract.policy, (end - clock.day) * YEARS_A_DAY
    first, second, third, fourth = age_years.cubic(tables, years, row)
    square = length * length
    # By power of the share of the way to the end.
    cubic = (
        lives @ first,
        lives @ second * length,
        lives @ third * square,
        lives @ fourth * (square * length),
    )
    steady = _over_time(cubic, -interest * length) * length
    upkeep = steady
    if tables.inflation != 0:
        upkeep = _over_time(cubic, (tables.inflation - interest) * length) * length

    premiums, annuities = steady * (clock.day < contract.premium_end), steady
    if policy.premium_frequency != CONTINUOUS:
        premiums = _on_dates(cubic, premiums_due(tables, contract, clock, end), -interest * length)
    if fall_due_alike(contract, clock, end):
        annuities = premiums
    elif policy.annuity_frequency != CONTINUOUS:
        annuities = _on_dates(
            cubic, annuities_due(tables, contract, clock, end), -interest * length
        )
    premiums, annuities = premiums * contract.payers * policy.premium, annuities * contract.annuity

    lump_sums = age_years.vector(tables, years, row, age_years.LUMP_SUM_RATE) * policy.lump_sum
    deaths = age_years.vector(tables, years, row, age_years.DEATH_RATE) * contract.death_benefit
    expenses = premiums * tables.premium_share + annuities * tables.annuity_share
    # Kolmogorov's equation, integrated, with interest as one more force of exit.
    change = steady @ age_years.matrix(tables, years, row, age_years.GENERATOR) - steady * interest
    return Valued(
        total(annuities + steady * (lump_sums + deaths)),
        total(expenses + upkeep * (tables.per_policy * clock.prices)),
        total(premiums),
        lives + change,
    )


@inlined
def _over_time(cubic: Four, rise: float) -> Lanes:
    """The mean of the cubic times exp(rise·u)."""
    moments = cycle_at(_INTEGRALS, (_TERMS - 1) * MOMENTS)
    for term in range(_TERMS - 2, -1, -1):
        moments = moments * rise + cycle_at(_INTEGRALS, term * MOMENTS)
    zeroth, first, second, third = lanes_of(moments)
    return (cubic[0] * zeroth + cubic[1] * first) + (cubic[2] * second + cubic[3] * third)


@inlined
def _on_dates(cubic: Four, due: Instalments, rise: float) -> Lanes:
    """The sum over the instalments of the cubic times exp(rise·u)."""
    exponents = due.shares * rise
    factors = zeros_like(exponents) + 1 / _FACTORIALS[_TERMS - 1]
    for term in range(_TERMS - 2, -1, -1):
        factors = factors * exponents + 1 / _FACTORIALS[term]
    sizes, square = due.sizes * factors, due.shares * due.shares
    weighted = sizes * due.shares
    low = cubic[0] * total(sizes) + cubic[1] * total(weighted)
    return low + (cubic[2] * total(sizes * square) + cubic[3] * total(weighted * square))
