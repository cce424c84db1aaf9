"""A run in one record, as the command line and the flows show it."""

import polars as pl

from valuation.close.planning import pinned_inputs
from valuation.store.database import Database
from valuation.store.results import ALL_TOTALS, load_totals
from valuation.store.runs import Run
from valuation.store.schema import BY_KIND, METHODS, RESULTS
from valuation.store.signatures import digest_in_force
from valuation.store.snapshots import snapshot_by_id

_SUMS = (
    *("policies", "in_force", "ended", *RESULTS),
    *("in_claim", "reserve_active", "reserve_in_claim", *BY_KIND, *METHODS),
)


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
    `reserve_active` and `reserve_in_claim` add up to the reserve. What the run lacks is None.
    """
    snapshot = snapshot_by_id(database, run.snapshot_id)
    totals = load_totals(database, run.id, ALL_TOTALS).with_columns(
        ended=pl.col("policies") - pl.col("in_force"),
        reserve_active=pl.col("reserve") - pl.col("reserve_in_claim"),
    )
    sums = {
        column.name: column.sum() if totals.height and not column.has_nulls() else None
        for column in totals.select(_SUMS)
    }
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
        "digest": digest_in_force(database, run.id),
        "reason": run.reason,
        "error": run.error,
        "inputs": pinned_inputs(database, run),
        "warnings": list(run.warnings),
    }
