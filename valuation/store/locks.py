"""A lock that shows that a run's process is alive, and that dies with it."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import sqlalchemy as sa
from filelock import FileLock, Timeout

from valuation.store.connection import Database
from valuation.store.failures import DatabaseError
from valuation.store.postgres_session import lock_key


@contextmanager
def run_lock(database: Database, run_id: int) -> Iterator[bool]:
    """Try to take a run's lock, without waiting. Yields whether it was free."""
    with database.connected() as connection:
        lock = (
            _file_lock(database, run_id)
            if database.is_sqlite
            else _advisory_lock(connection, run_id)
        )
        with lock as taken:
            yield taken


@contextmanager
def _file_lock(database: Database, run_id: int) -> Iterator[bool]:
    """An empty file, which whoever holds the lock removes. FileLock allows for that."""
    path = Path(f"{database.location}-run{run_id}.lock")
    # Whoever may write to the database may need to try this lock.
    mode = Path(database.location).stat().st_mode & 0o666
    try:
        held = FileLock(path, mode=mode, blocking=False).acquire()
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
    taken = connection.scalar(sa.select(sa.func.pg_try_advisory_lock(lock_key(f"run {run_id}"))))
    connection.commit()
    try:
        yield bool(taken)
    finally:
        connection.invalidate()
