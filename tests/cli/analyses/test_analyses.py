from pathlib import Path

import numpy as np
import pytest

from tests import small_book
from tests.small_close import write_close
from valuation.store.database import open_database

LATER = "2031-12-31"
SQLITE = "sqlite_url"
on_both_engines = pytest.mark.parametrize("query", [SQLITE, "postgres_url"], indirect=True)
SCENARIOS = """
[[scenario]]
name = "incidence +10% from 65"
shocks = [{ from = ["healthy"], to = ["sick"], factor = 1.10, from_age = 65 }]

[[scenario]]
name = "five per cent"
interest.rate = 0.05
"""


@pytest.fixture
def query(cli, request, monkeypatch):
    """Stores run 1, of a hundred policies, and gives a way to read the views."""
    monkeypatch.setenv("VALUATION_DB", request.getfixturevalue(getattr(request, "param", SQLITE)))
    with open_database() as database:
        regions = ["north", "south"] * 50
        small_book.valued(database, small_book.policies(100, death_benefit=1000.0, region=regions))
        yield lambda sql: small_book.rows(database, sql)


@pytest.fixture
def second_run(cli, query):
    """Stores run 2, five years on, simulated from run 1. Gives the number of exits."""
    files = ("-o", "next.csv", "--exits", "exits.csv", "--new-business", 5, "--format", "json")
    drawn = cli("policies", "simulate", "--run", 1, "--date", LATER, "--seed", 3, *files).json
    assert cli("policies", "load", "next.csv", "--date", LATER).code == 0
    assert cli("run", "--date", LATER, "--basis", "flat").code == 0
    return drawn["exits"]


@on_both_engines
def test_a_run_off_is_stored_by_the_policies_own_columns(cli, query):
    assert "in healthy" in cli("project", "--run", 1).out
    assert cli("project", "--run", 1, "--by", "quarter", "--group-by", "region").code == 0
    sql = "SELECT region, SUM(pv_net_outgo) FROM bi_runoff GROUP BY region"
    assert dict(query(sql)) == pytest.approx({"north": 50_000, "south": 50_000})


def test_entrants_are_kept_apart_from_the_policies_in_force(cli, query):
    small_book.policies(2).write_csv("sales.csv")
    assert cli("project", "--run", 1, "--entrants", "sales.csv", "--entrant-years", 3).code == 0
    sql = "SELECT business, SUM(pv_net_outgo) FROM bi_runoff GROUP BY business"
    assert dict(query(sql)) == pytest.approx({"in force": 100_000, "new": 9000})


def test_shares_are_projected_with_no_policies(cli, query):
    cohort = ("--basis", "flat", "--sex", "male", "--age", 60, "--years", 2, "--format", "json")
    last = cli("project", "--shares", "0.7,0.3", *cohort).json[-1]
    assert (last["healthy"], last["dead"]) == pytest.approx(
        (0.7 * np.exp(-0.06), 1 - np.exp(-0.04))
    )


def test_shares_are_projected_on_a_basis_file_with_no_database(cli, tmp_path):
    write_close(tmp_path)
    cohort = ("--sex", "male", "--age", 60, "--years", 1, "--format", "json")
    last = cli("project", "--shares", "0.7,0.3", "--basis", "basis.toml", *cohort).json[-1]
    assert last["healthy"] == pytest.approx(0.7 * np.exp(-0.21))
    assert not Path("valuation.db").exists()


@on_both_engines
def test_a_file_of_scenarios_is_stored_with_each_change_from_the_run(cli, query):
    Path("scenarios.toml").write_text(SCENARIOS)
    assert cli("stress", "--run", 1, "--scenarios", "scenarios.toml").code == 0
    years, force = 3362 / 365.25, 0.02 + np.log(1.05)
    reserve = 100_000 * (0.02 / force * -np.expm1(-force * years) + np.exp(-force * years))
    sql = "SELECT reserve, change FROM bi_scenarios WHERE scenario = 'five per cent'"
    assert query(sql)[0] == pytest.approx((reserve, reserve - 100_000))


