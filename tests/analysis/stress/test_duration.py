from dataclasses import replace
from datetime import date

import numpy as np
import polars as pl
import pytest

from tests.reference.simple import DATE, frame, on, policy, product, simple_basis
from valuation.analysis.stress import duration
from valuation.analysis.stress.scenarios import stress
from valuation.errors import InputError
from valuation.model.basis import Expenses, Lapse, Time
from valuation.model.curve import Curve
from valuation.model.scenario import Scenario

KEYS = (1, 5, 10, 30)
ENDOWMENT = {"simple": product(maturity={})}


def measures(basis, products, book):
    return duration.durations(duration.derivatives([(basis, book)], products, DATE, KEYS), KEYS)


@pytest.mark.parametrize("rate", [0.0, 0.03, 0.08, -0.01])
def test_one_payment_has_the_duration_and_convexity_of_a_zero_coupon_bond(rate):
    book = frame([policy(maturity_benefit=1000.0, end_date=on(8, 2, 10))])
    found = measures(simple_basis({"active.dead": 0}, interest=rate), ENDOWMENT, book)
    t = (on(8, 2, 10) - DATE).days / 365.25
    assert found.total["duration"] == pytest.approx(t / (1 + rate), rel=2e-4)
    assert found.total["convexity"] == pytest.approx(t * (t + 1) / (1 + rate) ** 2, rel=5e-4)
    assert found.total["dv01"] == pytest.approx(0.1 * t * (1 + rate) ** (-t - 1), rel=2e-4)
    shares = found.key_rates["duration"].to_numpy() / found.total["duration"]
    assert shares == pytest.approx([0, (10 - t) / 5, (t - 5) / 5, 0], abs=1e-3)


def test_each_technical_rate_discounts_its_own_policies(monkeypatch):
    monkeypatch.setattr(duration, "_MOST_GROUPS", 2)
    rates = [0.01, None, 0.05, 0.01]
    book = frame(
        [
            policy(policy_id=f"P{n}", maturity_benefit=1e4, end_date=on(8), technical_rate=rate)
            for n, rate in enumerate(rates)
        ]
    )
    found = measures(simple_basis({"active.dead": 0}, interest=0.02), ENDOWMENT, book)
    assert found.total["dv01"] == pytest.approx(sum(8 * (1 + (r or 0.02)) ** -9 for r in rates))


def test_a_reserve_of_nil_has_no_duration():
    book = frame([policy(maturity_benefit=0.0, end_date=on(8))])
    found = measures(simple_basis({"active.dead": 0}), ENDOWMENT, book)
    assert found.total == {"reserve": 0, "dv01": 0, "duration": None, "convexity": None}


@pytest.mark.parametrize(("time", "count"), [(Time.CONTINUOUS, 200), (Time.ANNUAL, 5)])
def test_the_sensitivities_of_a_book_agree_with_revaluations(time, count):
    forces = {"active.ill": 0.02, "active.dead": 0.03, "ill.dead": 0.2}
    basis = simple_basis(forces, time=time, lapse=Lapse(rates=(0.02,)))
    maturities = np.arange(1, 61)
    curve = Curve(
        maturities=maturities.tolist(), spots=(0.01 + 0.006 * np.log(maturities)).tolist()
    )
    basis = replace(basis, curve=curve, expenses=Expenses(per_policy=30, inflation=0.02))
    annuity = {"multiple": {"ill": 1}, "frequency": 1 if time is Time.ANNUAL else 12}
    products = {"simple": product(premium={"frequency": 1}, annuity=annuity)}
    book = frame(
        [
            policy(
                policy_id=f"P{n}",
                birth_date=date(1950 + n % 3, 1 + n % 12, 9),
                issue_date=date(2020, 1 + n % 5, 20),
                premium=300.0,
                annuity=12_000.0,
            )
            for n in range(count)
        ]
    )
    step, quarters = 0.001, np.arange(1, 161) / 4
    shapes = [np.interp(quarters, KEYS, one) for one in (np.ones(len(KEYS)), *np.eye(len(KEYS)))]
    scenarios = [
        Scenario(name=f"{n} {by}", interest={"shifts": np.c_[quarters, by * shape].tolist()})
        for n, shape in enumerate(shapes)
        for by in (step, -step)
    ]
    revalued = stress([(basis, book)], products, DATE, scenarios)
    up, down = revalued.results["change"].to_numpy().reshape(-1, 2).T
    reserve, found = revalued.base["simple"], measures(basis, products, book)
    durations = (down - up) / (2 * step * reserve)
    assert found.total["reserve"] == pytest.approx(reserve, rel=1e-4)
    assert found.total["duration"] == pytest.approx(durations[0], rel=5e-4)
    assert found.total["convexity"] == pytest.approx((up + down)[0] / step**2 / reserve, rel=2e-3)
    # Annual time interpolates between anniversaries, which blurs each payment's date by a year.
    years = 0.01 if time is Time.ANNUAL else 0.003
    assert found.key_rates["duration"].to_numpy() == pytest.approx(durations[1:], abs=years)
    assert found.key_rates.select(pl.sum("dv01")).item() == pytest.approx(found.total["dv01"])


@pytest.mark.parametrize("keys", [(), (5, 1), (0, 1), (1, 200), (float("nan"),)])
def test_key_rates_must_rise(keys):
    with pytest.raises(InputError, match="not key rates"):
        duration.derivatives([], {}, DATE, keys)
