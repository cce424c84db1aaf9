from dataclasses import replace
from datetime import date

import numpy as np
import polars as pl
import pytest

from tests.reference.simple import DATE, frame, on, policy, product, simple_basis, transitions_of
from tests.reference.solver import solve
from valuation.analysis.stress.scenario_sets import LEUNG_16, STANDARD
from valuation.analysis.stress.scenarios import stress
from valuation.analysis.stress.shocks import shocked
from valuation.errors import InputError
from valuation.model.basis import Expenses, Lapse, Time
from valuation.model.curve import Curve
from valuation.model.scenario import Scenario

FORCES = {"active.ill": 0.05, "active.dead": 0.02, "ill.active": 0.1, "ill.dead": 0.2}
AGES = np.arange(18, 110)
BASIS = simple_basis(FORCES, interest=0.03)
INCOME = product(premium={}, annuity={"multiple": {"ill": 1}})
LIFE = product(death_benefit={})
INSURED = policy(premium=500.0, annuity=10_000.0, end_date=on(20))


def scenario(**keys):
    return Scenario(name="test", **keys)


def stressed(shock, policies=(INSURED,), contract=INCOME, basis=BASIS):
    return stress([(basis, frame(policies))], {"simple": contract}, DATE, [shock]).results


def reserve(basis=BASIS, insured=INSURED, contract=INCOME):
    return solve(insured, contract, basis, DATE).reserve


def loaded(move, factor, **rest):
    return simple_basis(FORCES | {move: FORCES[move] * factor}, **{"interest": 0.03} | rest)


@pytest.mark.parametrize(
    ("shock", "basis"),
    [
        ({"from": "active", "to": "ill", "factor": 1.1}, loaded("active.ill", 1.1)),
        ({"kind": "recovery", "factor": 0.5}, loaded("ill.active", 0.5)),
        ({"kind": "claim-mortality", "factor": 2, "sex": "male"}, loaded("ill.dead", 2)),
        ({"kind": "claim-mortality", "factor": 2, "sex": "female"}, BASIS),
        (
            {"to": "ill", "factor": 2, "from_age": 65, "to_age": 69},
            loaded("active.ill", 1 + ((AGES >= 65) & (AGES < 70))),
        ),
        # The insured is 60 today, so the second and third projection years are ages 61 and 62.
        (
            {"to": "ill", "factor": 2, "from_year": 2, "to_year": 3},
            loaded("active.ill", 1 + ((AGES >= 61) & (AGES < 63))),
        ),
    ],
)
def test_a_scenario_equals_a_valuation_on_the_shocked_basis(shock, basis):
    result = stressed(scenario(shocks=[shock]))
    assert result["reserve"].item() == pytest.approx(reserve(basis), rel=1e-5)
    assert result["change"].item() == pytest.approx(reserve(basis) - reserve(), abs=0.1)


def test_a_shock_may_start_within_a_year_of_age_whose_force_is_rising():
    ages, rates = np.arange(60, 63), np.zeros((2, 1, 1, 2, 2, 2))
    slopes = rates.copy()
    rates[..., 0, 1], slopes[..., 0, 1] = [0.1, 0.3], 0.2
    rising = transitions_of(["active"], ages, rates, slopes)
    basis = replace(BASIS, transitions=rising, curve=Curve.flat(0))
    shock = scenario(shocks=[{"to": "dead", "factor": 2, "from_age": 60.5}])
    result = stressed(shock, [policy(death_benefit=1.0, end_date=on(1))], LIFE, basis)

    def hazard(years):
        return 0.1 * years + 0.1 * years**2

    total = 2 * hazard(365 / 365.25) - hazard(0.5)
    assert result["reserve"].item() == pytest.approx(1 - np.exp(-total), rel=1e-5)


def test_in_annual_time_a_shock_scales_the_probability_and_staying_takes_up_the_rest():
    basis = simple_basis({"active.dead": -np.log(0.9)}, time=Time.ANNUAL)
    shock = scenario(shocks=[{"to": "dead", "factor": 1.5}])
    result = stressed(shock, [policy(death_benefit=1000.0, end_date=on(2))], LIFE, basis)
    assert result["reserve"].item() == pytest.approx(150 + 0.85 * 150)


def test_an_impossible_probability_is_refused_with_its_state_and_ages():
    basis = simple_basis({"active.dead": np.where(AGES >= 100, 2, 0.1)}, time=Time.ANNUAL)
    with pytest.raises(InputError, match=r"scenario 'test'.*leaving active.*ages 100-109"):
        shocked(basis, scenario(shocks=[{"to": "dead", "factor": 1.5}]))


