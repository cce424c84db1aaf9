"""Late claims, renewals and contract changes: none is an error, and none is new experience."""

from datetime import date

import numpy as np
import polars as pl
import pytest

from tests.reference.simple import DATE, frame, on, policy, product, simple_basis
from tests.reference.solver import solve
from valuation.analysis.change.experience import experience
from valuation.analysis.change.movement import Position, movement
from valuation.model.basis import Time

FORCES = {"active.ill": 0.05, "active.dead": 0.02, "ill.dead": 0.2}
BASIS = simple_basis(FORCES, interest=0.03)
INCOME = product(premium={}, annuity={"multiple": {"ill": 1}})
INSURED = policy(premium=500.0, annuity=10_000.0, issue_date=date(2020, 2, 10))
OTHER = INSURED | {"policy_id": "P2"}
LATER = on(1, 3, 31)
CLAIMED = {"state": "ill", "claim_date": on(0, 11, 5)}


def at(day, *policies, basis=BASIS):
    return Position.of([(basis, frame(list(policies)))], {"simple": INCOME}, day)


def steps(*arguments):
    totals = movement(*arguments).steps.group_by("step").agg(pl.sum("amount"))
    return {step: amount for step, amount in totals.iter_rows() if abs(amount) >= 0.01}


def value(insured, day=DATE, basis=BASIS):
    return solve(insured, INCOME, basis, day).reserve


@pytest.mark.parametrize("cover", [{}, {"cover_end_date": on(0, 11, 30)}], ids=["open", "ended"])
def test_a_late_reported_claim_is_a_step_of_its_own_and_then_runs_as_a_claim(cover):
    before, after = INSURED | cover, INSURED | cover | CLAIMED
    found = movement(at(DATE, before), at(LATER, after))
    late = value(after) - (0 if cover else value(before))
    had_it_been_known = steps(at(DATE, after), at(LATER, after))
    expected = had_it_been_known | {"late-reported claims": late}
    assert steps(at(DATE, before), at(LATER, after)) == pytest.approx(expected, rel=1e-4)
    (warning,) = found.warnings
    assert (warning.code, warning.cases) == ("late-claims", 1)
    assert warning.amount == pytest.approx(late, rel=1e-4)


def test_a_late_claim_on_a_policy_that_had_been_dropped_or_in_a_restatement_is_one_too():
    found = steps(at(DATE, OTHER), at(LATER, OTHER, INSURED | CLAIMED))
    assert found["late-reported claims"] == pytest.approx(value(INSURED | CLAIMED, LATER), rel=1e-4)
    change = value(INSURED | CLAIMED) - value(INSURED)
    restated = steps(at(DATE, INSURED), at(DATE, INSURED | CLAIMED))
    assert restated == pytest.approx({"late-reported claims": change}, rel=1e-4)


def test_a_late_reported_claim_is_no_incidence_of_the_period_and_is_counted_apart():
    new = OTHER | {"state": "ill", "claim_date": on(1, 1, 1)}
    found = experience(at(DATE, INSURED, OTHER), at(LATER, INSURED | CLAIMED, new))
    claims = found.totals.filter(to_state="ill").row(0, named=True)
    assert (claims["actual"], claims["exposure"]) == (1, pytest.approx(90 / 365.25))
    assert (found.lives["counted"], found.lives["late-reported claim"]) == (1, 1)
    assert [(one.code, one.cases) for one in found.warnings] == [("left-out-late", 1)]


@pytest.mark.parametrize("time", list(Time))
@pytest.mark.parametrize(
    "change",
    [{"premium": 550.0}, {"premium": 0.0, "annuity": 4000.0}, {"premium_end_date": on(1, 2, 10)}],
    ids=["tariff rise", "made paid-up", "premiums stopped"],
)
def test_a_changed_contract_is_no_data_correction(change, time):
    basis = simple_basis(FORCES, interest=0.03, time=time)
    quiet, found = (
        steps(at(DATE, INSURED, basis=basis), at(LATER, one, basis=basis))
        for one in (INSURED, INSURED | change)
    )
    cost = value(INSURED | change, LATER, basis) - value(INSURED, LATER, basis)
    assert found == pytest.approx(quiet | {"contract changes": cost}, rel=1e-3, abs=0.05)


@pytest.mark.parametrize("annuity", [1000.0, 1_000_000.0])
def test_a_decimal_mark_that_has_moved_is_a_correction_at_the_opening(annuity):
    mistyped = INSURED | {"annuity": annuity}
    quiet, found = (steps(at(DATE, one), at(LATER, INSURED)) for one in (INSURED, mistyped))
    error = value(INSURED) - value(mistyped)
    assert found == pytest.approx(quiet | {"data corrections": error}, rel=1e-3, abs=0.05)


