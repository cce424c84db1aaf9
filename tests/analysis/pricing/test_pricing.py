from dataclasses import replace
from math import exp, log

import numpy as np
import pytest

from tests.reference.simple import product, simple_basis
from valuation.analysis.pricing.policy_values import policy_values
from valuation.analysis.pricing.premiums import price, tariff
from valuation.analysis.pricing.proposal import Proposal
from valuation.analysis.pricing.scenario_prices import scenario_tariffs
from valuation.errors import InputError
from valuation.model.basis import Expenses, Lapse, Time
from valuation.model.curve import Curve
from valuation.model.scenario import Scenario

FORCE, INTEREST = 0.02, 0.03
DELTA = log(1 + INTEREST)
LIFE = simple_basis({"active.dead": FORCE}, interest=INTEREST)
TERM_COVER = product(premium={"frequency": "continuous"}, death_benefit={})
MAN = Proposal(sex="male", age=40, term=20, death_benefit=10_000)


def annuity(force, years=20):
    return (1 - exp(-force * years)) / force


def test_level_premium_of_term_cover_is_the_cost_of_a_years_deaths():
    found = price(LIFE, TERM_COVER, MAN)
    assert found.level_premium == pytest.approx(10_000 * FORCE)
    assert found.single_premium == pytest.approx(10_000 * FORCE * annuity(FORCE + DELTA))
    assert found.premium_annuity == pytest.approx(annuity(FORCE + DELTA))


def test_monthly_premiums_are_due_in_advance_for_the_premium_term():
    monthly = product(premium={}, death_benefit={})
    found = price(LIFE, monthly, replace(MAN, premium_term=5))
    due = np.exp(-(FORCE + DELTA) * np.arange(60) / 12).sum() / 12
    assert found.level_premium == pytest.approx(10_000 * FORCE * annuity(FORCE + DELTA) / due)


def test_gross_premiums_bear_every_expense_and_net_ones_none():
    basis = replace(LIFE, expenses=Expenses(per_policy=30, premium_share=0.05))
    found = price(basis, TERM_COVER, MAN)
    assert found.level_premium == pytest.approx((200 + 30) / 0.95)
    assert found.single_premium == pytest.approx((200 + 30) * annuity(FORCE + DELTA) / 0.95)
    assert found.net_level_premium == pytest.approx(200)
    assert found.net_single_premium == pytest.approx(200 * annuity(FORCE + DELTA))


def test_only_a_policy_with_level_premiums_lapses():
    basis = replace(LIFE, lapse=Lapse(rates=(0.1,)))
    found = price(basis, TERM_COVER, MAN)
    assert found.premium_annuity == pytest.approx(annuity(FORCE + DELTA - log(0.9)))
    assert found.single_premium == pytest.approx(200 * annuity(FORCE + DELTA))


def test_a_single_premium_pays_for_its_own_refund():
    basis = simple_basis({"active.ill": 0.1, "ill.dead": 0.3})
    cover = {"waiting_months": 12, "refund_premiums": True}
    lump_sum = product(lump_sum={"multiple": {"active": {"ill": 1}}}, cover=cover)
    found = price(basis, lump_sum, Proposal(sex="male", age=40, term=5, lump_sum=1000))
    refunded, paid = 1 - exp(-0.1), exp(-0.1) - exp(-0.5)
    assert found.single_premium == pytest.approx(1000 * paid / (1 - refunded))
    assert found.level_premium is None


def test_a_unisex_premium_balances_the_mix_and_is_not_the_mean_of_two():
    rates = LIFE.transitions.intensities.copy()
    rates[1] /= 2
    basis = replace(LIFE, transitions=replace(LIFE.transitions, intensities=rates))
    found = price(basis, TERM_COVER, replace(MAN, sex="unisex", male_share=0.3))
    men, women = 0.3 * annuity(FORCE + DELTA), 0.7 * annuity(FORCE / 2 + DELTA)
    assert found.single_premium == pytest.approx(200 * men + 100 * women)
    assert found.level_premium == pytest.approx((200 * men + 100 * women) / (men + women))


def test_a_tariff_has_each_age_in_the_order_asked():
    ages = [90, 40, 62.5]
    prices = tariff(LIFE, TERM_COVER, replace(MAN, term=None), ages)
    survive = [exp(-(FORCE + DELTA) * (110 - age)) for age in ages]
    covers = [FORCE * annuity(FORCE + DELTA, 110 - age) for age in ages]
    assert prices["age"].to_list() == ages
    assert prices["single_premium"].to_list() == pytest.approx(10_000 * np.add(survive, covers))


