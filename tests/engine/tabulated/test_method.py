"""The tabulated method: which policies it takes, and how close it comes on them."""

from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from tests.engine.agreement import assert_agrees
from tests.long_cover import AMOUNTS, BASIS, CURVES, HOLDERS, basis_of
from tests.reference.cases import TERMS, Case, ordinary_case, random_case, random_terms
from tests.reference.simple import DATE, on, policy, product, simple_basis
from valuation.engine.commutation import method as commutation
from valuation.engine.reserves import value_policies
from valuation.model.basis import Expenses, Lapse
from valuation.model.curve import Curve

ANNUITIES = {
    "monthly": {},
    "continuous": {"frequency": "continuous"},
    "deferred and limited": {"deferred_months": 6, "max_months": 36, "indexation": 0.05},
}
YEARLY = {"frequency": 1, "timing": "advance", "indexation": 0.03}


@pytest.fixture(autouse=True)
def without_commutation(monkeypatch):
    """So that plain contracts are tabulated too."""
    monkeypatch.setattr(commutation, "accepts", lambda *_: False)


def case_of(annuity, basis, premiums=4):
    contract = product(
        premium={"frequency": premiums, "indexation": 0.01},
        annuity={"multiple": {"mild": 0.5, "severe": 1}, **annuity},
        lump_sum={"multiple": {"active": {"severe": 1}}},
        death_benefit={},
        cover={"waiting_months": 12},
    )
    return Case([AMOUNTS | holder for holder in HOLDERS], contract, basis, DATE)


def assert_close(case):
    """Within a fifth of what is promised. Returns the methods taken."""
    return assert_agrees(case, share=1 / 5, cent=0)


def assert_tabulated(case):
    """But for the odd policy whose estimated error sends it to the exact method."""
    assert assert_close(case).count("tabulated") >= 0.7 * len(case.policies)


@pytest.mark.parametrize("term", TERMS)
def test_each_term_alone_is_tabulated_at_ordinary_ages(term):
    case = ordinary_case(400 + TERMS.index(term), {term}, policies=4)
    assert "tabulated" in assert_agrees(case)


@pytest.mark.parametrize("seed", range(500, 512))
def test_random_combinations_of_terms_are_tabulated_at_ordinary_ages(seed):
    assert "tabulated" in assert_agrees(ordinary_case(seed, random_terms(seed), policies=4))


@pytest.mark.parametrize("curve", CURVES.values(), ids=CURVES)
@pytest.mark.parametrize("annuity", ANNUITIES.values(), ids=ANNUITIES)
def test_long_cover_agrees_with_the_independent_solver(annuity, curve):
    assert_tabulated(case_of(annuity, replace(BASIS, curve=curve)))


@pytest.mark.parametrize("curve", CURVES.values(), ids=CURVES)
def test_monthly_instalments_agree_with_the_independent_solver(curve):
    assert_tabulated(case_of({"indexation": 0.01}, replace(BASIS, curve=curve), premiums=12))


@pytest.mark.parametrize("limiting_age", [95, 105])
@pytest.mark.parametrize("last_force", [0.3, 50])
def test_the_lives_who_reach_the_last_age_are_valued_in_full(limiting_age, last_force):
    case = case_of(YEARLY, basis_of(limiting_age, last_force), premiums=1)
    assert "tabulated" in assert_close(case)


@pytest.mark.parametrize("curve", CURVES.values(), ids=CURVES)
def test_a_yearly_annuity_in_advance_agrees_with_the_independent_solver(curve):
    assert_close(case_of(YEARLY, replace(BASIS, curve=curve)))


def test_a_continuous_annuity_in_advance_stops_with_an_open_claims_window():
    case = random_case(40, random_terms(40), policies=24, years=40, states=8)
    lives = [one for one in case.policies if one["birth_date"] == date(1956, 2, 29)]
    assert len(assert_agrees(replace(case, policies=lives))) >= 2


def test_a_refund_is_right_for_lives_who_leave_within_months():
    case = random_case(2648, random_terms(2648), policies=12, years=6)
    assert_agrees(replace(case, policies=case.policies[2:3]))


@pytest.mark.parametrize("indexation", [0.1, 0.5, 0.99])
def test_a_short_term_is_not_lost_in_a_lifetime_of_indexation(indexation):
    contract = product(
        premium={"indexation": indexation},
        annuity={"multiple": {"severe": 1}, "indexation": indexation},
    )
    young = policy(birth_date=date(2005, 4, 5), end_date=date(2030, 12, 31))
    basis = replace(BASIS, curve=Curve.flat(-0.09), lapse=Lapse(), expenses=Expenses())
    assert_tabulated(
        Case([young | {"annuity": 1e4}, young | {"premium": 1e3}], contract, basis, DATE)
    )


def test_the_hours_between_the_limiting_age_and_its_birthday_are_not_a_year():
    # 110 years of 365.25 days end at noon on 11 January, and steep forces end a step after that.
    life = policy(birth_date=date(1916, 1, 12), issue_date=date(2000, 3, 31), premium=5000.0)
    contract = product(premium={"frequency": "continuous"})
    for force in np.linspace(61, 63, 5):
        assert_close(Case([life], contract, simple_basis({"active.dead": force}), DATE))


