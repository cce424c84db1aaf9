from datetime import date

import pytest

from tests.reference.simple import DATE, frame, on, policy, product, simple_basis
from tests.reference.solver import solve
from valuation.analysis.doubtful_claims import claim_warnings, doubtful_claims
from valuation.engine.reserves import value_policies
from valuation.store.bulk import numbered

BASIS = simple_basis({"active.ill": 0.05, "active.dead": 0.02, "ill.dead": 0.2}, interest=0.03)
INCOME = product(annuity={"multiple": {"ill": 1}}, cover={"waiting_months": 12})
CLAIM = policy(
    state="ill", annuity=12_000.0, issue_date=date(2020, 3, 1), claim_date=date(2024, 5, 1)
)


def warnings(*changes):
    rows = [CLAIM | {"policy_id": f"P{n}"} | change for n, change in enumerate(changes)]
    policies, products = frame(rows), {"simple": INCOME}
    values = value_policies(policies, products, BASIS, DATE)
    doubts = doubtful_claims(numbered(policies), values, products, BASIS, DATE)
    return {one.code: (one.cases, one.policies, one.amount) for one in claim_warnings(doubts)}


def value(**changes):
    return solve(CLAIM | changes, INCOME, BASIS, DATE).reserve


def test_a_claim_outside_its_cover_is_named_with_its_reserve():
    found = warnings(
        {},
        {"cover_end_date": date(2024, 5, 1)},
        {"cover_end_date": date(2024, 4, 30)},
        {"claim_date": date(2021, 3, 2)},
        {"claim_date": date(2021, 2, 1)},
        {"claim_date": date(2022, 2, 1), "waiting_months": 36, "annuity": 24_000.0},
        {"claim_date": date(2020, 3, 1), "waiting_months": 0},
        {"state": "active", "claim_date": None, "cover_end_date": date(2024, 4, 30)},
    )
    assert found == {
        "claim-after-cover": (1, "P2", pytest.approx(value(), rel=1e-3)),
        "claim-in-waiting": (2, "P5, P4", pytest.approx(3 * value(), rel=1e-3)),
    }


def test_a_claim_that_its_end_date_cuts_off_is_named_with_what_it_loses():
    soon, over = on(1, 3, 31), on(0, 6, 30)
    found = warnings({}, {"end_date": soon}, {"end_date": over}, {"end_date": on(200)})
    lost = 2 * value() - value(end_date=soon)
    assert found == {"claim-cut-off": (2, "P2, P1", pytest.approx(lost, rel=1e-3))}
