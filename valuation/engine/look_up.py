"""The value of a policy's years between two birthdays, read from the commutation vectors.

It is that of the vectors on the first, less that on the last. The policy brings only its amounts,
and the cubic that has the same moments as its own due dates.
"""

import math
from typing import NamedTuple

import numpy as np

from valuation.engine import commutation
from valuation.engine.age_years import HILBERT, YEAR, matrix
from valuation.engine.calendar import CYCLE
from valuation.engine.commutation import Commutation, Page
from valuation.engine.compiled import inlined
from valuation.engine.contract import Contract, one_in
from valuation.engine.discount_sheets import PIECES
from valuation.engine.due_moments import (
    ANNUITIES,
    MOMENTS,
    PREMIUMS,
    STREAMS,
    Four,
    Span,
    blend,
    cycle_at,
    due_moments,
    terms_of,
    uncancelled,
    yearly_from,
)
from valuation.engine.lanes import Lanes, store, total, zeros_like
from valuation.engine.steps import Clock
from valuation.engine.tables import Tables
from valuation.model.arrays import FloatArray
from valuation.model.curve import DAYS_A_YEAR

#: The most that a stream's estimated error may be, as a share of its value.
TOLERANCE = 5e-5
#: Room for a policy's cubics, by (piece, stream, power, year of the cycle).
CUBICS = PIECES * STREAMS * MOMENTS * CYCLE
_TO_CUBIC = np.linalg.inv(HILBERT).round().ravel().astype(float)


class Birthday(NamedTuple):
    """A birthday, `years` after the first. `lives` has those on it, and on the next three."""

    years: int
    row: int
    lives: Four


@inlined
def fit_instalments(
    tables: Tables, contract: Contract, clock: Clock, page: Page, cubics: FloatArray
) -> None:
    """For each stream, the rates of continuous payment that have its instalments' moments."""
    start, size = yearly_from(clock.day), MOMENTS * CYCLE
    alike = terms_of(contract, PREMIUMS) == terms_of(contract, ANNUITIES)
    for piece in range(page.pieces):
        days = DAYS_A_YEAR * (1 - page.birthday * piece)
        for stream in range(STREAMS):
            at = (piece * STREAMS + stream) * size
            if stream == ANNUITIES and alike:
                for power in range(MOMENTS):
                    store(cubics, at + power * CYCLE, cycle_at(cubics, at - size + power * CYCLE))
                continue
            found = due_moments(tables, contract, clock, stream, Span(start, start + days, days))
            for power in range(MOMENTS):
                store(cubics, at + power * CYCLE, blend(found, _TO_CUBIC, power * MOMENTS))


@inlined
def birthday_of(
    tables: Tables, table: Commutation, page: Page, years: int, row: int, lives: Lanes
) -> Birthday:
    """The birthday of a row, given the lives on it."""
    second = lives @ matrix(tables, table.years, row, YEAR) * page.fall
    third = second @ matrix(tables, table.years, row + 1, YEAR) * page.fall
    fourth = third @ matrix(tables, table.years, row + 2, YEAR) * page.fall
    return Birthday(years, row, (lives, second, third, fourth))


@inlined
def value_between(
    tables: Tables,
    contract: Contract,
    clock: Clock,
    table: Commutation,
    page: Page,
    cubics: FloatArray,
    first: Birthday,
    last: Birthday,
    doubt: Lanes,
) -> tuple[float, float, float, bool]:
    """Benefits, expenses, premiums, and whether they are accurate. `last` is `first` for life.

    `doubt`, by the state that pays, is what the way to the first birthday has added to the error.
    """
    policy, finite = contract.policy, last.years > 0
    lump_sums, deaths, upkeep, unsure = _flows(tables, table, page, first)
    if finite:
        later, rise = _flows(tables, table, page, last), math.exp(tables.inflation * last.years)
        lump_sums, deaths = lump_sums - later[0], deaths - later[1]
        upkeep, unsure = upkeep - later[2] * rise, unsure - later[3] * rise
    sure = (unsure + total(doubt)) * uncancelled(12) <= TOLERANCE * upkeep

    premiums = annuities = 0.0
    for column in range(page.columns):
        if column == 0:
            amount = policy.premium * clock.levels.premium * (clock.day < contract.premium_end)
        elif policy.own_annuities:
            amount = total(contract.annuity * one_in(column - 1, contract.ones))
        else:
            amount = policy.annuity * (total(contract.annuity) > 0)
        if amount == 0:
            continue
        frequency, indexation = terms_of(contract, min(column, ANNUITIES))
        value, unsure = _column(tables, table, page, cubics, first, column, indexation)
        if finite:
            found = _column(tables, table, page, cubics, last, column, indexation)
            rise = (1 + indexation) ** last.years
            value, unsure = value - found[0] * rise, unsure - found[1] * rise
        unsure += total(doubt * commutation.paid_in(tables, contract, page, column))
        sure &= unsure * uncancelled(frequency) <= TOLERANCE * value
        premiums += amount * value * (column == 0)
        annuities += amount * value * clock.levels.annuity * (column > 0)

    benefits = annuities + lump_sums * policy.lump_sum + deaths * policy.death_benefit
    expenses = premiums * tables.premium_share + annuities * tables.annuity_share
    return benefits, expenses + upkeep * clock.prices * tables.per_policy, premiums, sure


@inlined
def _flows(
    tables: Tables, table: Commutation, page: Page, on: Birthday
) -> tuple[float, float, float, float]:
    lives, flows = on.lives[0], commutation.flows(tables, table, page, on.row)
    return (
        total(lives * flows[0]),
        total(lives * flows[1]),
        total(lives * flows[2]),
        total(lives * flows[3]),
    )


@inlined
def _column(
    tables: Tables,
    table: Commutation,
    page: Page,
    cubics: FloatArray,
    on: Birthday,
    column: int,
    indexation: float,
) -> tuple[float, float]:
    """The value of a column's instalments from a birthday on, and its doubt."""
    value, level = zeros_like(on.lives[0]), 1.0
    for year in range(CYCLE):
        lane = min(column, ANNUITIES) * MOMENTS * CYCLE + ((on.years + year) & (CYCLE - 1))
        vectors = commutation.moments(tables, table, page, 0, on.row + year, column)
        found = blend(vectors, cubics, lane, CYCLE)
        if page.pieces > 1:
            vectors = commutation.moments(tables, table, page, 1, on.row + year, column)
            found = found + blend(vectors, cubics, lane + CUBICS // PIECES, CYCLE)
        value, level = value + found * (on.lives[year] * level), level * (1 + indexation)
    return total(value), total(commutation.doubt(tables, table, page, on.row, column) * on.lives[0])
