"""Commutation functions: which policies they take, and that they are exact on those."""

from dataclasses import replace
from datetime import date

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from tests.engine.agreement import assert_agrees
from tests.long_cover import AMOUNTS, BASIS, CURVES, HOLDERS, basis_of
from tests.reference.cases import Case, ordinary_case, random_case, random_terms
from tests.reference.dates import add_months
from tests.reference.simple import DATE, on, policy, product, simple_basis
from valuation.engine.reserves import value_policies

#: The terms that leave a policy's forces to its age alone.
BY_AGE = {
    *("recovery", "generational", "slopes", "expenses", "claim_expenses", "once"),
    *("advance", "indexation", "tariff", "revisions", "maturity", "state_annuities"),
    *("continuous", "frequencies", "first_year_share"),
}
SECTIONS = {
    "premium": {"frequency": 4},
    "annuity": {"multiple": {"mild": 0.5, "severe": 1}},
    "lump_sum": {"multiple": {"active": {"severe": 1}}},
    "death_benefit": {},
}


def assert_exact(case):
    """To a millionth of the gross value, which is near the independent solver's own error."""
    return assert_agrees(case, share=1 / 500, cent=1e-6)


@pytest.mark.parametrize("seed", range(700, 712))
def test_any_terms_that_go_by_age_alone_are_valued_exactly(seed):
    case = ordinary_case(seed, random_terms(seed) & BY_AGE, policies=3)
    assert set(assert_exact(case)) == {"commutation"}


@pytest.mark.parametrize("seed", range(720, 726))
def test_the_last_years_of_life_are_valued_exactly(seed):
    case = random_case(seed, random_terms(seed) & BY_AGE, policies=4, years=6)
    assert set(assert_exact(case)) == {"commutation"}


@pytest.mark.parametrize("day", [1, 28, 29, 31])
@pytest.mark.parametrize("frequency", [1, 12])
def test_instalments_fall_on_their_real_dates_before_and_after_february_2100(frequency, day):
    issue = date(2020, 2 if frequency == 1 and day < 31 else 1, day)
    life = policy(birth_date=date(2005, 6, 15), issue_date=issue, premium=1200.0)
    life |= {"premium_end_date": date(2110, 1, 1)}
    basis = simple_basis({"active.dead": 0.01}, interest=0.02, ages=(18, 120))
    found = value_policies(
        *Case([life], product(premium={"frequency": frequency}), basis, DATE).arguments
    )
    dues = add_months(issue, np.arange(0, 1200, 12 // frequency))
    dues = dues[(dues > np.datetime64(DATE)) & (dues < np.datetime64("2110-01-01"))]
    years = (dues - np.datetime64(DATE)).astype(float) / 365.25
    expected = 1200 / frequency * (np.exp(-0.01 * years) * 1.02**-years).sum()
    assert found["method"][0] == "commutation"
    assert found["pv_premiums"][0] == pytest.approx(expected, rel=1e-11)


@pytest.mark.parametrize(
    "birth", [date(1961, 12, 31), date(1962, 1, 1), date(1961, 12, 20)], ids=str
)
@pytest.mark.parametrize("frequency", [1, 4, 12])
@pytest.mark.parametrize(
    "forces",
    [
        {"active.ill": 0.05, "active.dead": 0.01, "ill.active": 12},
        {"active.ill": 0.05, "active.dead": 0.01, "ill.dead": 2},
        {"active.mild": 0.4, "mild.worse": 0.4, "worse.ill": 0.4, "ill.dead": 0.4},
    ],
    ids=["quick recovery", "quick death", "three moves away"],
)
def test_a_short_term_annuity_in_a_state_that_is_yet_to_be_reached(forces, frequency, birth):
    contract = product(annuity={"multiple": {"ill": 1}, "frequency": frequency})
    life = policy(birth_date=birth, issue_date=date(2020, 1, 9), annuity=1e4)
    lives = [life | {"end_date": end} for end in (date(2027, 3, 9), date(2028, 1, 9), None)]
    assert_exact(Case(lives, contract, simple_basis(forces, interest=0.03), DATE))


@pytest.mark.parametrize(
    ("own", "sections", "taken"),
    [
        ({}, {}, True),
        ({"issue_date": date(2025, 7, 9)}, {}, False),  # Its lapse rate is yet to change.
        ({"premium_end_date": on(5)}, {}, False),  # Its lapses are yet to stop.
        ({"premium_end_date": date(2020, 1, 12)}, {}, True),
        ({"end_date": on(5)}, {}, True),
        ({"cover_end_date": on(5)}, {}, False),
        ({"state": "mild", "cover_end_date": date(2025, 1, 12)}, {}, True),
        ({"technical_rate": 0.01}, {}, False),
        ({}, {"technical_rate": 0.01}, True),
        ({"medical_loading": 0.5}, {}, False),
        ({}, {"cover": {"medical_loading": 0.5}}, True),
        ({"waiting_months": 120}, {}, True),
        ({"waiting_months": 240}, {}, False),
        ({"deferred_months": 3}, {}, False),
        ({"deferred_months": 3, "annuity": 0.0}, {}, True),
    ],
    ids=str,
)
def test_a_policy_is_taken_only_if_nothing_but_its_age_will_change_its_forces(own, sections, taken):
    life = policy(**AMOUNTS, birth_date=date(1940, 3, 9), issue_date=date(2010, 1, 12)) | own
    case = Case([life], product(**SECTIONS, **sections), BASIS, DATE)
    assert ((assert_exact if taken else assert_agrees)(case) == ["commutation"]) == taken


def test_a_curve_goes_to_another_method():
    life = policy(**AMOUNTS, birth_date=date(1940, 3, 9), issue_date=date(2010, 1, 12))
    case = Case([life], product(**SECTIONS), replace(BASIS, curve=CURVES["uneven"]), DATE)
    assert assert_agrees(case) == ["tabulated"]


def test_a_life_who_has_outlived_a_very_high_force_goes_to_another_method():
    life = policy(**AMOUNTS, issue_date=date(2010, 1, 12))
    lives = [life | {"birth_date": date(1931, month, 1)} for month in (12, 3)]
    case = Case(lives, product(**SECTIONS), basis_of(95, last_force=50), DATE)
    assert assert_exact(case) == ["commutation", "exact"]


def test_a_policy_has_the_same_result_alone_and_in_any_company():
    lives = [AMOUNTS | holder for holder in HOLDERS]
    lives += [one | {"lump_sum": 0.0, "death_benefit": 0.0} for one in lives[4:]]
    policies, *rest = Case(lives, product(**SECTIONS), BASIS, DATE).arguments
    together = value_policies(policies, *rest)
    assert (together["method"] == "commutation").sum() >= len(lives) / 2
    singly = pl.concat(value_policies(policies[row], *rest) for row in range(len(lives)))
    assert_frame_equal(singly, together, check_exact=True)
