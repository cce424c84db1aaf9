"""What a run is, and how to find one."""

import datetime
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

import sqlalchemy as sa

from valuation.errors import InputError
from valuation.model.coded_warning import all_recognised
from valuation.model.run_interest import RunInterest
from valuation.store.connection import Database
from valuation.store.schema import approvals, bases, products, run_bases, run_products, runs
from valuation.store.versions import Version
from valuation.store.view_queries import FINISHED, IS_FINISHED, IS_OFFICIAL

LARGEST_ID = 2**31 - 1


class Status(StrEnum):
    """A run's results can be seen once it is complete, and cannot be removed once approved."""

    RUNNING = "running"
    FAILED = "failed"
    COMPLETE = "complete"
    APPROVED = "approved"


@dataclass(frozen=True)
class Plan:
    """All that a run pins before it starts. `basis` names the one basis of every policy, if any.

    `purpose_columns` gives each column that the purpose replaces, with the name in the views of the
    column that replaces it.
    """

    portfolio: str
    date: datetime.date
    purpose: str
    snapshot_id: int
    basis: str | None
    bases: tuple[Version, ...]
    products: tuple[Version, ...]
    code_version: str
    prepared_by: str
    reason: str | None
    warnings: tuple[str, ...]
    interest: RunInterest = field(default_factory=RunInterest, kw_only=True)
    purpose_columns: dict[str, str] = field(default_factory=dict, kw_only=True, hash=False)

    @property
    def series(self) -> str:
        """What versions count within."""
        return f"{self.portfolio} {self.date} {self.purpose}"


@dataclass(frozen=True)
class Run(Plan):
    """A stored run. It gets its version when it completes, so a failure uses up none."""

    id: int
    status: Status
    version: int | None
    started_at: datetime.datetime
    finished_at: datetime.datetime | None
    error: str | None
    approved_by: str | None
    approved_at: datetime.datetime | None


def find_run(database: Database, run_id: int) -> Run:
    """A run of any status."""
    with database.reading() as connection:
        return run_in(connection, run_id)


def latest_run(database: Database) -> Run:
    """The run that was started last, of any status."""
    last = sa.select(sa.func.max(runs.c.id)).correlate(None).scalar_subquery()
    with database.reading() as connection:
        for found in runs_where(connection, runs.c.id == last):
            return found
    raise InputError.of("there is no run yet", "Make one with `valuation run`")


def finished_run(database: Database, run_id: int) -> Run:
    """A run that has results."""
    return must_be_finished(find_run(database, run_id))


def must_be_finished(run: Run) -> Run:
    """The same run, unless it has no results."""
    if run.status not in FINISHED:
        raise InputError.of(
            f"run {run.id} has no results: its status is {run.status}",
            "Choose a complete or approved run from `valuation runs list`",
        )
    return run


def official_run(
    database: Database,
    portfolio: str,
    purpose: str,
    *,
    on: datetime.date | None = None,
    before: datetime.date | None = None,
) -> Run | None:
    """The current approved run `on` a date, or at the latest date `before` one that has any."""
    wanted = [IS_OFFICIAL, runs.c.portfolio == portfolio, runs.c.purpose == purpose]
    if on is not None:
        wanted.append(runs.c.valuation_date == on)
    if before is not None:
        wanted.append(runs.c.valuation_date < before)
    with database.reading() as connection:
        return max(runs_where(connection, *wanted), key=lambda run: run.date, default=None)


def dates_valued(database: Database, portfolio: str, purpose: str) -> list[datetime.date]:
    """The dates that have a finished run of one portfolio and purpose, in order."""
    wanted = IS_FINISHED, runs.c.portfolio == portfolio, runs.c.purpose == purpose
    query = sa.select(runs.c.valuation_date).where(*wanted).distinct()
    with database.reading() as connection:
        return sorted(connection.scalars(query))


def runs_at(database: Database, portfolio: str, date: datetime.date, purpose: str) -> list[Run]:
    """The finished runs of one portfolio, date and purpose, by version."""
    with database.reading() as connection:
        found = runs_where(connection, IS_FINISHED, in_series(portfolio, date, purpose))
    return sorted(found, key=lambda run: run.version or 0)


def in_series(portfolio: str, date: datetime.date, purpose: str) -> sa.ColumnElement[bool]:
    """The condition for the runs that are versions of one another."""
    return sa.and_(
        runs.c.portfolio == portfolio, runs.c.valuation_date == date, runs.c.purpose == purpose
    )


def run_in(connection: sa.Connection, run_id: int, *, lock: bool = False) -> Run:
    """A run as this transaction sees it. With `lock`, it stays so until the transaction ends."""
    if 0 < run_id <= LARGEST_ID:
        if lock:
            query = sa.select(runs.c.id).where(runs.c.id == run_id)
            connection.execute(query.with_for_update(key_share=True))
        for run in runs_where(connection, runs.c.id == run_id):
            return run
    raise InputError.of(f"there is no run {run_id}", "Choose one from `valuation runs list`")


def runs_where(connection: sa.Connection, *wanted: sa.ColumnElement[bool]) -> list[Run]:
    """The runs that meet some conditions, by id."""
    query = sa.select(runs, *approvals.c["approved_by", "approved_at"]).outerjoin(approvals)
    rows = connection.execute(query.where(*wanted).order_by(runs.c.id)).all()
    return [_run(connection, row) for row in rows]


def _run(connection: sa.Connection, row: Any) -> Run:
    def pinned(table: sa.Table, pins: sa.Table) -> tuple[Version, ...]:
        query = (
            sa.select(*table.c["id", "name", "version"]).join(pins).where(pins.c.run_id == row.id)
        )
        return tuple(Version(*found) for found in connection.execute(query.order_by(table.c.id)))

    fields = dict(row._mapping)
    del fields["revision"]
    fields |= {
        "date": fields.pop("valuation_date"),
        "status": Status(row.status),
        "warnings": all_recognised(row.warnings),
        "interest": RunInterest.model_validate(row.interest or {}),
        "purpose_columns": row.purpose_columns or {},
        "bases": pinned(bases, run_bases),
        "products": pinned(products, run_products),
    }
    return Run(**fields)
