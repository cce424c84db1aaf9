import re
import shlex
from pathlib import Path

import polars as pl
import pytest

from tests.pages import DOCS, copy_files
from valuation.bases.review.checks import implied_prevalence
from valuation.intake.basis.file import read_basis

PAGE = DOCS / "bases.md"
FRENCH = """name = "france"
interest.rate = 0.02

[mortality]
table = "{folder}/FRInseeMortalityrates_2016on.csv"
year = 2019
filters = {{ geo = "france" }}

[prevalence]
table = "{folder}/FRDreesAPA.csv"
year = 2019
unit = "percent"
columns = {{ age = "agebracket", grade = "typepresta" }}
ignore = ["age"]
filters = {{ typepresta = ["apa_a_domicile", "apa_en_etablissement"] }}
codes.grade = {{ apa_a_domicile = "home", apa_en_etablissement = "institution" }}
graduation = "monotone"
last_age = 95

[loadings]
home.dead = 0.3
institution.dead = 0.3
"""


def yearly_value(basis, age, multiples, rate):
    """An annuity of 1 for an active woman, by the trapezoid rule on the one-year matrices."""
    matrices = basis.transitions.probabilities[1, 0, basis.transitions.whole_ages >= age]
    lives, values = matrices[0, 0], []
    for year, matrix in enumerate(matrices[1:], start=1):
        values.append(lives @ multiples / (1 + rate) ** year)
        lives = lives @ matrix
    return sum(values) + lives @ multiples / (1 + rate) ** len(matrices) / 2


def band_average(basis, sex, state, first, last):
    rows = implied_prevalence(basis).filter(
        pl.col("age").is_between(first, last), sex=sex, state=state
    )
    return rows["implied"].mean()


@pytest.fixture
def files(cli):
    copy_files(PAGE)


def test_the_tutorial_goes_from_banded_prevalence_to_a_price(cli, files):
    for command in re.findall(r"^valuation (.*)", PAGE.read_text("utf-8"), re.M):
        result = cli(*shlex.split(command), "--format", "json").json
    basis = read_basis(Path("basis.toml"))
    assert band_average(basis, "male", "grade3", 80, 84) == pytest.approx(0.075)
    expected = 12_000 * yearly_value(basis, 60, [0, 0, 0.5, 1, 0], 0.025)
    assert result["single_premium"] == pytest.approx(expected, rel=0.002)


def test_the_tutorials_excessive_loading_is_refused_with_the_range_that_works(cli, files):
    path = Path("basis.toml")
    path.write_text(path.read_text().replace("grade3.dead = 0.60", "grade3.dead = 4"))
    outcome = cli("basis", "load", path)
    assert outcome.code == 2
    assert re.search(r"age \d+: the rate active -> dead.*loading on death, from", outcome.err)


def test_the_french_care_allowance_goes_from_its_bands_to_a_price(cli, samples):
    Path("basis.toml").write_text(FRENCH.format(folder=(samples / "prevalence").as_posix()))
    Path("product.toml").write_text(
        'name = "apa"\nannuity.multiple = { home = 0.5, institution = 1 }'
    )
    assert cli("basis", "load", "basis.toml").code == 0
    assert cli("product", "load", "product.toml").code == 0
    price = cli(
        *shlex.split("price --basis france --product apa --sex female --age 65 --annuity 1000"),
        "--format",
        "json",
    ).json
    basis = read_basis(Path("basis.toml"))
    assert band_average(basis, "male", "home", 85, 89) == pytest.approx(0.1147147749698079)
    expected = 1000 * yearly_value(basis, 65, [0, 0.5, 1, 0], 0.02)
    assert price["single_premium"] == pytest.approx(expected, rel=0.002)