def test_a_premium_that_never_falls_due_is_refused():
    basis = simple_basis({"active.dead": 0.1, "ill.dead": 0.3})
    with pytest.raises(InputError, match="never falls due"):
        price(basis, product(premium={"states": ["ill"]}, death_benefit={}), MAN)


@pytest.mark.parametrize(
    "changes",
    [
        {"sex": "man"},
        {"sex": "unisex"},
        {"male_share": 0.5},
        {"sex": "unisex", "male_share": 40},
        {"term": 0},
        {"premium_term": float("nan")},
        {"age": 17},
        {"age": 110},
        {"death_benefit": -1},
        {"death_benefit": float("nan")},
    ],
)
def test_a_proposal_that_makes_no_sense_is_refused(changes):
    with pytest.raises(InputError):
        price(LIFE, TERM_COVER, replace(MAN, **changes))


@pytest.mark.parametrize("time", Time)
def test_the_reserve_at_issue_is_nil_at_the_level_premium(time):
    basis = simple_basis(
        {"active.ill": 0.03, "active.dead": 0.01, "ill.active": 0.1, "ill.dead": 0.2},
        interest=0.02,
        time=time,
        lapse=Lapse(rates=(0.1, 0.05)),
        expenses=Expenses(per_policy=20, premium_share=0.1, annuity_share=0.02, inflation=0.03),
    )
    care = product(
        premium={"indexation": 0.02},
        annuity={"multiple": {"ill": 1}},
        cover={"waiting_months": 24, "refund_premiums": True},
    )
    proposal = Proposal(sex="female", age=55, annuity=9000, premium_term=15)
    premium = price(basis, care, proposal).level_premium
    assert policy_values(basis, care, proposal, premium)["reserve"][0] == pytest.approx(0, abs=1e-6)


def test_a_later_reserve_uses_that_years_levels_lapses_and_forward_rates():
    basis = replace(
        LIFE,
        curve=Curve(maturities=(10, 30), spots=(0.01, 0.03)),
        lapse=Lapse(rates=(0.3, 0.2, 0.05)),
        expenses=Expenses(per_policy=30, inflation=0.02),
    )
    indexed = product(premium={"frequency": 1, "indexation": 0.04}, death_benefit={})
    found = policy_values(basis, indexed, MAN, 150, [12]).row(0, named=True)
    force = FORCE - log(0.95) + (30 * log(1.03) - 10 * log(1.01)) / 20
    premiums = sum(150 * 1.04 ** (12 + year) * exp(-force * year) for year in range(8))
    assert found["pv_premiums"] == pytest.approx(premiums)
    assert found["pv_benefits"] == pytest.approx(200 * annuity(force, 8))
    assert found["pv_expenses"] == pytest.approx(
        30 * 1.02**12 * annuity(force - log(1.02), 8), 1e-4
    )


def test_after_cover_has_ended_only_a_claim_has_a_reserve():
    basis = simple_basis({"active.ill": 0.1, "ill.dead": 0.3})
    care = product(premium={}, annuity={"multiple": {"ill": 1}, "frequency": "continuous"})
    proposal = Proposal(sex="male", age=40, annuity=1000, term=20, cover_term=5)
    reserves = policy_values(basis, care, proposal, 500, [8])["reserve"]
    assert reserves.to_list() == pytest.approx([0, 1000 * annuity(0.3, 12)])


def test_there_is_no_reserve_beyond_the_term():
    with pytest.raises(InputError, match="not in force"):
        policy_values(LIFE, TERM_COVER, MAN, 200, [20])


def test_each_scenario_reprices_unless_it_has_no_price():
    def mortality(name, factor, **rest):
        return Scenario(name=name, shocks=[{"to": ["dead"], "factor": factor}], **rest)

    scenarios = [
        mortality("up", 1.1),
        mortality("down, if adverse", 0.8, adverse_only=True),
        mortality("elsewhere", 2, products=["other"]),
        Scenario(name="mass", lapse={"mass": 0.4}),
    ]
    found = scenario_tariffs(LIFE, TERM_COVER, MAN, [40], scenarios)
    assert found.prices["scenario"].to_list() == ["base", "up", "down, if adverse"]
    assert found.prices["level_premium"].to_list() == pytest.approx([200, 220, 200])
    assert found.prices["level_premium_change"].to_list() == pytest.approx([0, 0.1, 0])
    assert len(found.warnings) == 2
