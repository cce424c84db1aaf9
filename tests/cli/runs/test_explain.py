"""`valuation explain` and `valuation risk`, on the market example."""

import openpyxl
import polars as pl
import pytest

from tests.examples import EXAMPLES
from tests.formulas import evaluator
from valuation.analysis.explain import explanation

AWKWARD_ID, AWKWARD_NOTE = "=1+$x^{$", '=HYPERLINK("http://localhost")'
#: What a valuation promises, as a share of its three present values; and those of the least policy.
ACCURACY, LEAST_SIZE = 5e-4, 50_000
JSON = ("--run", 1, "--format", "json")


@pytest.fixture
def stored(cli, tmp_path):
    """The stored reserve of each policy of run 1."""
    policies = pl.read_csv(EXAMPLES / "market/policies.csv", infer_schema=False)
    gone = policies[0].with_columns(policy_id=pl.lit("GONE"), state=pl.lit("dead"))
    renamed = pl.col("policy_id").replace("SYNTHETIC-2", AWKWARD_ID)
    policies = pl.concat([policies, gone]).with_columns(renamed, note=pl.lit(AWKWARD_NOTE))
    policies.write_csv(tmp_path / "policies.csv")
    cli("basis", "load", EXAMPLES / "market/basis.toml")
    cli("product", "load", EXAMPLES / "market/product.toml")
    cli("policies", "load", "policies.csv", "--date", "2026-12-31")
    assert cli("run", "--date", "2026-12-31", "--basis", "market").code == 0
    cli("export", "bi_reserves", "-o", "reserves.parquet")
    return dict(pl.read_parquet("reserves.parquet").select("policy_id", "reserve").rows())


def test_an_explanation_adds_up_to_the_stored_reserve_on_the_versions_of_its_run(
    cli, stored, tmp_path
):
    product = (EXAMPLES / "market/product.toml").read_text("utf-8")
    (tmp_path / "dearer.toml").write_text(product.replace("grade2 = 0.5", "grade2 = 0.9"), "utf-8")
    cli("product", "load", "dearer.toml")
    for policy_id, reserve in stored.items():
        outcome = cli("explain", policy_id, *JSON)
        found = outcome.json
        assert (found["reserve"], outcome.err) == (reserve, "")
        total = sum(row["present_value"] for row in found["periods"])
        size = found["pv_benefits"] + found["pv_expenses"] + found["pv_premiums"]
        assert total == pytest.approx(reserve, abs=ACCURACY * size)
        assert found["method"] == 0
        assert found["inputs"]["product"]["version"] == found["inputs"]["basis"]["version"] == 1
        assert found["inputs"]["product"]["annuity.multiple.grade2"] == 0.5


def test_the_workbooks_formulas_give_the_stored_reserve_and_their_own_cached_values(cli, stored):
    for policy_id, by in ((AWKWARD_ID, "year"), ("SYNTHETIC-3", "month"), ("GONE", "month")):
        assert cli("explain", policy_id, "--run", 1, "--by", by, "-o", "policy.xlsx").code == 0
        book, cached = (openpyxl.load_workbook("policy.xlsx", data_only=only) for only in (0, 1))
        evaluated = evaluator(book)
        flows = evaluated("Summary", "B3")
        assert flows == pytest.approx(stored[policy_id], abs=ACCURACY * LEAST_SIZE)
        cells = [(sheet.title, cell) for sheet in book for row in sheet for cell in row]
        live = [(sheet, cell.coordinate) for sheet, cell in cells if cell.data_type == "f"]
        live = live[:4] + live[4::7]
        kept = [cached[sheet][address].value for sheet, address in live]
        assert [evaluated(*cell) for cell in live] == pytest.approx(kept, abs=1e-6)
        texts = {cell.value for _, cell in cells if cell.data_type == "s"}
        assert {policy_id, AWKWARD_NOTE} <= texts


