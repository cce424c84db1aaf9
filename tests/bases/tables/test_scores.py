import polars as pl
import pytest

from valuation.bases.tables.scores import Scale, ScoreBand, grade, prevalence
from valuation.errors import InputError


def test_the_bvd_grades_change_at_25_50_and_75():
    graded = grade(pl.DataFrame({"score": [0, 24, 25, 49, 50, 74, 75, 100]}))
    assert graded["state"].to_list() == [
        state for state in ("active", "grade1", "grade2", "grade3") for _ in range(2)
    ]


def test_a_scale_may_run_from_worst_to_best():
    bands = {"state": ["severe", "mild", "active"], "lowest": [0, 3, 6], "highest": [2, 5, 6]}
    scale = Scale.of(pl.DataFrame(bands))
    graded = grade(pl.DataFrame({"age": 80, "score": [6, 6, 4, 0]}), scale)
    assert prevalence(graded, scale).to_dicts() == [
        {"age": 80, "exposure": 4, "severe": 0.25, "mild": 0.25}
    ]


@pytest.mark.parametrize("score", [-1, 24.5, 101, None])
def test_a_score_in_no_band_is_refused_by_line(score):
    with pytest.raises(InputError, match="line 7, column score"):
        grade(pl.DataFrame({"score": [score], "line": [7]}, schema_overrides={"score": pl.Float64}))


def test_bands_that_overlap_are_refused():
    with pytest.raises(InputError, match="overlap"):
        Scale((ScoreBand("active", 0, 25), ScoreBand("grade1", 25, 49)))


def test_survey_weights_count_in_the_prevalence():
    graded = grade(pl.DataFrame({"age": [80.2, 80.9], "score": [10, 80], "weight": [3.0, 1.0]}))
    assert prevalence(graded).row(0) == (80, 1.6, 0, 0, 0.25)