@pytest.mark.parametrize(
    ("paying", "lapses", "method"),
    [
        (["active"], (0.05,), "tabulated"),
        (["active", "mild"], (0.0,), "tabulated"),
        (["active", "mild"], (0.05,), "exact"),
    ],
)
def test_lapses_in_a_claim_state_go_to_the_exact_method(paying, lapses, method):
    contract = product(premium={"states": paying}, annuity={"multiple": {"mild": 0.5, "severe": 1}})
    life = policy(premium=300.0, annuity=24e3, end_date=on(10))
    basis = replace(BASIS, lapse=Lapse(rates=lapses))
    assert assert_agrees(Case([life], contract, basis, DATE)) == [method]


def test_a_force_of_interest_above_a_quarter_goes_to_the_exact_method():
    life = policy(death_benefit=1e4, end_date=on(10))
    case = Case([life], product(death_benefit={}), simple_basis({"active.dead": 0.02}), DATE)
    rates = np.expm1([0.24, 0.26]).tolist()
    own = replace(case, policies=[life | {"technical_rate": rate} for rate in rates])
    assert assert_agrees(own) == ["tabulated", "exact"]
    curve = Curve(maturities=(1, 2, 5), spots=(0.03, 0.2, 0.1))  # The second year's rate is 40%.
    steep = replace(case, basis=replace(case.basis, curve=curve))
    assert assert_agrees(steep) == ["exact"]


def test_a_policy_with_half_a_year_left_goes_to_the_exact_method():
    life = policy(**AMOUNTS, issue_date=date(2015, 4, 9))
    lives = [life | {"end_date": DATE + timedelta(days)} for days in (1, 180, 181, 400)]
    methods = assert_agrees(replace(case_of({}, BASIS), policies=lives))
    assert methods == ["exact", "exact", "tabulated", "tabulated"]


def assert_company_changes_nothing(case, alone):
    """To the last bit, for the first few policies `alone` and for all in another order."""
    policies, *rest = case.arguments
    together = value_policies(policies, *rest)
    assert (together["method"] == "tabulated").sum() >= len(policies) / 3
    singly = pl.concat(value_policies(policies[row], *rest) for row in range(alone))
    assert_frame_equal(singly, together[:alone], check_exact=True)
    order = np.random.default_rng(0).integers(len(policies), size=4 * len(policies))
    assert_frame_equal(value_policies(policies[order], *rest), together[order], check_exact=True)


@pytest.mark.parametrize("curve", CURVES.values(), ids=CURVES)
@pytest.mark.parametrize("annuity", ["monthly", "deferred and limited"])
def test_long_cover_has_the_same_result_alone_and_in_any_company(annuity, curve):
    case = case_of(ANNUITIES[annuity], replace(BASIS, curve=curve), premiums=12)
    assert_company_changes_nothing(case, alone=len(HOLDERS))


@pytest.mark.parametrize("seed", range(601, 604))
def test_a_policy_has_the_same_result_alone_and_in_any_company_whatever_its_terms(seed):
    assert_company_changes_nothing(ordinary_case(seed, random_terms(seed), policies=24), alone=6)


def test_a_last_quarterly_premium_is_right_when_cover_ends_soon():
    terms = {term for number, term in enumerate(sorted(random_terms(59))) if number % 2 == 0}
    case = random_case(59, terms, policies=24, years=60, states=8)
    lives = [one for one in case.policies if one["birth_date"] == date(1957, 3, 16)]
    assert len(assert_agrees(replace(case, policies=lives))) == 1


@pytest.mark.parametrize("frequency", [4, 12])
@pytest.mark.parametrize("issue", [date(2028, 1, 30), date(2027, 11, 18)], ids=str)
def test_a_refund_is_right_when_a_month_of_cover_is_left(frequency, issue):
    contract = product(
        premium={"frequency": frequency},
        annuity={"multiple": {"mild": 0.5, "severe": 1}},
        cover={"waiting_months": 6, "refund_premiums": True},
    )
    life = policy(premium=4e4, annuity=3e4, issue_date=issue, cover_end_date=date(2028, 2, 17))
    assert_agrees(Case([life], contract, BASIS, date(2028, 1, 30)))


def test_a_deferred_yearly_annuity_is_right_in_the_last_years_of_life():
    basis = simple_basis({"active.ill": 0.4, "active.dead": 0.9, "ill.dead": 1.9})
    contract = product(annuity={"multiple": {"ill": 1}, "frequency": 1, "deferred_months": 6})
    born = DATE.replace(year=DATE.year - basis.limiting_age + 2) - timedelta(270)
    lives = [policy(annuity=3e4, birth_date=born, issue_date=on(-2, month, 28)) for month in (1, 9)]
    assert set(assert_close(Case(lives, contract, basis, DATE))) == {"exact"}
