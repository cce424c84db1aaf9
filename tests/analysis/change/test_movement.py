from dataclasses import replace
from datetime import date
from functools import partial

import numpy as np
import polars as pl
import pytest

from tests.reference.simple import DATE, frame, on, policy, product, simple_basis
from tests.reference.solver import solve
from valuation.analysis.change.ceded import ceded_steps
from valuation.analysis.change.movement import Position, movement
from valuation.analysis.change.pairs import RESERVE
from valuation.errors import InputError
from valuation.model.basis import Expenses, Time
from valuation.model.curve import Curve
from valuation.model.treaty import Treaty

FORCES = {"active.ill": 0.05, "active.dead": 0.02, "ill.active": 0.1, "ill.dead": 0.2}
BASIS = simple_basis(FORCES, interest=0.03)
INCOME = product(premium={}, annuity={"multiple": {"ill": 1}})
INSURED = policy(premium=500.0, annuity=10_000.0, issue_date=date(2020, 2, 10), end_date=on(15))
LATER = on(1, 3, 31)
# With no interest, a policy for life is worth its death benefit.
FLAT, LIFE = simple_basis({"active.dead": 0.1}), product(death_benefit={})
LIVES = [policy(policy_id=f"P{n}", death_benefit=1000.0) for n in range(4)]
DYING = 4000 * (1 - np.exp(-0.1 * 90 / 365.25))


def at(day, policies, basis=BASIS, contract=INCOME):
    return Position.of([(basis, frame(policies))], {"simple": contract}, day)


def steps(opening, closing, exits=None):
    """The steps of a cent or more."""
    exits = exits and pl.DataFrame({"policy_id": list(exits), "cause": list(exits.values())})
    totals = movement(opening, closing, exits).steps.group_by("step").agg(pl.sum("amount"))
    return {step: amount for step, amount in totals.iter_rows() if abs(amount) >= 0.01}


def value(insured=INSURED, day=DATE, basis=BASIS, contract=INCOME):
    return solve(insured, contract, basis, day).reserve


def test_two_versions_of_a_date_are_bridged_by_data_products_assumptions_and_curve_in_turn():
    older = INSURED | {"birth_date": date(1960, 1, 1), "annuity": 11_000.0}
    richer = product(premium={}, annuity={"multiple": {"ill": 2}})
    worse = simple_basis(FORCES | {"active.ill": 0.06}, interest=0.03)
    final = replace(worse, curve=Curve.flat(0.02))
    reserves = [value(), value(older)]
    reserves += [value(older, DATE, basis, richer) for basis in (BASIS, worse, final)]
    names = ("data corrections", "products", "assumptions", "curve")
    found = steps(at(DATE, [INSURED]), at(DATE, [older], final, richer))
    assert found == pytest.approx(dict(zip(names, np.diff(reserves), strict=True)), rel=1e-4)


def test_a_run_has_no_movement_against_itself():
    assert steps(at(DATE, [INSURED]), at(DATE, [INSURED])) == {}


def test_exits_take_their_cause_from_the_file():
    opening, closing = at(DATE, LIVES, FLAT, LIFE), at(LATER, LIVES[:1], FLAT, LIFE)
    found = steps(opening, closing, {"P1": "death", "P2": "lapse"})
    expected = {
        "expected benefits": -DYING,
        "deaths": DYING - 1000,
        "lapses": -1000,
        "exits": -1000,
    }
    assert found == pytest.approx(expected)


def test_with_no_file_exits_show_as_one_step():
    opening, closing = at(DATE, LIVES, FLAT, LIFE), at(LATER, LIVES[:1], FLAT, LIFE)
    expected = {"expected benefits": -DYING, "exits": DYING - 3000}
    assert steps(opening, closing) == pytest.approx(expected)
    assert "3 of the policies left with no known cause" in movement(opening, closing).warnings[0]


def test_a_death_that_stays_in_the_file_needs_no_file_of_exits():
    later = [*LIVES[:3], LIVES[3] | {"state": "dead"}]
    found = steps(at(DATE, LIVES, FLAT, LIFE), at(LATER, later, FLAT, LIFE))
    assert found == pytest.approx({"expected benefits": -DYING, "deaths": DYING - 1000})


