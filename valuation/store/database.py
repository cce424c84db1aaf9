"""The way into the store: a database whose schema is this release's."""

from contextlib import suppress

from valuation.store.connection import Database
from valuation.store.failures import DatabaseError
from valuation.store.schema import REVISION
from valuation.store.widening import widen_views

__all__ = ["REVISION", "Database", "open_database"]


def open_database(url: str | None = None) -> Database:
    """Open `url`, or else VALUATION_DB, or else valuation.db. An empty database gets its schema."""
    database = Database(url)
    if database.revision() != REVISION:
        # Only here, since it imports Alembic, which is slow.
        from valuation.store.upgrades import up_to_date

        return up_to_date(database)
    if not database.is_sqlite:
        # A session that may not write leaves this to the next one that may.
        with suppress(DatabaseError):
            widen_views(database, seconds=0)
    return database
