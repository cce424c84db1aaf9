"""Scenarios on contracts with paid-up cover, surrenders and claim indexation."""

from dataclasses import replace

import pytest

from tests.reference.simple import DATE, frame, on, policy, product, simple_basis
from tests.reference.solver import solve
from valuation.analysis.stress.scenarios import stress
from valuation.analysis.stress.solvency_rules import RULES_2016, Risk
from valuation.model.basis import Expenses, Lapse, Time
from valuation.model.scenario import Scenario

FORCES = {"active.ill": 0.05, "active.dead": 0.02, "ill.active": 0.1, "ill.dead": 0.2}
INSURED = policy(premium=2500.0, annuity=10_000.0, issue_date=on(-4, 3, 1), end_date=on(8, 3, 1))
PAID_UP = {"scale": [[2, 0.2], [6, 0.6]]}
LAPSE_UP, _, MASS = RULES_2016.risks[Risk.LAPSE]


def costs(factor=1.0, inflation=0.0):
    amounts = {"per_claim": 400, "in_claim": 120, "first_year_share": 0.4}
    own = {"per_policy": 45 * factor, "inflation": 0.03 + inflation}
    scaled = {name: amount * factor for name, amount in amounts.items()}
    return Expenses(**scaled, inflation=inflation, products={"simple": own})


def basis_in(time, expenses=None, lapses=0.05):
    lapse = Lapse(rates=(lapses,), paid_up_share=0.75)
    return simple_basis(FORCES, interest=0.03, time=time, lapse=lapse, expenses=expenses or costs())


def income(multiple=1, indexation=0.0, **sections):
    rates = {"indexation": 0.01 + indexation, "claim_indexation": 0.03 + indexation}
    return product(premium={}, annuity={"multiple": {"ill": multiple}, **rates}, **sections)


def change(scenario, contract, basis, insured=INSURED):
    found = stress([(basis, frame([insured]))], {"simple": contract}, DATE, [scenario])
    return found.results["change"].item()


@pytest.mark.parametrize("time", list(Time))
@pytest.mark.parametrize(
    ("shock", "terms", "assumptions"),
    [
        (
            {"expenses": {"factor": 1.1, "inflation_shift": 0.01}},
            {},
            {"expenses": costs(1.1, 0.01)},
        ),
        ({"indexation": {"shift": 0.01}}, {"indexation": 0.01}, {}),
        ({"annuity": {"factor": 1.04}}, {"multiple": 1.04}, {}),
        ({"lapse": {"factor": 2}}, {}, {"lapses": 0.1}),
    ],
    ids=["expenses", "indexation", "annuity", "lapse"],
)
def test_a_shock_reaches_every_term_of_its_kind(shock, terms, assumptions, time):
    insured, contract = INSURED | {"issue_date": on(0, 3, 1)}, income(paid_up=PAID_UP)
    before = solve(insured, contract, basis_in(time), DATE).reserve
    after = solve(insured, income(**terms, paid_up=PAID_UP), basis_in(time, **assumptions), DATE)
    found = change(Scenario(name="test", **shock), contract, basis_in(time), insured)
    assert found == pytest.approx(after.reserve - before, rel=2e-3)


@pytest.mark.parametrize("time", list(Time))
@pytest.mark.parametrize(
    ("sections", "paid", "kept"),
    [
        ({}, 0, 0),
        ({"surrender": {"value": 900}}, 0, 0),
        ({"surrender": {"value": 900, "paid": True}}, 900, 0),
        ({"surrender": {"premium_share": [[4, 0.5]], "paid": True}}, 4000, 0),
        ({"paid_up": PAID_UP}, 0, 0.75),
        ({"paid_up": PAID_UP, "surrender": {"value": 900, "paid": True}}, 900, 0.75),
        ({"paid_up": {"scale": [[5, 0.5]]}}, 0, 0),
    ],
)
def test_a_mass_lapse_does_what_any_lapse_does_today(sections, paid, kept, time):
    basis, contract = basis_in(time), income(**sections)
    insured = INSURED | {"premiums_paid": 8000.0}
    reduced = insured | {"premium": 0.0, "annuity": 4000.0, "paid_up_date": DATE}
    after = (1 - kept) * paid + (kept and kept * solve(reduced, contract, basis, DATE).reserve)
    strain = after - solve(insured, contract, basis, DATE).reserve
    assert strain > 0
    assert change(MASS, contract, basis, insured) == pytest.approx(0.4 * strain, rel=2e-3)


@pytest.mark.parametrize("paid", [True, False])
def test_mass_lapse_and_lapse_up_agree_on_whether_a_surrender_value_is_paid(paid):
    basis, contract = basis_in(Time.CONTINUOUS), income(surrender={"value": 50_000, "paid": paid})
    books = [(basis, frame([INSURED | {"premium": 0.0}]))]
    found = stress(books, {"simple": contract}, DATE, [LAPSE_UP, MASS])
    assert (found.results["change"] > 0).to_list() == [paid, paid]
    assert bool(found.warnings[MASS.name]) is not paid


@pytest.mark.parametrize("status", [{"paid_up_date": DATE}, {"state": "ill", "claim_date": DATE}])
def test_a_mass_lapse_passes_by_those_who_cannot_lapse(status):
    contract = income(paid_up=PAID_UP, surrender={"value": 500_000, "paid": True})
    basis = replace(basis_in(Time.CONTINUOUS), lapse=Lapse())
    assert change(MASS, contract, basis) > 0
    assert change(MASS, contract, basis, INSURED | status) == 0
