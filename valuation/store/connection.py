"""Connections to a database, its transactions, and its failures in plain words."""

import sqlite3
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Self

import sqlalchemy as sa
from sqlalchemy.exc import DBAPIError

from valuation.errors import InputError
from valuation.store.addresses import database_url, location_of
from valuation.store.failures import DatabaseError

CONNECT_SECONDS = 10
BUSY_SECONDS = 2.0
WRITER_WAIT_SECONDS = 3600
POSTGRES_DISK_FULL = "53100"


class Database:
    """A SQLite or PostgreSQL database. `open_database` also checks its schema."""

    def __init__(self, url: str | None = None) -> None:
        self.url = database_url(url)
        self.location = location_of(self.url)
        self.is_sqlite = self.url.get_backend_name() == "sqlite"
        self.engine = _sqlite_engine(self.url) if self.is_sqlite else _postgres_engine(self.url)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.engine.dispose()

    @contextmanager
    def connected(self) -> Iterator[sa.Connection]:
        """A connection, with each failure of the driver's raised in plain words."""
        try:
            with self.engine.connect() as connection:
                yield connection
        except DBAPIError as error:
            raise self._failure(error.orig or error) from None
        except self.engine.dialect.loaded_dbapi.Error as error:
            raise self._failure(error) from None

    @contextmanager
    def reading(self) -> Iterator[sa.Connection]:
        """A connection for queries. No writer blocks it."""
        with self.connected() as connection, connection.begin():
            yield connection

    @contextmanager
    def writing(self, wait: float = WRITER_WAIT_SECONDS) -> Iterator[sa.Connection]:
        """One transaction. SQLite has one writer at a time, and is given `wait` seconds."""
        with self.connected() as connection, connection.begin():
            if self.is_sqlite:
                _when_free(driver_of(connection), "BEGIN IMMEDIATE", wait)
            yield connection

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
        unreachable = isinstance(error, self.engine.dialect.loaded_dbapi.OperationalError)
        if code.startswith("SQLITE_BUSY") or (unreachable and not self.is_sqlite):
            return DatabaseError(
                f"the database {self.location} is not available ({cause}). "
                "Check the URL and that the database is running and free, then try again.",
                passing=True,
            )
        return DatabaseError(f"the database {self.location} refused the work: {cause}.")


def take_turn(connection: sa.Connection, name: str) -> None:
    """Wait for the other transactions that took `name`. SQLite's writers take turns anyway."""
    if connection.dialect.name == "postgresql":
        connection.execute(
            sa.select(sa.func.pg_advisory_xact_lock(sa.func.hashtextextended(name, 0)))
        )


def driver_of(connection: sa.Connection) -> Any:
    """The sqlite3 or psycopg connection underneath, in the same transaction."""
    return connection.connection.driver_connection


def _when_free(driver: sqlite3.Connection, statement: str, wait: float) -> None:
    """Wait here rather than inside SQLite, where Ctrl-C is not heard."""
    deadline = time.monotonic() + wait
    while True:
        try:
            driver.execute(statement)
            return
        except sqlite3.OperationalError as error:
            if not error.sqlite_errorname.startswith("SQLITE_BUSY") or time.monotonic() > deadline:
                raise
            time.sleep(0.05)


def _sqlite_engine(url: sa.URL) -> sa.Engine:
    # With no isolation level the driver begins no transaction of its own, so `writing` can begin
    # one that holds the write lock from the start and covers changes of schema too.
    engine = sa.create_engine(
        url,
        connect_args={"isolation_level": None, "timeout": BUSY_SECONDS},
        hide_parameters=True,
        max_overflow=-1,
    )

    @sa.event.listens_for(engine, "connect")
    def configure(driver: sqlite3.Connection, _: object) -> None:
        try:
            _when_free(driver, "PRAGMA journal_mode = WAL", CONNECT_SECONDS)
        except sqlite3.OperationalError as error:
            # An archived copy can still be read.
            if not error.sqlite_errorname.startswith("SQLITE_READONLY"):
                raise
        driver.execute("PRAGMA foreign_keys = ON")

    return engine


def _postgres_engine(url: sa.URL) -> sa.Engine:
    defaults = {"connect_timeout": CONNECT_SECONDS, "application_name": "valuation"}
    engine = sa.create_engine(
        url,
        connect_args={"client_encoding": "utf8"}
        | {name: value for name, value in defaults.items() if name not in url.query},
        hide_parameters=True,
        max_overflow=-1,
        pool_pre_ping=True,
        isolation_level="READ COMMITTED",
    )

    @sa.event.listens_for(engine, "connect")
    def configure(driver: Any, _: object) -> None:
        # Bulk reads are text: these keep its dates readable and its numbers exact. The keepalive
        # lets the server notice a machine that has vanished, and free the lock of its run.
        driver.execute(
            "SET DateStyle = ISO; SET extra_float_digits = 3; SET tcp_keepalives_idle = 60"
        )
        driver.commit()

    return engine
