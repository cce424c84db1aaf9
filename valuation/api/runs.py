"""Finding, describing, signing and removing stored runs."""

import polars as pl

from valuation.api.notices import warn_of, warn_of_run
from valuation.close.booking import stale_journal
from valuation.close.planning import pinned_inputs as pinned_inputs
from valuation.close.signing import approval_warnings
from valuation.close.summary import run_summary as run_summary
from valuation.store import signoff
from valuation.store.database import Database
from valuation.store.results import ALL_TOTALS, MAIN_TOTALS, load_totals
from valuation.store.runs import Run, find_run, finished_run, latest_run
from valuation.store.signoff import prunable_runs as prunable_runs
from valuation.store.signoff import prune_runs
from valuation.store.views import read_view
from valuation.store.warning_index import earlier_warnings

__all__ = ["Run", "approve_run", "prune_runs"]


def approve_run(database: Database, run_id: int, by: str, *, four_eyes: bool = False) -> Run:
    """Make a run the official one of its portfolio, date and purpose, for good.

    The approval covers the analyses stored beside the run. Approve it again to cover later ones.
    With `four_eyes`, the approver must not be the preparer, and a restatement must give its reason.
    """
    run = signoff.approve_run(database, run_id, by, four_eyes=four_eyes)
    warn_of([*approval_warnings(database, run), *stale_journal(database, run)])
    return run


def run_numbered(database: Database, run_id: int | None) -> Run:
    """The run with this id, or with none, the latest."""
    return latest_run(database) if run_id is None else find_run(database, run_id)


def repeat_warnings(database: Database, run: Run) -> None:
    """Give a stored run's warnings, as when it was made."""
    warn_of_run(run.warnings, earlier_warnings(database, run.id))


def run_totals(database: Database, run_id: int, *, every_figure: bool) -> pl.DataFrame:
    """A run's totals by product and state: the main ones, or else `every_figure`."""
    return load_totals(database, run_id, ALL_TOTALS if every_figure else MAIN_TOTALS)


def rows_of_run(database: Database, view: str, run_id: int) -> pl.DataFrame:
    """A finished run's part of a view. Any other run is refused."""
    return read_view(database, view, run_id=finished_run(database, run_id).id)
