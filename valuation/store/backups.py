"""A consistent copy of a database, which may be in use meanwhile."""

import os
import shutil
import subprocess
from itertools import count
from pathlib import Path

from valuation.errors import InputError
from valuation.store.connection import Database
from valuation.store.failures import DatabaseError
from valuation.store.log import now


def back_up(database: Database, target: Path | None = None) -> Path:
    """Copy a SQLite file, or dump PostgreSQL with `pg_dump`. No file is ever overwritten."""
    if database.is_sqlite and not Path(database.location).exists():
        raise InputError.of(
            "there is no such database", "Name it with --db", file=database.location
        )
    target = target or _dated_name(database)
    if target.exists() or not target.parent.is_dir():
        raise InputError.of(
            "the backup cannot be written there",
            "Name a new file in a folder that exists",
            file=str(target),
        )
    partial = target.with_name(f"{target.name}.{os.getpid()}.partial")
    try:
        (_copy_file if database.is_sqlite else _dump)(database, partial)
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)
    return target


def _dated_name(database: Database) -> Path:
    stamp = f"{now():%Y%m%d-%H%M%S}"
    if database.is_sqlite:
        stem, suffix = Path(database.location), "backup"
    else:
        stem, suffix = Path(database.url.database or "valuation"), "dump"
    names = (Path(f"{stem}.{stamp}{f'-{copy}' if copy else ''}.{suffix}") for copy in count())
    return next(name for name in names if not name.exists())


def _copy_file(database: Database, target: Path) -> None:
    with database.reading() as connection:
        connection.exec_driver_sql("VACUUM INTO ?", (str(target),))
    # SQLite leaves this copy in the system's cache, and an upgrade is about to rely on it.
    with target.open("rb+") as copy:
        os.fsync(copy.fileno())


def _dump(database: Database, target: Path) -> None:
    program = shutil.which("pg_dump")
    if program is None:
        raise DatabaseError("pg_dump is not on the PATH. Install PostgreSQL's client programs.")
    url = database.url
    # Anyone on the machine can read a command line, so the password goes by the environment.
    password = url.password or url.query.get("password")
    query = {name: value for name, value in url.query.items() if name != "password"}
    address = url.create("postgresql", url.username, None, url.host, url.port, url.database, query)
    done = subprocess.run(
        [program, "--format=custom", "--no-password", f"--file={target}", f"--dbname={address}"],
        env=os.environ | ({"PGPASSWORD": str(password)} if password else {}),
        capture_output=True,
        text=True,
        check=False,
    )
    if done.returncode:
        raise DatabaseError(f"{database.location} was not backed up. {done.stderr.strip()}")
