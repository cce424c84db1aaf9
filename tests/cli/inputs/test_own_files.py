from datetime import date
from pathlib import Path

import polars as pl
import pytest

BASIS = """name = "select"
states = ["active", "mild", "severe", "dead"]
limiting_age = 63
interest.rate = 0
intensities.table = "rates.csv"
"""
RATES = """age,duration,from,to,rate
60,0,active,mild,0.1
60,0,mild,severe,0.1
60,0,mild,dead,0.4
60,1,mild,dead,0.1
60,0,severe,dead,0.5
60,1,severe,dead,0.2
"""
POLICIES = """policy_id,product,sex,birth_date,issue_date,state,annuity,premium,lump_sum
1,care,male,1965-06-30,2020-01-01,active,100,20,0
"""
DATE = ("--date", "2025-12-31")
JSON = ("--format", "json")
RUN = ("run", *DATE, "--basis", "select", *JSON)
PRICE = ("price", "--product", "care", "--sex", "male", "--age", 60, "--annuity", 100)


def load(cli, multiple="mild = 1, severe = 1", policies=POLICIES):
    Path("basis.toml").write_text(BASIS)
    Path("rates.csv").write_text(RATES)
    Path("care.toml").write_text(f'name = "care"\nannuity.multiple = {{ {multiple} }}\n')
    Path("policies.csv").write_text(policies)
    cli("basis", "load", "basis.toml")
    cli("product", "load", "care.toml")
    return cli("policies", "load", "policies.csv", *DATE)


@pytest.mark.parametrize(
    ("multiple", "warned"), [("severe = 1", True), ("mild = 1, severe = 1", False)]
)
def test_rates_by_duration_outside_the_claim_states_are_pointed_out(cli, multiple, warned):
    load(cli, multiple)
    for command in (("run", *DATE), PRICE):
        outcome = cli(*command, "--basis", "select")
        assert outcome.code == 0, outcome.err
        assert ("rates out of mild differ by claim duration" in outcome.err) is warned
        assert "The table ends at age 60" in outcome.err


def test_an_amount_that_the_product_has_no_section_for_is_pointed_out(cli):
    load(cli)
    (unused,) = [warning for warning in cli(*RUN).json["warnings"] if "section" in warning]
    assert "no [premium] section" in unused
    assert "Policies that have one: 1." in unused


@pytest.mark.parametrize(
    ("header", "meant"),
    [
        ("loading", "medical_loading"),
        ("interest_rate", "technical_rate"),
        ("benefit_period", "max_months"),
        ("once", "lump_sum_once"),
    ],
)
def test_a_term_under_another_name_is_not_kept_as_mere_text(cli, header, meant):
    outcome = load(cli, policies=POLICIES.replace("premium", header))
    assert (outcome.code, f"looks like {meant}" in outcome.err) == (2, True)


def test_a_synthetic_portfolio_suits_the_stored_product_and_states(cli):
    load(cli)
    cli("policies", "generate", 300, *DATE, "-o", "book.csv")
    assert cli("policies", "load", "book.csv", *DATE, *JSON).json["policies"] == 300
    book = pl.read_csv("book.csv")
    assert set(book["state"]) == {"active", "mild", "severe"}
    assert set(book.select("product", "premium", "lump_sum").rows()) == {("care", 0, 0)}


def test_generating_policies_creates_no_database(cli):
    assert cli("policies", "generate", 1, *DATE, "-o", "book.csv").code == 0
    assert not Path("valuation.db").exists()


def test_the_latest_run_is_shown_unless_one_is_named(cli):
    load(cli)
    assert cli("runs", "show").code == 2
    cli(*RUN)
    cli(*RUN)
    assert [cli("runs", "show", *run, *JSON).json["version"] for run in ([], [1])] == [2, 1]


def test_an_export_tells_a_script_how_many_rows_it_wrote(cli):
    load(cli)
    cli(*RUN)
    assert cli("export", "bi_reserves", "-o", "reserves.csv", *JSON).json["rows"] == 1


def test_a_price_on_rates_by_calendar_year_is_for_this_year_unless_told(cli):
    load(cli)
    rows = (f"60,{year},active,mild,{year / 1e4}\n" for year in range(2020, 2100))
    Path("rates.csv").write_text("age,year,from,to,rate\n" + "".join(rows))
    now, told, earlier = (
        cli(*PRICE, "--basis", "basis.toml", *JSON, *year)
        for year in ([], ["--year", date.today().year], ["--year", 2020])
    )
    assert now.json == told.json != earlier.json
    assert "--year" in now.err
