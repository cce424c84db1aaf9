"""A run's stored provision, and the provisions and journals that were signed before it."""

from dataclasses import dataclass
from typing import Any

import polars as pl
import sqlalchemy as sa

from valuation.model.provision import ProvisionRules
from valuation.model.treaty import Treaty
from valuation.store.analyses import list_analyses, load_analysis
from valuation.store.analysis_kinds import Kind
from valuation.store.connection import Database
from valuation.store.runs import Run, Status, runs_where
from valuation.store.schema import runs


@dataclass(frozen=True, eq=False)
class StoredProvision:
    """`items` is by product and item. `other_run_id` is the run that `at_least` stood for."""

    run_id: int
    rules: ProvisionRules
    other_run_id: int | None
    items: pl.DataFrame


def stored_provision(
    database: Database, run_id: int, *, signed: bool = False
) -> StoredProvision | None:
    """The provision that was stored last beside a run, or else the one that is `signed`."""
    definition = definition_of(database, Kind.PROVISION, run_id, signed=signed)
    if definition is None or "rules" not in definition:
        return None
    rules = ProvisionRules.model_validate(definition["rules"])
    items = load_analysis(database, Kind.PROVISION, run_id, signed=signed)
    return StoredProvision(run_id, rules, definition.get("other_run_id"), items)


def treaties_of(database: Database, run_id: int) -> tuple[Treaty, ...]:
    """Those of a run's provision. A run with no provision has none."""
    definition = definition_of(database, Kind.PROVISION, run_id) or {}
    return tuple(map(Treaty.model_validate, definition.get("rules", {}).get("treaty", ())))


def definition_of(
    database: Database, kind: Kind, run_id: int, *, signed: bool = False
) -> dict[str, Any] | None:
    """What was stored with the rows of a kind of which a run has at most one."""
    for analysis in list_analyses(database, run_id, signed=signed):
        if analysis.kind is kind:
            return analysis.definition if isinstance(analysis.definition, dict) else {}
    return None


def approved_runs(database: Database, like: Run) -> list[Run]:
    """Those of a run's portfolio and purpose, restated or not, by date and then version."""
    wanted = sa.and_(
        runs.c.portfolio == like.portfolio,
        runs.c.purpose == like.purpose,
        runs.c.status == Status.APPROVED.value,
    )
    with database.reading() as connection:
        return sorted(runs_where(connection, wanted), key=lambda run: (run.date, run.version))
