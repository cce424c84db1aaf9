"""Rows of a panel that tell nothing must leave its fit as it is without them."""

import pytest

import valuation
from tests.intake.extracts import write

pytestmark = pytest.mark.filterwarnings("ignore:the likeliest", "ignore:deaths are taken")
LIVES = ["1 1 2 3", "1 2 1 1", "1 3", "2 2 3", "1 1 1 2", "2 1 3", "1 2 2 2", "1 1 3"] * 2


def fit(folder, lives, **keys):
    rows = (
        f"{life},{time},{state.strip('_')}"
        for life, states in enumerate(lives)
        for time, state in enumerate(states.split())
        if state != "skip"
    )
    return valuation.fit_panel(write(folder, "\n".join(["id,time,state", *rows])), **keys)


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    with pytest.warns(UserWarning, match="state 3 is taken for death"):
        return fit(tmp_path_factory.mktemp("panel"), [*LIVES, "1 skip 2"]).frame


@pytest.mark.parametrize("code", ["NA", "_", ".", "Censored", "99", "-1"])
def test_a_missed_or_censored_visit_is_skipped_and_counted(tmp_path, clean, code):
    with pytest.warns(UserWarning, match="skipped: 2|death") as told:
        found = fit(tmp_path, [*LIVES, f"1 {code} 2 {code}"])
    assert found.frame.equals(clean)
    assert any("skipped: 2" in str(warning.message) for warning in told)


@pytest.mark.parametrize(("lives", "count"), [(1, 1), (len(LIVES), 10)])
def test_the_dead_listed_again_are_still_dead(tmp_path, clean, lives, count):
    again = [life + " 3" * (life.endswith("3") and n < lives) for n, life in enumerate(LIVES)]
    with pytest.warns(UserWarning, match="death") as told:
        found = fit(tmp_path, [*again, "1 skip 2"])
    assert (found.dead, found.frame.equals(clean)) == ("3", True)
    assert any(str(warning.message).endswith(f"skipped: {count}") for warning in told)


def test_99_is_death_where_nothing_else_could_be(tmp_path):
    with pytest.warns(UserWarning, match="state 99 is taken for death"):
        assert fit(tmp_path, [life.replace("3", "99") for life in LIVES]).dead == "99"
