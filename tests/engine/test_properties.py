"""What must hold for any basis, product and portfolio."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from polars.testing import assert_frame_equal

from tests.reference.cases import ordinary_case, random_case, random_terms
from tests.reference.dates import add_months
from tests.reference.solver import Values
from valuation.engine.projection import last_date, project_policies
from valuation.engine.reserves import value_policies
from valuation.model.basis import Expenses, Time
from valuation.model.policies import AMOUNTS, state_annuity_columns

POLICIES = 12
ROUNDING = {"rel": 1e-9, "abs": 1e-6}
# A smaller seed is no simpler a case, so there is nothing to shrink.
few_examples = settings(max_examples=12, phases=[Phase.generate])


def cases(time=None, without=frozenset()):
    return st.builds(
        lambda seed, time: random_case(seed, random_terms(seed, time) - without, time, POLICIES, 6),
        st.integers(0, 10**6),
        st.sampled_from(Time) if time is None else st.just(time),
    )


def present_values(policies, *rest):
    return value_policies(policies, *rest).select(Values._fields).to_numpy()


def project(case, months, groups=None):
    policies, products, basis, date = case.arguments
    last = last_date(policies, basis, date)
    ends = add_months(date, months * np.arange(1, (last - date).days // (28 * months) + 2))
    groups = np.arange(POLICIES) if groups is None else groups
    return project_policies(policies, products, basis, date, ends.tolist(), groups)


@few_examples
@given(cases(Time.ANNUAL), st.lists(st.floats(0.1, 10), min_size=8, max_size=8))
def test_annual_values_are_linear_in_the_amounts(case, weights):
    assert_linear(case, weights)


def test_continuous_values_are_linear_in_the_amounts():
    for seed in range(210, 220):
        assert_linear(random_case(seed, random_terms(seed), policies=POLICIES, years=6), [0.1] * 8)


def test_tabulated_values_are_linear_within_a_fifth_of_the_promised_accuracy():
    """The amounts weigh the estimate of error, and so can decide the resolution."""
    for seed in range(210, 214):
        case = ordinary_case(seed, random_terms(seed), policies=4)
        gross = present_values(*case.arguments).sum(axis=1).min()
        assert_linear(case, [0.1, 3.0] * 4, {"rel": 1e-9, "abs": 1e-4 * gross})


@pytest.mark.parametrize("seed", [600, 617, 630])
def test_a_policys_method_does_not_depend_on_the_amounts_and_dates_of_the_others(seed):
    policies, *rest = ordinary_case(seed, random_terms(seed), policies=24).arguments
    singly = pl.concat(value_policies(policies[row], *rest) for row in range(6))
    assert_frame_equal(singly, value_policies(policies, *rest)[:6], rel_tol=1e-14, abs_tol=0)


def assert_linear(case, weights, within=ROUNDING):
    policies, products, basis, date = case.arguments
    shares_only = Expenses(premium_share=0.05, annuity_share=0.02)
    rest = products, replace(basis, expenses=shares_only), date
    if "surrender_value" in policies:
        # A blank stands for the product's value, which is not scaled.
        policies = policies.with_columns(pl.col("surrender_value").fill_null(0))
    amounts = [name for name in dict.fromkeys([*AMOUNTS, "premiums_paid"]) if name in policies]
    amounts += state_annuity_columns(policies.columns).values()

    def scaled(factors):
        pairs = zip(amounts, np.resize(factors, len(amounts)), strict=True)
        return present_values(policies.with_columns(pl.col(a) * f for a, f in pairs), *rest)

    assert scaled(np.add(weights, 1)) == pytest.approx(scaled(weights) + scaled([1]), **within)


@few_examples
@given(cases(), st.permutations(range(POLICIES)), st.integers(3, POLICIES))
def test_the_order_of_rows_and_the_size_of_chunks_change_nothing(case, order, size):
    policies, *rest = case.arguments
    chunks = [present_values(chunk, *rest) for chunk in policies[order].iter_slices(size)]
    whole = present_values(policies, *rest)
    assert np.concatenate(chunks) == pytest.approx(whole[order], **ROUNDING)


@few_examples
@given(cases(without={"surrender", "surrender_share"}))
def test_the_reserve_is_outgo_less_premiums_and_its_floor_is_zero(case):
    values = value_policies(*case.arguments)
    benefits, expenses, premiums = values.select(Values._fields).to_numpy().T
    reserve = benefits + expenses - premiums
    assert values["policy_id"].to_list() == [policy["policy_id"] for policy in case.policies]
    assert min(benefits.min(), expenses.min(), premiums.min()) >= 0
    assert values["reserve"].to_numpy() == pytest.approx(reserve, **ROUNDING)
    assert values["reserve_floored"].to_numpy() == pytest.approx(reserve.clip(0), **ROUNDING)


@few_examples
@given(cases(), st.sampled_from([1, 3, 12]))
def test_backward_equals_forward(case, months):
    values, run_off = value_policies(*case.arguments), project(case, months)
    gross = values.select(Values._fields).to_numpy().sum(axis=1)
    allowed = gross * [case.tolerance(policy) for policy in case.policies] + 0.01
    reserve = values["reserve"].to_numpy()
    assert (abs(run_off.reserve[:, 0].sum(axis=1) - reserve) <= allowed).all()
    assert (abs(run_off.pv_net_outgo.sum(axis=(1, 2)) - reserve) <= allowed).all()


@few_examples
@given(cases(), st.sampled_from([1, 3, 12]))
def test_every_life_is_in_force_dead_lapsed_or_expired(case, months):
    run_off = project(case, months)
    living = run_off.policies[..., :-1].sum(axis=2)
    left = (run_off.deaths + run_off.lapses + run_off.expiries).sum(axis=2)
    assert living[:, 0] == pytest.approx(value_policies(*case.arguments)["in_force"].to_numpy() * 1)
    assert -np.diff(living) == pytest.approx(left[:, 1:], abs=1e-6)
    assert np.diff(run_off.policies[..., -1]) == pytest.approx(
        run_off.deaths.sum(axis=2)[:, 1:], abs=1e-6
    )
    assert living[:, -1] == pytest.approx(0, abs=1e-9)
