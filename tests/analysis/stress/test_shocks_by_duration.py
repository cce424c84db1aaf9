from datetime import date

import numpy as np
import pytest

from tests.reference.simple import DATE, frame, on, policy, product, simple_basis
from tests.reference.solver import solve
from valuation.analysis.stress.scenarios import stress
from valuation.errors import InputError
from valuation.model.basis import Time
from valuation.model.scenario import Scenario

FORCES = {"active.ill": 0.05, "active.dead": 0.02, "ill.dead": 0.2}
BASIS = simple_basis(FORCES, interest=0.03)
INCOME = product(premium={}, annuity={"multiple": {"ill": 1}})
ACTIVE = policy(premium=500.0, annuity=10_000.0, end_date=on(8))
CLAIMANT = ACTIVE | {"state": "ill", "issue_date": on(-5), "claim_date": date(2025, 9, 30)}


def stressed(insured, basis=BASIS, **shock):
    scenario = Scenario(name="test", shocks=[shock])
    found = stress([(basis, frame([insured]))], {"simple": INCOME}, DATE, [scenario])
    return found.results["reserve"].item()


@pytest.mark.parametrize("insured", [ACTIVE, CLAIMANT])
def test_a_shock_by_duration_acts_within_claims_and_spares_active_lives(insured):
    typed = simple_basis(FORCES | {"ill.dead": [[0.2], [0.5]]}, interest=0.03, bands=(0, 1))
    assert stressed(insured, to="dead", factor=2.5, from_duration=1) == pytest.approx(
        solve(insured, INCOME, typed, DATE).reserve, rel=1e-4
    )


def test_a_shock_by_calendar_year_acts_on_the_years_of_age_that_begin_in_it():
    doubled = 1 + np.isin(np.arange(18, 110), [2028 - 1965, 2029 - 1965])
    typed = simple_basis(FORCES | {"active.ill": 0.05 * doubled}, interest=0.03)
    assert stressed(ACTIVE, to="ill", factor=2, from_year=2028, to_year=2029) == pytest.approx(
        solve(ACTIVE, INCOME, typed, DATE).reserve, rel=1e-4
    )


def test_a_shock_by_duration_needs_the_dates_of_claims_and_continuous_time():
    with pytest.raises(InputError, match="claim_date"):
        stressed(CLAIMANT | {"claim_date": None}, to="dead", factor=2, to_duration=1)
    with pytest.raises(InputError, match="yearly matrix model"):
        stressed(ACTIVE, simple_basis(FORCES, time=Time.ANNUAL), to="dead", factor=2, to_duration=1)
