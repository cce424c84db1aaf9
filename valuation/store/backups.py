"""A consistent copy of a database, which may be in use meanwhile."""

import os
import shutil
import subprocess
from itertools import count
from pathlib import Path

import sqlalchemy as sa

from valuation.errors import InputError
from valuation.store.connection import Database
from valuation.store.failures import DatabaseError
from valuation.store.log import now
from valuation.store.relations import relations
from valuation.store.roles import place_of
from valuation.store.schema import REVISION


def back_up(database: Database, target: Path | None = None) -> Path:
    """Copy a SQLite file, or dump PostgreSQL with `pg_dump`. No file is ever overwritten.

    Nobody can read the backup who cannot read the file; a dump is its owner's alone.
    """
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
        partial.touch(0o600, exist_ok=False)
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
    source = Path(database.location).stat()
    for_group = 0o060 if source.st_gid == target.stat().st_gid else 0
    target.chmod(0o600 | source.st_mode & (for_group | 0o006))


def _dump(database: Database, target: Path) -> None:
    program = shutil.which("pg_dump")
    if program is None:
        raise DatabaseError("pg_dump is not on the PATH. Install PostgreSQL's client programs.")
    from psycopg.conninfo import make_conninfo

    _, address = database.engine.dialect.create_connect_args(database.url)
    address = {name: value for name, value in address.items() if name != "context"}
    # Anyone on the machine can read a command line, so the password goes by the environment.
    password = address.pop("password", None)
    options = ["--format=custom", "--no-password", f"--file={target}", *_only_ours(database)]
    done = subprocess.run(
        [program, *options, f"--dbname={make_conninfo(**address)}"],
        env=os.environ | ({"PGPASSWORD": str(password)} if password else {}),
        capture_output=True,
        text=True,
        check=False,
    )
    if done.returncode:
        raise DatabaseError(f"{database.location} was not backed up. {done.stderr.strip()}")


def _only_ours(database: Database) -> list[str]:
    """The options that leave out other schemas, and other people's tables and views in ours."""
    if (revision := database.revision()) is None:
        remedy = "Name the database with --db, and its schema in the search path"
        raise InputError.of(f"{database.location} holds no valuations", remedy)
    with database.reading() as connection:
        _, schema = place_of(connection)
        others = [one.name for one in relations(connection) if not one.is_ours]
        schemas = set(connection.scalars(sa.text("SELECT nspname FROM pg_namespace"))) - {schema}
    # A later release may have tables that this one would take for other people's.
    others = others if revision <= REVISION else []
    options = [f"--exclude-table={_exactly(schema)}.{_exactly(name)}" for name in others]
    if schema != "public":
        return [*options, f"--schema={_exactly(schema)}"]
    # To name this schema would have the dump create it, and every new database already has it.
    options += [f"--exclude-schema={_exactly(name)}" for name in schemas - {"pg_catalog"}]
    return [
        *options,
        "--extension=plpgsql",
        "--no-blobs",
        "--no-publications",
        "--no-subscriptions",
    ]


def _exactly(name: str) -> str:
    """A pattern of pg_dump's that matches this name alone."""
    return '"' + name.replace('"', '""') + '"'
