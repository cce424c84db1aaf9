"""The expected future of a set of policies: lives, cash flows and reserves, date by date."""

from calendar import isleap
from collections.abc import Mapping, Sequence
from datetime import date, timedelta

import numpy as np
import polars as pl

from valuation.engine.chunks import CHUNK_ROWS, in_chunks, like_together
from valuation.engine.patterns import smooth_between_birthdays
from valuation.engine.periods import Periods, recurring
from valuation.engine.portfolio import Portfolio
from valuation.engine.solver import Solver
from valuation.engine.tally import ITEMS
from valuation.errors import InputError
from valuation.model.arrays import FloatArray, IntArray
from valuation.model.basis import Basis, Time
from valuation.model.product import Product
from valuation.model.projection import Projection, Workings

#: Fewer policies are followed one by one in a moment, with no need to compile the pools.
LEAST_POOLED = 5_000
#: Policies that are followed one by one may each be a group, with totals of its own.
_UNPOOLED_ROWS = 4_096
_NEVER_NEGATIVE = [name not in ("reserve", "state_reserves", "pv_net_outgo") for name in ITEMS]


def project_policies(
    policies: pl.DataFrame,
    products: Mapping[str, Product],
    basis: Basis,
    date: date,
    period_ends: Sequence[date],
    groups: IntArray,
) -> Workings:
    """Project the policies in force at the end of `date` to each of the rising `period_ends`.

    `groups` numbers each policy's group, from 0. Every policy is followed on its own.
    """
    portfolio = Portfolio.in_force(policies, products, basis, date)
    named, moves = _project(portfolio, _days(date, period_ends), groups, None)
    moves[..., -1] = named["deaths"]
    return Workings(**named, moves=moves)


def project_totals(
    policies: pl.DataFrame,
    products: Mapping[str, Product],
    basis: Basis,
    date: date,
    period_ends: Sequence[date],
    groups: IntArray,
) -> Projection:
    """As `project_policies`, with like policies pooled over months, quarters or years."""
    portfolio, days = Portfolio.in_force(policies, products, basis, date), _days(date, period_ends)
    rates = basis.transitions, *(phase.transitions for phase in basis.phases)
    worthwhile = len(portfolio) >= LEAST_POOLED and basis.time is Time.CONTINUOUS
    # Which side of 28 February an instalment falls on goes by leap years, and 2100 is none.
    recur = not any((end.month, end.day) == (2, 28) and isleap(end.year) for end in period_ends)
    poolable = worthwhile and recur and all(map(smooth_between_birthdays, rates))
    periods = recurring(days[:-1], basis.limiting_age) if poolable else None
    named, _ = _project(portfolio, days, groups, periods)
    del named["state_reserves"]
    return Projection(**named)


def _days(date: date, period_ends: Sequence[date]) -> FloatArray:
    days = np.array([0, *((end - date).days for end in period_ends), np.inf])
    if (np.diff(days) <= 0).any():
        raise InputError.of("the periods are out of order", f"Give rising dates after {date}")
    return days


def _project(
    portfolio: Portfolio, days: FloatArray, groups: IntArray, periods: Periods | None
) -> tuple[dict[str, FloatArray], FloatArray]:
    """Each of the `ITEMS`, and the moves between living states."""
    if len(groups) != len(portfolio) or groups.min(initial=0) < 0:
        raise InputError.of("the groups do not fit", "Number each policy's group, from 0")
    solver, basis = Solver(portfolio), portfolio.basis

    def project(rows: IntArray) -> tuple[IntArray, FloatArray, FloatArray]:
        book = portfolio.book(rows, date_every_claim=True)
        present, numbers = np.unique(groups[rows], return_inverse=True)
        items, moves = solver.projection(book, numbers, days, periods)
        if not np.isfinite(items).all():
            solver.values(book)  # names the policies, where it can
            problem = (
                f"basis '{basis.name}' has no rates for some age or year that a policy reaches"
            )
            raise InputError.of(problem, "Use a basis that covers every policy to its end")
        return present, items, moves

    count, states = int(groups.max(initial=-1)) + 1, len(basis.states)
    items = np.zeros((count, len(days), len(ITEMS), states))
    moves = np.zeros((count, len(days), states, states))
    # In the order of their groups, a chunk's policies need totals for only a few.
    order = like_together(portfolio, portfolio.days_old() if periods else None, groups)
    rows = CHUNK_ROWS if periods else _UNPOOLED_ROWS
    for present, some_items, some_moves in in_chunks(project, order, rows):
        items[present, :, :, :-1] += some_items
        moves[present, :, :-1, :-1] += some_moves
    # Where next to nobody is left, a pool's interpolation can leave a trace below 0.
    items[:, :, _NEVER_NEGATIVE] = np.maximum(items[:, :, _NEVER_NEGATIVE], 0)
    named = {name: items[:, :-1, number] for number, name in enumerate(ITEMS)}
    named["policies"][..., -1] = named["deaths"].sum(axis=-1).cumsum(axis=1)
    return named, moves[:, :-1]


def last_date(policies: pl.DataFrame, basis: Basis, date: date) -> date:
    """A date by which every policy has ended: its end date, or the limiting age."""
    # In annual time the limiting age is reached on an anniversary, up to a year after the birthday.
    years = basis.limiting_age + (basis.time is Time.ANNUAL)
    limit = pl.col("birth_date").dt.offset_by(f"{years}y")
    end = pl.col("end_date").cast(pl.Date) if "end_date" in policies else pl.lit(None, pl.Date)
    # Of the policies for life, only the youngest need be looked at.
    dates = policies.select("birth_date", end_date=end)
    deciding = pl.concat([dates.drop_nulls(), dates.filter(pl.col("end_date").is_null()).max()])
    last = deciding.select(pl.min_horizontal(limit, "end_date").max()).item()
    return max(last or date, date + timedelta(days=1))
