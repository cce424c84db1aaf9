from datetime import date

import numpy as np
import polars as pl
import pytest

from tests.reference.simple import DATE, frame, on, policy, product, simple_basis
from valuation.analysis.stress import solvency
from valuation.analysis.stress.shocks import shocked, shocked_curve
from valuation.analysis.stress.solvency import aggregate, risk_margin
from valuation.analysis.stress.solvency_losses import measure
from valuation.analysis.stress.solvency_rules import (
    RULES_2016,
    Risk,
    rules_on,
    with_fixed,
    with_taper,
)
from valuation.errors import InputError
from valuation.model.basis import Lapse
from valuation.model.curve import Curve

UP, DOWN = (scenario.interest for scenario in RULES_2016.interest)


def capital(basis, contract, *policies, fixed=()):
    products = {"simple": contract}
    rules = with_fixed(RULES_2016, products, fixed)
    return solvency.capital(
        measure([(basis, frame(policies))], products, DATE, [rules]).gross, rules
    )


def test_the_risk_margin_is_six_per_cent_of_the_discounted_capital():
    assert risk_margin([100, 80, 60], Curve.flat(0.02)) == pytest.approx(13.8883, abs=5e-5)


def test_from_30_january_2027_the_cost_is_lower_and_tapers_to_a_floor():
    assert rules_on(date(2027, 1, 29)).cost_of_capital.rate == 0.06
    cost = with_taper([rules_on(date(2027, 1, 30))], 0.6)[0].cost_of_capital
    assert risk_margin([100] * 3, Curve.flat(0), cost) == pytest.approx(4.75 * (1 + 0.6 + 0.5))


def test_the_taper_is_96_per_cent_from_2027_and_is_refused_before():
    cost = rules_on(date(2027, 3, 31)).cost_of_capital
    expected = 4.75 * (sum(0.96**t for t in range(17)) + 3 * 0.5)
    assert risk_margin([100] * 20, Curve.flat(0), cost) == pytest.approx(expected)
    with pytest.raises(InputError, match="no taper"):
        with_taper([rules_on(DATE)], 0.96)


def test_risks_are_aggregated_with_their_correlations():
    matrix = np.array(
        [
            [1, -0.25, 0.25, 0.25, 0, 0],
            [-0.25, 1, 0, 0.25, 0.25, 0.25],
            [0.25, 0, 1, 0.5, 0, 0],
            [0.25, 0.25, 0.5, 1, 0.5, 0.5],
            [0, 0.25, 0, 0.5, 1, 0],
            [0, 0.25, 0, 0.5, 0, 1],
        ]
    )
    amounts = np.array([2.0, 3, 5, 7, 11, 13])
    expected = np.sqrt(amounts @ matrix @ amounts)
    assert aggregate(dict(zip(Risk, amounts, strict=True))) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("rate", "shock", "maturity", "expected"),
    [
        (0.04, UP, 1, 0.068),
        (0.04, UP, 20, 0.0504),
        (0.01, UP, 1, 0.02),
        (0.04, DOWN, 1, 0.01),
        (0.04, DOWN, 55, 0.04 * (1 - 0.245)),
        (0.04, DOWN, 120, 0.032),
        (-0.005, DOWN, 5, -0.005),
    ],
)
def test_interest_is_shocked_by_maturity(rate, shock, maturity, expected):
    curve = shocked_curve(Curve.flat(rate), shock)
    assert curve.spots[curve.maturities.index(maturity)] == pytest.approx(expected)


def test_the_interest_shocks_agree_with_a_third_partys_table(samples):
    table = pl.read_csv(samples / "curves" / "sii_interest_shocks.csv").head(90)
    assert shocked_curve(Curve.flat(0.1), UP).spots[:90] == pytest.approx(0.1 + 0.1 * table["up"])
    lower = shocked_curve(Curve.flat(0.1), DOWN).spots[:90]
    assert lower == pytest.approx(0.1 - 0.1 * table["down"])


def test_lapses_fall_by_twenty_points_at_most():
    basis = simple_basis({"active.dead": 0.1}, lapse=Lapse(rates=(0.6, 0.1)))
    assert shocked(basis, RULES_2016.risks[Risk.LAPSE][1]).lapse.rates == pytest.approx((0.4, 0.05))


def test_incidence_rises_by_35_per_cent_for_a_year_and_then_by_25():
    basis = simple_basis({"active.ill": 0.1, "ill.dead": 0})
    lump_sum = product(lump_sum={"multiple": {"active": {"ill": 1}}})
    found = capital(basis, lump_sum, policy(lump_sum=1000.0, end_date=on(4)))
    assert found["disability"] == pytest.approx(1000 * (np.exp(-0.4) - np.exp(-0.135 - 0.375)))


def test_an_annuity_in_payment_needs_capital_for_longevity_and_revision():
    basis = simple_basis({"active.dead": 0.5})
    annuity = product(annuity={"multiple": {"active": 1}, "frequency": "continuous"})
    found = capital(basis, annuity, policy(annuity=1000.0))
    total = np.sqrt(500**2 + 80**2 + 2 * 0.25 * 500 * 80)
    expected = {"mortality": 0, "longevity": 500, "revision": 80, "slt health": total}
    assert {item: found[item] for item in expected} == pytest.approx(expected, rel=1e-6)
    assert found["risk margin"] == pytest.approx(0.06 * total / (1 - np.exp(-0.5)), rel=1e-3)
    assert capital(basis, annuity, policy(annuity=1000.0), fixed=["simple"])["revision"] == 0


def test_a_mass_lapse_loses_forty_per_cent_of_each_negative_reserve():
    basis = simple_basis({"active.dead": 0})
    contract = product(premium={"frequency": 1}, maturity={})
    asset = policy(premium=100.0, end_date=on(4))
    liability = asset | {"policy_id": "P2", "maturity_benefit": 1000.0}
    assert capital(basis, contract, asset, liability)["lapse"] == pytest.approx(0.4 * 300)
