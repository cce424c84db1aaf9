"""A policy that cannot be valued stops the valuation, by name."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from tests.reference.simple import DATE, frame, on, policy, product, simple_basis
from valuation.engine.reserves import value_policies
from valuation.errors import InputError
from valuation.model.basis import Time

FORCES = {"active.ill": 0.3, "active.dead": 0.02, "ill.dead": 0.3}
ANNUITY = {"multiple": {"ill": 1}}
PLAIN = product(premium={}, annuity=ANNUITY)
ANNUAL = simple_basis(FORCES, time=Time.ANNUAL)
BANDED = FORCES | {"ill.dead": [[0.9], [0.3]]}


def refusal(basis, contract=PLAIN, **columns):
    """The error for three policies, of which the second has `columns`."""
    lives = [policy(policy_id=name, premium=100.0, annuity=1000.0) for name in ("A", "ODD", "C")]
    lives[1] |= columns
    with pytest.raises(InputError) as refused:
        value_policies(frame(lives), {contract.name: contract}, basis, DATE)
    assert all(fault.problem and fault.remedy for fault in refused.value.faults)
    return refused.value


def named(error):
    return {fault.policy_id for fault in error.faults}


@pytest.mark.parametrize("time", Time)
@pytest.mark.parametrize(
    "columns",
    [
        pytest.param({"birth_date": on(-17)}, id="younger than the table"),
        pytest.param({"birth_date": on(-111), "issue_date": on(-30)}, id="past the limiting age"),
        pytest.param({"issue_date": DATE + timedelta(1)}, id="issued after the date"),
        pytest.param({"product": "other"}, id="unknown product"),
        pytest.param({"state": "sick"}, id="unknown state"),
        pytest.param({"sex": "M"}, id="unknown sex"),
    ],
)
def test_only_the_policy_at_fault_is_named(columns, time):
    assert named(refusal(simple_basis(FORCES, time=time), **columns)) == {"ODD"}


def test_every_policy_at_fault_is_named_at_once():
    lives = [
        policy(policy_id="young", birth_date=on(-17)),
        policy(policy_id="fine"),
        policy(policy_id="early", issue_date=on(1)),
        policy(policy_id="old", birth_date=on(-111)),
    ]
    with pytest.raises(InputError) as refused:
        value_policies(frame(lives), {"simple": PLAIN}, simple_basis(FORCES), DATE)
    assert named(refused.value) == {"young", "early", "old"}


def test_faults_are_told_by_kind_and_then_in_the_order_of_the_rows():
    lives = [policy(policy_id=str(n), sex=("male", "female")[n % 2]) for n in range(200)]
    for number in (3, 4, 151, 198):
        lives[number]["birth_date"] = on(-111)
    lives[199]["issue_date"], lives[0]["annuity_ill"] = on(1), 5.0
    with pytest.raises(InputError) as refused:
        value_policies(frame(lives), {"simple": product()}, simple_basis(FORCES), DATE)
    assert [int(fault.policy_id) for fault in refused.value.faults] == [199, 3, 4, 151, 198, 0]


def test_a_life_is_worth_nothing_on_its_limiting_birthday_and_refused_a_day_later():
    basis, life = simple_basis(FORCES), policy(birth_date=on(-110), state="ill", annuity=1000.0)
    assert value_policies(frame([life]), {"simple": PLAIN}, basis, DATE)["reserve"][0] == 0
    assert named(refusal(basis, birth_date=on(-110, 12, 30))) == {"ODD"}


@pytest.mark.parametrize("time", Time)
@pytest.mark.parametrize("over", [{"state": "dead"}, {"end_date": DATE}, {"cover_end_date": DATE}])
def test_a_policy_that_is_over_is_worth_nothing_at_any_age(over, time):
    life = policy(birth_date=on(-115), issue_date=on(-40), premium=100.0, annuity=1000.0, **over)
    values = value_policies(frame([life]), {"simple": PLAIN}, simple_basis(FORCES, time=time), DATE)
    assert values.select("in_force", "reserve", "reserve_floored").row(0) == (False, 0, 0)


@pytest.mark.parametrize(
    ("basis", "terms"),
    [
        (simple_basis(FORCES), {"deferred_months": 3}),
        (simple_basis(FORCES), {"max_months": 60}),
        (simple_basis(BANDED, bands=(0, 1)), {}),
    ],
    ids=["deferred", "maximum", "bands"],
)
def test_a_claimant_needs_a_claim_date_where_duration_matters(basis, terms):
    error = refusal(basis, state="ill", **terms)
    assert named(error) == {"ODD"}
    assert "claim_date" in str(error)


@pytest.mark.parametrize("time", Time)
def test_a_sex_with_no_rates_is_refused(time):
    basis = simple_basis(FORCES, time=time)
    basis.transitions.intensities[1] = basis.transitions.probabilities[1] = np.nan
    error = refusal(basis, sex="female")
    assert [(fault.policy_id, fault.column) for fault in error.faults] == [("ODD", "sex")]


@pytest.mark.parametrize("time", Time)
def test_a_year_before_the_table_begins_is_refused(time):
    basis = simple_basis(FORCES, time=time)
    basis = replace(basis, transitions=replace(basis.transitions, first_year=DATE.year + 5))
    assert named(refusal(basis)) == {"A", "ODD", "C"}


@pytest.mark.parametrize(
    "sections",
    [
        {"annuity": {"multiple": {"sick": 1}}},
        {"premium": {"states": ["sick"]}},
        {"lump_sum": {"multiple": {"active": {"sick": 1}}}},
        {"death_benefit": {"states": ["sick"]}},
        {"maturity": {"states": ["sick"]}},
    ],
    ids=lambda sections: next(iter(sections)),
)
def test_a_product_state_that_the_basis_lacks_is_refused(sections):
    assert "sick" in str(refusal(simple_basis(FORCES), product(**sections)))


def test_every_unknown_name_is_counted():
    lives = frame([policy(policy_id=str(number), state=f"s{number}") for number in range(80)])
    with pytest.raises(InputError) as refused:
        value_policies(lives, {PLAIN.name: PLAIN}, simple_basis(FORCES), DATE)
    assert refused.value.count == 80
    assert str(refused.value).endswith("and 30 more.")


def test_an_annuity_for_a_state_that_the_basis_lacks_is_refused():
    assert "sick" in str(refusal(simple_basis(FORCES), annuity_sick=500.0))


@pytest.mark.parametrize(
    "columns",
    [
        {"premium_frequency": 12},
        {"annuity_frequency": 4},
        {"deferred_months": 3},
        {"max_months": 24},
        {"waiting_months": 6},
        {"end_date": on(5, 6, 30)},
        {"cover_end_date": on(5, 6, 30)},
        {"medical_loading": 10.0},
    ],
    ids=lambda columns: next(iter(columns)),
)
def test_annual_time_refuses_a_policy_term_that_it_cannot_honour(columns):
    error = refusal(ANNUAL, **columns)
    assert named(error) == {"ODD"}
    assert next(iter(columns)) in str(error)


@pytest.mark.parametrize(
    ("sections", "word"),
    [
        ({"premium": {"frequency": "continuous"}}, "frequency"),
        ({"annuity": ANNUITY | {"frequency": 12}}, "frequency"),
        ({"annuity": ANNUITY | {"deferred_months": 12}}, "deferred"),
        ({"annuity": ANNUITY | {"max_months": 60}}, "max"),
        ({"annuity": ANNUITY, "cover": {"waiting_months": 18}}, "waiting"),
    ],
)
def test_annual_time_refuses_a_product_term_that_it_cannot_honour(sections, word):
    assert word in str(refusal(ANNUAL, product(**sections)))


def test_annual_time_refuses_rates_by_claim_duration():
    assert "duration" in str(refusal(simple_basis(BANDED, bands=(0, 1), time=Time.ANNUAL)))
