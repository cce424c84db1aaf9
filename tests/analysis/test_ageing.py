from datetime import date

import polars as pl
import pytest

from tests.reference.simple import DATE, frame, on, policy, product, simple_basis
from valuation.analysis.ageing import basis_after, indexed, made_paid_up, plus_months, reissued
from valuation.model.basis import Expenses, Time
from valuation.model.policies import HISTORY

FORCES = {"active.ill": 0.05, "active.dead": 0.02, "ill.active": 0.1, "ill.dead": 0.2}
BASIS = simple_basis(FORCES)
# Aged 54 at issue, and 60 on DATE. The anniversaries fall on 30 June.
INSURED = policy(issue_date=on(-5, 6, 30), premium=1200.0, annuity=1000.0, lump_sum=500.0)
BENEFITS = {
    "annuity": {"multiple": {"ill": 1}, "indexation": 0.01, "claim_indexation": 0.05},
    "lump_sum": {"multiple": {"active": {"ill": 1}}, "indexation": 0.02},
}
SCALE = [[3, 0.2], [13, 0.7]]


def carried(row, end, outcome=None, start=DATE, **sections):
    products, outcomes = {"simple": product(**sections)}, outcome and frame([outcome])
    return indexed(frame([row]), products, BASIS, start, end, outcomes).row(0, named=True)


@pytest.mark.parametrize(
    ("day", "months", "later"),
    [
        (date(2024, 1, 31), 1, date(2024, 2, 29)),
        (date(2024, 2, 29), 12, date(2025, 2, 28)),
        (date(2025, 2, 28), 1, date(2025, 3, 28)),
        (date(2025, 3, 31), -13, date(2024, 2, 29)),
        (date(1980, 2, 29), 1440, date(2100, 2, 28)),
        (date(2025, 3, 31), None, None),
        (None, 1, None),
    ],
)
def test_months_on_from_a_date_keep_its_day_or_stop_at_the_months_end(day, months, later):
    moved = plus_months(pl.lit(day, pl.Date), pl.lit(months, pl.Int32))
    assert pl.select(moved).item() == later


def test_a_premium_follows_tariff_and_revisions_and_adds_to_those_paid_either_way():
    premium = {
        "indexation": 0.02,
        "tariff": [[58, 100], [61, 150]],
        "revisions": [{"from": on(1, 1, 1), "factor": 1.1}],
    }
    row = INSURED | {"premiums_paid": 5000.0}
    later = carried(row, on(2), premium=premium)
    second, third = 1200 * 1.02 * 1.1, 1200 * 1.02**2 * 1.1 * 1.5
    assert later["premium"] == pytest.approx(third)
    assert later["premiums_paid"] == pytest.approx(5000 + 500 + second + third * 7 / 12)
    back = carried(later, DATE, start=on(2), premium=premium)
    assert (back["premium"], back["premiums_paid"]) == pytest.approx((1200, 5000))


@pytest.mark.parametrize(
    ("claim", "outcome", "rise"),
    [
        (None, None, 1.01**3),
        (on(-2), None, 1.05**3),
        (None, {"state": "ill", "claim_date": on(2, 6, 30)}, 1.01 * 1.05**2),
        (None, {"state": "ill", "claim_date": on(2, 7, 1)}, 1.01**2 * 1.05),
        (on(-2), {"state": "active"}, 1.01**5 / 1.05**2),
        (on(-2), {"state": "ill", "claim_date": on(2)}, 1.01**4 / 1.05),
    ],
)
def test_an_annuity_rises_faster_in_claim_and_falls_back_on_recovery(claim, outcome, rise):
    row = INSURED | {"state": "ill" if claim else "active", "claim_date": claim}
    later = carried(row | {"annuity_ill": 300.0}, on(3), outcome and policy(**outcome), **BENEFITS)
    assert (later["annuity"], later["annuity_ill"]) == pytest.approx((1000 * rise, 300 * rise))
    assert later["lump_sum"] == pytest.approx(500 * 1.02**3)
    back = carried(later | (outcome or {}), DATE, row, on(3), **BENEFITS)
    assert back["annuity"] == pytest.approx(1000)


@pytest.mark.parametrize(
    ("is_indexed", "claim", "rise"),
    [(True, None, 1.01**3), (False, None, 1.01), (False, on(2), 1.01 * 1.05)],
)
def test_paid_up_cover_keeps_its_share_and_stays_level_unless_indexed(is_indexed, claim, rise):
    sections = BENEFITS | {"premium": {}, "paid_up": {"scale": SCALE, "indexed": is_indexed}}
    products = {"simple": product(**sections)}
    row = made_paid_up(frame([INSURED]), products, BASIS, pl.lit(on(1))).row(0, named=True)
    later = carried(row, on(3), claim and policy(state="ill", claim_date=claim), **sections)
    assert (later["premium"], later["lump_sum"], later["paid_up_date"]) == (0, 0, on(1))
    assert later["annuity"] == pytest.approx(1000 * 0.35 * rise)


@pytest.mark.parametrize(("time", "share"), [(Time.CONTINUOUS, 0.35), (Time.ANNUAL, 0.4)])
def test_only_a_dated_lapse_of_a_paying_policy_is_made_paid_up(time, share):
    products = {"simple": product(**BENEFITS, paid_up={"scale": SCALE})}
    rows = frame([INSURED, INSURED, INSURED | {"paid_up_date": on(-1)}])
    dates = pl.lit(pl.Series([on(1), None, on(1)]))
    found = made_paid_up(rows, products, simple_basis(FORCES, time=time), dates)
    assert found["annuity"].to_list() == pytest.approx([1000 * share, 1000, 1000])
    assert found["paid_up_date"].to_list() == [on(1), None, on(-1)]


@pytest.mark.parametrize(("own", "value"), [({}, 400), ({"surrender_value": 900.0}, 900)])
def test_a_surrender_value_is_indexed_whether_the_policys_or_the_products(own, value):
    later = carried(INSURED | own, on(2), surrender={"value": 400, "indexation": 0.03})
    assert later["surrender_value"] == pytest.approx(value * 1.03**2)


def test_every_expense_amount_inflates_at_its_products_own_rate():
    amounts = {"per_policy": 10, "per_claim": 20, "in_claim": 30, "acquisition": 40}
    own = {"dear": {"per_claim": 50}, "fast": {"inflation": 0.1}}
    expenses = Expenses(**amounts, inflation=0.02, first_year_share=0.4, products=own)
    later = basis_after(simple_basis(FORCES, expenses=expenses), 2).expenses
    assert later.in_claim == pytest.approx(30 * 1.02**2)
    assert later.of("dear").per_claim == pytest.approx(50 * 1.02**2)
    fast = later.of("fast").model_dump(include={*amounts, "first_year_share"})
    risen = {name: amount * 1.21 for name, amount in amounts.items()}
    assert fast == pytest.approx(risen | {"first_year_share": 0.4})


def test_a_reissued_policy_has_no_history():
    old = frame([INSURED | {"premiums_paid": 1.0, "paid_up_date": DATE, "claim_date": DATE}])
    assert not HISTORY.keys() & set(reissued(old, pl.lit(on(1))).columns)
