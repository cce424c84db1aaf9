"""Sends each policy of a book to the kernel that its basis and terms need."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, partial
from threading import Lock

import numpy as np

from valuation.engine import kernels
from valuation.engine.book import Book
from valuation.engine.layout import Note
from valuation.engine.periods import Periods
from valuation.engine.pools import project_pools
from valuation.engine.portfolio import Portfolio
from valuation.engine.tables import Tables, tables_of, widened
from valuation.engine.tally import ITEMS
from valuation.model.arrays import BoolArray, FloatArray, IntArray
from valuation.model.basis import Basis, Time

_NEEDS = int(Note.IN_FORCE | Note.PAID_ONCE | Note.BY_COHORT)


@dataclass(frozen=True, eq=False)
class Batch:
    """Policies in force that share their tables, and their need for cohorts of claims."""

    rows: BoolArray
    book: Book
    tables: Tables
    copies: int
    by_cohort: bool


class Solver:
    """Solves a portfolio's books, on its basis or on a `variant`. Threads may share it."""

    def __init__(self, portfolio: Portfolio, variant: Basis | None = None) -> None:
        basis, catalogue = variant or portfolio.basis, portfolio.catalogue
        self._portfolio = portfolio
        self._annual = basis.time is Time.ANNUAL
        self._living = len(basis.states.living)
        self._tables = cache(partial(tables_of, basis, catalogue, portfolio.calendar))
        self._building = Lock()

    def values(self, book: Book) -> FloatArray:
        """(policy, 3): the present values of benefits, expenses and premiums."""
        values = np.zeros((len(book), 3))
        for batch in self.batches(book):
            if batch.rows.all():
                values = self._values(batch)
            else:
                values[batch.rows] = self._values(batch)
        self._portfolio.refuse_unsolved(book, values)
        # No cash flow is negative, but where nothing is due, rounding can leave a trace below 0.
        return np.maximum(values, 0.0, out=values)

    def projection(
        self, book: Book, groups: IntArray, days: FloatArray, periods: Periods | None
    ) -> tuple[FloatArray, FloatArray]:
        """The totals (group, date, item, living state) and the moves (group, date, from, to).

        Given the `periods` of the days, like policies are pooled. The moves and the reserves in
        every state are then incomplete.
        """
        shape, living = (int(groups.max()) + 1, len(days)), self._living
        items, moves = np.zeros((*shape, len(ITEMS), living)), np.zeros((*shape, living, living))
        for batch in self.batches(book):
            width = len(batch.tables.width)
            totals = np.zeros((*shape, (len(ITEMS) + width) * width))
            self._project(batch, groups[batch.rows], days, periods, totals)
            by_state = totals.reshape(*shape, -1, width)[..., : batch.copies * living]
            folded = by_state.reshape(*shape, -1, batch.copies, living).sum(axis=3)
            items += folded[:, :, : len(ITEMS)]
            origins = folded[:, :, len(ITEMS) : len(ITEMS) + batch.copies * living]
            moves += origins.reshape(*shape, batch.copies, living, living).sum(axis=2)
        return items, moves

    def batches(self, book: Book) -> Iterator[Batch]:
        """The policies in force, by the tables and the method that they need."""
        needs = book.notes & _NEEDS
        for need in map(int, needs[:1] if (needs == needs[:1]).all() else np.unique(needs)):
            if need & Note.IN_FORCE:
                rows, copies = needs == need, 2 if need & Note.PAID_ONCE else 1
                with self._building:
                    tables = self._tables(copies)
                part = widened(book.rows(rows), tables, copies)
                yield Batch(rows, part, tables, copies, bool(need & Note.BY_COHORT))

    def _values(self, batch: Batch) -> FloatArray:
        book, tables = batch.book, batch.tables
        values = np.empty((len(book), 3))
        if self._annual:
            kernels.value_annual(tables, _arrays(book), values)
        elif batch.by_cohort:
            kernels.value_cohorts(tables, _arrays(book), values)
        else:
            windowed = book.noted(Note.WINDOW)
            kernels.value_markov(tables, _without_annuities(book, windowed), values)
            if windowed.any():
                rows = np.flatnonzero(windowed)
                kernels.add_windowed_annuities(tables, _arrays(book), rows, values)
        return values

    def _project(
        self,
        batch: Batch,
        groups: IntArray,
        days: FloatArray,
        periods: Periods | None,
        totals: FloatArray,
    ) -> None:
        book, tables = batch.book, batch.tables
        if self._annual:
            kernels.project_annual(tables, _arrays(book), groups, days, totals)
        elif batch.by_cohort:
            kernels.project_cohorts(tables, _arrays(book), groups, days, totals)
        else:
            windowed = book.noted(Note.WINDOW)
            policies, alone = _without_annuities(book, windowed), np.arange(len(book))
            if periods is not None:
                alone = project_pools(tables, policies, groups, days, periods, totals)
            kernels.project_markov(tables, policies, alone, groups, days, totals)
            if windowed.any():
                policies, own = _arrays(book.rows(windowed)), groups[windowed]
                in_every_state = periods is None  # With pools, those reserves are not kept.
                kernels.project_windowed_annuities(
                    tables, policies, own, days, in_every_state, totals
                )


def _arrays(book: Book) -> kernels.Policies:
    return kernels.Policies(book.records, book.annuities, book.claims)


def _without_annuities(book: Book, rows: BoolArray) -> kernels.Policies:
    annuities = book.annuities * ~rows[:, None] if rows.any() else book.annuities
    return kernels.Policies(book.records, annuities, book.claims)
