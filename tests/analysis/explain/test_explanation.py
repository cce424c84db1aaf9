from datetime import date

import numpy as np
import polars as pl
import pytest

from tests.reference.cases import random_case, random_terms
from tests.reference.simple import DATE, frame, on, policy, product, simple_basis
from valuation.analysis.accuracy import AccuracyError
from valuation.analysis.explain import explanation
from valuation.analysis.explain.explanation import explain_policy
from valuation.errors import InputError
from valuation.model.basis import Lapse, Time
from valuation.model.periods import Period

DELTA = np.log(1.03)
FORCES = {"active.ill": 0.05, "active.dead": 0.02, "ill.dead": 0.25}
CARE = product(
    premium={"frequency": "continuous"},
    annuity={"multiple": {"ill": 1}, "frequency": "continuous"},
    lump_sum={"multiple": {"active": {"ill": 1}}},
    death_benefit={},
)
HOLDER = policy(premium=900, annuity=6000, lump_sum=2000, death_benefit=1000, end_date=on(12))


def explained(basis, contract, holder, period=Period.YEAR):
    return explain_policy(frame([holder]), {"simple": contract}, basis, DATE, period)


def claim_reserve(years_left):
    return (6000 + 0.25 * 1000) * -np.expm1(-(0.25 + DELTA) * years_left) / (0.25 + DELTA)


def test_occupancy_and_the_claim_reserve_follow_their_closed_forms():
    found = explained(simple_basis(FORCES, interest=0.03), CARE, HOLDER).side_by_side()[:-1]
    years = found["years"].to_numpy()
    ill = 0.05 / (0.25 - 0.07) * (np.exp(-0.07 * years) - np.exp(-0.25 * years))
    assert found["date"].to_list() == [on(year) for year in range(12)]
    assert found["probability_active"].to_numpy() == pytest.approx(np.exp(-0.07 * years))
    assert found["probability_ill"].to_numpy() == pytest.approx(ill)
    assert found["reserve_ill"].to_numpy() == pytest.approx(claim_reserve(12 - years))


def test_a_sum_at_risk_is_the_benefit_plus_the_change_in_reserve():
    found = explained(simple_basis(FORCES, interest=0.03), CARE, HOLDER, Period.MONTH)
    month = found.transitions.filter(date=date(2030, 6, 30))
    moves = {(row["from"], row["to"]): row for row in month.to_dicts()}
    reserve = claim_reserve((on(12) - date(2030, 6, 15)).days / 365.25)
    assert moves["ill", "dead"]["sum_at_risk"] == pytest.approx(1000 - reserve)
    assert moves["active", "ill"]["benefit"] == pytest.approx(2000)
    difference = moves["active", "ill"]["sum_at_risk"] - moves["active", "dead"]["sum_at_risk"]
    assert difference == pytest.approx(2000 + reserve - 1000)


def test_the_savings_premium_is_the_growth_of_the_reserve_beyond_interest():
    basis = simple_basis(FORCES, interest=0.03, lapse=Lapse(rates=(0.04,)))
    found = explained(basis, CARE, HOLDER, Period.MONTH)
    active = found.states.filter(state="active")[:-1]
    years, reserve = found.periods["years"].to_numpy()[:-1], active["reserve"].to_numpy()
    present = np.convolve(active["probability"], [0.5, 0.5], "valid")
    growth = np.diff(reserve) - DELTA * np.convolve(reserve, [0.5, 0.5], "valid") * np.diff(years)
    # A month's middle is a whole day, and may be half a day early.
    assert active["savings_premium"].to_numpy()[1:] == pytest.approx(present * growth, abs=0.02)


