"""Studies over several periods, by groups and by amounts, and the factors that they suggest."""

import itertools
from dataclasses import replace
from datetime import date

import numpy as np
import polars as pl
import pytest

from tests.reference.simple import frame, on, policy, product, simple_basis
from valuation.analysis.change.experience import observe
from valuation.analysis.change.pairs import Position
from valuation.analysis.change.study import Study
from valuation.analysis.change.suggestion import suggest_factors
from valuation.analysis.synthetic.simulation import simulate
from valuation.errors import InputError
from valuation.model.basis import Lapse, Time

FORCES = {"active.ill": 0.1, "active.dead": 0.05, "ill.dead": 0.4}
BASIS = simple_basis(FORCES, lapse=Lapse(rates=(0.1,)))
PRODUCTS = {"simple": product(premium={}, annuity={"multiple": {"ill": 1}})}
ILL = {"state": "ill", "issue_date": on(-9), "claim_date": on(-1, 6, 30)}
DIES_IN_A_YEAR = 1 - np.exp(-0.4 * 365 / 365.25)


def lives(count, first=0, **columns):
    return [
        policy(policy_id=f"P{number}", premium=100.0, annuity=1000.0) | columns
        for number in range(first, first + count)
    ]


def studied(snapshots, exits=None, basis=BASIS, **study):
    """The snapshots are a year apart."""
    books = [one if isinstance(one, pl.DataFrame) else frame(one) for one in snapshots]
    at = [Position.of([(basis, book)], PRODUCTS, on(year)) for year, book in enumerate(books)]
    return observe(list(itertools.pairwise(at)), exits, Study(**study))


def gone(cause, *numbers):
    return pl.DataFrame({"policy_id": [f"P{number}" for number in numbers], "cause": cause})


def factors_of(observed, basis=BASIS):
    found = suggest_factors(observed, basis).factors
    return {(row["from_state"], row["to_state"]): row for row in found.to_dicts()}


def test_a_chain_adds_up_its_periods_and_gives_each_exit_to_its_own():
    snapshots = [lives(10, **ILL), lives(7, **ILL), lives(5, **ILL)]
    found = studied(snapshots, gone("death", 5, 6, 7, 8, 9, 99), group_by=("period",)).experience()
    assert found.cells["period", "actual"].rows() == [(on(1), 3), (on(2), 2)]
    assert found.totals["expected"].item() == pytest.approx(17 * DIES_IN_A_YEAR)
    assert found.totals["credibility"].item() == pytest.approx(np.sqrt(5 / 1082))
    assert [(one.code, one.cases) for one in found.warnings] == [("exits-of-no-period", 1)]


def test_a_claim_reported_late_is_incidence_only_if_it_began_within_the_study():
    old = {"issue_date": on(-9)}
    claims = [
        *lives(1, 0, **ILL | {"claim_date": on(1, 6, 30)}),
        *lives(1, 1, **ILL | {"claim_date": on(0, 6, 30)}),
    ]
    found = studied([lives(3, **old), lives(3, **old), claims + lives(1, 2, **old)]).experience()
    assert found.totals.filter(to_state="ill")["actual"].item() == 1
    assert [(one.code, one.cases) for one in found.warnings] == [
        ("late-claims-given-back", 1),
        ("left-out-late", 1),
    ]


def test_groups_are_as_they_stand_at_each_opening_and_may_have_any_name():
    book = frame(lives(2, **ILL)).with_columns(ratio=pl.Series(["b", None]))
    groups = ("policy year", "claim_duration", "ratio")
    cells = studied([book, book, book], group_by=groups).experience().cells
    assert cells["policy year", "claim_duration", "own_ratio"].rows() == [
        (10, 1, "b"),
        (10, 1, None),
        (11, 2, "b"),
        (11, 2, None),
    ]