def test_a_capped_shock_stops_at_certainty_and_says_where():
    basis = simple_basis({"active.dead": np.where(AGES >= 100, 2, 0.1)}, time=Time.ANNUAL)
    capped = shocked(basis, scenario(shocks=[{"to": "dead", "factor": 1.5}], cap=True))
    assert capped.transitions.probabilities[0, 0, -1, 0] == pytest.approx([0, 1])
    assert "ages 100-109" in capped.provenance.warnings[0]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"shocks": [{"to": "il", "factor": 2}]}, "Did you mean 'ill'"),
        ({"shocks": [{"from": "dead", "factor": 2}]}, "names no transition"),
        ({"shocks": [{"to": "dead", "factor": 1e6}]}, "Lower the factor"),
        ({"lapse": {"shift": -0.1}}, "lapse would be impossible"),
        ({"interest": {"factor": 100}}, "curve would be impossible"),
        ({"products": ["simpel"]}, "Did you mean 'simple'"),
    ],
)
def test_a_scenario_that_does_not_fit_is_refused(keys, words):
    with pytest.raises(InputError, match=words):
        stressed(scenario(**keys))


def test_interest_lapses_expenses_and_indexation_are_shocked_together():
    costs = Expenses(per_policy=30, premium_share=0.05, inflation=0.02)
    basis = replace(BASIS, lapse=Lapse(rates=(0.1, 0.04)), expenses=costs)
    shock = scenario(
        interest={"shift": -0.01},
        lapse={"factor": 1.5},
        expenses={"factor": 2, "inflation_shift": 0.01},
        indexation={"shift": 0.02},
    )
    after = replace(
        basis,
        curve=Curve.flat(0.02),
        lapse=Lapse(rates=(0.15, 0.06)),
        expenses=Expenses(per_policy=60, premium_share=0.1, inflation=0.03),
    )
    expected = reserve(after, INSURED | {"indexation": 0.02})
    assert stressed(shock, basis=basis)["reserve"].item() == pytest.approx(expected, rel=1e-5)


def test_a_policys_own_rate_indexation_and_annuity_are_shocked_too():
    own = INSURED | {"technical_rate": 0.05, "indexation": 0.01, "annuity_ill": 1000.0}
    after = own | {"technical_rate": 0.04, "indexation": 0.03, "annuity_ill": 2000.0}
    shock = scenario(interest={"shift": -0.01}, indexation={"shift": 0.02}, annuity={"factor": 2})
    expected = reserve(insured=after)
    assert stressed(shock, [own])["reserve"].item() == pytest.approx(expected, rel=1e-5)


def test_a_shock_by_maturity_turns_a_technical_rate_into_a_curve():
    endowment, basis = product(maturity={}), simple_basis({"active.dead": 0})
    own = policy(maturity_benefit=1000.0, end_date=on(4), technical_rate=0.05)
    shock = scenario(interest={"factors": [[2, 2], [6, 1]]})
    result = stressed(shock, [own], endowment, basis)
    assert result["reserve"].item() == pytest.approx(1000 / 1.075**4)


def test_an_adverse_only_shock_is_chosen_policy_by_policy():
    both = product(death_benefit={}, maturity={})
    term = policy(death_benefit=1000.0, end_date=on(4))
    endowment = policy(policy_id="P2", maturity_benefit=5000.0, end_date=on(4))
    shock = scenario(shocks=[{"to": "dead", "factor": 2}], adverse_only=True)
    result = stressed(shock, [term, endowment], both, simple_basis({"active.dead": 0.1}))
    assert result["change"].item() == pytest.approx(1000 * (np.exp(-0.4) - np.exp(-0.8)))


def test_leung_has_sixteen_scenarios_with_m_the_worst_and_o_the_best():
    results = stress([(BASIS, frame([INSURED]))], {"simple": INCOME}, DATE, LEUNG_16).results
    change = dict(results.select("scenario", "change").iter_rows())
    assert "".join(change) == "ABCDEFGHIJKLMNOP"
    assert "".join(name for name in change if change[name] > 0) == "ADFGJLMN"
    assert (max(change, key=change.get), min(change, key=change.get)) == ("M", "O")


def test_each_product_takes_a_built_in_shock_on_its_own_claim_states():
    forces = {"active.mild": 0.1, "active.ill": 0.05, "mild.ill": 0.2, "ill.dead": 0.2}
    wide = product(annuity={"multiple": {"mild": 1, "ill": 1}})
    products = {"simple": INCOME, "wide": wide.model_copy(update={"name": "wide"})}
    policies = frame([INSURED, INSURED | {"policy_id": "P2", "product": "wide"}])
    results = stress([(simple_basis(forces), policies)], products, DATE, LEUNG_16[:1]).results
    expected = [
        reserve(simple_basis(forces | {"active.ill": 0.055, "mild.ill": 0.22})),
        reserve(simple_basis(forces | {"active.ill": 0.055, "active.mild": 0.11}), contract=wide),
    ]
    assert results["reserve"].to_list() == pytest.approx(expected, rel=1e-5)


def test_a_stream_of_books_on_two_bases_is_read_once_and_added_up():
    other, older = loaded("ill.dead", 2), INSURED | {"birth_date": date(1950, 5, 1)}
    books = iter([(BASIS, frame([INSURED])), (other, frame([older]))])
    results = stress(books, {"simple": INCOME}, DATE, STANDARD).results
    lower = [replace(basis, curve=Curve.flat(0.02)) for basis in (BASIS, other)]
    found = results.filter(pl.col("scenario") == "interest -1 point")["reserve"].item()
    assert found == pytest.approx(reserve(lower[0]) + reserve(lower[1], older), rel=1e-5)
