import io
from pathlib import Path

import numpy as np
import polars as pl
import pytest

BASIS = """name = "simple"
states = ["healthy", "sick", "dead"]
limiting_age = 120
interest.rate = 0.03
intensities.table = "rates.csv"
"""
RATES = "age,from,to,rate\n20,healthy,sick,{}\n20,healthy,dead,0.3\n20,sick,dead,0.5\n"


@pytest.fixture
def load(cli):
    def store(incidence=0.1, basis=BASIS):
        Path("rates.csv").write_text(RATES.format(incidence))
        Path("basis.toml").write_text(basis)
        return cli("basis", "load", "basis.toml", "--format", "json")

    return store


def test_only_new_content_makes_a_new_version(cli, load):
    assert [load(rate).json["version"] for rate in (0.1, 0.1, 0.2)] == [1, 1, 2]
    assert len(cli("basis", "list", "--format", "json").json) == 2


def test_a_refused_basis_exits_with_2_and_stores_nothing(cli, load):
    outcome = load(-0.1)
    assert (outcome.code, "rates.csv, line 2" in outcome.err) == (2, True)
    assert cli("basis", "list", "--format", "json").json == []


def test_the_table_comes_from_the_database_with_every_pair_of_states(cli, load):
    load()
    Path("rates.csv").unlink()
    table = pl.read_csv(io.StringIO(cli("basis", "table", "simple", "--format", "csv").out))
    assert table.columns == ["sex", "age", "from", "to", "probability", "intensity"]
    assert table.height == 2 * 100 * 9
    row = table.filter(sex="female", age=50, to="dead", **{"from": "sick"}).row(0)
    assert row[-2:] == pytest.approx((1 - np.exp(-0.5), 0.5))
    assert cli("basis", "table", "simple", "--age", 10).code == 2


def test_the_check_gives_expectancies_and_the_lifetime_chance(cli, load):
    load()
    (row,) = cli("basis", "check", "simple", "--age", 40, "--sex", "male", "--format", "json").json
    assert (row["life_expectancy"], row["lifetime_chance"]) == pytest.approx((3, 0.25))
    assert cli("basis", "check", "simple", "--show", "sullivan").code == 2


def test_the_diff_names_the_settings_and_rates_that_changed(cli, load):
    load()
    load(0.2, BASIS.replace("0.03", "0.02"))
    rows = cli("basis", "diff", "simple", "--format", "json").json
    changes = {row["item"]: row["change"] for row in rows}
    assert changes["interest.rate"] == pytest.approx(-0.01)
    assert changes["intensity healthy -> sick"] == pytest.approx(0.1)
    assert "intensity sick -> dead" not in changes
    assert cli("basis", "diff", "simple@2", "basis.toml", "--format", "json").json == []


def test_the_built_in_tables_are_listed_with_their_sources(cli):
    tables = {row["name"]: row for row in cli("basis", "builtins", "--format", "json").json}
    assert "BOE-A-2020-17154" in tables["PASEM2020_General_2ord"]["source"]


def test_a_product_is_stored_once(cli):
    Path("product.toml").write_text('name = "renta"\n[annuity]\nmultiple = { grade3 = 1 }\n')
    loads = [cli("product", "load", "product.toml", "--format", "json").json for _ in range(2)]
    assert [each["new"] for each in loads] == [True, False]
    assert [row["name"] for row in cli("product", "list", "--format", "json").json] == ["renta"]


def test_fit_incidence_gives_the_thesis_matrix(cli):
    Path("q.csv").write_text("age,qx\n60,0.0085\n")
    arguments = ["builtin:spain", "--mortality", "q.csv", "--sex", "male", "--format", "json"]
    row = [each["probability"] for each in cli("fit", "incidence", *arguments).json[:5]]
    assert row == pytest.approx([0.9846, 0.0023, 0.0028, 0.0018, 0.0085], abs=5e-5)
    assert cli("fit", "incidence", *arguments, "--loading", "grade1.dead").code == 2


def test_fit_intensities_reports_the_distance_of_its_repair(cli):
    Path("p.csv").write_text("from,to,rate\nwell,ill,0.1\nill,dead,0.2\n")
    rows = cli(
        "fit", "intensities", "p.csv", "--age", 60, "--method", "zeroing", "--format", "json"
    ).json
    rates = {(row["from"], row["to"]): row["intensity"] for row in rows}
    assert rates["well", "ill"] == pytest.approx(np.log(0.9 / 0.8))
    assert rows[0]["distance"] > 0.01


def test_fit_sullivan_reads_the_belgian_example(cli, samples):
    path = samples / "prevalence" / "belgium_2004_females_ex1.csv"
    rows = cli("fit", "sullivan", path, "--format", "json").json
    assert rows[65]["healthy_years"] == pytest.approx(12.3, abs=0.05)
