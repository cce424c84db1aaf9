"""The compiled pass that fills in each policy's record, and notes what it needs or lacks."""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from valuation.engine.calendar import day_in, place
from valuation.engine.catalogue import CONTINUOUS, NEVER, Policy, Records
from valuation.engine.columns import Columns
from valuation.engine.compiled import inlined, kernel
from valuation.model.arrays import FloatArray
from valuation.model.curve import DAYS_A_YEAR

Notes = NDArray[np.int32]
_AT_ONCE = 64


class Note(IntEnum):
    """What may be true of a policy, as bits. From `ISSUED_LATER` on, each is a fault."""

    IN_FORCE = 1 << 0
    PAID_ONCE = 1 << 1  # a lump sum
    WINDOW = 1 << 2  # a deferred or a maximum period
    BY_COHORT = 1 << 3
    ISSUED_LATER = 1 << 4
    UNBORN = 1 << 5
    UNDATED_CLAIM = 1 << 6
    LATER_CLAIM = 1 << 7
    TOO_YOUNG = 1 << 8
    TOO_OLD = 1 << 9
    # The terms that annual time cannot honour.
    PREMIUM_FREQUENCY = 1 << 10
    ANNUITY_FREQUENCY = 1 << 11
    DEFERRED_PERIOD = 1 << 12
    MAXIMUM_PERIOD = 1 << 13
    WAITING_PERIOD = 1 << 14
    END = 1 << 15
    COVER_END = 1 << 16


class Rules(NamedTuple):
    """What the layout takes from the catalogue, the calendar and the basis."""

    terms: Records
    annuities: FloatArray
    claims: FloatArray
    surrenders: FloatArray
    entry_lump_sums: FloatArray  # (product, state): above 0 where entering the state pays one
    today: float
    firsts: FloatArray
    this_month: int
    ideal: bool
    annual: bool
    nearest_age: bool
    has_bands: bool
    own_terms: bool  # whether any column overrides a term of the products
    first_age: float
    limiting_age: int
    date_every_claim: bool  # as begun today, so that a life has a reserve in every state


class Laid(NamedTuple):
    """A row for each policy. `annuities` and `claims` are (policy, living state)."""

    records: Records
    annuities: FloatArray
    claims: FloatArray
    floors: FloatArray
    notes: Notes


@kernel
def lay_out(rules: Rules, columns: Columns, laid: Laid) -> None:
    """Fill `laid` with the policies of the columns."""
    # Short loops let the processor work on several policies at once.
    for first in range(0, len(laid.notes), _AT_ONCE):
        rows = range(first, min(first + _AT_ONCE, len(laid.notes)))
        for row in rows:
            laid.records[row] = rules.terms[columns.product[row]]
            _fill_in(rules, columns, laid, row)
        for row in rows:
            _set_limit(rules, columns, laid.records[row], row)
        for row in rows:
            _set_issue(rules, columns, laid.records[row], row)
        for row in rows:
            _take_notes(rules, columns.issue[row] - rules.today, laid, row)


@inlined
def _fill_in(rules: Rules, columns: Columns, laid: Laid, row: int) -> None:
    policy, living = laid.records[row], laid.claims.shape[1]
    policy.sex, policy.state = columns.sex[row], columns.state[row]
    policy.lump_sum_paid = rules.entry_lump_sums[policy.product, policy.state] > 0
    _take_own(columns, row, rules.today, policy)
    if rules.own_terms:
        _take_terms(columns, row, policy)
    for state in range(living):
        annuity = policy.annuity * rules.annuities[policy.product, state]
        claims = rules.claims[policy.product, state]
        if columns.state_annuities.size and not math.isnan(columns.state_annuities[state, row]):
            annuity = columns.state_annuities[state, row]
            claims, policy.own_annuities = max(claims, annuity > 0), True
        laid.annuities[row, state], laid.claims[row, state] = annuity, claims


