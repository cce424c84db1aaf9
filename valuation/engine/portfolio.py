"""A checked frame of policies on one basis, from which books are laid out as they are needed."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Self

import numpy as np
import polars as pl

from valuation.engine.book import Book
from valuation.engine.book_faults import noted_faults, unpayable, unsolved
from valuation.engine.calendar import Calendar, calendar_around
from valuation.engine.catalogue import POLICY, Catalogue
from valuation.engine.columns import (
    Columns,
    coded,
    columns_of,
    dates_at_issue,
    dates_in_force,
    day_number,
)
from valuation.engine.layout import Laid, Rules, lay_out
from valuation.engine.refusals import refuse, typed
from valuation.errors import InputError
from valuation.model.arrays import FloatArray, IntArray
from valuation.model.basis import AgeRule, Basis, Time
from valuation.model.policies import REQUIRED, TERMS
from valuation.model.product import Product

_ENTRANT_COLUMNS = ("product", "sex", "age")


@dataclass(frozen=True, eq=False)
class Portfolio:
    """Threads may share it."""

    policies: pl.DataFrame
    columns: Columns
    catalogue: Catalogue
    basis: Basis
    calendar: Calendar
    today: int  # as the columns number their dates

    @classmethod
    def in_force(
        cls, policies: pl.DataFrame, products: Mapping[str, Product], basis: Basis, today: date
    ) -> Self:
        """Policies at the end of the valuation date."""
        policies = typed(policies, REQUIRED)
        codes, catalogue = coded(policies, list(REQUIRED), products, basis)
        columns = columns_of(policies, basis, {**codes, **dates_in_force(policies, basis)})
        calendar = calendar_around(today, basis.limiting_age)
        return cls(policies, columns, catalogue, basis, calendar, day_number(today))

    @classmethod
    def at_issue(
        cls, entrants: pl.DataFrame, products: Mapping[str, Product], basis: Basis, year: int
    ) -> Self:
        """Entrants at an exact `age` and with terms in years, just before issue in `year`."""
        if "state" not in entrants.columns:
            entrants = entrants.with_columns(state=pl.lit(basis.states.names[0]))
        entrants = typed(entrants, _ENTRANT_COLUMNS)
        codes, catalogue = coded(entrants, _ENTRANT_COLUMNS, products, basis)
        columns = columns_of(entrants, basis, {**codes, **dates_at_issue(entrants, basis, year)})
        return cls(
            entrants, columns, catalogue, basis, calendar_around(None, basis.limiting_age), 0
        )

    def __len__(self) -> int:
        return self.policies.height

    def days_old(self) -> FloatArray:
        """Each insured's age on the valuation date."""
        return self.today - self.columns.birth

    def book(self, rows: IntArray | None = None, *, date_every_claim: bool = False) -> Book:
        """The policies in `rows`, or all. One that the basis cannot value is refused.

        `date_every_claim` dates a claim today for each life that has none.
        """
        rows = np.arange(len(self)) if rows is None else rows
        count, living = len(rows), len(self.basis.states.living)
        laid = Laid(
            np.empty(count, POLICY),
            np.empty((count, living)),
            np.empty((count, living)),
            np.empty(count),
            np.empty(count, dtype=np.int32),
        )
        rules = self._rules._replace(date_every_claim=date_every_claim)
        columns = self.columns.at(rows)
        lay_out(rules, columns, laid)
        book = Book(*laid, sources=rows)
        noted = noted_faults(book, self.basis, self.calendar.ideal)
        refuse(self.policies, [*noted, *unpayable(columns, self.catalogue, self.basis)], rows)
        return book

    def refuse_unsolved(self, book: Book, values: FloatArray) -> None:
        """Refuse the policies whose present values, which are (policy, 3), are not numbers."""
        refuse(self.policies, unsolved(book, self.basis, values), book.sources)

    @cached_property
    def _rules(self) -> Rules:
        basis, catalogue, transitions = self.basis, self.catalogue, self.basis.transitions
        annual, has_bands = basis.time is Time.ANNUAL, len(transitions.durations) > 1
        if annual and has_bands:
            problem = f"basis '{basis.name}' is annual, and its rates depend on claim duration"
            raise InputError.of(problem, 'Set time = "continuous"')
        return Rules(
            terms=catalogue.terms,
            annuities=catalogue.annuities,
            claims=catalogue.claims,
            surrenders=catalogue.surrenders,
            entry_lump_sums=catalogue.lump_sums.sum(axis=1),
            today=float(self.today),
            firsts=self.calendar.firsts,
            this_month=self.calendar.this_month,
            ideal=self.calendar.ideal,
            annual=annual,
            nearest_age=basis.age_rule is AgeRule.NEAREST,
            has_bands=has_bands,
            own_terms=not TERMS.keys().isdisjoint(self.policies.columns),
            first_age=float(transitions.whole_ages[0] if annual else transitions.ages[0]),
            limiting_age=basis.limiting_age,
            date_every_claim=False,
        )
