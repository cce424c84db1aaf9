"""Connections to a database, its transactions, and its failures in plain words."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Self

import sqlalchemy as sa
from sqlalchemy.exc import DBAPIError

from valuation.errors import InputError
from valuation.store.addresses import database_url, location_of
from valuation.store.failures import DatabaseError
from valuation.store.postgres_session import LOCK_NOT_AVAILABLE, lock_key, postgres_engine
from valuation.store.sqlite_file import begin_writing, is_read_only, sqlite_engine, stamp_of

WRITER_WAIT_SECONDS = 3600
POSTGRES_DISK_FULL = "53100"

_RAISE = "Have it raised for your role, or lift it with PGOPTIONS='-c {}=0'."
#: What to do about PostgreSQL's refusals, by their SQLSTATE.
_REMEDIES = {
    "57014": f"If the server's statement_timeout did that: {_RAISE.format('statement_timeout')}",
    "25P04": _RAISE.format("transaction_timeout"),
    LOCK_NOT_AVAILABLE: f"Another user held a lock. {_RAISE.format('lock_timeout')}",
    "42501": "The owner of the tables can do this, or run `valuation db preparer` for your role.",
    "3F000": "Create the schema that the search path names, or get the right to use it.",
}


class Database:
    """A SQLite or PostgreSQL database. `open_database` also checks its schema."""

    def __init__(self, url: str | None = None, *, read_only: bool = False) -> None:
        self.url = database_url(url)
        self.location = location_of(self.url)
        self.is_sqlite = self.url.get_backend_name() == "sqlite"
        self.read_only = self.is_sqlite and (read_only or is_read_only(Path(self.location)))
        self.engine = (
            sqlite_engine(self.url, self.read_only) if self.is_sqlite else postgres_engine(self.url)
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.engine.dispose()

    @contextmanager
    def connected(self) -> Iterator[sa.Connection]:
        """A connection, with each failure of the driver's raised in plain words."""
        try:
            with self.engine.connect() as connection:
                stamp = connection.info.get("stamp")
                yield connection
        except DBAPIError as error:
            raise self._failure(error.orig or error) from None
        except self.engine.dialect.loaded_dbapi.Error as error:
            raise self._failure(error) from None
        if stamp is not None and stamp != stamp_of(Path(str(self.url.database))):
            message = f"the database {self.location} changed while it was being read. Try again."
            raise DatabaseError(message, passing=True)

    @contextmanager
    def reading(self) -> Iterator[sa.Connection]:
        """A connection for queries. No writer blocks it."""
        with self.connected() as connection, connection.begin():
            yield connection

    @contextmanager
    def writing(self, wait: float = WRITER_WAIT_SECONDS) -> Iterator[sa.Connection]:
        """One transaction. SQLite has one writer at a time, and is given `wait` seconds."""
        if self.read_only:
            raise DatabaseError(
                f"the database {self.location} is read-only for you, so nothing can be stored in "
                "it. To work on a copy, make one with `valuation db backup FILE`."
            )
        with self.connected() as connection, connection.begin():
            afterwards = connection.info["afterwards"] = set[Callable[[Database], object]]()
            if self.is_sqlite:
                begin_writing(driver_of(connection), wait)
            yield connection
        for work in afterwards:
            work(self)

    def is_archive(self) -> bool:
        """Whether this is a read-only SQLite file, or a backup that was never written to."""
        if not self.is_sqlite or self.read_only:
            return self.read_only
        with self.reading() as connection:
            return bool(connection.exec_driver_sql("PRAGMA journal_mode").scalar() != "wal")

    def revision(self) -> str | None:
        """The migration that the schema stands at, or None for an empty database."""
        with self.reading() as connection:
            if not sa.inspect(connection).has_table("alembic_version"):
                return None
            found: str | None = connection.scalar(
                sa.text("SELECT version_num FROM alembic_version")
            )
            return found

    def _failure(self, error: BaseException) -> Exception:
        code = getattr(error, "sqlite_errorname", None) or getattr(error, "sqlstate", None) or ""
        # Later lines quote the statement and its data.
        cause = str(error).partition("\n")[0].rstrip(".")
        if code == "SQLITE_NOTADB":
            return InputError.of(
                "this is not a SQLite database", "Name another file with --db", file=self.location
            )
        if code in ("SQLITE_FULL", POSTGRES_DISK_FULL) or code.startswith("SQLITE_IOERR"):
            return DatabaseError(
                f"the disk of {self.location} is full or failing ({cause}). "
                "What was stored before is intact. Free some space and try again."
            )
        refused = f"the database {self.location} refused the work: {cause}."
        if code in _REMEDIES:
            return DatabaseError(f"{refused} {_REMEDIES[code]}", passing=code == LOCK_NOT_AVAILABLE)
        if isinstance(error, self.engine.dialect.loaded_dbapi.OperationalError):
            # A failure to connect has no code; the classes 08 and 57 are of a connection lost.
            if code.startswith(("SQLITE_BUSY", "08", "57")) or not (code or self.is_sqlite):
                return DatabaseError(
                    f"the database {self.location} is not available ({cause}). "
                    "Check the URL and that the database is running and free, then try again.",
                    passing=True,
                )
            return DatabaseError(refused, passing=not self.is_sqlite)
        return DatabaseError(refused)


def after_commit(connection: sa.Connection, work: Callable[[Database], object]) -> None:
    """Have `work` done once, when this transaction of `Database.writing` has been committed."""
    connection.info["afterwards"].add(work)


def take_turn(connection: sa.Connection, name: str) -> None:
    """Wait for the other transactions that took `name`. SQLite's writers take turns anyway."""
    if connection.dialect.name == "postgresql":
        key = lock_key(name)
        if not connection.scalar(sa.select(sa.func.pg_try_advisory_xact_lock(key))):
            logging.getLogger("valuation").warning("Waiting for another writer (%s).", name)
            connection.execute(sa.select(sa.func.pg_advisory_xact_lock(key)))


def inserted_id(connection: sa.Connection, insert: sa.Insert) -> int:
    """Add a row, and give its id. SQLite has no RETURNING before version 3.35."""
    key = connection.execute(insert).inserted_primary_key
    assert key is not None
    return int(key[0])


def driver_of(connection: sa.Connection) -> Any:
    """The sqlite3 or psycopg connection underneath, in the same transaction."""
    return connection.connection.driver_connection