@inlined
def _set_limit(rules: Rules, columns: Columns, policy: Policy, row: int) -> None:
    month, day = place(rules.firsts, policy.birth)
    birthday = day_in(rules.firsts, month + 12 * rules.limiting_age, day)
    policy.limit = _own(columns.limit, row, birthday)


@inlined
def _set_issue(rules: Rules, columns: Columns, policy: Policy, row: int) -> None:
    month, day = place(rules.firsts, columns.issue[row] - rules.today)
    policy.issue_month, policy.issue_day = month, day
    policy.waiting_end = day_in(rules.firsts, month + policy.waiting_months, day)


@inlined
def _take_notes(rules: Rules, issue: float, laid: Laid, row: int) -> None:
    policy, living = laid.records[row], laid.claims.shape[1]
    in_claim = policy.state < living and laid.claims[row, policy.state] > 0
    running = policy.state < living and policy.end > 0 and (in_claim or policy.cover_end > 0)
    notes = _needs(rules, policy)
    notes |= Note.ISSUED_LATER * (issue > 0)
    notes |= Note.UNBORN * (policy.birth > issue)
    if running:
        notes |= _count_ages(rules, policy)
    if running and in_claim:
        timed = rules.has_bands or notes & Note.WINDOW > 0
        notes |= Note.UNDATED_CLAIM * (timed and math.isnan(policy.claim_start))
        notes |= Note.LATER_CLAIM * (policy.claim_start > 0)
    if in_claim or rules.date_every_claim:
        _date_claim(rules, policy, in_claim)

    laid.floors[row] = 0.0
    if running and policy.limit > 0:  # A life that reaches the limiting age today has ended.
        notes |= Note.IN_FORCE
        share = rules.surrenders[policy.product, policy.state]
        laid.floors[row] = policy.surrender_value * share
    laid.notes[row] = notes


@inlined
def _own(column: FloatArray, row: int, usual: float) -> float:
    return float(column[row] if len(column) and not math.isnan(column[row]) else usual)


@inlined
def _take_own(columns: Columns, row: int, today: float, policy: Policy) -> None:
    """The policy's dates and amounts."""
    policy.birth, policy.birth_year = columns.birth[row] - today, _own(columns.birth_year, row, 0.0)
    policy.end = _own(columns.end, row, NEVER) - today
    policy.premium_end = _own(columns.premium_end, row, NEVER) - today
    policy.cover_end = _own(columns.cover_end, row, NEVER) - today
    policy.premium_end = min(policy.premium_end, policy.cover_end)
    policy.claim_start = _own(columns.claim_start, row, math.nan) - today
    policy.premium = _own(columns.premium, row, 0.0)
    policy.annuity = _own(columns.annuity, row, 0.0)
    policy.lump_sum = _own(columns.lump_sum, row, 0.0)
    policy.death_benefit = _own(columns.death_benefit, row, 0.0)
    policy.maturity_benefit = _own(columns.maturity_benefit, row, 0.0)
    policy.surrender_value = _own(columns.surrender_value, row, policy.surrender_value)


@inlined
def _take_terms(columns: Columns, row: int, policy: Policy) -> None:
    """Put the policy's own terms in the place of its product's."""
    policy.waiting_months = _own(columns.waiting_months, row, policy.waiting_months)
    policy.refund_premiums = _own(columns.refund_premiums, row, policy.refund_premiums) > 0
    policy.deferred_months = _own(columns.deferred_months, row, policy.deferred_months)
    policy.max_months = _own(columns.max_months, row, policy.max_months)
    policy.indexation = _own(columns.indexation, row, policy.indexation)
    policy.premium_indexation = _own(columns.premium_indexation, row, policy.premium_indexation)
    policy.premium_frequency = _own(columns.premium_frequency, row, policy.premium_frequency)
    policy.annuity_frequency = _own(columns.annuity_frequency, row, policy.annuity_frequency)
    policy.lump_sum_once = _own(columns.lump_sum_once, row, policy.lump_sum_once) > 0
    policy.lump_sum_paid = _own(columns.lump_sum_paid, row, policy.lump_sum_paid) > 0
    policy.medical_loading = _own(columns.medical_loading, row, policy.medical_loading)
    policy.technical_rate = _own(columns.technical_rate, row, policy.technical_rate)


