"""What treaties cede: in a provision, a run-off and scenarios."""

from dataclasses import replace
from datetime import date

import polars as pl
import pytest

from tests.reference.simple import DATE, frame, policy, product, simple_basis
from valuation.analysis.provisions.treaties import Cession
from valuation.analysis.runoff.entrants import Entrants, run_off_with_entrants
from valuation.analysis.runoff.in_force import run_off
from valuation.analysis.stress.scenarios import stress
from valuation.engine.reserves import value_policies
from valuation.model.basis import Expenses, Lapse
from valuation.model.scenario import Scenario
from valuation.model.treaty import Treaty

SUMS = frame(
    [
        policy(annuity=annuity, premium=premium, issue_date=date(year, 3, 1))
        for annuity, premium, year in ((25e3, 200.0, 2019), (50e3, 300.0, 2020), (1e5, 500.0, 2021))
    ]
)
QUOTA = Treaty(name="quota", share=0.3, commission=0.1)
SURPLUS = Treaty(name="surplus", retention=10_000, capacity=40_000, commission=0.2)
BASIS = simple_basis(
    {"active.sick": 0.02, "active.dead": 0.03, "sick.dead": 0.3},
    interest=0.03,
    ages=(50, 80),
    lapse=Lapse(rates=(0.05,)),
    expenses=Expenses(per_policy=50, premium_share=0.05),
)
PRODUCTS = {
    "simple": product(
        premium={}, annuity={"multiple": {"sick": 1}}, surrender={"paid": True, "value": 2e5}
    )
}


@pytest.mark.parametrize(
    ("treaties", "ceded"),
    [
        ([QUOTA], [60, 90, 150]),
        ([SURPLUS], [120, 240, 200]),
        ([SURPLUS, QUOTA], [120 + 24, 240 + 18, 200 + 90]),
        ([QUOTA, SURPLUS], [60 + 60, 90 + 150, 150 + 200]),
        ([Treaty(name="open", retention=50_000)], [0, 0, 250]),
        ([Treaty(name="other", share=1, products=["other"])], [0, 0, 0]),
        (
            [Treaty(name="day", share=1, issued_from="2020-03-01", issued_to="2020-03-01")],
            [0, 300, 0],
        ),
    ],
)
def test_treaties_cede_the_premiums_of_hmrcs_manual_each_from_what_is_left(treaties, ceded):
    """The first two are GIM8040 and GIM8050."""
    assert Cession.of(SUMS, treaties).share * SUMS["premium"].to_numpy() == pytest.approx(ceded)


def ceded_by_hand(basis):
    """The surplus takes 60%, 80% and 40%, and the quota 30% of the rest."""
    values = value_policies(SUMS, PRODUCTS, basis, DATE).iter_rows(named=True)
    return sum(
        share * (one["pv_benefits"] - (1 - commission) * one["pv_premiums"])
        for one, first in zip(values, (0.6, 0.8, 0.4), strict=True)
        for share, commission in ((first, 0.2), (0.3 * (1 - first), 0.1))
    )


def test_the_ceded_run_off_pays_out_the_ceded_reserve():
    rows = run_off([(BASIS, SUMS)], PRODUCTS, DATE, treaties=[SURPLUS, QUOTA])
    today, expected = rows.filter(period_end=DATE), ceded_by_hand(BASIS)
    assert today["ceded_reserve"].sum() == pytest.approx(expected, rel=1e-4)
    assert rows["ceded_pv_net_outgo"].sum() == pytest.approx(expected, rel=1e-4)
    assert today["net_reserve"].sum() == pytest.approx(today["reserve"].sum() - expected, rel=1e-3)
    gross = run_off([(BASIS, SUMS)], PRODUCTS, DATE)
    assert rows.select(gross.columns).equals(gross)


def test_a_quota_takes_its_share_of_every_flow_of_new_business_too():
    sales = Entrants([(BASIS, SUMS)], years=2)
    rows = run_off_with_entrants([(BASIS, SUMS)], PRODUCTS, DATE, sales, treaties=[QUOTA])
    for ceded, share in (("premiums", 0.3), ("commission", 0.03)):
        assert rows[f"ceded_{ceded}"].to_list() == pytest.approx(list(rows["premiums"] * share))
    assert rows["ceded_benefits"].to_list() == pytest.approx(list(rows["benefits"] * 0.3))


def test_the_reinsurer_shares_in_a_shock_but_not_in_one_to_expenses():
    scenarios = [
        Scenario(name="rates", interest={"shift": -0.01}),
        Scenario(name="costs", expenses={"factor": 2}),
        Scenario(name="everyone leaves", lapse={"mass": 1}),
    ]
    found = stress([(BASIS, SUMS)], PRODUCTS, DATE, scenarios, [SURPLUS, QUOTA]).results
    lower = replace(BASIS, curve=BASIS.curve.flat(0.02))
    surrenders = 2e5 * (0.72 + 0.86 + 0.58)
    expected = [ceded_by_hand(lower), ceded_by_hand(BASIS), surrenders]
    assert found["ceded_reserve"].to_list() == pytest.approx(expected)
    assert found["ceded_change"].to_list() == pytest.approx([one - expected[1] for one in expected])
    assert found.select((pl.col("change") - pl.col("ceded_change")).alias("net_change")).equals(
        found.select("net_change")
    )
