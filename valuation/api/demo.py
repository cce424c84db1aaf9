"""The demonstration, and the figures that it shows."""

from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from valuation.api.notices import log_decisions, warn_of_run
from valuation.close import demo
from valuation.close.demo import Demo as Demo
from valuation.close.demo import lay_out as lay_out
from valuation.close.demo import products_at_risk as products_at_risk
from valuation.close.steps import announced, directly
from valuation.store.analyses import load_analysis
from valuation.store.analysis_kinds import Kind
from valuation.store.database import Database
from valuation.store.results import load_totals
from valuation.store.snapshots import load_policies, snapshot_by_id


def run_demo(
    database: Database, folder: Path, policies: int, server: AbstractContextManager[object] | None
) -> Demo:
    """Close both quarters: in a flow, if there is a Prefect `server` to enter."""
    if server is None:
        step = announced(directly, lambda line: log_decisions([line]))
        done = demo.run_demo(database, folder, policies, step)
    else:
        with server:
            from valuation.flows.demo import demo_flow

            done = demo_flow(str(folder), policies)
    warn_of_run([*done.closing.run.warnings, *done.closing.warnings], None)
    return done


@dataclass(frozen=True, eq=False)
class Figures:
    """The `totals` of both runs, the later one's analyses, and the id of one of its policies."""

    totals: list[pl.DataFrame]
    steps: pl.DataFrame
    scenarios: pl.DataFrame
    runoff: pl.DataFrame
    journal: pl.DataFrame
    policy_id: str


def figures_of(database: Database, done: Demo) -> Figures:
    """What the demonstration stored."""
    opening, closing = done.opening.run, done.closing.run
    snapshot = snapshot_by_id(database, closing.snapshot_id)
    return Figures(
        [load_totals(database, run.id) for run in (opening, closing)],
        load_analysis(database, Kind.MOVEMENT, closing.id, from_run_id=opening.id),
        load_analysis(database, Kind.SCENARIO, closing.id),
        load_analysis(database, Kind.RUNOFF, closing.id),
        load_analysis(database, Kind.JOURNAL, closing.id),
        load_policies(database, snapshot, ["policy_id"], range(1, 2)).item(),
    )
