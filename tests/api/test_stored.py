"""A period-end through the public functions, with every path a `str`."""

import shutil
from datetime import date
from pathlib import Path

import polars as pl
import pytest

import valuation
from tests.examples import EXAMPLES

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

OPENING, CLOSING = date(2026, 12, 31), date(2027, 3, 31)


@pytest.fixture
def market(tmp_path, monkeypatch):
    """A database with run 1."""
    shutil.copytree(EXAMPLES / "market", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    with valuation.open_database(tmp_path / "book.db") as database:
        valuation.load_basis(database, "basis.toml")
        valuation.load_product(database, "product.toml")
        valuation.load_policies(database, "policies.csv", OPENING, totals={"policies": 3})
        valuation.run_valuation(database, OPENING, "market", by="Preparer")
        yield database


def reserve(database, run_id):
    return valuation.read_view(database, "bi_totals", run_id=run_id)["reserve"].sum()


def test_what_is_stored_values_as_the_run_did(market):
    basis = valuation.stored_basis(market, "market")
    product = valuation.stored_product(market, "dependencia")
    policies = valuation.read_policies("policies.csv", OPENING)
    found = [
        valuation.value_policies(policies, product, basis, OPENING)["reserve"].sum(),
        valuation.run_risk(market, 1).mean,
        valuation.project_run(market, 1, period="quarter")["pv_net_outgo"].sum(),
    ]
    assert found == pytest.approx([reserve(market, 1)] * 3, rel=5e-4)
    assert valuation.reproduce_run(market, 1).differences.is_empty()
    assert not valuation.load_basis(market, basis).is_new
    assert not valuation.load_product(market, product).is_new


def test_the_steps_between_two_runs_add_up_to_the_change(market):
    drawn = valuation.simulate_run(market, 1, CLOSING, seed=1)
    Path("exits.csv").write_text("policy_id,cause\nSYNTHETIC-2,lapse\n")
    drawn.policies.filter(pl.col("policy_id") != "SYNTHETIC-2").write_csv("next.csv")
    valuation.load_policies(market, "next.csv", CLOSING)
    run = valuation.run_valuation(market, CLOSING, "market")
    steps = valuation.explain_movement(market, 1, run.id, exits="exits.csv").steps
    assert steps["amount"].sum() == pytest.approx(reserve(market, run.id) - reserve(market, 1))
    totals = valuation.compare_experience(market, 1, run.id, exits="exits.csv").totals
    assert totals.filter(to_state="lapsed")["actual"].sum() == 1
    assert valuation.compare_snapshots(market, OPENING, CLOSING).by_state["opening"].sum() == 3
    assert "removed" in valuation.diff_runs(market, 1, run.id).policies["status"]


def test_results_are_written_to_paths_given_as_text(market):
    valuation.write_explanation(valuation.explain_reserve(market, 1, "SYNTHETIC-1"), "one.xlsx")
    assert Path("one.xlsx").read_bytes().startswith(b"PK")
    assert valuation.export_view(market, "bi_reserves", "reserves.csv", run_id=1) == 3
    assert pl.read_csv("reserves.csv")["reserve"].sum() == pytest.approx(reserve(market, 1))


def test_a_backup_holds_the_approved_run(market):
    valuation.approve_run(market, 1, "Approver", four_eyes=True)
    with valuation.open_database(valuation.back_up(market, "copy.db"), upgrade=True) as copy:
        assert valuation.read_view(copy, "bi_official_reserves").height == 3


def test_rejected_rows_are_warned_of(market):
    Path("faulty.csv").write_text(Path("policies.csv").read_text().replace("1971-08-31", "soon"))
    with pytest.warns(UserWarning, match="rejected, which will not be valued: 1") as told:
        valuation.load_policies(market, "faulty.csv", OPENING, allow_rejects=True)
    assert "soon" in str(told[0].message)
    assert told[0].filename == __file__


def test_a_close_that_is_repeated_makes_no_second_run(market):
    shutil.copy("policies.csv", f"{OPENING}.csv")
    Path("close.toml").write_text(
        'name = "close"\nproducts = ["product.toml"]\nbases = ["basis.toml"]\n'
        'policies.file = "{date}.csv"\n[[valuation]]\npurpose = "check"\nbasis = "market"\n'
    )
    (first,), (again,) = (valuation.close_period(market, "close.toml", OPENING) for _ in range(2))
    assert (first.is_new, again.is_new, again.run.id) == (True, False, first.run.id)