def test_an_exit_that_is_still_in_force_is_refused():
    with pytest.raises(InputError, match=r"policy P1.*holds it alive"):
        steps(at(DATE, LIVES, FLAT, LIFE), at(LATER, LIVES, FLAT, LIFE), {"P1": "death"})


def test_a_policy_that_matures_earns_interest_is_paid_and_is_no_exit():
    basis, endowment = simple_basis({"active.dead": 0}, interest=0.05), product(maturity={})
    maturing = policy(maturity_benefit=1000.0, end_date=on(1, 2, 1))
    other = policy(policy_id="P2")
    opening, closing = (
        at(DATE, [maturing, other], basis, endowment),
        at(LATER, [other], basis, endowment),
    )
    interest = 1000 * (1 - 1.05 ** (-32 / 365.25))
    assert steps(opening, closing) == pytest.approx(
        {"interest": interest, "expected benefits": -1000}
    )
    assert movement(opening, closing).warnings == ()


def test_a_new_claim_costs_the_difference_between_the_two_reserves():
    ill = INSURED | {"state": "ill", "claim_date": on(1, 2, 1)}
    quiet, claimed = (steps(at(DATE, [INSURED]), at(LATER, [one])) for one in (INSURED, ill))
    strain = value(ill, LATER) - value(INSURED, LATER)
    assert claimed["new claims"] - quiet["new claims"] == pytest.approx(strain, rel=1e-5)
    assert quiet["new claims"] < 0
    assert "unexplained" not in claimed | quiet


def test_indexation_is_expected_and_its_absence_is_a_data_correction():
    opening = at(DATE, [INSURED | {"indexation": 0.02}])
    raised, level = (INSURED | {"indexation": 0.02, "annuity": a} for a in (10_200.0, 10_000.0))
    assert not {"data corrections", "unexplained"} & set(steps(opening, at(LATER, [raised])))
    correction = value(level | {"annuity": 10_000 / 1.02}) - value(level)
    found = steps(opening, at(LATER, [level]))
    assert found["data corrections"] == pytest.approx(correction, rel=1e-5)


def test_a_corrected_birth_date_is_valued_at_the_opening():
    basis = simple_basis(FORCES | {"active.ill": np.linspace(0, 0.2, 92)}, interest=0.03)
    older = INSURED | {"birth_date": date(1955, 7, 1)}
    found = steps(at(DATE, [INSURED], basis), at(LATER, [older], basis))
    correction = value(older, basis=basis) - value(basis=basis)
    assert found["data corrections"] == pytest.approx(correction, rel=1e-5)
    assert "unexplained" not in found


def test_a_policy_issued_in_the_period_is_new_business_and_an_older_one_a_correction():
    sold = policy(policy_id="N", death_benefit=70.0, issue_date=on(1, 2, 1))
    late = policy(policy_id="L", death_benefit=500.0)
    found = steps(at(DATE, LIVES, FLAT, LIFE), at(LATER, [*LIVES, sold, late], FLAT, LIFE))
    assert (found["new business"], found["data corrections"]) == pytest.approx((70, 500))


def test_a_policy_that_changes_product_takes_its_reserve_with_it():
    products = {"simple": LIFE, "other": LIFE.model_copy(update={"name": "other"})}
    moved = frame([LIVES[0] | {"product": "other"}])
    closing = Position.of([(FLAT, moved)], products, LATER)
    found = movement(at(DATE, LIVES[:1], FLAT, LIFE), closing).steps
    changes = found.filter(step="contract changes")["amount"].to_list()
    assert changes == pytest.approx([1000, -1000])
    assert found.filter(step="unexplained")["amount"].abs().max() < 1e-6


def test_forward_rates_and_inflated_expenses_are_no_change():
    def basis(curve, per_policy):
        return replace(BASIS, curve=curve, expenses=Expenses(per_policy=per_policy, inflation=0.03))

    opening = at(DATE, [INSURED], basis(Curve(maturities=(4, 8), spots=(0.0, 0.02)), 100))
    closing = at(on(4), [INSURED], basis(Curve.flat(1.02**2 - 1), 100 * 1.03**4))
    assert not {"assumptions", "curve", "unexplained"} & set(steps(opening, closing))


