"""A run's stored provision, and the provisions and journals that were signed before it."""

import datetime
from dataclasses import dataclass
from typing import Any

import polars as pl
import sqlalchemy as sa

from valuation.model.provision import ProvisionRules
from valuation.model.treaty import Treaty
from valuation.store.analyses import list_analyses, load_analysis
from valuation.store.analysis_kinds import Kind
from valuation.store.bulk import read_frame
from valuation.store.connection import Database
from valuation.store.runs import Run, Status, runs_where
from valuation.store.schema import analyses, journal, runs
from valuation.store.view_queries import IS_FINISHED, IS_SIGNED_ANALYSIS


@dataclass(frozen=True, eq=False)
class StoredProvision:
    """`items` is by product and item. `other_run_id` is the run that `at_least` stood for."""

    run_id: int
    rules: ProvisionRules
    other_run_id: int | None
    items: pl.DataFrame
    warnings: tuple[str, ...] = ()


def stored_provision(
    database: Database, run_id: int, *, signed: bool = False
) -> StoredProvision | None:
    """The provision that was stored last beside a run, or else the one that is `signed`."""
    definition = definition_of(database, Kind.PROVISION, run_id, signed=signed)
    if definition is None or "rules" not in definition:
        return None
    rules = ProvisionRules.model_validate(definition["rules"])
    items = load_analysis(database, Kind.PROVISION, run_id, signed=signed)
    other, warnings = definition["other_run_id"], tuple(definition["warnings"])
    return StoredProvision(run_id, rules, other, items, warnings)


def treaties_of(database: Database, run_id: int) -> tuple[Treaty, ...]:
    """Those of a run's provision. A run with no provision has none."""
    definition = definition_of(database, Kind.PROVISION, run_id) or {}
    return tuple(map(Treaty.model_validate, definition.get("rules", {}).get("treaty", ())))


def signed_provisions(database: Database, like: Run) -> dict[datetime.date, int]:
    """For a run's portfolio and purpose: by date, the last version whose provision is signed."""
    query = (
        sa.select(runs.c.valuation_date, runs.c.id)
        .join(analyses, analyses.c.run_id == runs.c.id)
        .where(_same_book(like), analyses.c.kind == str(Kind.PROVISION), IS_SIGNED_ANALYSIS)
    )
    with database.reading() as connection:
        return {row[0]: row[1] for row in connection.execute(query.order_by(runs.c.version))}


def signed_entries(database: Database, like: Run) -> pl.DataFrame:
    """The rows of all the signed journals of a run's portfolio and purpose."""
    query = (
        sa.select(*Kind.JOURNAL.content)
        .select_from(analyses.join(journal).join(runs, analyses.c.run_id == runs.c.id))
        .where(_same_book(like), IS_SIGNED_ANALYSIS)
    )
    with database.reading() as connection:
        return read_frame(connection, query.order_by(*journal.primary_key))


def definition_of(
    database: Database,
    kind: Kind,
    run_id: int,
    *,
    from_run_id: int | None = None,
    signed: bool = False,
) -> dict[str, Any] | None:
    """What was stored with the rows of a kind that has no names."""
    for analysis in list_analyses(database, run_id, signed=signed):
        if (analysis.kind, analysis.from_run_id) == (kind, from_run_id):
            return analysis.definition if isinstance(analysis.definition, dict) else {}
    return None


def movements_of(database: Database, run_id: int) -> list[tuple[int, int]]:
    """The two runs of each stored movement that starts or ends at one."""
    ends = analyses.c.from_run_id, analyses.c.run_id
    query = sa.select(*ends).where(
        analyses.c.kind == str(Kind.MOVEMENT), sa.or_(*(end == run_id for end in ends))
    )
    with database.reading() as connection:
        return sorted({(first, last) for first, last in connection.execute(query)})


def runs_on(database: Database, portfolio: str, date: datetime.date) -> list[Run]:
    """A portfolio's finished runs at a date, of every purpose, oldest first."""
    with database.reading() as connection:
        wanted = runs.c.portfolio == portfolio, runs.c.valuation_date == date
        return runs_where(connection, IS_FINISHED, *wanted)


def last_run_before(database: Database, like: Run) -> Run | None:
    """At the last date before a run's that has any: the official run, or else the latest."""
    wanted = IS_FINISHED, _same_book(like), runs.c.valuation_date < like.date
    last = sa.select(sa.func.max(runs.c.valuation_date)).where(*wanted).correlate(None)
    with database.reading() as connection:
        found = runs_where(connection, *wanted, runs.c.valuation_date == last.scalar_subquery())
    return max(found, key=lambda run: (run.status is Status.APPROVED, run.version), default=None)


def _same_book(like: Run) -> sa.ColumnElement[bool]:
    return (runs.c.portfolio == like.portfolio) & (runs.c.purpose == like.purpose)
