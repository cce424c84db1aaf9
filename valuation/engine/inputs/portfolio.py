"""A frame of policies, checked cell by cell, with its known columns as arrays."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any, Self

import numpy as np
import polars as pl
from numpy.typing import NDArray

from valuation.engine.inputs.calendar import NEVER, Calendar, calendar_around
from valuation.engine.inputs.refusals import (
    TERMS_IN_YEARS,
    Refusal,
    refuse,
    refuse_bad_cells,
    typed,
)
from valuation.errors import InputError
from valuation.model.basis import Basis, Time
from valuation.model.curve import DAYS_A_YEAR
from valuation.model.policies import KNOWN, REQUIRED, state_annuity_columns
from valuation.model.product import Product
from valuation.model.states import SEXES

Columns = dict[str, NDArray[Any]]

_ENTRANT_COLUMNS = ("product", "sex", "age")
#: For a name that has this share of the cells, a comparison is faster than looking each one up.
_COMMON, _SAMPLE = 0.15, 200


@dataclass(frozen=True, eq=False)
class Portfolio:
    """In `columns` a name is its number, a date is days from `today`, and a blank is NaN.

    `today` is the valuation date. For a price it is 1 January of the year, if that is known.
    """

    policies: pl.DataFrame
    columns: Columns
    products: tuple[Product, ...]
    basis: Basis
    calendar: Calendar
    today: date | None

    def __post_init__(self) -> None:
        if self.basis.time is Time.ANNUAL and len(self.basis.transitions.durations) > 1:
            problem = f"basis '{self.basis.name}' is annual, and its rates depend on claim duration"
            raise InputError.of(problem, 'Set time = "continuous"')

    @classmethod
    def in_force(
        cls, policies: pl.DataFrame, products: Mapping[str, Product], basis: Basis, today: date
    ) -> Self:
        """Policies at the end of the valuation date."""
        policies = typed(policies, REQUIRED)
        columns = _columns(policies, list(REQUIRED), products, basis)
        epoch = (today - date(1970, 1, 1)).days
        for name in policies.columns:
            if KNOWN.get(name) == pl.Date:
                columns[name] = policies[name].to_physical().to_numpy() - epoch
        calendar = calendar_around(today, basis.limiting_age)
        return cls(policies, columns, _in_order(products), basis, calendar, today)

    @classmethod
    def at_issue(
        cls, entrants: pl.DataFrame, products: Mapping[str, Product], basis: Basis, year: int | None
    ) -> Self:
        """Entrants at an exact `age` and with terms in years, just before issue in `year`.

        One with a `policy_year` was issued that many years ago, and stands just before its premium.
        """
        if year is None and basis.transitions.first_year is not None:
            problem = f"the rates of basis '{basis.name}' change with the calendar year"
            raise InputError.of(problem, "Give the year of issue")
        if "state" not in entrants.columns:
            entrants = entrants.with_columns(state=pl.lit(basis.states.names[0]))
        entrants = typed(entrants, _ENTRANT_COLUMNS)
        columns = _columns(entrants, _ENTRANT_COLUMNS, products, basis) | _dates_of(entrants)
        calendar = calendar_around(None, basis.limiting_age)
        today = None if year is None else date(year, 1, 1)
        return cls(entrants, columns, _in_order(products), basis, calendar, today)

    def __len__(self) -> int:
        return self.policies.height


def _in_order(products: Mapping[str, Product]) -> tuple[Product, ...]:
    return tuple(products[name] for name in sorted(products))


def _columns(
    policies: pl.DataFrame, required: Sequence[str], products: Mapping[str, Product], basis: Basis
) -> Columns:
    """Check every cell, and give the names and the numbers."""
    names = {"product": sorted(products), "sex": list(SEXES), "state": list(basis.states.names)}
    columns: Columns = {name: _numbered(policies[name], known) for name, known in names.items()}
    strange = {
        name: known for name, known in names.items() if columns[name].max(initial=0) >= len(known)
    }
    refuse_bad_cells(policies, strange if policies.height else {}, required, basis.states)
    own_annuities = state_annuity_columns(policies.columns).values()
    for name in policies.columns:
        if KNOWN.get(name) in (pl.Float64, pl.Int64, pl.Boolean) or name in own_annuities:
            columns[name] = policies[name].cast(pl.Float64).to_numpy()
    return columns


def _numbered(texts: pl.Series, known: Sequence[str]) -> NDArray[np.uint16]:
    """The position of each text among those known. Any other, or a blank, is one past the last."""
    codes, sample = np.full(len(texts), len(known), dtype=np.uint16), texts.head(_SAMPLE).to_list()
    for number, name in enumerate(known):
        if sample.count(name) > _COMMON * _SAMPLE:
            matches = texts.eq_missing(name).to_numpy()
            codes -= matches * np.uint16(len(known) - number)
    others = np.flatnonzero(codes == len(known))
    numbers = texts.gather(others).cast(pl.Enum(known), strict=False).to_physical()
    codes[others] = numbers.cast(pl.UInt16).fill_null(len(known)).to_numpy()
    return codes


def _dates_of(entrants: pl.DataFrame) -> Columns:
    def years(name: str, blank: float = NEVER) -> NDArray[np.float64]:
        given = entrants.get_column(name, default=pl.Series([None] * entrants.height))
        return given.cast(pl.Float64).fill_null(blank).to_numpy()

    age, remedy = years("age"), "Give a number of years"
    refusals = [Refusal(~((age >= 0) & (age < NEVER)), "age", "it is not an age", remedy)]
    dates = {"birth_date": -age, "issue_date": -years("policy_year", 0.0), "claim_date": age * 0}
    for column, name in TERMS_IN_YEARS.items():
        dates[column] = term = years(name)
        bad = ~(term > 0) if name == "term" else ~(term >= 0)
        refusals.append(Refusal(bad, name, "it is not a term", remedy))
    refuse(entrants, refusals)
    return {column: term * DAYS_A_YEAR for column, term in dates.items()}
