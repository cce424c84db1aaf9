"""Creating the schema, and bringing an older one up to date. Importing Alembic is slow."""

import logging
import weakref
from pathlib import Path
from tempfile import TemporaryDirectory
from urllib.parse import quote

import sqlalchemy as sa
from alembic import command
from alembic.config import Config
from alembic.script import ScriptDirectory

from valuation.errors import InputError
from valuation.store.backups import back_up
from valuation.store.connection import WRITER_WAIT_SECONDS, Database, take_turn
from valuation.store.failures import DatabaseError
from valuation.store.postgres_session import attempts, giving_way
from valuation.store.preparers import grant_new_relations
from valuation.store.readers import grant_views_again
from valuation.store.relations import relations
from valuation.store.roles import granted_schemas, must_own
from valuation.store.schema import REVISION, metadata
from valuation.store.views import create_views
from valuation.store.warning_index import index_earlier_warnings


def revisions() -> list[str]:
    """Every migration, oldest first."""
    scripts = ScriptDirectory.from_config(_config()).walk_revisions()
    return [script.revision for script in scripts][::-1]


def up_to_date(database: Database) -> Database:
    """Give an empty database its schema. One that holds data is only upgraded when asked.

    A read-only file cannot be, so it is read through a passing copy.
    """
    found = _known_revision(database)
    if found is None:
        migrate(database)
    elif database.read_only:
        return _upgraded_copy(database, found)
    elif found != REVISION:
        raise InputError.of(
            f"the database {database.location} has schema {found}, older than {REVISION}",
            "Run `valuation db upgrade`"
            + ", or make the file read-only to read it as it is" * database.is_sqlite,
        )
    return database


def upgrade(database: Database) -> tuple[str | None, Path | None]:
    """Bring the schema up to date. Gives the revision found, and any backup of a SQLite file."""
    found = _known_revision(database)
    if found == REVISION:
        return found, None
    is_kept = database.is_sqlite and found is not None and not database.read_only
    backup = back_up(database) if is_kept else None
    migrate(database)
    return found, backup


def migrate(database: Database, revision: str = REVISION) -> None:
    """Apply the migrations up to `revision`, all or none."""
    waiting = "Waiting for the database's readers to end their transactions. They are not held up."
    for _ in attempts(WRITER_WAIT_SECONDS, waiting):
        with database.writing() as connection:
            take_turn(connection, "schema")
            _refuse_strangers(database, connection)
            _refuse_a_stray_copy(database, connection)
            with giving_way(connection):
                _apply(connection, revision)
                return
    raise DatabaseError(f"readers still hold {database.location}, so it was not upgraded.", True)


def _apply(connection: sa.Connection, revision: str) -> None:
    has_roles = connection.dialect.name == "postgresql"
    if has_roles:
        must_own(connection)
    before = relations(connection) if has_roles else []
    config = _config()
    config.attributes["connection"] = connection
    command.upgrade(config, revision)
    if revision == REVISION:
        index_earlier_warnings(connection)
        create_views(connection)
        if has_roles:
            grant_views_again(connection)
            grant_new_relations(connection, before)


def _upgraded_copy(archive: Database, found: str) -> Database:
    logging.getLogger("valuation").warning(
        "%s is read-only and has schema %s, so an upgraded copy is read.", archive.location, found
    )
    folder = TemporaryDirectory(prefix="valuation-")
    path = str(back_up(archive, Path(folder.name) / "archive.db"))
    with Database(path) as copy:
        migrate(copy)
    database = Database(path, read_only=True)
    database.location = archive.location
    weakref.finalize(database, folder.cleanup)
    return database


def _known_revision(database: Database) -> str | None:
    found = database.revision()
    if found is not None and found not in revisions():
        raise InputError.of(
            f"the database {database.location} has schema {found}, which is newer than this "
            f"release's ({REVISION}) or belongs to another program",
            "Upgrade ltc-valuation, or name another database with --db",
        )
    return found


def _refuse_strangers(database: Database, connection: sa.Connection) -> None:
    tables = set(sa.inspect(connection).get_table_names())
    if "alembic_version" not in tables and (taken := tables & set(metadata.tables)):
        raise InputError.of(
            f"the database {database.location} has another program's table '{min(taken)}'",
            "Name an empty database with --db",
        )


def _refuse_a_stray_copy(database: Database, connection: sa.Connection) -> None:
    """A preparer who has not named the team's schema would start another, that nobody sees."""
    if database.is_sqlite or sa.inspect(connection).has_table("alembic_version"):
        return
    if schemas := granted_schemas(connection):
        name = connection.dialect.identifier_preparer.quote(schemas[0]).replace(" ", "\\ ")
        raise InputError.of(
            f"the valuations of {database.location} are in the schema {' or '.join(schemas)}, "
            "which is not on this role's search path",
            f"Name it at the end of the URL, as in ?options={quote(f'-c search_path={name}')}",
        )


def _config() -> Config:
    config = Config()
    config.set_main_option("script_location", "valuation.migrations:.")
    return config
