"""The policies that their basis cannot value, each with its reason and remedy."""

from collections.abc import Iterator

import numpy as np

from valuation.engine.inputs.batches import Batch
from valuation.engine.inputs.refusals import Refusal
from valuation.model.arrays import BoolArray, FloatArray
from valuation.model.curve import DAYS_A_YEAR
from valuation.model.states import SEXES

_LATER = "Correct the date, or value the policy at a later one"


def faults_of(batch: Batch) -> Iterator[Refusal]:
    """Every rule that can be checked before a policy is solved."""
    yield from _of_dates(batch)
    yield from _of_ages(batch)
    if batch.annual:
        yield from _beyond_annual_time(batch)
    everyone = np.ones(len(batch), dtype=bool)
    for name in batch.own_annuities.values():
        if batch.product.annuity is None and batch.term(name, 0) > 0:
            remedy = "Add an [annuity] section to the product, or clear the amount"
            yield Refusal(everyone, name, "its product has no annuity", remedy)
    if batch.is_paid_up:
        later = batch.column("paid_up_date") > 0
        yield Refusal(later, "paid_up_date", "it is after the valuation date", _LATER)
        if batch.product.paid_up is None:
            remedy = "Add a [paid_up] section to the product, or clear the date"
            yield Refusal(everyone, "paid_up_date", "its product has no paid-up cover", remedy)


def undated_claims(batch: Batch) -> Refusal:
    """The claimants who give no date, for a contract whose value depends on it."""
    undated = batch.running & batch.in_claim & np.isnan(batch.column("claim_date"))
    problem = "the value of this claim depends on how long it has run"
    return Refusal(undated, "claim_date", problem, "Give the date on which it began")


def unsolved(batch: Batch, rows: BoolArray) -> Iterator[Refusal]:
    """The refusals of the policies in `rows`, whose values are not numbers."""
    basis, transitions = batch.basis, batch.basis.transitions
    rates = transitions.probabilities if batch.annual else transitions.intensities
    for number, sex in enumerate(SEXES):
        if np.isnan(rates[number]).any(axis=(-2, -1)).all():
            lacking, remedy = rows & (batch.sex == number), "Use a basis that has them"
            yield Refusal(lacking, "sex", f"basis '{basis.name}' has no {sex} rates", remedy)
            rows = rows & ~lacking
    problem = f"basis '{basis.name}' has no rates for this sex at some age or calendar year ahead"
    remedy = "Correct the policy, or use a basis that covers it"
    loaded = rows & (batch.medical_loading > 0) & batch.annual
    too_high = f"either the loading takes a year's chance of leaving a state above 1, or {problem}"
    yield Refusal(rows & ~loaded, "birth_date", problem, remedy)
    yield Refusal(loaded, "medical_loading", too_high, remedy)


def _of_dates(batch: Batch) -> Iterator[Refusal]:
    yield Refusal(batch.issue > 0, "issue_date", "it was issued after the valuation date", _LATER)
    unborn = batch.birth > batch.issue
    yield Refusal(unborn, "birth_date", "the insured was born after issue", "Correct the dates")
    if batch.deferred_months or batch.max_months or len(batch.basis.transitions.durations) > 1:
        yield undated_claims(batch)
    later = batch.running & (batch.claim_start > 0)
    yield Refusal(later, "claim_date", "the claim begins after the valuation date", _LATER)


def _of_ages(batch: Batch) -> Iterator[Refusal]:
    basis, ideal = batch.basis, batch.calendar.ideal
    first = basis.transitions.ages[0]
    if batch.annual:
        young = batch.issue_age + batch.policy_year < basis.transitions.whole_ages[0]
    else:
        # Ages in days / 365.25 can fall up to a day short of the calendar's.
        young = batch.birth > (not ideal) - first * DAYS_A_YEAR
    yield Refusal(
        batch.running & young,
        "birth_date",
        f"the insured is younger than {first:g}, the first age of basis '{basis.name}'",
        "Correct it, or use a basis that covers that age",
    )
    yield Refusal(
        batch.running & (batch.limit <= 0 if ideal else batch.limit < 0),
        "birth_date",
        f"the insured is past {basis.limiting_age}, the limiting age of basis '{basis.name}'",
        "Correct it or the state, or use a basis with a later limiting_age",
    )


def _beyond_annual_time(batch: Batch) -> Iterator[Refusal]:
    def between_anniversaries(days: FloatArray) -> BoolArray:
        matters = (days > -DAYS_A_YEAR) & (days < batch.limit)
        between: BoolArray = batch.after_issue(batch.months_run(days) // 12 * 12) != days
        return matters & between

    waits = batch.product.cover.waiting_months
    part_year = max(
        months % 12 for months in (waits.values() if isinstance(waits, dict) else [waits])
    )
    terms: dict[tuple[str, str], BoolArray | bool] = {
        ("premium_frequency", "premiums that are not yearly"): batch.premium_frequency != 1,
        ("annuity_frequency", "an annuity that is not yearly"): batch.annuity_frequency != 1,
        ("deferred_months", "a deferred period"): batch.deferred_months > 0,
        ("max_months", "a maximum benefit period"): batch.max_months > 0,
        ("waiting_months", "a waiting period of part of a year"): (
            batch.column("waiting_months", part_year) % 12 > 0
        ),
        ("end_date", "an end between anniversaries"): between_anniversaries(batch.end),
        ("cover_end_date", "an end of cover between anniversaries"): (
            between_anniversaries(batch.cover_end)
        ),
    }
    remedy = 'Change the term in the product or the policy, or use a basis with time = "continuous"'
    for (column, term), rows in terms.items():
        yield Refusal(batch.running & rows, column, f"annual time cannot honour {term}", remedy)
