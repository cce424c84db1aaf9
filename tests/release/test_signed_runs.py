"""A run that an earlier engine valued can still be checked, explained and built on."""

import json
from datetime import date

import openpyxl
import polars as pl
import pytest
import sqlalchemy as sa

import valuation

pytestmark = pytest.mark.filterwarnings("ignore:Basis ", "ignore:In product endowment")

CLOSING = date(2026, 12, 31)
PAIRS = [("graded", 1, 2), ("annual", 3, 4), ("by-duration", 5, 6)]
JSON = ("--format", "json")
GROSS = pl.col("pv_benefits") + pl.col("pv_expenses") + pl.col("pv_premiums")


def execute(database, statement, **values):
    with database.writing() as connection:
        return connection.execute(sa.text(statement), values)


def drop_triggers(database):
    with database.writing() as connection:
        query = sa.text("SELECT name FROM sqlite_master WHERE type = 'trigger'")
        for name in connection.scalars(query).all():
            connection.execute(sa.text(f"DROP TRIGGER {name}"))


def shift(database, run, number, share):
    """Raise a policy's stored benefits and their totals by a share of its gross value."""
    drop_triggers(database)
    policy = valuation.read_view(database, "bi_reserves", run_id=run)[number - 1]
    values = {"run": run, "amount": share * policy.select(GROSS).item()}
    values |= policy.select("product", "state").row(0, named=True)
    benefits = "pv_benefits = pv_benefits + :amount"
    floored = max(policy["reserve"][0] + values["amount"], 0) - policy["reserve_floored"][0]
    execute(
        database,
        f"UPDATE reserves SET {benefits} WHERE run_id = :run AND row_number = {number}",
        **values,
    )
    execute(
        database,
        f"UPDATE run_totals SET {benefits}, reserve = reserve + :amount, "
        "reserve_floored = reserve_floored + :floored "
        "WHERE run_id = :run AND product = :product AND state = :state",
        **values,
        floored=floored,
    )
    return values["amount"]


def total(movement, step):
    return movement.steps.filter(step=step)["amount"].sum()


def stored(database, run):
    return valuation.read_view(database, "bi_totals", run_id=run)


@pytest.mark.parametrize("engine", ["sqlite", "postgres"])
def test_every_signed_run_reproduces_within_the_promised_accuracy_and_says_so(cli, released):
    for run in range(1, 7):
        outcome = cli("runs", "reproduce", run, *JSON)
        found = outcome.json
        assert (found["reproduced"], found["same_engine"]) == (True, False)
        assert "within the promised accuracy" in outcome.err
        assert f"largest gap is {found['largest_difference']:,.4f}" in outcome.err


@pytest.mark.parametrize(
    ("run", "number", "promise"),
    [(1, 5, 0.0005), (3, 5, 0.0005), (1, 11, 0.002), (5, 3, 0.002)],
    ids=["plain", "annual", "deferred", "by duration"],
)
def test_a_gap_passes_within_the_promise_and_is_explained_beyond_it(
    cli, released, run, number, promise
):
    amount = shift(released, run, number, 0.7 * promise)
    found = cli("runs", "reproduce", run, *JSON).json
    assert found["largest_share_of_limit"] == pytest.approx(0.7, abs=0.15)
    assert found["largest_difference"] >= 0.8 * amount
    shift(released, run, number, 0.6 * promise)
    outcome = cli("runs", "reproduce", run, *JSON)
    differing = [row["policy_id"] for row in json.loads(outcome.out)["differences"]]
    assert (outcome.code, differing) == (1, [f"SYNTHETIC-{number}"])
    assert "corrected a fault, or the stored figures were altered" in outcome.err


def test_an_earlier_engines_totals_must_still_be_the_sums_of_its_policies(cli, released):
    drop_triggers(released)
    execute(released, "UPDATE run_totals SET reserve = reserve + 0.01 WHERE run_id = 1")
    outcome = cli("runs", "reproduce", 1)
    assert (outcome.code, "not the sums of its policies" in outcome.err) == (1, True)


