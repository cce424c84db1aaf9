"""The reference solver against closed forms, for the terms of contracts as they are sold."""

from dataclasses import replace
from datetime import date
from math import exp, log

import numpy as np
import pytest
from scipy.integrate import quad

from tests.reference.cases import random_case, random_terms
from tests.reference.simple import DATE, on, policy, product, simple_basis
from tests.reference.solver import flows, solve, solve_by_kind
from tests.reference.test_solver import (
    CLAIM_MORTALITY,
    EXIT,
    FORCES,
    FOUR_YEARS,
    INCIDENCE,
    ON_ENTRY,
    WHILE_ILL,
    close,
    stay,
    years_to,
)
from valuation.model.basis import Expenses, Lapse, Time

LAPSE = 0.2
LAPSES = Lapse(rates=(1 - exp(-LAPSE),))
ANNIVERSARIES = [years_to(on(year)) for year in range(5)]
YEARLY = {"multiple": {"ill": 1}, "frequency": 1}
IMMORTAL = {"active.dead": 0}
# In a year, half of the active lives fall ill, and nobody dies.
HALVING = {"active.ill": log(2), "ill.dead": 0}


def value(basis, sections, **columns):
    holder = policy(**{"end_date": FOUR_YEARS} | columns)
    return solve_by_kind(holder, product(**sections), basis, DATE)


def yearly(basis, sections, **columns):
    holder = policy(**{"end_date": FOUR_YEARS} | columns)
    return flows(holder, product(**sections), basis, DATE, [on(year) for year in range(1, 5)])


def integral(function, start=0.0, end=4.0):
    return quad(function, start, end, points=[t for t in ANNIVERSARIES if start < t < end])[0]


def completed(time):
    return int(np.searchsorted(ANNIVERSARIES, time, side="right")) - 1


def ill_at(time):
    return INCIDENCE * (exp(-EXIT * time) - exp(-CLAIM_MORTALITY * time)) / (CLAIM_MORTALITY - EXIT)


def test_a_future_claim_is_dated_on_its_day_and_the_months_are_added_to_that():
    forces = {"active.ill": 0.02, "active.dead": 0.08, "ill.dead": 0.3}
    basis, today = simple_basis(forces, interest=0.03, ages=(18, 100)), date(2026, 12, 31)
    holder = policy(birth_date=date(1946, 5, 17), issue_date=date(2020, 3, 31), annuity=12_000)
    contract = product(annuity=YEARLY | {"deferred_months": 1, "max_months": 1})

    def instalment(year):
        """That of 31 March goes to the claims of 31 January to the end of February."""
        days = date(year, 1, 30), date(year, 3, 1), date(year, 3, 31)
        first, after, due = ((day - today).days / 365.25 for day in days)
        chance = quad(lambda t: 0.02 * exp(-0.1 * t - 0.3 * (due - t)), first, after - 1 / 365.25)
        return 12_000 * chance[0] * 1.03**-due

    benefits = solve(holder, contract, basis, today).pv_benefits
    assert benefits == close(sum(map(instalment, range(2027, 2047))))
    assert round(benefits, 1) == 138.3


def test_a_continuous_annuity_is_paid_for_whole_days_after_the_day_of_the_claim():
    basis = simple_basis({"active.ill": 0.5, "ill.dead": 0})
    annuity = WHILE_ILL | {"max_months": 12}
    values = value(basis, {"annuity": annuity}, annuity=1, end_date=on(1, 1, 3))
    ill_by = [1 - exp(-0.5 * days / 365.25) for days in (1, 2)]
    assert values.pv_annuities == close(sum(ill_by) / 365.25)


def test_a_first_band_of_a_week_has_its_own_mortality():
    week = 7 / 365.25
    basis = simple_basis(FORCES | {"ill.dead": [[5.0], [0.2]]}, bands=(0, week))

    def claim_value(left):
        return stay(5, min(left, week)) + exp(-5 * week) * stay(0.2, max(left - week, 0))

    expected = quad(
        lambda t: INCIDENCE * exp(-EXIT * t) * claim_value(4 - t), 0, 4, points=[4 - week]
    )
    benefits = value(basis, {"annuity": WHILE_ILL}, annuity=1).pv_annuities
    # Claims are told apart by the day, which is a large part of so short a band.
    assert benefits == pytest.approx(expected[0], rel=1e-4)


