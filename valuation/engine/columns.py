"""A frame of policies, checked cell by cell and turned into the arrays that `layout` reads."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from valuation.engine.catalogue import NEVER, Catalogue, catalogue_of
from valuation.engine.compiled import in_threads
from valuation.engine.refusals import Refusal, refuse, refuse_bad_cells
from valuation.model.arrays import FloatArray, IntArray
from valuation.model.basis import Basis
from valuation.model.curve import DAYS_A_YEAR
from valuation.model.policies import AMOUNTS, TERMS, state_annuity_columns
from valuation.model.product import Product
from valuation.model.states import SEXES

Codes = NDArray[np.uint16]

_NO_ROWS = np.zeros(0, dtype=np.int64)
_EPOCH = date(1970, 1, 1)
_DATES = {
    "birth": "birth_date",
    "issue": "issue_date",
    "end": "end_date",
    "premium_end": "premium_end_date",
    "cover_end": "cover_end_date",
    "claim_start": "claim_date",
}
_TERMS_IN_YEARS = {"end": "term", "premium_end": "premium_term", "cover_end": "cover_term"}
#: For a name that has this share of the cells, a comparison is faster than looking each one up.
_COMMON, _SAMPLE = 0.15, 200


class Columns(NamedTuple):
    """Named as the fields of a `POLICY`. A blank is NaN, and a column that is absent is empty.

    Dates are days from a fixed one. `state_annuities` is (living state, policy).
    """

    product: Codes
    sex: Codes
    state: Codes
    state_annuities: FloatArray
    birth: FloatArray
    birth_year: FloatArray
    limit: FloatArray
    issue: FloatArray
    end: FloatArray
    premium_end: FloatArray
    cover_end: FloatArray
    claim_start: FloatArray
    premium: FloatArray
    annuity: FloatArray
    lump_sum: FloatArray
    death_benefit: FloatArray
    maturity_benefit: FloatArray
    surrender_value: FloatArray
    waiting_months: FloatArray
    refund_premiums: FloatArray
    deferred_months: FloatArray
    max_months: FloatArray
    indexation: FloatArray
    premium_indexation: FloatArray
    premium_frequency: FloatArray
    annuity_frequency: FloatArray
    lump_sum_once: FloatArray
    lump_sum_paid: FloatArray
    medical_loading: FloatArray
    technical_rate: FloatArray

    def at(self, rows: IntArray) -> "Columns":
        """Some policies' cells, all but the codes as floats, which is how `layout` takes them.

        Far apart in memory, they are quickest fetched column by column.
        """
        some: list[Any] = [array.take(rows if array.size else _NO_ROWS, axis=-1) for array in self]
        some[3:] = [array.astype(np.float64, copy=False) for array in some[3:]]
        return Columns(*some)


def coded(
    policies: pl.DataFrame, required: Sequence[str], products: Mapping[str, Product], basis: Basis
) -> tuple[dict[str, Codes], Catalogue]:
    """Check every cell. Number each policy's product, sex and state, and lay its products out."""
    names = {"product": sorted(products), "sex": list(SEXES), "state": list(basis.states.names)}
    found = in_threads(lambda name: codes_of(policies[name], names[name]), names)
    codes = dict(zip(names, found, strict=True))
    strange = {
        name: known for name, known in names.items() if codes[name].max(initial=0) >= len(known)
    }
    refuse_bad_cells(policies, strange if policies.height else {}, required, basis.states)
    used = np.full(len(products), policies.height > 0)
    if len(products) > 1:
        used = np.bincount(codes["product"], minlength=len(products)) > 0
    if not used.all():
        codes["product"] = (used.cumsum() - 1).astype(np.uint16)[codes["product"]]
    chosen = [products[names["product"][number]] for number in np.flatnonzero(used)]
    return codes, catalogue_of(chosen, basis)


def codes_of(texts: pl.Series, known: Sequence[str]) -> Codes:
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


def day_number(day: date) -> int:
    """A date as the columns hold it."""
    return (day - _EPOCH).days


def dates_in_force(policies: pl.DataFrame, basis: Basis) -> dict[str, FloatArray]:
    """The policies' dates, each as a `day_number`, and their years of birth if those matter."""
    dates = {field: policies[name] for field, name in _DATES.items() if name in policies.columns}
    if basis.transitions.first_year is not None:
        dates["birth_year"] = dates["birth"].dt.year()
    return {field: column.to_physical().to_numpy() for field, column in dates.items()}


def dates_at_issue(entrants: pl.DataFrame, basis: Basis, year: int) -> dict[str, FloatArray]:
    """The dates of entrants at an exact `age`, with terms in years, who are issued in `year`."""

    def years(name: str) -> FloatArray:
        return entrants[name].cast(pl.Float64).fill_null(NEVER).to_numpy()

    age, remedy = years("age"), "Give a number of years"
    terms = {end: years(name) for end, name in _TERMS_IN_YEARS.items() if name in entrants.columns}
    bad_terms = [
        Refusal(
            ~(term >= 0) if end == "cover_end" else ~(term > 0),
            _TERMS_IN_YEARS[end],
            "it is not a term",
            remedy,
        )
        for end, term in terms.items()
    ]
    bad_age = Refusal(~((age >= 0) & (age < NEVER)), "age", "it is not an age", remedy)
    refuse(entrants, [bad_age, *bad_terms])
    return {end: term * DAYS_A_YEAR for end, term in terms.items()} | {
        "birth": -age * DAYS_A_YEAR,
        "birth_year": year - np.floor(age),
        "limit": (basis.limiting_age - age) * DAYS_A_YEAR,
        "issue": np.zeros(len(age)),
        "claim_start": np.zeros(len(age)),
    }


def columns_of(
    policies: pl.DataFrame, basis: Basis, found: Mapping[str, Codes | FloatArray]
) -> Columns:
    """The codes and dates already `found`, with the policies' amounts and terms."""
    arrays: dict[str, Any] = dict.fromkeys(Columns._fields, np.zeros(0)) | dict(found)
    for name in (AMOUNTS | TERMS).keys() & set(policies.columns) & set(Columns._fields):
        arrays[name] = policies[name].cast(pl.Float64).to_numpy()
    own = state_annuity_columns(policies.columns)
    arrays["state_annuities"] = np.full(
        (len(basis.states.living), len(policies) * bool(own)), np.nan
    )
    for number, state in enumerate(basis.states.living):
        if state in own:
            arrays["state_annuities"][number] = policies[own[state]].to_numpy()
    return Columns(**arrays)