def test_the_same_engine_must_agree_to_a_billionth_and_has_no_change_of_method(cli, released):
    first, second = (
        valuation.run_valuation(released, CLOSING, "annual", portfolio="annual", purpose="test").id
        for _ in range(2)
    )
    assert cli("runs", "reproduce", first, *JSON).json["same_engine"] is True
    shift(released, first, 1, 1e-8)
    assert cli("runs", "reproduce", first).code == 1
    amount = shift(released, second, 1, 1e-4)
    movement = valuation.explain_movement(released, first, second)
    assert "method" not in movement.steps["step"]
    assert total(movement, "unexplained") == pytest.approx(amount, rel=0.001)


@pytest.mark.parametrize(("portfolio", "opening", "closing"), PAIRS)
def test_a_change_of_method_is_a_step_of_its_own_at_either_end(
    released, inputs, portfolio, opening, closing
):
    def moved():
        exits = inputs / f"{portfolio}-exits.csv"
        return valuation.explain_movement(released, opening, closing, exits=exits)

    before = moved()
    gross = stored(released, opening).select(GROSS.sum()).item()
    assert abs(total(before, "unexplained")) < 1e-4 * gross
    change = shift(released, closing, 1, 0.0002) - shift(released, opening, 1, 0.0004)
    after = moved()
    assert total(after, "method") - total(before, "method") == pytest.approx(change)
    assert total(after, "unexplained") == pytest.approx(total(before, "unexplained"), abs=1e-6)
    assert not any("beyond" in warning for warning in after.warnings)
    shift(released, opening, 1, 0.1)
    assert any("beyond the promised accuracy" in warning for warning in moved().warnings)


def test_a_restatement_by_todays_engine_is_all_method(released):
    shift(released, 2, 1, 0.0004)
    run = valuation.run_valuation(released, CLOSING, "graded", portfolio="graded", reason="engine")
    change = stored(released, run.id)["reserve"].sum() - stored(released, 2)["reserve"].sum()
    steps = valuation.explain_movement(released, 2, run.id).steps
    assert steps.filter(step="method")["amount"].sum() == pytest.approx(change)
    assert steps.filter(pl.col("step") != "method")["amount"].abs().max() < 1e-6


@pytest.mark.parametrize("run", [1, 3, 5])
def test_each_signed_reserve_is_explained_by_its_cash_flows(released, run):
    for row in valuation.read_view(released, "bi_reserves", run_id=run).iter_rows(named=True):
        found = valuation.explain_reserve(released, run, row["policy_id"])
        assert found.values["reserve"] == row["reserve"]
        flows = found.periods["present_value"].sum()
        assert flows == pytest.approx(row["reserve"], abs=found.accuracy), row["policy_id"]


def test_an_explanation_shows_a_change_of_method_apart_from_the_short_cuts(cli, released):
    explain = ("explain", "SYNTHETIC-5", "--run", 1)
    before = cli(*explain, *JSON).json
    amount = shift(released, 1, 5, 0.0003)
    after = cli(*explain, *JSON)
    assert after.json["method"] - before["method"] == pytest.approx(amount)
    assert after.json["short_cuts"] == before["short_cuts"]
    assert "within the promised accuracy" in after.err
    shift(released, 1, 5, 0.01)
    assert "beyond the promised accuracy" in cli(*explain, "-o", "policy.xlsx").err
    summary = openpyxl.load_workbook("policy.xlsx")["Summary"]
    row = next(label.row for label, _ in summary.rows if "Change of method" in str(label.value))
    assert summary["B2"].value == f"=B3+B4+B{row}"


@pytest.mark.parametrize(("portfolio", "opening", "closing"), PAIRS)
def test_a_signed_run_is_reported_with_its_own_analyses_or_with_new_ones(
    released, inputs, tmp_path, portfolio, opening, closing
):
    def page():
        return valuation.write_report(released, closing, tmp_path / "run.html").read_text("utf-8")

    signed = page()
    exits = inputs / f"{portfolio}-exits.csv"
    valuation.explain_movement(released, opening, closing, exits=exits)
    valuation.project_run(released, closing)
    again = page()
    assert ("Change of method" in signed, "Change of method" in again) == (False, True)
    assert (signed.count("Agrees"), again.count("Agrees")) == (5, 5)