@pytest.mark.parametrize("time", Time)
def test_tariff_revisions_and_indexation_multiply_on_anniversaries(time):
    premium = {"frequency": 1, "indexation": 0.1, "tariff": [[50, 80], [60, 100], [62, 150]]}
    premium["revisions"] = [
        {"from": DATE, "factor": 7},
        {"from": on(1), "factor": 2},
        {"from": on(3, 1, 1), "factor": 3},
    ]
    found = yearly(simple_basis(IMMORTAL, time=time), {"premium": premium}, premium=10)
    assert found.premiums[:, 0] == close([0, 11 * 2, 12.1 * 2 * 1.5, 13.31 * 2 * 1.5 * 3, 0])


@pytest.mark.parametrize(("given", "paid"), [(None, 50 + 100), (999.0, 999)])
def test_a_refund_is_of_the_premiums_paid_or_else_of_those_worked_back(given, paid):
    sections = {"lump_sum": ON_ENTRY, "premium": {"frequency": 1, "tariff": [[59, 1], [60, 2]]}}
    sections["cover"] = {"waiting_months": 36, "refund_premiums": True}
    life = {"issue_date": on(-1), "premium": 100, "premiums_paid": given}
    first, second = (INCIDENCE * stay(EXIT, time) for time in ANNIVERSARIES[1:3])
    refunds = value(simple_basis(FORCES), sections, **life).pv_other_benefits
    assert refunds == close(paid * first + (paid + 100) * (second - first))


def test_a_claim_is_covered_if_the_wait_for_its_own_cause_is_over():
    basis = simple_basis(FORCES, causes={"accident": 0.1, "illness": 0.6, "dementia": 0.3})
    waits = {"accident": 0, "illness": 12, "dementia": 36}
    sections = {"lump_sum": ON_ENTRY, "cover": {"waiting_months": waits, "refund_premiums": True}}
    claims = [INCIDENCE * stay(EXIT, time) for time in ANNIVERSARIES]
    void = 0.6 * claims[1] + 0.3 * claims[3]
    values = value(basis, sections, lump_sum=1, premiums_paid=50)
    assert (values.pv_lump_sums, values.pv_other_benefits) == close((claims[4] - void, 50 * void))
    own_wait = value(basis, sections, lump_sum=1, waiting_months=24)
    assert own_wait.pv_lump_sums == close(claims[4] - claims[2])


def test_claim_indexation_takes_over_on_the_anniversaries_in_a_claim():
    def paid_at(year):
        due = ANNIVERSARIES[year]

        def claim(t):
            level = 1.1 ** completed(t) * 1.5 ** (year - completed(t))
            return INCIDENCE * exp(-EXIT * t - CLAIM_MORTALITY * (due - t)) * level

        return integral(claim, 0, due)

    annuity = YEARLY | {"indexation": 0.1, "claim_indexation": 0.5}
    found = yearly(simple_basis(FORCES), {"annuity": annuity}, annuity=1)
    assert found.annuities[1:, 1] == close([paid_at(year) for year in range(1, 5)])


def test_after_a_recovery_the_annuity_is_what_it_would_have_been_with_no_claim():
    basis = simple_basis({"active.ill": 0.3, "ill.active": 0.7})
    annuity = WHILE_ILL | {"indexation": 0.1, "claim_indexation": 0.5}
    life = {"state": "ill", "issue_date": on(-5), "claim_date": on(-1), "end_date": on(1)}
    year = ANNIVERSARIES[1]
    unbroken, ill = stay(0.7, year), 0.3 * year + 0.7 * stay(1, year)
    benefits = value(basis, {"annuity": annuity}, annuity=1, **life).pv_annuities
    assert benefits == close(unbroken + (ill - unbroken) * (1.1 / 1.5) ** 2)


def test_in_annual_time_the_anniversary_that_ends_a_claims_first_year_is_in_the_claim():
    annuity = YEARLY | {"indexation": 0.1, "claim_indexation": 0.5}
    found = yearly(simple_basis(HALVING, time=Time.ANNUAL), {"annuity": annuity}, annuity=1)
    assert found.annuities[1:3, 1] == close([0.5 * 1.5, 0.5 * 1.5**2 + 0.25 * 1.1 * 1.5])