def test_unequal_amounts_count_as_fewer_claims():
    book = lives(90, **ILL) + lives(10, 90, **ILL, annuity=11_000.0)
    exits = gone("death", *range(85, 95))
    staying = book[:85] + book[95:]
    found = studied([book, staying], exits, weight="annuity").experience().totals.row(0, named=True)
    assert (found["lives"], found["actual"]) == (10, 60_000)
    assert found["expected"] == pytest.approx(200_000 * DIES_IN_A_YEAR)
    # The amounts' mean square over their mean is 6,500.
    assert found["credibility"] == pytest.approx(np.sqrt(60_000 / 6500 / 1082))
    alike, by_lives = (
        studied([book, staying], exits, weight=weight).experience().totals
        for weight in ("premium", None)
    )
    limits = "ratio", "lower", "upper", "credibility"
    assert alike[limits].row(0) == pytest.approx(by_lives[limits].row(0))


@pytest.mark.parametrize("cell", ["12.000", "1,5", "-3", "high"])
def test_a_weight_that_is_no_plain_amount_is_refused(cell):
    book = frame(lives(2)).with_columns(size=pl.Series(["7", cell]))
    with pytest.raises(InputError, match="policy P1, column size"):
        studied([book, book], weight="size")


def test_the_factor_observed_is_that_on_the_force_and_not_the_ratio():
    book = lives(100, **ILL)
    row = factors_of(studied([book, book[:40]], gone("death", *range(40, 100))))["ill", "dead"]
    force = -np.log(0.4) * 365.25 / 365
    assert row["observed"] == pytest.approx(force / 0.4, abs=1e-3)
    assert row["factor"] == pytest.approx(1 + np.sqrt(60 / 1082) * (force / 0.4 - 1), abs=2e-4)


def test_where_every_life_has_died_the_ratio_stands_in():
    observed = studied([lives(3, **ILL), lives(1, 9, issue_date=on(1))], gone("death", 0, 1, 2))
    found = suggest_factors(observed, BASIS)
    assert found.factors["observed"].item() == pytest.approx(1 / DIES_IN_A_YEAR)
    assert [warning.code for warning in found.warnings] == ["factor-unsolved"]


def test_with_no_causes_only_those_who_cannot_lapse_tell_of_mortality():
    book = lives(10) + lives(10, 10, **ILL)
    observed = studied([book, book[2:-3]])
    assert set(factors_of(observed)) == {("active", "ill"), ("ill", "dead")}
    assert suggest_factors(observed, BASIS).warnings[0].code == "suggestion-without-causes"


@pytest.mark.parametrize("time", list(Time))
def test_the_suggestion_recovers_hidden_factors_within_sampling_error(time, monkeypatch):
    monkeypatch.setattr("valuation.analysis.change.counting.SAMPLE_LIVES", 200)
    hidden = {("active", "ill"): 1.4, ("active", "dead"): 1, ("ill", "dead"): 1.8}
    basis = replace(BASIS, time=time)
    if time is Time.ANNUAL:
        moves = basis.transitions.probabilities * [[0, 1.4, 1], [0, 0, 1.8], [0, 0, 0]]
        matrices = moves + np.eye(3) * (1 - moves.sum(axis=-1, keepdims=True))
        rates = replace(basis.transitions, probabilities=matrices)
    else:
        rates = simple_basis(FORCES | {"active.ill": 0.14, "ill.dead": 0.72}).transitions
    truth = replace(basis, transitions=rates, lapse=Lapse(rates=(0.06,)))
    books, exits = (
        [frame(lives(14_000, issue_date=date(2020, 12, 31)) + lives(3000, 14_000, **ILL))],
        [],
    )
    for year in range(2):
        drawn = simulate([(truth, books[-1])], PRODUCTS, on(year), on(year + 1), seed=year)
        books.append(drawn.policies)
        exits.append(drawn.exits)
    found = factors_of(studied(books, pl.concat(exits), basis), basis)
    for move, factor in (hidden | {(None, "lapsed"): 0.6}).items():
        # Nearly half the deaths of active lives come after a claim, which doubles that error.
        error = factor / np.sqrt(found[move]["actual"]) * (2 if factor == 1 else 1)
        assert found[move]["credibility"] == 1
        assert found[move]["factor"] == pytest.approx(factor, abs=3 * error), move