@inlined
def _needs(rules: Rules, policy: Policy) -> int:
    window = policy.deferred_months > 0 or policy.max_months > 0
    by_cohort = rules.has_bands or (window and policy.annuity_frequency == CONTINUOUS)
    once = policy.lump_sum_once and policy.lump_sum > 0
    return int(Note.WINDOW * window | Note.BY_COHORT * by_cohort | Note.PAID_ONCE * once)


@inlined
def _date_claim(rules: Rules, policy: Policy, in_claim: bool) -> None:
    """Set the days between which the claim's instalments are paid."""
    began = policy.claim_start if in_claim and not math.isnan(policy.claim_start) else 0.0
    if rules.date_every_claim:
        policy.claim_start = began
    month, day = place(rules.firsts, began)
    month += policy.deferred_months
    policy.pay_from = day_in(rules.firsts, month, day) if policy.deferred_months else -NEVER
    last = day_in(rules.firsts, month + policy.max_months, day)
    policy.pay_until = last if policy.max_months else NEVER


@inlined
def _count_ages(rules: Rules, policy: Policy) -> int:
    """The faults of a running policy's ages. In annual time, these are counted from its issue."""
    if rules.annual:
        notes = Note.TOO_YOUNG * (_age_by_anniversaries(rules, policy) < rules.first_age)
        notes |= _beyond_annual_time(rules, policy)
    else:
        # Ages in days / 365.25 can fall up to a day short of the calendar's.
        slack = 0 if rules.ideal else 1
        notes = Note.TOO_YOUNG * (-policy.birth < rules.first_age * DAYS_A_YEAR - slack)
    return int(notes | Note.TOO_OLD * (policy.limit <= 0 if rules.ideal else policy.limit < 0))


@inlined
def _age_by_anniversaries(rules: Rules, policy: Policy) -> int:
    """Today's age, having set the age at issue and the anniversary of the limiting age."""
    firsts, month, day = rules.firsts, policy.issue_month, policy.issue_day
    if rules.ideal:
        months_old = math.floor(-policy.birth / (DAYS_A_YEAR / 12) + 1e-9)
    else:
        born = place(firsts, policy.birth)
        months_old = month - born[0] - (day_in(firsts, month, born[1]) > day_in(firsts, month, day))
    age = (months_old + 6 * rules.nearest_age) // 12
    policy.issue_age = age
    policy.limit = day_in(firsts, max(month + 12 * (rules.limiting_age - age), 0), day)
    months_run = rules.this_month - month - (day_in(firsts, rules.this_month, day) > 0)
    return int(age + months_run // 12)


@inlined
def _beyond_annual_time(rules: Rules, policy: Policy) -> int:
    return int(
        Note.PREMIUM_FREQUENCY * (policy.premium_frequency != 1)
        | Note.ANNUITY_FREQUENCY * (policy.annuity_frequency != 1)
        | Note.DEFERRED_PERIOD * (policy.deferred_months > 0)
        | Note.MAXIMUM_PERIOD * (policy.max_months > 0)
        | Note.WAITING_PERIOD * (policy.waiting_months % 12 > 0)
        | Note.END * _is_between_anniversaries(rules, policy, policy.end)
        | Note.COVER_END * _is_between_anniversaries(rules, policy, policy.cover_end)
    )


@inlined
def _is_between_anniversaries(rules: Rules, policy: Policy, day: float) -> bool:
    if not -DAYS_A_YEAR < day < policy.limit:
        return False
    month, _ = place(rules.firsts, day)
    anniversary = day_in(rules.firsts, month, policy.issue_day)
    return bool((month - policy.issue_month) % 12 != 0 or anniversary != day)
