"""Several covers under one policy number. With no interest, a cover's reserve is its benefit."""

from datetime import date

import openpyxl
import polars as pl
import pytest

import valuation
from tests.small_book import DATE, LIFE, flat_basis, policies, rows

LATER = date(2027, 12, 31)
COVERS = {"policy_id": ["A", "B", "A"], "product": ["life", "life", "rider"]}


def load(database, on=DATE, count=3, **columns):
    policies(count, **COVERS | columns).write_csv("policies.csv")
    valuation.load_policies(database, "policies.csv", on)
    return valuation.run_valuation(database, on, "flat")


@pytest.fixture
def book(cli):
    with valuation.open_database() as database:
        valuation.load_basis(database, flat_basis())
        for name in ("life", "rider"):
            valuation.load_product(database, LIFE.model_copy(update={"name": name}))
        load(database)
        yield database


def test_rows_count_covers_and_lives_count_policy_numbers(book, cli):
    for view in ("bi_runs", "bi_snapshots"):
        assert rows(book, f"SELECT policies, lives FROM {view}") == [(3, 2)]
    loaded = cli("policies", "load", "policies.csv", "--date", DATE, "--format", "json").json
    for record in (loaded, cli("runs", "show", "--format", "json").json):
        assert (record["policies"], record["lives"]) == (3, 2)
    assert "Lives" in valuation.write_report(book, 1, "report.html").read_text()


def test_explain_shows_each_cover_and_their_sum(book, cli):
    whole = cli("explain", "A", "--run", 1, "--format", "json").json
    by_cover = {cover["product"]: cover["reserve"] for cover in whole["covers"]}
    assert by_cover == pytest.approx({"life": 1000, "rider": 3000})
    assert whole["reserve"] == pytest.approx(4000)
    assert sum(row["present_value"] for row in whole["periods"]) == pytest.approx(4000)
    assert "covers" not in cli("explain", "B", "--run", 1, "--format", "json").json
    printed = cli("explain", "A", "--run", 1).out
    assert all(text in printed for text in ("Cover 1 of 2: life", "2 of 2: rider", "4,000.00"))
    table = pl.read_csv(cli("explain", "A", "--run", 1, "--format", "csv").out.encode())
    assert set(table["product"]) == {"life", "rider"}
    assert cli("explain", "A", "--run", 1, "-o", "A.png").code == 0


def test_the_workbook_adds_up_the_covers_from_their_own_sheets(book):
    valuation.write_explanation(valuation.explain_reserve(book, 1, "A"), "A.xlsx")
    formulas, values = (openpyxl.load_workbook("A.xlsx", data_only=one) for one in (False, True))
    cells = ("B2", "B3", "B4")
    assert [formulas["Summary"][cell].value for cell in cells] == [
        *("=SUM(B3:B4)", "='1 Summary'!B2", "='2 Summary'!B2")
    ]
    assert [values["Summary"][cell].value for cell in cells] == pytest.approx([4000, 1000, 3000])
    assert formulas["2 Summary"]["B3"].value.startswith("=SUM('2 Cash flows'!")


def test_two_runs_differ_cover_by_cover(book):
    load(book, product=["rider", "rider", "life"], death_benefit=[3000.0, 2000.0, 1500.0])
    found = valuation.diff_runs(book, 1, 2).policies
    assert found["policy_id", "product", "status"].rows() == [("A", "life", "changed")]
    assert found["change"][0] == pytest.approx(500)
    assert valuation.reproduce_run(book, 2).reproduced


def test_covers_that_pay_on_one_death_have_the_risk_of_their_sum(book):
    valuation.load_basis(book, flat_basis(rate=0.05))
    run = load(book, death_benefit=[1000.0, 4000.0, 3000.0])
    single = valuation.run_risk(book, run.id, "B").standard_deviation
    with pytest.warns(UserWarning, match="upper bound"):
        both, whole = valuation.run_risk(book, run.id, "A"), valuation.run_risk(book, run.id)
    assert (both.standard_deviation, both.lives) == (pytest.approx(single), 1)
    assert (whole.standard_deviation, whole.lives) == (pytest.approx(single * 2**0.5), 2)


def test_a_life_is_reconciled_once_and_a_cover_that_goes_alone_is_a_finding(book):
    load(book, LATER, 2, policy_id=["A", "B"], product="rider", sex=["male", "female"])
    found = valuation.compare_snapshots(book, DATE, LATER)
    assert found.by_state["opening", "new", "exits", "closing"].rows() == [(3, 0, 1, 2)]
    assert found.lives["opening", "new", "exits", "closing"].rows() == [(2, 0, 0, 2)]
    assert found.findings.rows() == [
        ("cover vanished", "A", "life", None),
        ("sex changed", "A", "female", "male"),
    ]


def test_a_life_that_goes_with_all_its_covers_vanishes_once(book):
    load(book, LATER, 1, policy_id="B", product="life")
    findings = valuation.compare_snapshots(book, DATE, LATER).findings
    assert findings["finding", "policy_id"].rows() == [("vanished", "A")]


def test_a_frame_of_covers_is_explained_and_its_risk_bounded_with_no_database():
    products, frame = [LIFE, LIFE.model_copy(update={"name": "rider"})], policies(**COVERS)
    found = valuation.explain_policy(frame.filter(policy_id="A"), products, flat_basis(), DATE)
    assert [one.values["reserve"] for one in found.covers] == pytest.approx([1000, 3000])
    with pytest.warns(UserWarning, match="upper bound"):
        assert valuation.portfolio_risk(frame, products, flat_basis(rate=0.05), DATE).lives == 2
    strangers = policies(2, policy_id="A", product=["life", "rider"], sex=["male", "female"])
    with pytest.raises(valuation.InputError, match="not the covers of one life"):
        valuation.explain_policy(strangers, products, flat_basis(), DATE)
