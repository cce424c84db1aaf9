"""A lock that shows that a run's process is alive, and that dies with it."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import sqlalchemy as sa
from filelock import FileLock, Timeout

from valuation.store.connection import Database
from valuation.store.failures import DatabaseError

# Sets these locks apart from any other advisory lock in the database.
LOCK_CLASS = 0x4C5443


@contextmanager
def run_lock(database: Database, run_id: int) -> Iterator[bool]:
    """Try to take a run's lock, without waiting. Yields whether it was free."""
    file = Path(f"{database.location}-run{run_id}.lock")
    with database.connected() as connection:
        lock = _file_lock(file) if database.is_sqlite else _advisory_lock(connection, run_id)
        with lock as taken:
            yield taken


@contextmanager
def _file_lock(path: Path) -> Iterator[bool]:
    """An empty file, which whoever holds the lock removes. FileLock allows for that."""
    try:
        held = FileLock(path, blocking=False).acquire()
    except Timeout:
        yield False
        return
    except OSError as error:
        raise DatabaseError(f"the lock {path} cannot be taken ({error.strerror}).") from None
    with held:
        try:
            yield True
        finally:
            with suppress(OSError):  # Windows refuses while the file is open.
                path.unlink()


@contextmanager
def _advisory_lock(connection: sa.Connection, run_id: int) -> Iterator[bool]:
    """Held by the server for as long as the connection lasts."""
    taken = connection.scalar(sa.select(sa.func.pg_try_advisory_lock(LOCK_CLASS, run_id)))
    connection.commit()
    try:
        yield bool(taken)
    finally:
        connection.invalidate()
