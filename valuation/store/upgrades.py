"""Creating the schema, and bringing an older one up to date. Importing Alembic is slow."""

from pathlib import Path

import sqlalchemy as sa
from alembic import command
from alembic.config import Config
from alembic.script import ScriptDirectory

from valuation.errors import InputError
from valuation.store.backups import back_up
from valuation.store.connection import Database, take_turn
from valuation.store.readers import grant_views_again
from valuation.store.schema import REVISION, metadata
from valuation.store.views import create_views


def revisions() -> list[str]:
    """Every migration, oldest first."""
    scripts = ScriptDirectory.from_config(_config()).walk_revisions()
    return [script.revision for script in scripts][::-1]


def create_or_refuse(database: Database) -> None:
    """Give an empty database its schema. One that holds data is only upgraded when asked."""
    found = _known_revision(database)
    if found is None:
        migrate(database)
    elif found != REVISION:
        raise InputError.of(
            f"the database {database.location} has schema {found}, older than {REVISION}",
            "Run `valuation db upgrade`",
        )


def upgrade(database: Database) -> tuple[str | None, Path | None]:
    """Bring the schema up to date. Gives the revision found, and any backup of a SQLite file."""
    found = _known_revision(database)
    if found == REVISION:
        return found, None
    backup = back_up(database) if database.is_sqlite and found is not None else None
    migrate(database)
    return found, backup


def migrate(database: Database, revision: str = REVISION) -> None:
    """Apply the migrations up to `revision`, all or none."""
    with database.writing() as connection:
        take_turn(connection, "schema")
        _refuse_strangers(database, connection)
        config = _config()
        config.attributes["connection"] = connection
        command.upgrade(config, revision)
        if revision == REVISION:
            create_views(connection)
            grant_views_again(connection)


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


def _config() -> Config:
    config = Config()
    config.set_main_option("script_location", "valuation.migrations:.")
    return config
