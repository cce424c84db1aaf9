import pytest

import valuation
from valuation.close.demo import lay_out


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(("name", "years"), [("papers", 12.0), ("basis", 4.7)])
def test_a_woman_of_80_in_grade_3_lives_as_long_as_the_manual_says(tmp_path, name, years):
    lay_out(tmp_path)
    life = valuation.expectancies(
        valuation.read_basis(tmp_path / f"{name}.toml"), [80], state="grade3"
    )
    assert life.filter(sex="female")["life_expectancy"].item() == pytest.approx(years, abs=0.05)
