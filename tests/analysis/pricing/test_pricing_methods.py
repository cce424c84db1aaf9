"""The stepping solvers and the inception-annuity method, beside the engine."""

from dataclasses import astuple, replace

import numpy as np
import pytest

from tests.reference.simple import product, simple_basis
from valuation.analysis.pricing.inception import by_inception
from valuation.analysis.pricing.policy_values import policy_values
from valuation.analysis.pricing.premiums import price
from valuation.analysis.pricing.proposal import Proposal
from valuation.analysis.pricing.stepping import Scheme, Stepping
from valuation.errors import InputError
from valuation.model.basis import Expenses, Lapse, Phase, Time
from valuation.model.curve import Curve

AGEING = 1.08 ** np.arange(30)
FORCES = {
    "active.mild": 0.02 * AGEING,
    "active.severe": 0.01 * AGEING,
    "active.dead": 0.01 * AGEING,
    "mild.active": 0.1,
    "mild.severe": 0.15,
    "mild.dead": 0.03 * AGEING,
    "severe.mild": 0.05,
    "severe.dead": 0.06 * AGEING,
}
EVERYTHING = Proposal(
    sex="male", age=65, annuity=9000, lump_sum=2000, death_benefit=5000, maturity_benefit=3000
)
CONTRACTS = {
    "for life": {},
    "term": {"term": 15, "premium_term": 10},
    "end of cover": {"cover_term": 10, "term": 20},
    "loaded": {"medical_loading": 0.5, "term": 10},
}
EULER, RK4 = Stepping(Scheme.EULER, 1 / 12), Stepping(Scheme.RK4, 1 / 24)


def rich_basis(time):
    basis = simple_basis(
        FORCES,
        ages=(60, 90),
        time=time,
        lapse=Lapse(rates=(0.1, 0.06, 0.03)),
        expenses=Expenses(per_policy=25, premium_share=0.05, annuity_share=0.02, inflation=0.02),
    )
    later = simple_basis(FORCES | {"mild.active": 0.2}, ages=(60, 90)).transitions
    curve = Curve(maturities=(1, 5, 20), spots=(0.01, 0.02, 0.03))
    return replace(basis, curve=curve, phases=(Phase(3, later),))


def rich_product(frequency=None, timing="arrears"):
    multiple = {"mild": 0.5, "severe": 1}
    return product(
        premium={"states": ["active", "mild"], "frequency": frequency, "indexation": 0.01},
        annuity={
            "multiple": multiple,
            "frequency": frequency,
            "timing": timing,
            "indexation": 0.02,
        },
        lump_sum={"multiple": {"active": multiple, "mild": {"dead": 1}}, "indexation": 0.03},
        death_benefit={"states": ["active", "severe"], "indexation": 0.01},
        maturity={"states": ["active"]},
        cover={"waiting_months": 12},
    )


@pytest.mark.parametrize("terms", CONTRACTS.values(), ids=CONTRACTS)
@pytest.mark.parametrize("timing", ["arrears", "advance"])
@pytest.mark.parametrize(
    ("time", "frequency"), [(Time.ANNUAL, 1), *((Time.CONTINUOUS, f) for f in (4, "continuous"))]
)
def test_inception_annuities_equal_the_occupancy_sum(time, frequency, timing, terms):
    case = rich_basis(time), rich_product(frequency, timing), replace(EVERYTHING, **terms)
    assert astuple(price(*case, by_inception)) == pytest.approx(astuple(price(*case)), rel=1e-7)


@pytest.mark.parametrize("terms", CONTRACTS.values(), ids=CONTRACTS)
@pytest.mark.parametrize(
    ("frequency", "timing"), [(12, "arrears"), (2, "advance"), ("continuous", "arrears")]
)
def test_runge_kutta_agrees_with_the_engine_in_every_state(frequency, timing, terms):
    case = (
        rich_basis(Time.CONTINUOUS),
        rich_product(frequency, timing),
        replace(EVERYTHING, **terms),
    )
    stepped, exact = policy_values(*case, 800, [0, 4], RK4), policy_values(*case, 800, [0, 4])
    for column in ("pv_benefits", "pv_expenses", "pv_premiums"):
        assert stepped[column].to_list() == pytest.approx(exact[column].to_list(), rel=2e-5)


def test_euler_is_the_recursion_of_a_spreadsheet_with_a_short_last_step():
    mortality = np.linspace(0.01, 0.3, 30)
    basis = simple_basis({"active.dead": mortality}, ages=(60, 90), interest=np.expm1(0.04))
    reserve = 0.0
    for later, length in [(3.25, 0.25), *((t, 0.5) for t in np.arange(3, 0, -0.5))]:
        reserve -= length * (0.04 * reserve - mortality[int(later)] * (1000 - reserve))
    proposal = Proposal(sex="male", age=60, term=3.25, death_benefit=1000)
    found = price(basis, product(death_benefit={}), proposal, Stepping(Scheme.EULER, 0.5))
    assert found.single_premium == pytest.approx(reserve, rel=1e-12)


def test_a_continuous_contract_takes_steps_that_do_not_divide_a_year():
    contract = product(premium={"frequency": "continuous"}, death_benefit={})
    proposal = Proposal(sex="male", age=60, term=6, death_benefit=1000)
    found = price(simple_basis({"active.dead": 0.1}), contract, proposal, Stepping(Scheme.EULER, 2))
    assert (found.single_premium, found.level_premium) == pytest.approx((1000 * (1 - 0.8**3), 100))


@pytest.mark.parametrize(("scheme", "order"), [(Scheme.EULER, 1), (Scheme.RK4, 4)])
def test_halving_the_step_cuts_the_error_by_the_schemes_order(scheme, order):
    basis = simple_basis({"active.dead": 0.2})
    proposal = Proposal(sex="male", age=60, term=5, death_benefit=1)
    errors = [
        price(basis, product(death_benefit={}), proposal, Stepping(scheme, step)).single_premium
        + np.expm1(-1)
        for step in (0.25, 0.125)
    ]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.05)


@pytest.mark.parametrize("scheme", Scheme)
def test_a_step_too_long_for_old_age_intensities_is_refused_by_age(scheme):
    basis = simple_basis({"active.dead": [0.5, 0.5, 50]}, ages=(100, 103))
    case = basis, product(death_benefit={}), Proposal(sex="male", age=100, death_benefit=1)
    with pytest.raises(InputError, match=r"unstable from age 10[12]"):
        price(*case, Stepping(scheme, 1 / 12))
    assert price(*case, Stepping(scheme, 0.01)).single_premium == pytest.approx(1)


@pytest.mark.parametrize(
    ("method", "sections", "named"),
    [
        (EULER, {"annuity": {"multiple": {"mild": 1}, "deferred_months": 3}}, "deferred_months"),
        (by_inception, {"annuity": {"multiple": {"mild": 1}, "max_months": 9}}, "max_months"),
        (Stepping(Scheme.RK4, 0.1), {"premium": {}}, "miss an instalment"),
    ],
)
def test_a_term_that_a_method_cannot_honour_is_refused_by_name(method, sections, named):
    with pytest.raises(InputError, match=named):
        price(simple_basis(FORCES, ages=(60, 90)), product(**sections), EVERYTHING, method)


def test_duration_rates_and_annual_time_are_not_stepped_through():
    for basis, named in [
        (simple_basis({"active.dead": 0.1}, bands=(0, 1)), "duration"),
        (simple_basis({"active.dead": 0.1}, time=Time.ANNUAL), "annual time"),
    ]:
        with pytest.raises(InputError, match=named):
            price(basis, product(death_benefit={}), EVERYTHING, EULER)