def test_an_error_and_a_change_of_contract_in_one_policy_are_told_apart():
    basis = simple_basis(FORCES | {"active.ill": np.linspace(0, 0.2, 92)}, interest=0.03)
    older = INSURED | {"birth_date": date(1950, 7, 1)}
    dearer = older | {"premium": 700.0}
    found = steps(at(DATE, INSURED, basis=basis), at(LATER, dearer, basis=basis))
    error = value(older, DATE, basis) - value(INSURED, DATE, basis)
    rise = value(dearer, LATER, basis) - value(older, LATER, basis)
    assert found["data corrections"] == pytest.approx(error, rel=1e-3)
    assert found["contract changes"] == pytest.approx(rise, rel=1e-3)
    assert "unexplained" not in found


@pytest.mark.parametrize("name", ["end_date", "cover_end_date"])
@pytest.mark.parametrize("due", [DATE, on(1, 2, 10)], ids=["on the date", "in the period"])
def test_a_renewal_is_a_step_of_its_own_and_a_claim_after_it_is_experience(name, due):
    before, after = INSURED | {name: due}, INSURED | {name: due.replace(year=due.year + 1)}
    dearer = after | {"premium": 540.0}
    extension = value(after) - (value(before) if due > DATE else 0)
    found = steps(at(DATE, before), at(LATER, dearer))
    rise = value(dearer, LATER) - value(after, LATER)
    assert found["renewals"] == pytest.approx(extension + rise, rel=1e-3)
    assert not {"data corrections", "contract changes", "unexplained"} & set(found)
    ill = after | {"state": "ill", "claim_date": on(1, 3, 1)}
    claimed = steps(at(DATE, before), at(LATER, ill))
    strain = value(ill, LATER) - value(after, LATER)
    assert claimed["new claims"] - found["new claims"] == pytest.approx(strain, rel=1e-3)


def yearly_covers(name, renewing, lives=20_000):
    """A year of covers that fall due on 1 July, with paths drawn here from the three forces."""
    random, due = np.random.default_rng(3), on(1, 7, 1)
    first = random.exponential(1 / 0.07, lives)
    ill = random.random(lives) < 5 / 7
    death = first + ill * random.exponential(1 / 0.2, lives)
    term, year = (due - DATE).days / 365.25, (on(1) - DATE).days / 365.25
    renews = random.random(lives) < renewing
    covered = np.where(renews, year, term)
    claimed = ill & (first < covered)
    died = death < np.where(claimed & (name == "cover_end_date"), year, covered)
    held = ~died & (renews | claimed & (name == "cover_end_date"))
    opening = frame([INSURED | {name: due}]).sample(lives, with_replacement=True)
    opening = opening.with_columns(policy_id=pl.format("P{}", pl.int_range(lives)))

    def day(years):
        return pl.lit(DATE) + pl.duration(days=pl.Series(np.ceil(years * 365.25).astype(int)))

    extended = renews & ~(claimed & (first < term) & (name == "cover_end_date"))
    closing = opening.with_columns(
        pl.when(pl.Series(extended)).then(on(2, 7, 1)).otherwise(name).alias(name),
        state=pl.Series(np.where(claimed, "ill", "active")),
        claim_date=pl.when(pl.Series(claimed)).then(day(first)),
    )
    exits = opening.select("policy_id", cause=pl.lit("death"), date=day(death)).filter(died)
    positions = (
        Position.of([(BASIS, policies)], {"simple": INCOME}, when)
        for policies, when in ((opening, DATE), (closing.filter(held), on(1)))
    )
    return experience(*positions, exits)


@pytest.mark.parametrize(
    ("name", "renewing"),
    [("end_date", 1), ("end_date", 0.7), ("cover_end_date", 0.9), ("cover_end_date", 0)],
)
def test_covers_that_renew_each_year_are_all_counted_and_meet_their_expectation(name, renewing):
    found = yearly_covers(name, renewing)
    assert (found.lives["counted"], found.warnings) == (20_000, ())
    moves = found.totals.filter(pl.col("to_state").is_in(["ill", "dead"]))
    errors = (moves["actual"] - moves["expected"]) / moves["expected"].sqrt()
    assert moves.height == 2
    assert errors.abs().max() < 3


def test_every_life_is_counted_or_left_out_for_a_reason():
    lives = [
        INSURED,
        OTHER | {"end_date": on(1, 2, 10)},
        OTHER | {"policy_id": "P3", "state": "dead"},
        OTHER | {"policy_id": "P4", "birth_date": on(1 - BASIS.limiting_age, 2, 1)},
    ]
    found = experience(at(DATE, *lives), at(LATER, INSURED))
    assert found.lives == dict.fromkeys(
        ["counted", "term ends", "not in force", "limiting age"], 1
    ) | {"late-reported claim": 0}
    assert [one.code for one in found.warnings] == ["left-out-term", "left-out-limit"]
