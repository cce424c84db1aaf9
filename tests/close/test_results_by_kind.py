"""A run's results by kind of benefit, by claim, by basis and by method, wherever they show."""

from dataclasses import replace
from datetime import date

import polars as pl
import pytest
from openpyxl import load_workbook

import valuation
from tests.databases import on_sqlite_alone
from tests.reference.solver import flows, solve_by_kind
from tests.reported import page_of
from tests.small_book import DATE, REQUEST, extract_of, flat_basis, policies, rows
from valuation.close import audit
from valuation.close.valuing import run_valuation
from valuation.model.basis import Expenses, Lapse, Time
from valuation.model.product import Product
from valuation.store.database import open_database
from valuation.store.schema import BY_KIND, METHODS
from valuation.store.snapshots import save_snapshot

CARE = Product(
    name="life",
    basis="flat",
    premium={},
    annuity={"multiple": {"sick": 1}},
    lump_sum={"multiple": {"healthy": {"sick": 1}}},
    death_benefit={},
    maturity={},
    paid_up={"scale": [[2, 0.5]]},
)
FLAT = flat_basis(
    rate=0.02,
    lapse=Lapse(rates=(0.1,)),
    expenses=Expenses(products={"life": {"per_claim": 400}}),
    causes={"accident": 0.25, "illness": 0.75},
)
BOOK = policies(
    4,
    state=["healthy", "sick", "healthy", "dead"],
    premium=100.0,
    annuity=[1200.0, 600.0, 0.0, 0.0],
    lump_sum=500.0,
    maturity_benefit=300.0,
    end_date=date(2031, 1, 1),
)


@pytest.fixture
def book(sqlite_url):
    with open_database(sqlite_url) as database:
        yield database


def run_of(database, frame=BOOK, bases=(FLAT,), request=REQUEST):
    for basis in bases:
        valuation.load_basis(database, basis)
    valuation.load_product(database, CARE)
    save_snapshot(database, extract_of(frame), DATE)
    return run_valuation(database, request, chunk_rows=3)


def test_each_kind_of_benefit_is_that_of_the_independent_solver(cli, database):
    run_of(database)
    exact = pl.DataFrame([solve_by_kind(one, CARE, FLAT, DATE) for one in BOOK.to_dicts()])
    stored = valuation.read_view(database, "bi_reserves")
    totals, summary = (
        valuation.read_view(database, "bi_totals"),
        cli("runs", "show", "--format", "json").json,
    )
    for found in (stored, valuation.value_policies(BOOK, CARE, FLAT, DATE)):
        for name in BY_KIND:
            assert found[name].to_list() == pytest.approx(exact[name].to_list(), rel=5e-4, abs=0)
        assert found["in_claim"].to_list() == [False, True, False, False]
        assert set(found["basis"]) == {"flat"}
    for name in (*BY_KIND, "in_claim"):
        assert summary[name] == pytest.approx(totals[name].sum())
        assert summary[name] == pytest.approx(stored[name].sum())
    assert summary["reserve_in_claim"] == pytest.approx(stored["reserve"][1])
    assert summary["reserve_active"] == pytest.approx(stored["reserve"][0, 2].sum())


def test_a_run_records_each_policys_basis_and_how_many_took_each_method(cli, database):
    bases = FLAT, flat_basis("yearly", time=Time.ANNUAL)
    mixed = BOOK.with_columns(basis=pl.Series([None, "YEARLY", "yearly", "yearly"]))
    run_of(database, mixed, bases, replace(REQUEST, basis=None))
    used = valuation.read_view(database, "bi_reserves")["basis"]
    assert used.to_list() == ["flat", "yearly", "yearly", "yearly"]
    (counts,) = rows(database, f"SELECT {', '.join(METHODS)} FROM bi_runs")
    assert {name: count for name, count in zip(METHODS, counts, strict=True) if count} == {
        "method_commutation": 1,
        "method_annual": 2,
    }
    assert ["method_annual", "2"] in map(str.split, cli("runs", "show").out.splitlines())


@pytest.mark.parametrize(
    "change",
    [
        {"pv_annuities": pl.col("pv_annuities") - 1, "pv_lump_sums": pl.col("pv_lump_sums") + 1},
        {"in_claim": ~pl.col("in_claim")},
    ],
)
def test_a_run_is_not_reproduced_if_only_its_split_differs(book, monkeypatch, change):
    run, engine = run_of(book), audit.value_policies
    assert valuation.reproduce_run(book, run.id).reproduced
    monkeypatch.setattr(audit, "value_policies", lambda *a: engine(*a).with_columns(**change))
    found = valuation.reproduce_run(book, run.id)
    assert (found.differences.height, found.totals.is_empty()) == (4, False)


def test_the_run_off_counts_paid_up_lives_beside_an_own_column_of_that_name(cli, database):
    run = run_of(database, BOOK.with_columns(paid_up=pl.lit("no")))
    found = valuation.project_run(database, run.id, group_by="paid_up")
    ends = found["period_end"].unique().sort().to_list()[1:]
    exact = [flows(one, CARE, FLAT, DATE, ends) for one in BOOK.to_dicts()]
    shown = valuation.read_view(database, "bi_runoff")
    assert set(found["paid_up"]) == set(shown["own_paid_up"]) == {"no"}
    for name, column in (("paid_up", "valuation_paid_up"), ("made_paid_up", "made_paid_up")):
        expected = sum(getattr(one, name) for one in exact).ravel()
        assert expected.max() > 0.1
        assert found[column].to_numpy() == pytest.approx(expected, abs=1e-4)
        assert shown[name].to_list() == found[column].to_list()
    assert "valuation_paid_up" in cli("project", "--run", run.id, "--group-by", "paid_up").out


@on_sqlite_alone
def test_paid_up_lives_are_shown_only_where_there_are_some(cli, database, tmp_path):
    run = run_of(database, bases=[flat_basis()])
    assert "paid_up" not in cli("project", "--run", run.id).out
    assert "paid-up" not in page_of(database, run.id, tmp_path).source


@pytest.mark.parametrize(
    ("language", "claims", "headings"),
    [
        ("en", "Of which, claims in payment", ("PV of lump sums", "Of which paid-up")),
        ("es", "De ella, siniestros en curso de pago", ("VA de capitales", "De ellas, reducidas")),
    ],
)
def test_the_report_sets_claims_kinds_and_paid_up_lives_apart(
    book, tmp_path, language, claims, headings
):
    run = run_of(book, BOOK.with_columns(paid_up=pl.lit("no")))
    valuation.project_run(book, run.id, group_by="paid_up")
    page = page_of(book, run.id, tmp_path, language)
    assert set(headings) <= {cell for row in page.rows for cell in row}
    assert page.row(claims)
    assert "illness 75" in page.source
    assert ("400.00 a new claim" if language == "en" else "400,00 por nuevo") in page.source
    sheets = load_workbook(valuation.write_report(book, run.id, tmp_path / "r.xlsx", language))
    lines = [[cell for cell in row if cell is not None] for one in sheets for row in one.values]
    assert set(headings) <= {cell for line in lines for cell in line}
    claimant = solve_by_kind(BOOK.row(1, named=True), CARE, FLAT, DATE).totals.reserve
    assert [claims, pytest.approx(claimant, rel=5e-4)] in lines
