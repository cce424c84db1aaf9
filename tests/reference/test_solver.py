"""The reference solver against closed forms and published examples."""

from dataclasses import replace
from datetime import date
from math import exp, log

import numpy as np
import pytest
from scipy.integrate import quad

from tests.reference.cases import random_case
from tests.reference.simple import DATE, on, policy, product, simple_basis, transitions_of
from tests.reference.solver import solve
from valuation.model.basis import AgeRule, Basis, Expenses, Lapse, Phase, Time
from valuation.model.curve import Curve

# Four years from DATE are exactly 1,461 days, so that closed forms need no rounding of time.
FOUR_YEARS = on(4)
INCIDENCE, MORTALITY, CLAIM_MORTALITY = 0.08, 0.02, 0.3
EXIT = INCIDENCE + MORTALITY
FORCES = {"active.ill": INCIDENCE, "active.dead": MORTALITY, "ill.dead": CLAIM_MORTALITY}
WHILE_ILL = {"multiple": {"ill": 1}, "frequency": "continuous"}
ON_ENTRY = {"multiple": {"active": {"ill": 1}}}


def close(expected):
    return pytest.approx(expected, rel=1e-6)


def stay(force, years):
    return (1 - exp(-force * years)) / force


def years_to(day):
    return (day - DATE).days / 365.25


def value(basis, sections, **columns):
    return solve(policy(**{"end_date": FOUR_YEARS} | columns), product(**sections), basis, DATE)


def test_constant_forces_give_the_textbook_annuity_assurance_and_expenses():
    expenses = Expenses(per_policy=30, premium_share=0.05, annuity_share=0.02, inflation=0.02)
    basis = simple_basis(FORCES, interest=0.03, expenses=expenses)
    sections = {"annuity": WHILE_ILL, "premium": {"frequency": "continuous"}}
    sections |= {"lump_sum": ON_ENTRY, "death_benefit": {"states": ["ill"]}}

    def occupancy(delta):
        active, ill = stay(EXIT + delta, 4), stay(CLAIM_MORTALITY + delta, 4)
        return active, INCIDENCE * (active - ill) / (CLAIM_MORTALITY - EXIT)

    active, ill = occupancy(log(1.03))
    assert value(basis, sections, annuity=900, premium=70, lump_sum=50, death_benefit=20) == close(
        (
            900 * ill + 50 * INCIDENCE * active + 20 * CLAIM_MORTALITY * ill,
            30 * sum(occupancy(log(1.03 / 1.02))) + 0.05 * 70 * active + 0.02 * 900 * ill,
            70 * active,
        )
    )


def test_dickson_hardy_and_waters_example_8_7_has_its_exact_reserves():
    ages = np.arange(40 * 12, 61 * 12 + 1) / 12
    rates = np.zeros((2, 1, 1, len(ages), 3, 3))
    rates[..., 0, 1] = 4e-4 + 3.4674e-6 * np.exp(0.138155 * ages)
    rates[..., 1, 0] = 0.1 * rates[..., 0, 1]
    rates[..., :2, 2] = (5e-4 + 7.5858e-5 * np.exp(0.087498 * ages))[:, None]
    transitions = transitions_of(
        ("active", "ill"), ages, rates[:, :, :, :-1], slopes=12 * np.diff(rates, axis=3)
    )
    basis = Basis("DHW", transitions, Curve.flat(exp(0.04) - 1))
    sections = {"annuity": WHILE_ILL, "premium": {"frequency": "continuous"}, "death_benefit": {}}
    amounts = {"premium": 5_500, "annuity": 100_000, "death_benefit": 500_000}
    values = value(basis, sections, birth_date=on(-40), end_date=on(20), **amounts)
    # Straight lines between monthly ages overstate these laws by about 1 in 100,000.
    assert values.reserve == pytest.approx(3_634.03, abs=1e-5 * values.pv_benefits)


def test_soa_ltam_2020_question_4_has_its_exact_value():
    forces = {"active.ill": 0.03, "active.dead": 0.02, "ill.active": 0.01, "ill.dead": 0.05}
    basis = simple_basis(forces, interest=exp(0.07) - 1, ages=(0, 120))
    life = {"birth_date": DATE, "end_date": None, "cover_end_date": on(10), "annuity": 1000}
    values = value(basis, {"annuity": WHILE_ILL | {"deferred_months": 12}}, **life)
    # A claim's months run from the end of its day, which on average defers it by half a day more.
    half_a_day_later = exp(-(0.01 + 0.05 + 0.07) * 0.5 / 365.25)
    # Ten calendar years are half a day short of 10 x 365.25.
    assert values.pv_benefits == pytest.approx(1_184.18 * half_a_day_later, rel=1e-4)


def test_a_future_claim_takes_its_first_year_mortality_from_its_own_start():
    basis = simple_basis(FORCES | {"ill.dead": [[1.5], [0.2]]}, bands=(0, 1))

    def claim_value(start):
        left = 4 - start
        return stay(1.5, min(left, 1)) + exp(-1.5) * stay(0.2, max(left - 1, 0))

    expected = quad(lambda t: INCIDENCE * exp(-EXIT * t) * claim_value(t), 0, 4, points=[3])[0]
    benefits = value(basis, {"annuity": WHILE_ILL}, annuity=1).pv_benefits
    assert benefits == pytest.approx(expected, rel=1e-5)