def test_annual_risk_and_savings_premiums_are_those_of_the_recursion():
    basis = simple_basis({"active.dead": -np.log(0.9)}, interest=0.05, time=Time.ANNUAL)
    holder = policy(death_benefit=1000, end_date=on(2))
    found = explained(basis, product(death_benefit={}), holder).periods
    later = 100 / 1.05
    now = (100 + 0.9 * later) / 1.05
    assert found["risk_premium"].to_list() == pytest.approx([0, 0.1 * (1000 - later), 0.9 * 100])
    assert found["savings_premium"].to_list() == pytest.approx([0, later - 1.05 * now, -0.9 * 100])
    assert found["timing"].to_list() == pytest.approx([0, 0, 0], abs=1e-9)


def test_a_maturity_benefit_is_saved_for_and_is_no_risk():
    holder = policy(maturity_benefit=1000, end_date=on(3))
    found = explained(simple_basis({"active.dead": 0.0}), product(maturity={}), holder)
    assert found.transitions.is_empty()
    assert found.periods["savings_premium"].to_list() == pytest.approx([0, 0, 0, -1000])


@pytest.mark.parametrize("time", Time)
def test_the_discounted_cash_flows_add_up_to_the_reserve_whatever_the_terms(time):
    checked = 0
    for seed in range(24):
        terms = random_terms(seed, time)
        case = random_case(seed, terms, time, policies=2, years=12)
        if len(case.basis.states.living) * (1 + ("once" in terms)) > 4:
            continue
        policies, *rest = case.arguments
        for row, exact in enumerate(case.solve()):
            found, checked = explain_policy(policies[row], *rest), checked + 1
            periods = found.periods
            margin = case.tolerance(case.policies[row]) * exact.sum() + 0.01
            rebuilt = (periods["net_outgo"] + periods["timing"]) * periods["discount_factor"]
            assert rebuilt.sum() == pytest.approx(exact @ [1, 1, -1], abs=margin), seed
            assert rebuilt.sum() == pytest.approx(found.values["reserve"], abs=margin), seed
            assert found.accuracy == pytest.approx(margin, rel=0.01), seed
            assert periods["reserve"][0] == pytest.approx(rebuilt.sum(), abs=0.01), seed
            assert periods["in_force"][-1] == 0
            chances = found.states.group_by("date").agg(pl.col("probability").sum())["probability"]
            assert chances.to_numpy() == pytest.approx(found.inputs["policy"]["in_force"] * 1.0)
            assert (
                found.side_by_side().select(pl.exclude("date").is_nan().any()).sum_horizontal()[0]
                == 0
            )
    assert checked > 15


@pytest.mark.parametrize(("deferred", "share"), [(0, 0.0005), (3, 0.002)])
@pytest.mark.parametrize("times_the_promise", [0.8, -0.8, 1.2, -1.2])
def test_short_cuts_are_shown_within_the_promised_accuracy_and_refused_beyond_it(
    monkeypatch, deferred, share, times_the_promise
):
    case = simple_basis(FORCES, interest=0.03), CARE, HOLDER | {"deferred_months": deferred}
    values, engine = explained(*case).values, explanation.value_policies
    error = times_the_promise * share * (values["pv_benefits"] + values["pv_premiums"])
    wrong = pl.col("reserve") + error
    monkeypatch.setattr(explanation, "value_policies", lambda *a: engine(*a).with_columns(wrong))
    if abs(times_the_promise) < 1:
        assert explained(*case).short_cuts == pytest.approx(error, rel=0.2)
    else:
        with pytest.raises(AccuracyError, match="promised accuracy"):
            explained(*case)


@pytest.mark.parametrize("change", [{"state": "dead"}, {"end_date": DATE}])
def test_a_policy_that_is_not_in_force_has_no_periods(change):
    found = explained(simple_basis(FORCES), CARE, HOLDER | change | {"issue_date": on(-3)})
    assert found.inputs["policy"]["in_force"] is False
    assert found.side_by_side().select("date", "reserve").rows() == [(DATE, 0)]


def test_annual_time_is_not_explained_by_month():
    with pytest.raises(InputError, match="has no months"):
        explained(simple_basis(FORCES, time=Time.ANNUAL), product(), policy(), Period.MONTH)
