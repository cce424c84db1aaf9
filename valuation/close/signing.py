"""What an approver should know once a run is approved."""

from collections.abc import Iterator

import polars as pl

from valuation.model.coded_warning import coded
from valuation.model.controls import Result
from valuation.store.analyses import load_analysis
from valuation.store.analysis_kinds import Kind
from valuation.store.database import Database
from valuation.store.runs import Run
from valuation.store.views import read_view


def approval_warnings(database: Database, run: Run) -> Iterator[str]:
    """A breach that nobody accepted, and each period that the official movements now lack."""
    breached = load_analysis(database, Kind.CONTROLS, run.id).filter(result=Result.BREACH.value)
    for control in breached["control"]:
        yield coded("approved-with-breach", run=run.id, name=control)
    book = read_view(database, "bi_runs", portfolio=run.portfolio, purpose=run.purpose)
    movements = read_view(database, "bi_analyses", kind=str(Kind.MOVEMENT)).filter("signed")
    # A date that never had a movement signed has lost none.
    dates = book.join(movements, on="run_id", how="semi")["valuation_date"].implode()
    steps = book.filter("official").sort("valuation_date")
    steps = steps.select("run_id", date="valuation_date", opening=pl.col("run_id").shift())
    touched = (pl.col("run_id") == run.id) | (pl.col("opening") == run.id)
    steps = steps.drop_nulls().filter(touched, pl.col("date").is_in(dates))
    lacking = steps.join(movements.filter("official"), on="run_id", how="anti").sort("date")
    for later, date, opening in lacking.rows():
        yield coded("movement-not-official", run=later, date=date, opening=opening)
