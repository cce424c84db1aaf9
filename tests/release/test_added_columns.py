"""The columns that the views have gained, in a database that release 1.0.0 made."""

import pytest
import sqlalchemy as sa

import valuation
from tests.reported import page_of
from tests.small_book import policies, rows, valued
from valuation.close.inputs import run_inputs
from valuation.engine.reserves import BY_KIND, value_policies
from valuation.store.schema import METHODS

on_both_engines = pytest.mark.parametrize("engine", ["sqlite", "postgres"])
OWN = {
    "policies": (("bi_reserves", "bi_official_reserves"), ("in_claim", "pv_annuities")),
    "runoff": (("bi_runoff",), ("paid_up",)),
}


@on_both_engines
def test_what_was_not_stored_is_null_and_claims_and_bases_are_worked_out(released, cli, tmp_path):
    absent = {
        "bi_reserves": BY_KIND,
        "bi_totals": BY_KIND,
        "bi_runs": METHODS,
        "bi_runoff": ("paid_up", "made_paid_up"),
    }
    for view, names in absent.items():
        assert set(valuation.read_view(released, view).select(names).count().row(0)) == {0}
    for run_id in (1, 3, 5):
        inputs, shown = run_inputs(released, run_id), {"run_id": run_id}
        ((basis, book),) = inputs.books()
        values = value_policies(book.drop("row_number"), inputs.products, basis, inputs.date)
        found = valuation.read_view(released, "bi_reserves", **shown)
        assert found["in_claim"].to_list() == values["in_claim"].to_list()
        assert (found["in_claim"].any(), set(found["basis"])) == (True, {basis.name})
        totals = valuation.read_view(released, "bi_totals", **shown).drop_nulls("in_claim")
        claims = found.join(totals, on=["product", "state"], how="semi").filter("in_claim")
        assert totals["in_claim"].sum() == claims.height > 0
        assert totals["reserve_in_claim"].sum() == pytest.approx(claims["reserve"].sum())
    summary = cli("runs", "show", 5, "--format", "json").json
    assert (summary["pv_annuities"], summary["in_claim"]) == (None, claims.height)
    assert "stored without its values by kind" in page_of(released, 6, tmp_path).source


@pytest.fixture
def with_namesakes(restored):
    """As the release would have left its views, had it been given such own columns."""
    with valuation.Database(restored) as database, database.writing() as connection:
        for table, (views, names) in OWN.items():
            for name in names:
                insert = "INSERT INTO own_columns (source_table, name) VALUES (:table, :name)"
                connection.execute(sa.text(insert), {"table": table, "name": name})
            for view in () if database.is_sqlite else views:
                body = connection.scalar(sa.text(f"SELECT pg_get_viewdef('{view}')")).rstrip(";")
                own = ", ".join(f"NULL::text AS {name}" for name in names)
                connection.exec_driver_sql(
                    f"CREATE OR REPLACE VIEW {view} AS SELECT *, {own} FROM ({body}) AS released"
                )
        connection.exec_driver_sql("CREATE VIEW mine AS SELECT channel FROM bi_reserves")


@on_both_engines
def test_an_own_column_keeps_its_name_beside_an_added_one(with_namesakes, released):
    run = valued(released, policies(1, in_claim="no", paid_up="never", pv_lump_sums="some"))
    valuation.project_run(released, run.id, group_by="paid_up")
    columns = "in_claim, valuation_in_claim, valuation_pv_annuities, pv_lump_sums, own_pv_lump_sums"
    found = rows(released, f"SELECT {columns} FROM bi_reserves WHERE run_id = {run.id}")
    assert found == [("no", False, 0, 0, "some")]
    runoff = valuation.read_view(released, "bi_runoff", run_id=run.id)
    assert runoff.select("paid_up", "valuation_paid_up").unique().rows() == [("never", 0)]
    assert ("agent",) in rows(released, "SELECT channel FROM mine")
