"""Puts into words the faults that laying a book out, or solving it, has found."""

from collections.abc import Iterator

import numpy as np

from valuation.engine.book import Book
from valuation.engine.catalogue import Catalogue
from valuation.engine.columns import Columns
from valuation.engine.layout import Note
from valuation.engine.refusals import Refusal
from valuation.model.arrays import FloatArray
from valuation.model.basis import Basis, Time
from valuation.model.policies import STATE_ANNUITY_PREFIX
from valuation.model.states import SEXES


def noted_faults(book: Book, basis: Basis, at_issue: bool) -> Iterator[Refusal]:
    """The refusals of the policies that the basis cannot value."""
    if book.notes.max(initial=0) >= Note.ISSUED_LATER.value:
        for note, words in (_of_dates(basis) | _of_annual_time(at_issue)).items():
            yield Refusal(book.noted(note), *words)


def unpayable(columns: Columns, catalogue: Catalogue, basis: Basis) -> Iterator[Refusal]:
    """The refusals of annuities by state in a product that pays none."""
    if columns.state_annuities.size:
        pays_none = np.array([product.annuity is None for product in catalogue.products])
        remedy = "Add an [annuity] section to the product, or clear the amount"
        for state, amounts in zip(basis.states.living, columns.state_annuities, strict=True):
            rows = (amounts > 0) & pays_none[columns.product]
            yield Refusal(rows, STATE_ANNUITY_PREFIX + state, "its product has no annuity", remedy)


def unsolved(book: Book, basis: Basis, values: FloatArray) -> Iterator[Refusal]:
    """The refusals of the policies whose present values, which are (policy, 3), are not numbers."""
    if np.isfinite(values).all():
        return
    rows = ~np.isfinite(values).all(axis=1)
    annual, transitions = basis.time is Time.ANNUAL, basis.transitions
    rates = transitions.probabilities if annual else transitions.intensities
    for number, sex in enumerate(SEXES):
        if np.isnan(rates[number]).any(axis=(-2, -1)).all():
            lacking, remedy = rows & (book.records["sex"] == number), "Use a basis that has them"
            yield Refusal(lacking, "sex", f"basis '{basis.name}' has no {sex} rates", remedy)
            rows = rows & ~lacking
    problem = f"basis '{basis.name}' has no rates for this sex at some age or calendar year ahead"
    remedy = "Correct the policy, or use a basis that covers it"
    loaded = rows & (book.records["medical_loading"] > 0) & annual
    too_high = f"either the loading takes a year's chance of leaving a state above 1, or {problem}"
    yield Refusal(rows & ~loaded, "birth_date", problem, remedy)
    yield Refusal(loaded, "medical_loading", too_high, remedy)


def _of_dates(basis: Basis) -> dict[Note, tuple[str, str, str]]:
    later, first_age = (
        "Correct the date, or value the policy at a later one",
        basis.transitions.ages[0],
    )
    return {
        Note.ISSUED_LATER: ("issue_date", "it was issued after the valuation date", later),
        Note.UNBORN: ("birth_date", "the insured was born after issue", "Correct the dates"),
        Note.UNDATED_CLAIM: (
            "claim_date",
            "the value of this claim depends on how long it has run",
            "Give the date on which it began",
        ),
        Note.LATER_CLAIM: ("claim_date", "the claim begins after the valuation date", later),
        Note.TOO_YOUNG: (
            "birth_date",
            f"the insured is younger than {first_age:g}, the first age of basis '{basis.name}'",
            "Correct it, or use a basis that covers that age",
        ),
        Note.TOO_OLD: (
            "birth_date",
            f"the insured is past {basis.limiting_age}, the limiting age of basis '{basis.name}'",
            "Correct it or the state, or use a basis with a later limiting_age",
        ),
    }


def _of_annual_time(at_issue: bool) -> dict[Note, tuple[str, str, str]]:
    end, cover_end = ("term", "cover_term") if at_issue else ("end_date", "cover_end_date")
    terms = {
        Note.PREMIUM_FREQUENCY: ("premium_frequency", "premiums that are not yearly"),
        Note.ANNUITY_FREQUENCY: ("annuity_frequency", "an annuity that is not yearly"),
        Note.DEFERRED_PERIOD: ("deferred_months", "a deferred period"),
        Note.MAXIMUM_PERIOD: ("max_months", "a maximum benefit period"),
        Note.WAITING_PERIOD: ("waiting_months", "a waiting period of part of a year"),
        Note.END: (end, "an end between anniversaries"),
        Note.COVER_END: (cover_end, "an end of cover between anniversaries"),
    }
    remedy = 'Change the term in the product or the policy, or use a basis with time = "continuous"'
    return {
        note: (column, f"annual time cannot honour {term}", remedy)
        for note, (column, term) in terms.items()
    }
