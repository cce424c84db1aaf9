"""The parts of the step `assumptions`, against the independent solver."""

import itertools
from dataclasses import replace

import pytest

from tests.reference.simple import DATE, frame, on, policy, product, simple_basis
from tests.reference.solver import solve
from valuation.analysis.change.movement import Position, movement
from valuation.intake.basis.extension import with_adjustments
from valuation.model.adjustment import Adjustment
from valuation.model.basis import Expenses, Lapse

FORCES = {"active.ill": 0.05, "active.dead": 0.02, "ill.dead": 0.2}
BASIS = simple_basis(FORCES, interest=0.03)
INCOME = product(premium={}, annuity={"multiple": {"ill": 1}})
INSURED = policy(premium=500.0, annuity=10_000.0, end_date=on(10))
CLAIMS = Adjustment(name="claims", kind="incidence", factor=1.2)
EARLY = Adjustment(name="early", kind="claim-mortality", factor=2, to_duration=1)


def parts(before, after):
    ends = (
        Position.of([(one, frame([INSURED]))], {"simple": INCOME}, DATE) for one in (before, after)
    )
    found = movement(*ends)
    step = found.steps.filter(step="assumptions")["amount"].item()
    assert found.assumptions["amount"].sum() == pytest.approx(step)
    return dict(found.assumptions["assumption", "amount"].rows())


def reserve(forces, **rest):
    return solve(
        INSURED, INCOME, simple_basis(FORCES | forces, interest=0.03, **rest), DATE
    ).reserve


def test_each_adjustment_then_lapses_and_expenses_is_valued_in_turn():
    lapse, expenses = Lapse(rates=(0.05,)), Expenses(per_policy=40)
    after = replace(with_adjustments(BASIS, [CLAIMS, EARLY]), lapse=lapse, expenses=expenses)
    both = {"active.ill": 0.06, "ill.dead": [[0.4], [0.2]]}
    stages = [
        reserve({}),
        reserve({"active.ill": 0.06}),
        reserve(both, bands=(0, 1)),
        reserve(both, bands=(0, 1), lapse=lapse),
        reserve(both, bands=(0, 1), lapse=lapse, expenses=expenses),
    ]
    found = parts(BASIS, after)
    assert list(found) == ["claims", "early", "lapses", "expenses", "other"]
    changes = [later - earlier for earlier, later in itertools.pairwise(stages)]
    assert list(found.values()) == pytest.approx([*changes, 0], abs=0.5)
    assert found["other"] == 0


def test_an_adjustment_that_changes_or_goes_shows_under_its_name():
    before = with_adjustments(BASIS, [EARLY, CLAIMS])
    found = parts(before, with_adjustments(BASIS, [CLAIMS.model_copy(update={"factor": 1.4})]))
    early = reserve({"active.ill": 0.06, "ill.dead": [[0.4], [0.2]]}, bands=(0, 1))
    assert found["early"] == pytest.approx(reserve({"active.ill": 0.06}) - early, abs=0.5)
    raised = reserve({"active.ill": 0.07}) - reserve({"active.ill": 0.06})
    assert (found["claims"], found["other"]) == (pytest.approx(raised, abs=0.5), 0)


def test_a_new_table_is_another_change_and_a_kept_adjustment_is_none():
    table = simple_basis(FORCES | {"active.dead": 0.03}, interest=0.03)
    found = parts(with_adjustments(BASIS, [CLAIMS]), with_adjustments(table, [CLAIMS]))
    change = reserve({"active.ill": 0.06, "active.dead": 0.03}) - reserve({"active.ill": 0.06})
    assert found == {"lapses": 0, "expenses": 0, "other": pytest.approx(change, abs=0.5)}
