"""A database as a whole: opening it, reading its views, looking after it and letting others in."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from valuation.close.exporting import export_view
from valuation.store import backups
from valuation.store import database as databases
from valuation.store.database import Database
from valuation.store.failures import DatabaseError
from valuation.store.lifecycle import fail_abandoned_runs
from valuation.store.preparers import grant_preparer
from valuation.store.readers import grant_reader
from valuation.store.roles import role_exists as role_exists
from valuation.store.views import read_view

__all__ = [
    "Database",
    "back_up",
    "export_view",
    "grant_preparer",
    "grant_reader",
    "open_database",
    "read_view",
]


def open_database(url: str | Path | None = None, *, upgrade: bool = False) -> Database:
    """Open a URL or a SQLite file: by default VALUATION_DB, or else valuation.db.

    An empty database gets its schema. An older one is refused, unless `upgrade`.
    """
    address = None if url is None else str(url)
    if upgrade:
        upgrade_database(address)
    return databases.open_database(address)


@dataclass(frozen=True)
class Upgraded:
    """Where the database is, its schema before and after, and the copy made of a SQLite file."""

    database: str
    schema_before: str | None
    schema: str
    backup: str | None


def upgrade_database(url: str | None) -> Upgraded:
    """Create the schema or bring it up to date."""
    # Only here, since it imports Alembic, which is slow.
    from valuation.store import upgrades

    with Database(url) as database:
        found, copy = upgrades.upgrade(database)
    return Upgraded(database.location, found, databases.REVISION, str(copy) if copy else None)


def tidy_runs(database: Database) -> None:
    """Leave no dead run showing as running, if the database may be written to just now."""
    with suppress(DatabaseError):
        fail_abandoned_runs(database)


def back_up(database: Database, path: str | Path | None = None) -> Path:
    """Copy the database to a new file, which by default is named after the time."""
    return backups.back_up(database, None if path is None else Path(path))
