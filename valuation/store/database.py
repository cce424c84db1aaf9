"""The way into the store: a database whose schema is this release's."""

from valuation.store.connection import Database
from valuation.store.schema import REVISION

__all__ = ["REVISION", "Database", "open_database"]


def open_database(url: str | None = None) -> Database:
    """Open `url`, or else VALUATION_DB, or else valuation.db. An empty database gets its schema."""
    database = Database(url)
    if database.revision() != REVISION:
        # Only here, since it imports Alembic, which is slow.
        from valuation.store.upgrades import create_or_refuse

        create_or_refuse(database)
    return database
