"""A short cut through the years of age in which none of the contract's terms changes.

The policy goes to its next birthday by `rest_of_year`, and on from there by `look_up`, for as many
years as keep each stream's estimated error small.
"""

import math
from typing import NamedTuple

from valuation.engine.age_years import DOUBT, lives_after, matrix, row_of
from valuation.engine.calendar import DAYS_IN_LONGEST_MONTH
from valuation.engine.commutation import Commutation, page_for
from valuation.engine.compiled import inlined
from valuation.engine.contract import Contract, greatest_indexation, greatest_interest
from valuation.engine.lanes import Lanes, zeros_like
from valuation.engine.look_up import birthday_of, fit_instalments, value_between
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

#: After a February such as 2100's, due dates are a day out. That is let pass for so few lives.
_FEW_AT_A_BREAK = -math.log(0.02)
#: The days to wait before trying again: to let one exact step go first, and after a failure.
_SOON, _PAUSE = 1e-3, 3 * DAYS_A_YEAR


class Years(NamedTuple):
    """What was valued up to the day `end`, and the first day on which to try again."""

    found: Valued
    end: float
    next_try: float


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
        and greatest_indexation(contract) <= SMALL_RISE
        and not turns_on_anniversary(tables, contract, clock)
    ):
        return 0, False
    start = next_birthday(tables, contract, clock)
    until = next_change_of_terms(tables, contract, clock)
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
    row, today = row_of(tables, page.lapses, clock.cell), clock.day
    nothing = rest = Valued(0.0, 0.0, 0.0, lives)
    doubt = zeros_like(lives)
    if today < start:
        interest = contract.own_interest
        if math.isnan(interest) and tables.interest_ends[clock.maturity] >= start:
            interest = tables.interest[clock.maturity]
        if math.isnan(interest) or not is_gentle(tables, table.years, row):
            return Years(nothing, today, today + _SOON)
        rest = rest_of_year(tables, contract, clock, start, interest, lives, table.years, row)
        # Twice over, since errors cancel less in part of a year than in the whole.
        doubt = lives @ matrix(tables, table.years, row, DOUBT) * 2.0
        clock, row = clock_at(tables, contract, clock, start), row + 1

    unbroken, mortality = _years_to_a_break(tables, start, count), table.years.mortality
    if not (for_life and mortality[row] - mortality[row + unbroken] > _FEW_AT_A_BREAK):
        count, for_life = unbroken, for_life and unbroken == count
    if count == 0:
        return Years(nothing, today, start + _SOON)
    fit_instalments(tables, contract, clock, page, cubics)
    lives, on_curve = rest.lives, page.on_curve
    opening = lives * (1 / discount_on(tables, start, clock.maturity)) if on_curve else lives
    first = birthday_of(tables, table, page, 0, row, opening)
    while count > 0:
        last, later = first, zeros_like(lives)
        if not for_life:
            later = lives_after(tables, table.years, row, opening, count) * page.fall**count
            last = birthday_of(tables, table, page, count, row + count, later)
        paid, spent, received, sure = value_between(
            tables, contract, clock, table, page, cubics, first, last, doubt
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
    return Years(nothing, today, today + _PAUSE)


@inlined
def _years_to_a_break(tables: Tables, start: float, most: int) -> int:
    for day in tables.leap_breaks:
        if day + DAYS_IN_LONGEST_MONTH > start:
            return max(int(min((day - start - 0.1) * YEARS_A_DAY, most)), 0)
    return most
