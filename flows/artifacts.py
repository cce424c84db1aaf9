"""A run's totals and controls, as Prefect artifacts. They hold nothing about any one policy."""

import re

from prefect import get_run_logger
from prefect.artifacts import create_table_artifact

from valuation.close.planning import pinned_inputs
from valuation.model.warning_order import in_order
from valuation.store.database import Database
from valuation.store.results import load_totals
from valuation.store.runs import Run
from valuation.store.snapshots import snapshot_by_id
from valuation.store.warning_index import earlier_warnings


def publish(database: Database, run: Run, warnings: tuple[str, ...] = ()) -> None:
    """Publish `totals-PORTFOLIO-PURPOSE` and `controls-PORTFOLIO-PURPOSE`."""
    controls = snapshot_by_id(database, run.snapshot_id).controls
    ordered = in_order([*run.warnings, *warnings], earlier_warnings(database, run.id))
    account: list[tuple[str, object]] = [
        ("rows read", controls.read),
        ("accepted", controls.accepted),
        ("rejected", controls.rejected),
        ("not data", controls.not_data),
        *((f"total {name}", round(total, 2)) for name, total in controls.totals.items()),
        *pinned_inputs(database, run).items(),
        *(("warning", warning.anonymous) for _, warning in ordered),
    ]
    totals = load_totals(database, run.id)
    tables = {
        "totals": [
            {
                name: round(cell, 2) if isinstance(cell, float) else cell
                for name, cell in row.items()
            }
            for row in totals.to_dicts()
        ],
        "controls": [{"control": name, "value": value} for name, value in account],
    }
    title = f"run {run.id} ({run.series}, version {run.version})"
    for name, table in tables.items():
        key = re.sub(r"[^a-z0-9]+", "-", f"{name} {run.portfolio} {run.purpose}".lower())
        create_table_artifact(table, key=key, description=f"The {name} of {title}")
    get_run_logger().info(f"The reserve of {title} is {totals['reserve'].sum():,.2f}")