def test_a_state_that_only_the_later_basis_has_is_a_change_of_assumptions():
    wider = simple_basis({"active.dead": 0.1, "away.dead": 0.1}, interest=0.0)
    closing = at(
        LATER, [LIVES[0] | {"state": "away"}], wider, product(death_benefit={"states": ["active"]})
    )
    found = steps(at(DATE, LIVES[:1], FLAT, LIFE), closing)
    assert found["assumptions"] == pytest.approx(-1000)
    assert "unexplained" not in found


def test_in_annual_time_a_whole_policy_year_needs_no_interpolation():
    basis = simple_basis({"active.dead": -np.log(0.9)}, time=Time.ANNUAL)
    found = steps(at(DATE, LIVES, basis, LIFE), at(on(1), LIVES, basis, LIFE))
    assert found == pytest.approx({"expected benefits": -400, "deaths": 400})


def test_in_annual_time_a_quarter_expects_a_quarter_of_the_years_deaths():
    basis = simple_basis({"active.dead": -np.log(0.9)}, time=Time.ANNUAL)
    found = steps(at(DATE, LIVES, basis, LIFE), at(LATER, LIVES, basis, LIFE))
    assert found == pytest.approx({"expected benefits": -400 * 90 / 365, "deaths": 400 * 90 / 365})


def test_in_annual_time_interpolation_does_not_hide_a_wrong_opening_reserve():
    basis = simple_basis({"active.dead": -np.log(0.9)}, time=Time.ANNUAL)
    opening = at(DATE, [one | {RESERVE: 1010.0} for one in LIVES], basis, LIFE)
    assert steps(opening, at(LATER, LIVES, basis, LIFE))["unexplained"] == pytest.approx(-40)


def test_a_basis_with_no_recovery_shows_none():
    forces = {"active.ill": 0.05, "ill.worse": 0.3, "ill.dead": 0.2, "worse.dead": 0.4}
    basis = simple_basis(forces, interest=0.03)
    terms = product(annuity={"multiple": {"ill": 1, "worse": 2}, "deferred_months": 6})
    claimant = [INSURED | {"state": "ill", "claim_date": DATE, "annuity": 1e9}]
    found = movement(at(DATE, claimant, basis, terms), at(LATER, claimant, basis, terms))
    assert found.steps.filter(step="recovery")["amount"][0] == 0


def test_an_exit_that_was_reported_late_counts_in_the_period_with_a_warning():
    exits = pl.DataFrame({"policy_id": ["P0"], "cause": ["death"], "date": [DATE]})
    found = movement(at(DATE, LIVES, FLAT, LIFE), at(LATER, LIVES[1:], FLAT, LIFE), exits)
    assert found.steps.filter(step="deaths")["amount"][0] == pytest.approx(DYING - 1000)
    assert "1 of the exits are dated on or before" in found.warnings[0]


def test_a_booked_reserve_that_the_inputs_do_not_give_is_left_unexplained():
    opening, closing = at(DATE, LIVES, FLAT, LIFE), at(LATER, LIVES, FLAT, LIFE)
    found = movement(opening, closing, booked=({"simple": 4000}, {"simple": 4123})).steps
    assert found.row(-1) == ("unexplained", "simple", pytest.approx(123))
    assert found["amount"].sum() == pytest.approx(123)


def test_a_movement_does_not_run_backwards():
    with pytest.raises(InputError, match="earlier run first"):
        movement(at(LATER, [INSURED]), at(DATE, [INSURED]))


def test_a_policy_keeps_its_opening_share_in_the_ceded_movement_in_any_part(monkeypatch):
    monkeypatch.setattr("valuation.analysis.parts.PART_ROWS", 2)
    sold = policy(policy_id="new", death_benefit=1000.0, issue_date=LATER)
    opening = partial(at, DATE, LIVES, FLAT, LIFE)
    closing = partial(at, LATER, [*LIVES, sold], FLAT, LIFE)
    treaties = [Treaty(name="then", share=0.5)], [Treaty(name="now", share=0.2)]
    found = ceded_steps(opening, closing, treaties, None).filter(pl.col("amount").abs() >= 0.01)
    expected = {"expected benefits": -DYING / 2, "deaths": DYING / 2, "new business": 200}
    assert dict(found["step", "amount"].rows()) == pytest.approx(expected)
