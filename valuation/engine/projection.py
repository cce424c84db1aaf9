"""The expected future of a set of policies: lives, cash flows and reserves, date by date."""

from collections.abc import Mapping, Sequence
from datetime import date, timedelta

import numpy as np
import polars as pl

from valuation.engine.chunks import CHUNK_ROWS, in_chunks, like_together
from valuation.engine.portfolio import Portfolio
from valuation.engine.solver import Solver
from valuation.engine.tally import ITEMS
from valuation.errors import InputError
from valuation.model.arrays import FloatArray, IntArray
from valuation.model.basis import Basis, Time
from valuation.model.product import Product
from valuation.model.projection import Projection


def project_policies(
    policies: pl.DataFrame,
    products: Mapping[str, Product],
    basis: Basis,
    date: date,
    period_ends: Sequence[date],
    groups: IntArray,
) -> Projection:
    """Project the policies in force at the end of `date` to each of the rising `period_ends`.

    `groups` numbers each policy's group, from 0.
    """
    days = np.array([0, *((end - date).days for end in period_ends), np.inf])
    if (np.diff(days) <= 0).any():
        raise InputError.of("the periods are out of order", f"Give rising dates after {date}")
    if len(groups) != len(policies) or groups.min(initial=0) < 0:
        raise InputError.of("the groups do not fit", "Number each policy's group, from 0")
    portfolio = Portfolio.in_force(policies, products, basis, date)
    solver = Solver(portfolio)

    def project(rows: IntArray) -> tuple[IntArray, FloatArray, FloatArray]:
        book = portfolio.book(rows, date_every_claim=True)
        present, numbers = np.unique(groups[rows], return_inverse=True)
        items, moves = solver.projection(book, numbers, days)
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
    order = like_together(portfolio, groups=groups)
    for present, some_items, some_moves in in_chunks(project, order, CHUNK_ROWS // 2):
        items[present, :, :, :-1] += some_items
        moves[present, :, :-1, :-1] += some_moves
    named = {name: items[:, :-1, number] for number, name in enumerate(ITEMS)}
    moves[:, :-1, :, -1] = named["deaths"]
    named["policies"][..., -1] = named["deaths"].sum(axis=-1).cumsum(axis=1)
    return Projection(**named, moves=moves[:, :-1])


def last_date(policies: pl.DataFrame, basis: Basis, date: date) -> date:
    """A date by which every policy has ended: its end date, or the limiting age."""
    # In annual time the limiting age is reached on an anniversary, up to a year after the birthday.
    years = basis.limiting_age + (basis.time is Time.ANNUAL)
    ends = [pl.col("birth_date").dt.offset_by(f"{years}y"), pl.col("^end_date$").cast(pl.Date)]
    last = policies.select(pl.min_horizontal(ends).max()).item()
    return max(last or date, date + timedelta(days=1))
