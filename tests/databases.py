"""Fixtures that give each test an empty database, on SQLite and on a PostgreSQL of its own."""

import os
import shutil
import socket
import sqlite3
import subprocess
import tempfile
from contextlib import closing
from itertools import count
from pathlib import Path

import pytest
import sqlalchemy as sa

from valuation.store import upgrades
from valuation.store.connection import driver_of
from valuation.store.database import open_database

PASSWORD = "s3cret-of-the-tests"
OWNER = "actuary"
TEMPLATE = "with_schema"
# PostgreSQL refuses to run as root.
SERVER_USER = "nobody" if hasattr(os, "geteuid") and os.geteuid() == 0 else None
#: For a test of a rule above the store, whose statements other tests run on PostgreSQL too.
on_sqlite_alone = pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)


def server_programs():
    """The folder of `initdb` and `pg_ctl`, which Debian keeps off the PATH."""
    found = [
        shutil.which("initdb"),
        *sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"))[::-1],
    ]
    return next((Path(program).resolve().parent for program in found if program), None)


class PostgresServer:
    """A server on a free loopback port, with its data in `folder`."""

    def __init__(self, programs, folder):
        self.programs, self.folder = programs, folder
        self.numbers = count(1)
        with closing(socket.socket()) as probe:
            probe.bind(("127.0.0.1", 0))
            self.port = probe.getsockname()[1]
        (folder / "password").write_text(PASSWORD)
        if SERVER_USER:
            for path in (folder, folder / "password"):
                shutil.chown(path, SERVER_USER)
        self._call(
            "initdb",
            *("-D", "data", "-U", OWNER, "--pwfile=password", "--auth=scram-sha-256"),
            *("--encoding=UTF8", "--no-locale", "--no-sync"),
        )

    def _call(self, program, *arguments):
        subprocess.run(
            [self.programs / program, *arguments],
            cwd=self.folder,
            user=SERVER_USER,
            stdout=subprocess.DEVNULL,
            check=True,
        )

    def start(self):
        settings = f"-p {self.port} -h 127.0.0.1 -c unix_socket_directories= -c fsync=off"
        self._call("pg_ctl", "-D", "data", "-l", "log", "-o", settings, "-w", "start")

    def stop(self):
        """As a crash would: no client is waited for, and nothing is tidied."""
        self._call("pg_ctl", "-D", "data", "-m", "immediate", "-w", "stop")

    def restart(self):
        self.stop()
        self.start()

    def url(self, name, user=OWNER, password=PASSWORD):
        return f"postgresql://{user}:{password}@127.0.0.1:{self.port}/{name}"

    def execute(self, statement):
        import psycopg

        with psycopg.connect(self.url("postgres"), autocommit=True) as connection:
            connection.execute(statement)

    def new_database(self, template="template0"):
        """The URL of a new database, by default with no schema."""
        name = f"test{next(self.numbers)}"
        self.execute(f"CREATE DATABASE {name} TEMPLATE {template}")
        return self.url(name)


@pytest.fixture(scope="session")
def postgres_server():
    """One server for each process of pytest-xdist, so that a test may restart it."""
    programs = server_programs()
    if programs is None:
        refuse = pytest.fail if os.environ.get("CI", "").lower() in ("true", "1") else pytest.skip
        refuse("PostgreSQL's server programs (initdb, pg_ctl) are not installed")
    # Not under pytest's own folder, which only its owner may enter.
    with tempfile.TemporaryDirectory(prefix="valuation-postgres-") as folder:
        server = PostgresServer(programs, Path(folder))
        server.start()
        try:
            server.execute(f"CREATE DATABASE {TEMPLATE}")
            with open_database(server.url(TEMPLATE)):
                pass
            yield server
        finally:
            server.stop()


@pytest.fixture(scope="session")
def sqlite_template(tmp_path_factory):
    path = tmp_path_factory.mktemp("template") / "valuation.db"
    with open_database(str(path)):
        return path


@pytest.fixture(autouse=True)
def schema_from_the_template(request, sqlite_template):
    """Outside the tests of the store, a new SQLite file is a copy and does not migrate again."""

    def copied(database, migrated=upgrades.up_to_date):
        if not database.is_sqlite or database.read_only or database.revision() is not None:
            return migrated(database)
        with database.connected() as connection, closing(sqlite3.connect(sqlite_template)) as made:
            if is_empty := not sa.inspect(connection).get_table_names():
                made.backup(driver_of(connection))
        return database if is_empty else migrated(database)

    with pytest.MonkeyPatch.context() as patch:
        if request.path.parent.name not in ("store", "release"):
            patch.setattr(upgrades, "up_to_date", copied)
        yield


class CompiledOnce(dict):
    """SQLAlchemy's compiled statements, whose keys begin with the dialect of a single engine."""

    def get(self, key):
        return super().get((key[0].name, *key[1:]))

    def __setitem__(self, key, compiled):
        super().__setitem__((key[0].name, *key[1:]), compiled)


COMPILED = CompiledOnce()


@sa.event.listens_for(sa.Engine, "engine_connect")
def share_compiled_statements(connection):
    """Each test and each command has a new engine, which would compile every statement again."""
    connection.execution_options(compiled_cache=COMPILED)


@pytest.fixture
def postgres_url(postgres_server):
    """An empty PostgreSQL database that has its schema."""
    url = postgres_server.new_database(TEMPLATE)
    yield url
    postgres_server.execute(f"DROP DATABASE {url.rpartition('/')[2]} WITH (FORCE)")


@pytest.fixture
def sqlite_url(sqlite_template, tmp_path):
    """An empty SQLite database that has its schema."""
    return f"sqlite:///{shutil.copy(sqlite_template, tmp_path / 'test.db')}"


@pytest.fixture(params=["sqlite", "postgres"])
def database_url(request, monkeypatch):
    """An empty database on each engine, which VALUATION_DB also names."""
    if "cli" in request.fixturenames:
        request.getfixturevalue("cli")  # First, since it clears VALUATION_DB.
    url = request.getfixturevalue(f"{request.param}_url")
    monkeypatch.setenv("VALUATION_DB", url)
    return url


@pytest.fixture
def database(database_url):
    with open_database(database_url) as opened:
        yield opened