@pytest.mark.parametrize(
    ("wrong", "words"),
    [
        ('shocks = [{ to = "sik", factor = 2 }]', "Did you mean 'sick'"),
        ('shocks = [{ to = "sick", factor = -1 }]', "line 12"),
        ('shocks = [{ to = "sick", factr = 2 }]', "Did you mean 'factor'"),
        ('[[scenario]]\nname = "five per cent"', "an earlier scenario has this name"),
    ],
)
def test_a_bad_scenario_is_named_and_nothing_is_stored(cli, query, wrong, words):
    Path("bad.toml").write_text(f'{SCENARIOS}\n[[scenario]]\nname = "bad"\n{wrong}\n')
    outcome = cli("stress", "--run", 1, "--scenarios", "bad.toml")
    assert (outcome.code, query("SELECT * FROM bi_scenarios")) == (2, [])
    assert "bad.toml" in outcome.err
    assert words in outcome.err


@on_both_engines
def test_solvency_stores_its_scenarios_and_its_capital(cli, query):
    printed = cli("stress", "--run", 1, "--scenarios", "solvency2", "--capital", "--format", "json")
    stored = dict(query("SELECT item, amount FROM bi_solvency"))
    assert {row["item"]: row["amount"] for row in printed.json} == stored
    assert stored["interest up"] < 0 == stored["interest down"]
    assert query("SELECT COUNT(*) FROM bi_scenarios") == [(10,)]


@on_both_engines
def test_the_stored_steps_sum_to_the_change_in_reserve(cli, query, second_run):
    rows = cli("movement", 1, 2, "--exits", "exits.csv", "--format", "json").json
    assert (rows[-1]["step"], rows[-1]["amount"]) == ("unexplained", pytest.approx(0, abs=1e-4))
    assert query("SELECT SUM(amount) FROM bi_movements")[0][0] == pytest.approx(
        5000 - 1000 * second_run
    )
    assert "closing reserve" in cli("movement", 1, 2).out


def test_a_file_of_exits_may_have_no_rows(cli, query, second_run):
    Path("none.csv").write_text("policy_id,cause\n")
    outcome = cli("movement", 1, 2, "--exits", "none.csv")
    assert outcome.code == 0
    assert f"{second_run} of the policies that have left are not in the file" in outcome.err


@on_both_engines
def test_a_report_shows_the_analyses_that_are_stored(cli, query):
    Path("scenarios.toml").write_text(SCENARIOS)
    assert cli("project", "--run", 1, "--group-by", "region").code == 0
    assert cli("stress", "--run", 1, "--scenarios", "scenarios.toml").code == 0
    assert cli("report", "--run", 1, "-o", "report.html").code == 0
    page = Path("report.html").read_text(encoding="utf-8")
    assert "five per cent" in page
    assert "100,000" in page


@pytest.mark.parametrize("command", ["movement", "experience"])
def test_rejected_rows_and_another_portfolio_are_warned_of(cli, query, command):
    small_book.policies(sex=["female", "female", "?"]).write_csv("next.csv")
    place = ("--date", LATER, "--portfolio", "branch")
    assert cli("policies", "load", "next.csv", "--allow-rejects", *place).code == 0
    assert cli("run", "--basis", "flat", *place).code == 0
    warnings = cli(command, 1, 2).err
    assert "differ in portfolio: 'main' and 'branch'" in warnings
    assert "run 2 leaves out 1 rejected rows" in warnings


@on_both_engines
def test_exits_may_be_in_spanish(cli, query, second_run):
    text = Path("exits.csv").read_text().replace("death", "Fallecimiento").replace(",", ";")
    Path("bajas.csv").write_text(
        text.replace("policy_id;cause;date", "Póliza;Motivo;Fecha de baja")
    )
    assert cli("experience", 1, 2, "--exits", "bajas.csv").code == 0
    assert query("SELECT SUM(actual) FROM bi_experience WHERE to_state = 'dead'") == [(second_run,)]
    assert second_run > 0


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("project",), "Give --run"),
        (("project", "--run", 1, "--age", 60), "--age goes only with --shares"),
        (("project", "--run", 1, "--group-by", "regoin"), "Did you mean 'region'"),
        (("stress", "--run", 1, "--scenarios", "leung"), "Did you mean 'leung-16'"),
        (("stress", "--run", 1, "--taper", 0.9), "settings of 'solvency2'"),
        (("experience", 1, 1), "two dates"),
        (("movement", 1, 1, "--exits", "exits.csv"), "line 2, column cause, value 'moved'"),
        (("policies", "simulate", "--run", 1, "--date", "2020-01-01", "-o", "a.csv"), "later date"),
    ],
)
def test_a_mistaken_request_is_answered_with_its_remedy(cli, query, arguments, words):
    Path("exits.csv").write_text("policy_id,cause\nP1,moved\n")
    outcome = cli(*arguments)
    assert outcome.code == 2
    assert words in outcome.err
