import pytest
from polars.testing import assert_frame_equal

from tests.small_book import rows, scalar, valued
from tests.store.analysed import frame_of
from valuation.errors import InputError
from valuation.reports.language import Language
from valuation.store import analyses
from valuation.store.analysis_kinds import Kind
from valuation.store.signoff import approve_run
from valuation.store.views import read_view


def test_a_runoff_comes_back_with_its_groups_which_the_view_shows(database):
    run = valued(database)
    given = frame_of(Kind.RUNOFF, 1 / 3, sex=["male", "female"], Región=["north", None])
    analyses.save_analysis(database, Kind.RUNOFF, run.id, given, {"by": "year"})
    assert_frame_equal(analyses.load_analysis(database, Kind.RUNOFF, run.id), given)
    assert rows(database, "SELECT sex, region FROM bi_runoff ORDER BY sort_order") == [
        ("male", "north"),
        ("female", None),
    ]


@pytest.mark.parametrize(("approved", "kept"), [(False, 1), (True, 2)])
def test_a_sum_never_counts_two_projections_but_an_approved_run_keeps_both(
    database, approved, kept
):
    run = valued(database)
    if approved:
        approve_run(database, run.id, "Ana")
    for amount in (1.0, 5.0, 5.0):
        analyses.save_analysis(database, Kind.RUNOFF, run.id, frame_of(Kind.RUNOFF, amount))
    assert scalar(database, "SELECT sum(benefits) FROM bi_runoff") == 10
    assert scalar(database, "SELECT count(*) FROM analyses") == kept


def test_a_scenario_replaces_only_its_namesake(database):
    run = valued(database)
    for names, amount in ((["up", "down"], 1.0), (["up", "up"], 5.0)):
        given = frame_of(Kind.SCENARIO, amount, scenario=names)
        analyses.save_analysis(database, Kind.SCENARIO, run.id, given, dict.fromkeys(names, amount))
    query = "SELECT scenario, sum(change) FROM bi_scenarios GROUP BY 1 ORDER BY 1"
    assert rows(database, query) == [("down", 1), ("up", 10)]
    listed = analyses.list_analyses(database, run.id)
    assert [(each.name, each.definition) for each in listed] == [("down", 1), ("up", 5)]
    assert analyses.load_analysis(database, Kind.SCENARIO, run.id)["scenario"].to_list() == [
        "down",
        "up",
        "up",
    ]


def test_a_movement_belongs_to_its_pair_of_runs_and_keeps_its_order(database):
    first, second, third = (valued(database).id for _ in range(3))
    given = frame_of(Kind.MOVEMENT, step=["new business", "curve"])
    for opening in (first, second):
        analyses.save_analysis(database, Kind.MOVEMENT, third, given, from_run_id=opening)
    assert_frame_equal(
        analyses.load_analysis(database, Kind.MOVEMENT, third, from_run_id=first), given
    )
    assert analyses.load_analysis(database, Kind.MOVEMENT, second, from_run_id=first).is_empty()
    assert scalar(database, f"SELECT count(*) FROM bi_movements WHERE to_run_id = {third}") == 4


def test_an_analysis_that_cannot_be_stored_leaves_the_last_one(database):
    run = valued(database)
    analyses.save_analysis(database, Kind.SOLVENCY, run.id, frame_of(Kind.SOLVENCY))
    with pytest.raises(ArithmeticError):
        analyses.save_analysis(
            database, Kind.SOLVENCY, run.id, frame_of(Kind.SOLVENCY, float("nan"))
        )
    with pytest.raises(InputError, match="no run 9"):
        analyses.save_analysis(database, Kind.SOLVENCY, 9, frame_of(Kind.SOLVENCY))
    assert scalar(database, "SELECT sum(amount) FROM bi_solvency") == 2


@pytest.mark.parametrize("kind", Kind)
def test_each_kind_has_a_view_and_a_name_in_reports(database, kind):
    run = valued(database).id
    given = frame_of(kind, **({kind.named_by: ["one", "one"]} if kind.named_by else {}))
    earlier = run if kind.between_runs else None
    analyses.save_analysis(database, kind, run, given, from_run_id=earlier)
    shown = read_view(database, f"bi_{kind}", run_id=run)
    assert_frame_equal(shown.select(given.columns), given)
    assert Language.named("es").say(f"analysis.{kind}")
    with pytest.raises(TypeError, match="is of"):
        analyses.load_analysis(database, kind, run, from_run_id=None if earlier else run)