@pytest.mark.parametrize("indexed", [True, False])
def test_a_lapse_keeps_the_share_of_its_own_year_and_its_level_unless_indexed(indexed):
    basis = simple_basis(FORCES, lapse=LAPSES.model_copy(update={"paid_up_share": 0.6}))
    sections = {"premium": {}, "lump_sum": ON_ENTRY | {"indexation": 0.1}, "death_benefit": {}}
    sections["paid_up"] = {"scale": [[1, 0.2], [3, 0.6]], "keeps": ["lump_sum"], "indexed": indexed}

    def claims_at(t):
        def kept(lapse):
            level = 1.1 ** completed(t if indexed else lapse)
            return 0.6 * LAPSE * exp(-LAPSE * lapse) * 0.2 * completed(lapse) * level

        weight = exp(-LAPSE * t) * 1.1 ** completed(t) + integral(kept, 0, t)
        return INCIDENCE * exp(-EXIT * t) * weight

    assert value(basis, sections, premium=1, lump_sum=1).pv_lump_sums == close(integral(claims_at))


def test_paid_up_lives_bear_whole_expenses_and_keep_only_the_states_and_benefits_named():
    forces = {"active.mild": 0.1, "active.ill": 0.2, "mild.dead": 0, "ill.dead": 0}
    basis = simple_basis(forces, lapse=LAPSES, expenses=Expenses(per_policy=1, per_claim=10))
    sections = {"annuity": WHILE_ILL | {"multiple": {"mild": 1, "ill": 1}}, "premium": {}}
    sections |= {"maturity": {}, "paid_up": {"scale": [[0, 0.25]], "states": ["ill"]}}
    values = value(basis, sections, premium=1, annuity=1, maturity_benefit=1)
    paying, anyone = (integral(lambda t, f=force: stay(f, t)) for force in (0.3 + LAPSE, 0.3))
    assert values.pv_annuities == close(0.3 * paying + 0.25 * 0.2 * (anyone - paying))
    assert values.pv_expenses == close(4 + 10 * (1 - exp(-0.3 * 4)))
    assert values.pv_other_benefits == close(1 - LAPSE * stay(0.3 + LAPSE, 4))


def test_a_life_that_lapses_in_a_claim_keeps_its_claims_date():
    basis = simple_basis(HALVING, lapse=LAPSES)
    sections = {"premium": {"states": ["active", "ill"]}, "paid_up": {"scale": [[0, 0.25]]}}
    sections["annuity"] = WHILE_ILL | {"max_months": 24}
    life = {"state": "ill", "issue_date": on(-3), "claim_date": on(-1), "premium": 1, "annuity": 1}
    left = ANNIVERSARIES[1]
    assert value(basis, sections, **life).pv_annuities == close(
        0.25 * left + 0.75 * stay(LAPSE, left)
    )


def test_a_policy_already_paid_up_stays_level_until_a_claim_and_cannot_lapse():
    basis = simple_basis(HALVING, lapse=LAPSES, time=Time.ANNUAL)
    sections = {"annuity": YEARLY | {"indexation": 0.1}, "premium": {}, "surrender": {"paid": True}}
    sections["paid_up"] = {"scale": [[0, 0.25]], "indexed": False}
    found = yearly(basis, sections, annuity=1, premium=1, paid_up_date=DATE)
    assert found.annuities[1:3, 1] == close([0.5 * 1.1, 0.5 * 1.1**2 + 0.25 * 1.1])
    assert found.paid_up[:4].sum(axis=1) == close([1] * 4)
    assert not found.premiums.any()


def test_a_paid_surrender_value_is_indexed_and_lapses_go_on_after_premiums_end():
    basis = simple_basis(FORCES, lapse=LAPSES)
    sections = {"premium": {}, "annuity": YEARLY, "surrender": {"paid": True, "indexation": 0.1}}
    values = value(basis, sections, premium=1, premium_end_date=on(1), surrender_value=1)
    assert values.pv_other_benefits == close(
        integral(lambda t: LAPSE * exp(-(EXIT + LAPSE) * t) * 1.1 ** completed(t))
    )


def test_a_surrender_gets_its_years_share_of_the_premiums_paid_by_then():
    sections = {"premium": {"frequency": "continuous"}}
    sections["surrender"] = {"paid": True, "premium_share": [[1, 0.2], [3, 0.6]]}
    values = value(simple_basis(IMMORTAL, lapse=LAPSES), sections, premium=10, premiums_paid=7)
    assert values.pv_other_benefits == close(
        integral(lambda t: LAPSE * exp(-LAPSE * t) * 0.2 * completed(t) * (7 + 10 * t))
    )