def test_the_workbooks_reserve_follows_its_interest_rate(cli, stored):
    cli("explain", "SYNTHETIC-3", "--run", 1, "-o", "policy.xlsx")
    book = openpyxl.load_workbook("policy.xlsx")
    next(value for name, value in book["Inputs"].rows if name.value == "interest").value = 0
    found = cli("explain", "SYNTHETIC-3", *JSON).json
    undiscounted = sum(row["net_outgo"] for row in found["periods"]) + found["short_cuts"]
    # Only the interest on a month's per-policy expenses is left at the old rate.
    assert evaluator(book)("Summary", "B2") == pytest.approx(undiscounted, abs=1)


def test_every_policy_can_be_printed_and_drawn(cli, stored, tmp_path):
    for policy_id in (AWKWARD_ID, "GONE"):
        assert cli("explain", policy_id, "--run", 1, "-o", "chart.svg").code == 0
        assert f"reserve {stored[policy_id]:,.2f}" in (tmp_path / "chart.svg").read_text("utf-8")
        assert (
            f"{stored[policy_id]:,.2f}".removesuffix(".00")
            in cli("explain", policy_id, "--run", 1).out
        )
        rows = cli("explain", policy_id, "--run", 1, "--by", "quarter", "--format", "csv").out
        assert pl.read_csv(rows.encode())["reserve"][0] == pytest.approx(
            stored[policy_id], abs=ACCURACY * LEAST_SIZE
        )


def test_an_explanation_in_spanish_has_the_same_figures(cli, stored, tmp_path):
    spanish = ("explain", "SYNTHETIC-3", "--run", 1, "--language", "es")
    amount = f"{stored['SYNTHETIC-3']:,.2f}".translate(str.maketrans(",.", ".,"))
    printed = cli(*spanish).out
    assert all(text in printed for text in (amount, "valor_actual", "provisión_grade2"))
    cli(*spanish, "-o", "chart.svg")
    assert f"provisión {amount}" in (tmp_path / "chart.svg").read_text("utf-8")
    cli(*spanish, "--by", "year", "-o", "policy.xlsx")
    evaluated = evaluator(openpyxl.load_workbook("policy.xlsx"))
    assert evaluated("Resumen", "B2") == pytest.approx(stored["SYNTHETIC-3"])
    assert cli(*spanish, "--format", "json").json["reserve"] == stored["SYNTHETIC-3"]


def test_a_mistake_is_told_and_writes_nothing(cli, stored, tmp_path):
    for arguments, words in [
        (("explain", "NOBODY", "--run", 1), "NOBODY"),
        (("explain", "GONE", "--run", 2), "run"),
        (("explain", "GONE", "--run", 1, "-o", "policy.docx"), ".xlsx"),
        (("explain", "GONE", "--run", 1, "-o", "nowhere/policy.xlsx"), "nowhere"),
        (("explain", "GONE", "--run", 1, "-o", "policy.xlsx", "--language", "fr"), "en, es"),
        (("risk", "--run", 1, "--policy", "GONE", "--by-policy"), "one of them"),
    ]:
        outcome = cli(*arguments)
        assert (outcome.code, outcome.out) == (2, "")
        assert words in outcome.err
    assert not list(tmp_path.glob("policy.*"))


def test_a_reserve_that_its_cash_flows_do_not_bear_out_is_not_explained(cli, stored, monkeypatch):
    engine, wrong = explanation.value_policies, pl.col("reserve") * 1.01
    monkeypatch.setattr(explanation, "value_policies", lambda *a: engine(*a).with_columns(wrong))
    outcome = cli("explain", "SYNTHETIC-3", *JSON)
    assert (outcome.code, outcome.out) == (1, "")
    assert "promised accuracy" in outcome.err


def test_a_runs_risk_is_that_of_its_policies_about_their_stored_reserves(cli, stored):
    whole, each = cli("risk", *JSON).json, cli("risk", "--by-policy", *JSON).json
    assert {row["policy_id"]: row["mean"] for row in each} == pytest.approx(
        stored, abs=ACCURACY * LEAST_SIZE
    )
    variance = sum(row["standard_deviation"] ** 2 for row in each)
    assert whole["standard_deviation"] ** 2 == pytest.approx(variance)
    one = cli("risk", "--policy", "SYNTHETIC-3", *JSON).json
    assert one["skewness"] == pytest.approx(each[2]["skewness"])
