"""A short cut through the years of age in which none of the contract's terms changes.

Their value is that of the commutation vectors at their start, less that at their end. The policy
brings only its amounts, and the cubic that has the same moments as its own due dates. The short cut
is taken only as far as each stream's estimated error is within the `TOLERANCE`.
"""

import math
from typing import NamedTuple

import numpy as np

from valuation.engine import commutation
from valuation.engine.age_years import HILBERT, YEAR, lives_after, matrix, row_of
from valuation.engine.calendar import CYCLE
from valuation.engine.commutation import Commutation, Page, page_for
from valuation.engine.compiled import inlined
from valuation.engine.contract import Contract, greatest_interest, one_in
from valuation.engine.discount_sheets import PIECES
from valuation.engine.due_moments import (
    ANNUITY,
    MOMENTS,
    PREMIUM,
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
from valuation.engine.rest_of_year import Valued, is_gentle, rest_of_year
from valuation.engine.steps import (
    SMALL_RISE,
    YEARS_A_DAY,
    Clock,
    clock_at,
    discount_on,
    next_change_of_terms,
    turns_on_anniversary,
)
from valuation.engine.tables import Tables
from valuation.model.arrays import FloatArray
from valuation.model.curve import DAYS_A_YEAR

#: The most that a stream's estimated error may be, as a share of its value.
TOLERANCE = 5e-5
#: Room for a policy's cubics, by (piece, stream, power, year of the cycle).
CUBICS = PIECES * STREAMS * MOMENTS * CYCLE
#: After a February such as 2100's, due dates are a day out. That is let pass for so few lives.
_FEW_AT_A_BREAK = -math.log(0.02)
#: The days to wait before trying again: to let one exact step go first, and after a failure.
_SOON, _PAUSE = 1e-3, 3 * DAYS_A_YEAR
_TO_CUBIC = np.linalg.inv(HILBERT).round().ravel().astype(float)


class Years(NamedTuple):
    """What was valued up to the day `end`, and the first day on which to try again."""

    found: Valued
    end: float
    next_try: float


class _Birthday(NamedTuple):
    """A birthday, `years` after the first. `lives` has those on it, and on the next three."""

    years: int
    row: int
    lives: Four


@inlined
def is_birthday(tables: Tables, contract: Contract, clock: Clock) -> bool:
    """Whether a year of age starts on the clock's day. None does at the limiting age."""
    return bool(clock.day == contract.policy.birth + tables.cell_starts[clock.cell])


@inlined
def next_birthday(tables: Tables, contract: Contract, clock: Clock) -> float:
    """The clock's day if that is a birthday, and else the next: in years of 365.25 days."""
    last: float = contract.policy.birth + tables.cell_starts[clock.cell]
    return last if is_birthday(tables, contract, clock) else last + DAYS_A_YEAR


@inlined
def count_years(tables: Tables, contract: Contract, clock: Clock) -> tuple[int, bool]:
    """The years that are plain from now to after the next birthday, and whether they last for life.

    The year in which any other change of terms falls, even on its last day, is not among them.
    """
    policy = contract.policy
    if not (
        tables.whole_cells
        and not tables.ideal
        and clock.phase == len(tables.phase_ends) - 1
        and policy.waiting_end <= clock.day < policy.cover_end
        and max(abs(tables.inflation), greatest_interest(tables, contract)) <= SMALL_RISE
        and not turns_on_anniversary(tables, contract, clock)
    ):
        return 0, False
    start, until = (
        next_birthday(tables, contract, clock),
        next_change_of_terms(tables, contract, clock),
    )
    left = len(tables.cell_years) - clock.cell - (not is_birthday(tables, contract, clock))
    if until == policy.limit and until < policy.cover_end:
        return left, True
    return min(int((until - start - 0.1) * YEARS_A_DAY), left - 1), False


@inlined
def plain_years(
    tables: Tables,
    contract: Contract,
    clock: Clock,
    lives: Lanes,
    table: Commutation,
    cubics: FloatArray,
    count: int,
    for_life: bool,
) -> Years:
    """Take discounted lives to the next birthday, and through as many years as are accurate."""
    page, start = page_for(tables, contract, clock, table), next_birthday(tables, contract, clock)
    row, rest = row_of(tables, page.lapses, clock.cell), Valued(0.0, 0.0, 0.0, lives)
    if clock.day < start:
        interest = contract.own_interest
        if math.isnan(interest) and tables.interest_ends[clock.maturity] >= start:
            interest = tables.interest[clock.maturity]
        if math.isnan(interest) or not is_gentle(tables, table.years, row):
            return Years(rest, clock.day, clock.day + _SOON)
        rest = rest_of_year(tables, contract, clock, start, interest, lives, table.years, row)
        clock, row = clock_at(tables, contract, clock, start), row + 1

    unbroken, mortality = _years_to_a_break(tables, start, count), table.years.mortality
    if not (for_life and mortality[row] - mortality[row + unbroken] > _FEW_AT_A_BREAK):
        count, for_life = unbroken, for_life and unbroken == count
    if count == 0:
        return Years(rest, start, start + _SOON)
    _fit_instalments(tables, contract, clock, page, cubics)
    lives, on_curve = rest.lives, page.on_curve
    opening = lives * (1 / discount_on(tables, start, clock.maturity)) if on_curve else lives
    first = _birthday(tables, table, page, 0, row, opening)
    while count > 0:
        last, later = first, zeros_like(lives)
        if not for_life:
            later = lives_after(tables, table.years, row, opening, count) * page.fall**count
            last = _birthday(tables, table, page, count, row + count, later)
        paid, spent, received, sure = _between(
            tables, contract, clock, table, page, cubics, first, last
        )
        if sure:
            end = contract.stop if for_life else start + count * DAYS_A_YEAR
            if on_curve and not for_life:
                later = later * discount_on(tables, end, clock.maturity)
            sums = Valued(
                rest.benefits + paid, rest.expenses + spent, rest.premiums + received, later
            )
            return Years(sums, end, end + _SOON)
        count, for_life = min(count - 1, unbroken) if for_life else count * 3 // 4, False
    return Years(rest, start, start + _PAUSE)


@inlined
def _years_to_a_break(tables: Tables, start: float, most: int) -> int:
    for day in tables.leap_breaks:
        if day + 31 > start:
            return max(int(min((day - start - 0.1) * YEARS_A_DAY, most)), 0)
    return most


@inlined
def _fit_instalments(
    tables: Tables, contract: Contract, clock: Clock, page: Page, cubics: FloatArray
) -> None:
    """For each stream, the rates of continuous payment that have its instalments' moments."""
    start, size = yearly_from(clock.day), MOMENTS * CYCLE
    alike = terms_of(contract, PREMIUM) == terms_of(contract, ANNUITY)
    for piece in range(page.pieces):
        days = DAYS_A_YEAR * (1 - page.birthday * piece)
        for stream in range(STREAMS):
            at = (piece * STREAMS + stream) * size
            if stream == ANNUITY and alike:
                for power in range(MOMENTS):
                    store(cubics, at + power * CYCLE, cycle_at(cubics, at - size + power * CYCLE))
                continue
            found = due_moments(tables, contract, clock, stream, Span(start, start + days, days))
            for power in range(MOMENTS):
                store(cubics, at + power * CYCLE, blend(found, _TO_CUBIC, power * MOMENTS))


@inlined
def _birthday(
    tables: Tables, table: Commutation, page: Page, years: int, row: int, lives: Lanes
) -> _Birthday:
    second = lives @ matrix(tables, table.years, row, YEAR) * page.fall
    third = second @ matrix(tables, table.years, row + 1, YEAR) * page.fall
    fourth = third @ matrix(tables, table.years, row + 2, YEAR) * page.fall
    return _Birthday(years, row, (lives, second, third, fourth))


@inlined
def _between(
    tables: Tables,
    contract: Contract,
    clock: Clock,
    table: Commutation,
    page: Page,
    cubics: FloatArray,
    first: _Birthday,
    last: _Birthday,
) -> tuple[float, float, float, bool]:
    """Benefits, expenses, premiums, and whether they are accurate. `last` is `first` for life."""
    policy, finite = contract.policy, last.years > 0
    lump_sums, deaths, upkeep, unsure = _flows(tables, table, page, first)
    if finite:
        later, rise = _flows(tables, table, page, last), math.exp(tables.inflation * last.years)
        lump_sums, deaths = lump_sums - later[0], deaths - later[1]
        upkeep, unsure = upkeep - later[2] * rise, unsure - later[3] * rise
    sure = unsure * uncancelled(12) <= TOLERANCE * upkeep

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
        frequency, indexation = terms_of(contract, min(column, ANNUITY))
        value, unsure = _column(tables, table, page, cubics, first, column, indexation)
        if finite:
            found = _column(tables, table, page, cubics, last, column, indexation)
            rise = (1 + indexation) ** last.years
            value, unsure = value - found[0] * rise, unsure - found[1] * rise
        sure &= unsure * uncancelled(frequency) <= TOLERANCE * value
        premiums += amount * value * (column == 0)
        annuities += amount * value * clock.levels.annuity * (column > 0)

    benefits = annuities + lump_sums * policy.lump_sum + deaths * policy.death_benefit
    expenses = premiums * tables.premium_share + annuities * tables.annuity_share
    return benefits, expenses + upkeep * clock.prices * tables.per_policy, premiums, sure


@inlined
def _flows(
    tables: Tables, table: Commutation, page: Page, on: _Birthday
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
    on: _Birthday,
    column: int,
    indexation: float,
) -> tuple[float, float]:
    """The value of a column's instalments from a birthday on, and its doubt."""
    value, level = zeros_like(on.lives[0]), 1.0
    for year in range(CYCLE):
        lane = min(column, ANNUITY) * MOMENTS * CYCLE + ((on.years + year) & (CYCLE - 1))
        vectors = commutation.moments(tables, table, page, 0, on.row + year, column)
        found = blend(vectors, cubics, lane, CYCLE)
        if page.pieces > 1:
            vectors = commutation.moments(tables, table, page, 1, on.row + year, column)
            found = found + blend(vectors, cubics, lane + CUBICS // PIECES, CYCLE)
        value, level = value + found * (on.lives[year] * level), level * (1 + indexation)
    return total(value), total(commutation.doubt(tables, table, page, on.row, column) * on.lives[0])