def test_an_instalment_goes_to_the_claims_that_began_within_its_window():
    annuity = {"multiple": {"ill": 1}, "frequency": 1, "deferred_months": 3, "max_months": 6}
    due = years_to(on(1))
    # The claims of 31 March to 30 September, both days included.
    expected = quad(
        lambda t: INCIDENCE * exp(-EXIT * t - CLAIM_MORTALITY * (due - t)),
        years_to(on(1, 3, 30)),
        years_to(on(1, 9, 30)),
    )[0]
    values = value(simple_basis(FORCES), {"annuity": annuity}, annuity=1, end_date=on(1))
    assert values.pv_benefits == close(expected)


@pytest.mark.parametrize("seed", range(3))
def test_cohorts_change_nothing_where_duration_does_not_matter(seed):
    case = random_case(seed, {"recovery", "continuous", "once", "cover_end", "refund"}, years=4)
    grid = case.basis.transitions
    banded = replace(grid, durations=np.arange(2.0), intensities=grid.intensities.repeat(2, axis=2))
    by_cohort = replace(case, basis=replace(case.basis, transitions=banded))
    assert by_cohort.solve() == pytest.approx(case.solve(), rel=1e-9, abs=1e-9)


def test_a_claim_in_the_waiting_period_gets_back_only_the_indexed_premiums():
    sections = {"lump_sum": ON_ENTRY, "premium": {"frequency": 1, "indexation": 0.25}}
    sections["cover"] = {"waiting_months": 36, "refund_premiums": True}
    values = value(simple_basis(FORCES), sections, issue_date=on(-1), premium=100, lump_sum=5000)
    first, second, last = (INCIDENCE * stay(EXIT, years_to(on(n))) for n in (1, 2, 4))
    assert values.pv_benefits == close(
        180 * first + 305 * (second - first) + 5000 * (last - second)
    )


def test_a_lump_sum_paid_once_ignores_a_relapse():
    basis = simple_basis(FORCES | {"ill.active": 2.0})
    values = value(basis, {"lump_sum": ON_ENTRY | {"once": True}}, lump_sum=1, medical_loading=0.5)
    assert values.pv_benefits == close(1.5 * INCIDENCE * stay(1.5 * INCIDENCE + MORTALITY, 4))


def test_a_maturity_benefit_bears_each_policy_years_lapses_each_phase_and_the_curve():
    later = Phase(1.5, simple_basis({"active.dead": 0.5}).transitions)
    basis = simple_basis({"active.dead": 0.1}, lapse=Lapse(rates=(0.5, 0.2, 0.1)), phases=(later,))
    basis = replace(basis, curve=Curve(maturities=(1, 2), spots=(0.01, 0.02)))
    life = {"issue_date": on(-1), "premium_end_date": on(3), "premium": 1, "maturity_benefit": 1}
    persisting = 0.8 ** years_to(on(1)) * 0.9 ** (years_to(on(3)) - years_to(on(1)))
    assert value(basis, {"premium": {}, "maturity": {}}, **life).pv_benefits == close(
        persisting * exp(-0.1 * 1.5 - 0.5 * 2.5) * 1.02**-2 * (1.01 / 1.02**2) ** 2
    )


def test_a_generational_table_is_read_along_the_year_of_birth():
    rates = np.zeros((2, 3, 1, 10, 2, 2))
    rates[..., 0, 1] = np.array([0.9, 0.1, 0.2])[:, None, None]
    transitions = transitions_of(("active",), np.arange(60, 71), rates, first_year=2024)
    basis = Basis("generational", transitions, Curve.flat(0))
    assert value(basis, {"maturity": {}}, maturity_benefit=1).pv_benefits == close(exp(-0.7))


def test_the_annual_reserve_is_interpolated_between_anniversaries_by_days():
    forces = {"active.dead": -log(0.9)}
    basis = simple_basis(forces, interest=0.25, time=Time.ANNUAL, lapse=Lapse(rates=(0.5,)))
    sections = {"premium": {}, "annuity": {"multiple": {"active": 1}}, "death_benefit": {}}
    life = {"issue_date": on(0, 10, 19), "end_date": on(2, 10, 19)}
    values = value(basis, sections, premium=10, annuity=100, death_benefit=1000, **life)
    second_year = 0.8 * (0.9 * 100 + 0.1 * 1000)
    first_year = second_year + 0.8 * 0.9 * 0.5 * second_year
    elapsed = 73 / 365
    assert values == close(
        (
            (1 - elapsed) * first_year + elapsed * (second_year + 100),
            0,
            (1 - elapsed) * 0.8 * 0.9 * 0.5 * 10 + elapsed * 10,
        )
    )


@pytest.mark.parametrize(("rule", "years_left"), [(AgeRule.LAST, 3), (AgeRule.NEAREST, 2)])
def test_annual_survivors_die_on_the_anniversary_of_the_limiting_age(rule, years_left):
    basis = simple_basis({"active.dead": 0}, interest=0.25, time=Time.ANNUAL, age_rule=rule)
    values = value(basis, {"death_benefit": {}}, birth_date=date(1918, 3, 1), death_benefit=1)
    assert values.pv_benefits == close(0.8**years_left)
