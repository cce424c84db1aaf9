"""A run in one record, as the command line and the flows show it."""

from valuation.close.planning import pinned_inputs
from valuation.store.database import Database
from valuation.store.results import load_totals
from valuation.store.runs import Run
from valuation.store.schema import RESULTS
from valuation.store.snapshots import snapshot_by_id


def run_heading(run: Run) -> dict[str, object]:
    """Which run this is."""
    return {
        "run_id": run.id,
        "valuation_date": run.date,
        "portfolio": run.portfolio,
        "purpose": run.purpose,
        "version": run.version,
        "status": run.status.value,
    }


def run_summary(database: Database, run: Run) -> dict[str, object]:
    """What was valued, on which inputs, by whom, and for how much. Without results, no sums.

    `policies` counts every policy of the snapshot; `ended` those of them that are dead or over.
    `lives` counts the covers under one policy number once.
    """
    totals, snapshot = load_totals(database, run.id), snapshot_by_id(database, run.snapshot_id)
    sums: dict[str, object] = dict.fromkeys(("policies", "in_force", "ended", *RESULTS))
    if totals.height:
        counted = totals.with_columns(ended=totals["policies"] - totals["in_force"])
        sums = {name: counted[name].sum() for name in sums}
    return {
        **run_heading(run),
        **sums,
        "lives": snapshot.lives,
        "rejected": snapshot.controls.rejected,
        "prepared_by": run.prepared_by,
        "started_at": run.started_at,
        "finished_at": run.finished_at,
        "approved_by": run.approved_by,
        "approved_at": run.approved_at,
        "reason": run.reason,
        "error": run.error,
        "inputs": pinned_inputs(database, run),
        "warnings": list(run.warnings),
    }