def test_annual_lapses_fall_on_the_anniversary_with_its_share_and_before_its_premium():
    basis = simple_basis(IMMORTAL, time=Time.ANNUAL, lapse=Lapse(rates=(0.5,), paid_up_share=0.4))
    sections = {"premium": {}, "annuity": {"multiple": {"active": 1}}}
    sections["surrender"] = {"paid": True, "premium_share": [[1, 0.1], [3, 0.3]]}
    sections["paid_up"] = {"scale": [[2, 0.25], [3, 0.5]]}
    found = yearly(basis, sections, premium=100, annuity=1)
    assert found.lapses[1:, 0] == close([0.5, 0.15, 0.075, 0])
    assert found.made_paid_up[1:, 0] == close([0, 0.1, 0.05, 0])
    assert found.other_benefits[1:, 0] == close([0.5 * 10, 0.15 * 40, 0.075 * 90, 0])
    assert found.annuities[1:, 0] == close([1, 0.5, 0.25 + 0.025, 0.125 + 0.025 + 0.025])


def test_claims_bear_their_own_inflating_expenses_and_a_product_may_have_its_own():
    own = {"simple": {"in_claim": 120}, "other": {"per_claim": 9}}
    expenses = Expenses(per_claim=400, in_claim=7, inflation=0.05, acquisition=150, products=own)
    values = value(simple_basis(FORCES, expenses=expenses), {"annuity": YEARLY})
    assert values.pv_expenses == close(
        integral(lambda t: 1.05**t * (400 * INCIDENCE * exp(-EXIT * t) + 120 * ill_at(t)))
    )


def test_in_annual_time_a_claim_costs_at_the_years_end_and_then_at_each_years_start():
    expenses = Expenses(per_claim=400, in_claim=120, inflation=0.1)
    found = yearly(simple_basis(HALVING, time=Time.ANNUAL, expenses=expenses), {"annuity": YEARLY})
    assert found.expenses[1, :2] == close([0.5 * 400 * 1.1, 0.5 * 120 * 1.1])
    assert found.expenses[4, :2] == close([400 / 16 * 1.1**4, 0])


def test_the_first_years_commission_takes_the_place_of_the_usual_share():
    basis = simple_basis(IMMORTAL, expenses=Expenses(premium_share=0.05, first_year_share=0.4))
    values = value(basis, {"premium": {"frequency": 4}}, premium=400)
    assert values.pv_expenses == close(3 * 40 + 12 * 5)


def test_flows_count_each_event_in_its_period_and_state():
    found = yearly(simple_basis(FORCES), {"lump_sum": ON_ENTRY}, lump_sum=5, cover_end_date=on(2))
    active = np.exp(-EXIT * np.array(ANNIVERSARIES))
    claims = -np.diff(active[:3]) * INCIDENCE / EXIT
    last_claims = ill_at(ANNIVERSARIES[2]) * exp(-CLAIM_MORTALITY * (4 - ANNIVERSARIES[2]))
    assert found.policies[1, :2] == close([active[1], ill_at(ANNIVERSARIES[1])])
    assert found.new_claims[:, 1] == close([0, *claims, 0, 0])
    assert found.lump_sums[:, 0] == close([0, *(5 * claims), 0, 0])
    assert found.expiries[:, 0] == close([0, 0, active[2], 0, 0])
    assert found.expiries[:, 1] == close([0, 0, 0, 0, last_claims])


@pytest.mark.parametrize("time", Time)
@pytest.mark.parametrize("seed", range(5))
def test_every_life_is_accounted_for_on_every_date(seed, time):
    case = random_case(seed, random_terms(seed, time), time, years=4)
    for holder in case.policies:
        found = flows(holder, case.product, case.basis, case.date, [on(4), on(5), on(20)])
        gone = (found.lapses + found.expiries).sum(axis=1).cumsum()
        assert found.policies.sum(axis=1) + gone == pytest.approx([found.policies[0].sum()] * 4)
        assert found.policies[-1, :-1] == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("time", Time)
@pytest.mark.parametrize("seed", range(3))
def test_keeping_all_of_a_paid_up_benefit_is_the_same_as_never_lapsing(seed, time):
    windows = {"deferred", "bands"} if time is Time.CONTINUOUS else set()
    terms = {"paid_up", "claim_indexation", "recovery", "once", "causes"} | windows
    case = random_case(seed, terms, time, years=4)
    whole = {"scale": ((0, 1.0),), "keeps": ("annuity", "lump_sum", "death_benefit")}
    paid_up = case.product.paid_up.model_copy(update=whole)
    keeping = replace(case, product=case.product.model_copy(update={"paid_up": paid_up}))
    staying = replace(case, basis=replace(case.basis, lapse=Lapse()))
    assert keeping.solve()[:, 0] == pytest.approx(staying.solve()[:, 0], rel=1e-6)
