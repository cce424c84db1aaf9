"""Faults that similar software has had. The engine and the reference solver both face each one."""

from dataclasses import replace
from datetime import date, timedelta
from math import exp, log

import numpy as np
import pytest
from scipy.integrate import quad

from tests.engine.agreement import assert_agrees
from tests.long_cover import BASIS
from tests.reference.cases import Case
from tests.reference.simple import DATE, frame, on, policy, product, simple_basis
from tests.reference.solver import Values, solve
from valuation.engine.reserves import value_policies
from valuation.model.basis import Time
from valuation.model.curve import Curve

CERTAIN = 50.0


def by_engine(life, contract, basis, day):
    row = value_policies(frame([life]), {contract.name: contract}, basis, day)
    return Values(*row.select(Values._fields).row(0))


@pytest.fixture(params=[by_engine, solve], ids=["engine", "reference"])
def value(request):
    return request.param


@pytest.mark.parametrize("time", Time)
@pytest.mark.parametrize("birth", [on(-97), on(-97, 2, 28), on(-99, 1, 1)], ids=str)
@pytest.mark.parametrize("last_force", [CERTAIN, 0.1])
def test_a_death_benefit_is_paid_in_full_by_the_limiting_age(value, time, birth, last_force):
    forces = {"active.dead": [-log(20 / 30), -log(10 / 20), last_force]}
    basis = simple_basis(forces, ages=(97, 100), time=time)
    life = policy(birth_date=birth, death_benefit=1)
    values = value(life, product(death_benefit={}), basis, DATE)
    assert values.pv_benefits == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("indexation", [{}, {"indexation": 0.0}])
def test_a_loading_acts_with_and_without_the_indexation_key(value, indexation):
    basis = simple_basis({"active.ill": -log(0.9), "ill.dead": 0}, time=Time.ANNUAL)
    contract = product(
        premium=indexation,
        annuity={"multiple": {"ill": 1}} | indexation,
        cover={"medical_loading": 0.5},
    )
    values = value(policy(premium=1000, end_date=on(3)), contract, basis, DATE)
    paid_today = 1000
    assert paid_today + values.pv_premiums == pytest.approx(2_572.50)


def test_a_deferred_monthly_annuity_is_paid_from_the_fourth_month(value):
    basis = simple_basis({"active.dead": 0, "ill.dead": -12 * log(0.99)})
    contract = product(annuity={"multiple": {"ill": 1}, "deferred_months": 3})
    claim = policy(state="ill", claim_date=DATE, annuity=12_000, end_date=on(1))
    # The figure takes months to be twelfths of a year, which calendar months are not quite.
    assert value(claim, contract, basis, DATE).pv_benefits == pytest.approx(8_307.50, rel=5e-4)


@pytest.mark.parametrize(
    "basis",
    [
        simple_basis({"active.dead": 0, "ill.dead": [0.1, 0.3, 0.3]}, ages=(60, 63)),
        simple_basis({"active.dead": 0, "ill.dead": [[0.1], [0.3]]}, bands=(0, 1)),
    ],
    ids=["by age", "by duration"],
)
def test_the_second_year_has_its_own_rate(value, basis):
    contract = product(annuity={"multiple": {"ill": 1}, "frequency": "continuous"})
    claim = policy(state="ill", claim_date=DATE, annuity=1)
    # Two years are 730.5 days.
    ends = [DATE + timedelta(730), DATE + timedelta(731)]
    stays = [value(claim | {"end_date": end}, contract, basis, DATE).pv_benefits for end in ends]
    assert np.mean(stays) == pytest.approx(1.733350, rel=1e-5)


@pytest.mark.parametrize(
    ("month", "day", "instalments"), [(2, 28, 0), (2, 29, 1), (3, 30, 1), (3, 31, 2)]
)
def test_due_dates_from_31_january_do_not_drift(value, month, day, instalments):
    issue = date(2024, 1, 31)
    life = policy(issue_date=issue, end_date=date(2024, month, day), annuity=12)
    contract, basis = product(annuity={"multiple": {"active": 1}}), simple_basis({"active.dead": 0})
    assert value(life, contract, basis, issue).pv_benefits == pytest.approx(instalments)


def test_a_negative_reserve_is_kept_and_its_floor_is_zero():
    # Premiums of 5 at years 1 and 2, and a certain lump sum of 4 at year 1.
    basis = simple_basis({"active.ill": CERTAIN, "ill.dead": 0}, interest=0.05, time=Time.ANNUAL)
    contract = product(
        premium={"states": ["active", "ill"]}, lump_sum={"multiple": {"active": {"ill": 1}}}
    )
    life = policy(premium=5, lump_sum=4, end_date=on(3))
    values = value_policies(frame([life]), {"simple": contract}, basis, DATE).row(0, named=True)
    net_outgo_today = -1
    assert net_outgo_today + values["reserve"] == pytest.approx(-6.4875, abs=5e-5)
    assert values["reserve_floored"] == 0


@pytest.mark.parametrize("issue", [on(1), on(0, 6, 30), on(-2, 3, 15)], ids=str)
def test_a_young_lifes_short_benefit_is_valued_in_full_on_a_falling_curve(issue):
    curve = Curve(maturities=(1, 2, 5, 10), spots=(0.09, 0.05, 0.03, 0.02))
    terms = {"frequency": 1, "deferred_months": 6, "max_months": 6, "indexation": 0.03}
    contract = product(annuity={"multiple": {"mild": 0.5, "severe": 1}, **terms})
    life = policy(birth_date=date(2001, 9, 14), issue_date=issue, annuity=12_000)
    assert_agrees(Case([life], contract, replace(BASIS, curve=curve), on(1)))


def test_the_months_of_a_window_are_added_to_the_claim_date_not_taken_off_the_due_date(value):
    forces = {"active.ill": 0.02, "active.dead": 0.08, "ill.dead": 0.3}
    basis = simple_basis(forces, interest=0.03, ages=(18, 100))
    terms = {"frequency": 1, "deferred_months": 1, "max_months": 1}
    contract = product(annuity={"multiple": {"ill": 1}, **terms})
    life = policy(birth_date=date(1946, 5, 17), issue_date=date(2020, 3, 31), annuity=12_000)
    assert value(life, contract, basis, on(1)).pv_benefits == pytest.approx(138.3, abs=0.05)


@pytest.mark.parametrize("days", [3, 7, 30])
def test_a_first_band_of_a_few_days_is_not_overrun(value, days):
    band, years, delta = days / 365.25, 8, log(1.03)
    forces = {"active.ill": 0.02, "active.dead": 0.08, "ill.dead": [[0.55], [0.2]]}
    basis = simple_basis(forces, interest=0.03, bands=(0, band))
    contract = product(annuity={"multiple": {"ill": 1}, "frequency": "continuous"})
    life = policy(annuity=12_000, end_date=on(years))

    def claim(left):
        early, late = min(left, band), max(left - band, 0)
        first, second = 0.55 + delta, 0.2 + delta
        return (1 - exp(-first * early)) / first + exp(-first * band) * (
            1 - exp(-second * late)
        ) / second

    exact, _ = quad(lambda t: 12_000 * 0.02 * exp(-(0.1 + delta) * t) * claim(years - t), 0, years)
    assert value(life, contract, basis, DATE).pv_benefits == pytest.approx(exact, rel=2e-3)
    opened = life | {"state": "ill", "claim_date": DATE}
    found = value(opened, contract, basis, DATE).pv_benefits
    assert found == pytest.approx(12_000 * claim(years), rel=2e-3)
