"""The engine against the independent solver, to the accuracy that the manual promises."""

from datetime import date

import pytest

from tests.engine.agreement import assert_agrees
from tests.reference.cases import ANNUAL_TERMS, TERMS, Case, random_case, random_terms
from tests.reference.simple import policy, product, simple_basis
from valuation.model.basis import Time


@pytest.mark.parametrize("time", Time)
@pytest.mark.parametrize("seed", range(4))
def test_plain_contracts_agree(seed, time):
    assert_agrees(random_case(seed, (), time, policies=20, states=8))


@pytest.mark.parametrize("time", Time)
def test_young_lives_agree_over_a_whole_lifetime(time):
    assert_agrees(
        random_case(7, {"recovery", "curve", "indexation"}, time, policies=12, years=80, states=8)
    )


@pytest.mark.parametrize("term", TERMS)
def test_each_term_alone_agrees_in_continuous_time(term):
    assert_agrees(random_case(100 + TERMS.index(term), {term}, policies=8, years=10, states=8))


@pytest.mark.parametrize("term", ANNUAL_TERMS)
def test_each_term_alone_agrees_in_annual_time(term):
    case = random_case(200 + TERMS.index(term), {term}, Time.ANNUAL, policies=16, states=8)
    assert set(assert_agrees(case)) == {"annual"}


@pytest.mark.parametrize("time", Time)
@pytest.mark.parametrize("seed", range(300, 320))
def test_random_combinations_of_terms_agree(seed, time):
    assert_agrees(random_case(seed, random_terms(seed, time), time, policies=5, years=8, states=6))


@pytest.mark.parametrize(
    ("terms", "end"),
    [({"max_months": 1}, date(2026, 2, 28)), ({"deferred_months": 6}, date(2024, 9, 29))],
    ids=["a short maximum", "an end just after the deferred period"],
)
def test_a_continuous_annuitys_window_follows_the_ends_of_short_months(terms, end):
    forces = {"active.ill": 0.2, "active.dead": 0.1, "ill.dead": 0.3, "ill.active": 0.8}
    contract = product(annuity={"multiple": {"ill": 1}, "frequency": "continuous", **terms})
    holder = policy(annuity=1e6, issue_date=date(2016, 2, 29), end_date=end)
    assert_agrees(Case([holder], contract, simple_basis(forces), date(2024, 2, 29)))
