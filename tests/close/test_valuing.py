from dataclasses import replace
from datetime import date
from math import exp, log

import polars as pl
import pytest

from tests.small_book import (
    DATE,
    LIFE,
    REQUEST,
    TOTAL,
    flat_basis,
    policies,
    rows,
    scalar,
    stock,
    valued,
)
from valuation.close.inputs import run_inputs
from valuation.close.planning import finished_twin
from valuation.close.ranges import value_rows, write_rows
from valuation.close.summary import run_summary
from valuation.close.valuing import run_valuation
from valuation.engine.reserves import value_policies
from valuation.errors import InputError
from valuation.model.basis import Provenance, Repair, Source
from valuation.model.product import Maturity, Premium
from valuation.model.snapshot import Controls
from valuation.store.bases import save_basis
from valuation.store.database import open_database
from valuation.store.products import save_product
from valuation.store.schema import RESULTS
from valuation.store.views import read_view


def life_cover_at(rate):
    """The value of 1 on death, with a force of 0.02, for someone who dies by 15 March 2036."""
    force, years = 0.02 + log(1 + rate), (date(2036, 3, 15) - DATE).days / 365.25
    return 0.02 / force * (1 - exp(-force * years)) + exp(-force * years)


def test_a_run_shows_each_policy_and_counts_the_dead_and_the_ended(database):
    book = policies(
        4, state=["healthy", "sick", "dead", "healthy"], end_date=[None, None, None, DATE]
    )
    summary = run_summary(database, valued(database, book))
    assert rows(
        database, "SELECT policy_id, in_force, age, reserve FROM bi_reserves ORDER BY 1"
    ) == [
        ("P1", True, 60, pytest.approx(1000)),
        ("P2", True, 60, pytest.approx(2000)),
        ("P3", False, 60, 0),
        ("P4", False, 60, 0),
    ]
    counted = [summary[name] for name in ("version", "policies", "in_force", "ended", "reserve")]
    assert counted == [1, 4, 2, 2, pytest.approx(3000)]
    assert rows(
        database, "SELECT state, policies, in_force, reserve FROM bi_totals ORDER BY 1"
    ) == [
        ("dead", 1, 0, 0),
        ("healthy", 2, 1, pytest.approx(1000)),
        ("sick", 1, 1, pytest.approx(2000)),
    ]


def test_the_view_gives_the_engines_figures_to_the_last_bit(database):
    book = policies(premium=[900.0, 10.0, 900.0], surrender_value=[None, None, 77.0])
    paying = LIFE.model_copy(update={"premium": Premium()})
    stock(database, book)
    save_product(database, paying)
    run_valuation(database, REQUEST, chunk_rows=2)
    shown = read_view(database, "bi_reserves").select(RESULTS)
    assert shown.equals(value_policies(book, {"life": paying}, flat_basis(), DATE).select(RESULTS))
    assert shown["reserve"][0] < 0
    assert shown["reserve_floored"].gather([0, 2]).to_list() == [0, 77]


def test_a_rerun_is_the_next_version_of_its_own_purpose(database):
    stock(database)
    requests = [REQUEST, REQUEST, replace(REQUEST, purpose="best-estimate")]
    assert [run_valuation(database, request).version for request in requests] == [1, 2, 1]


def test_a_rerun_has_the_same_totals_to_the_last_bit(sqlite_url):
    with open_database(sqlite_url) as database:
        stock(database, policies(3000, state=["healthy", "sick"] * 1500))
        save_basis(database, flat_basis(rate=0.03))
        for _ in range(3):
            run_valuation(database, REQUEST)
        assert len(rows(database, "SELECT DISTINCT state, reserve FROM bi_totals")) == 2


def test_a_run_keeps_the_inputs_that_it_pinned(database):
    first = valued(database)
    assert finished_twin(database, REQUEST) == first
    save_basis(database, flat_basis(rate=0.03))
    assert finished_twin(database, REQUEST) is None
    assert run_inputs(database, first.id).bases["flat"].curve.spots == (0.0,)
    second = run_valuation(database, REQUEST)
    assert run_summary(database, second)["reserve"] == pytest.approx(
        TOTAL * life_cover_at(0.03), rel=5e-4
    )


def test_a_policy_takes_the_runs_basis_or_else_its_own_or_else_its_products(database):
    stock(database, policies(basis=[None, "Three", None]))
    save_basis(database, flat_basis("three", 0.03))
    save_product(database, LIFE.model_copy(update={"basis": "flat"}))
    own = run_valuation(database, replace(REQUEST, basis=None))
    named = run_valuation(database, REQUEST)
    reserves = [read_view(database, "reserves", run_id=run.id)["reserve"] for run in (own, named)]
    assert reserves[0].to_list() == pytest.approx(
        [1000, 2000 * life_cover_at(0.03), 3000], rel=5e-4
    )
    assert reserves[1].to_list() == pytest.approx([1000, 2000, 3000])
    assert "own bases: Three" in named.warnings[0]
    books = run_inputs(database, own.id).books()
    assert [(basis.name, book["row_number"].to_list()) for basis, book in books] == [
        ("flat", [1, 3]),
        ("three", [2]),
    ]


