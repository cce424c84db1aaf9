"""Connections to a SQLite file. Only a write changes it, so an archived file stays as it is."""

import logging
import os
import sqlite3
import time
from pathlib import Path
from typing import Any

import sqlalchemy as sa

BUSY_SECONDS = 2.0
#: A file's size and time of change, which tell whether it has been written to.
Stamp = tuple[int, int]


def is_read_only(path: Path) -> bool:
    """Whether this user cannot write to a file that exists. SQLite needs its folder too."""
    return path.exists() and not all(os.access(place, os.W_OK) for place in (path, path.parent))


def stamp_of(path: Path) -> Stamp:
    """It changes with any write."""
    facts = path.stat()
    return facts.st_size, facts.st_mtime_ns


def sqlite_engine(url: sa.URL, read_only: bool) -> sa.Engine:
    """A connection that takes no locks has the file's `stamp` in its `info`."""
    # With no isolation level the driver begins no transaction of its own, so `begin_writing` can
    # begin one that holds the write lock from the start and covers changes of schema too.
    engine = sa.create_engine(
        url,
        connect_args={"isolation_level": None, "timeout": BUSY_SECONDS},
        hide_parameters=True,
        **({"poolclass": sa.NullPool} if read_only else {"max_overflow": -1}),
    )

    @sa.event.listens_for(engine, "do_connect")
    def address(_: object, record: Any, arguments: list[str], options: dict[str, object]) -> None:
        if read_only:
            path = Path(str(url.database))
            # A reader of a write-ahead log must create two files, unless a writer already has.
            if is_idle := not any(Path(f"{path}-{end}").exists() for end in ("wal", "journal")):
                record.info["stamp"] = stamp_of(path)
            arguments[0], options["uri"] = f"{path.as_uri()}?mode=ro&immutable={is_idle:d}", True

    @sa.event.listens_for(engine, "connect")
    def configure(driver: sqlite3.Connection, _: object) -> None:
        driver.execute("PRAGMA foreign_keys = ON")

    return engine


def begin_writing(driver: sqlite3.Connection, wait: float) -> None:
    """Take the write lock. With a write-ahead log, readers and the writer never block each other.

    The wait is here rather than inside SQLite, where Ctrl-C is not heard.
    """
    deadline, told = time.monotonic() + wait, False
    while True:
        try:
            driver.execute("PRAGMA journal_mode = WAL")
            driver.execute("BEGIN IMMEDIATE")
            return
        except sqlite3.OperationalError as error:
            if not error.sqlite_errorname.startswith("SQLITE_BUSY") or time.monotonic() > deadline:
                raise
            if not told and time.monotonic() >= deadline - wait + BUSY_SECONDS:
                logging.getLogger("valuation").warning("Waiting for another user of the database.")
                told = True
            time.sleep(0.05)