def test_every_policy_that_cannot_be_valued_is_named_and_no_run_is_kept(database):
    book = policies(
        5,
        product=["life", "life", "lief", "life", "life"],
        birth_date=[date(1966, 1, 1)] * 4 + [date(2009, 1, 1)],
        state=["healthy", "asleep", "healthy", "healthy", "healthy"],
    )
    stock(database, book)
    with pytest.raises(InputError) as refused:
        run_valuation(database, REQUEST, chunk_rows=1)
    assert [fault.policy_id for fault in refused.value.faults] == ["P2", "P3", "P5"]
    assert [scalar(database, f"SELECT count(*) FROM {t}") for t in ("runs", "reserves")] == [0, 0]
    assert valued(database).version == 1


def test_a_policy_with_no_basis_is_named(database):
    stock(database, policies(basis=["flat", None, "flta"]))
    with pytest.raises(InputError, match=r"(?s)P2.*names a basis.*P3.*Did you mean 'flat'"):
        run_valuation(database, replace(REQUEST, basis=None))


def test_names_that_were_loaded_in_another_case_are_shown_as_the_run_spells_them(database):
    valued(database, policies(product=["LIFE", "life", "Life"], state="Sick"))
    for view in ("bi_reserves", "bi_totals"):
        assert rows(database, f"SELECT DISTINCT product, state FROM {view}") == [("life", "sick")]


def test_a_run_warns_of_amounts_that_it_will_never_pay(database):
    stock(database, policies(annuity=[1.0, 1.0, 0.0], maturity_benefit=[0.0, 5.0, 0.0]))
    save_product(database, LIFE.model_copy(update={"maturity": Maturity()}))
    no_section, no_end = run_valuation(database, REQUEST).warnings
    assert ("no [annuity] section" in no_section, no_section.endswith("one: 2.")) == (True, True)
    assert ("no end_date" in no_end, no_end.endswith("one: 1.")) == (True, True)


def test_a_run_records_stale_sources_repairs_and_rejects(database):
    stock(database, controls=Controls(5, 3, rejected=2))
    source = Source(role="prevalence", citation="A survey", last_observed=1999)
    repair = Repair(method="nearest", description="made valid", age=60)
    save_basis(database, flat_basis(provenance=Provenance(sources=(source,), repairs=(repair,))))
    rejects, stale, repairs = run_valuation(database, REQUEST).warnings
    assert ("rejected rows: 2" in rejects, "1999" in stale, "nearest" in repairs) == (True,) * 3
    assert scalar(database, "SELECT rejected FROM bi_runs") == 2


def test_own_columns_are_columns_of_the_view_whatever_their_names(database):
    own = {"Región": ["north", "south", None], "reserve": "x", 'a"; DROP VIEW bi_runs; --': "y"}
    run = valued(database, policies(**own))
    query = "SELECT region, own_reserve, a_drop_view_bi_runs FROM bi_reserves ORDER BY policy_id"
    assert rows(database, query) == [("north", "x", "y"), ("south", "x", "y"), (None, "x", "y")]
    [(_, book)] = run_inputs(database, run.id).books(["region", "sex"])
    assert book["region"].to_list() == ["north", "south", None]


def test_a_range_that_a_worker_writes_twice_counts_once_and_shows_only_at_the_end(postgres_url):
    def workers(inputs, ranges):
        for each in reversed(ranges):
            write_rows(database, inputs.run.id, value_rows(inputs, each))
            yield write_rows(database, inputs.run.id, value_rows(inputs, each))
            assert scalar(database, "SELECT count(*) FROM bi_reserves") == 0

    with open_database(postgres_url) as database:
        stock(database)
        run_valuation(database, REQUEST, spread=workers, chunk_rows=2)
        assert rows(database, "SELECT count(*), sum(reserve) FROM bi_reserves") == [
            (3, pytest.approx(TOTAL))
        ]


def test_a_run_that_loses_a_range_fails(database):
    stock(database)
    with pytest.raises(RuntimeError, match="for 3 policies"):
        run_valuation(
            database,
            REQUEST,
            spread=lambda inputs, ranges: [value_rows(inputs, ranges[0])],
            chunk_rows=2,
        )
    assert rows(database, "SELECT status, version FROM bi_runs") == [("failed", None)]
    assert read_view(database, "bi_reserves").select(pl.len()).item() == 0
