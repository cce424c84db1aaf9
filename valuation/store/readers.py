"""PostgreSQL roles for BI tools, which can read the views and nothing else."""

from collections.abc import Sequence
from itertools import chain

import sqlalchemy as sa

from valuation.errors import InputError, suggest
from valuation.store.connection import Database, driver_of
from valuation.store.disclosure import IDENTITY
from valuation.store.log import Action, record
from valuation.store.own_columns import view_names
from valuation.store.schema import disclosures
from valuation.store.views import own_columns_of, view_queries

MAX_ROLE_BYTES = 63
# Every reader has this line in `disclosures`, which is therefore also the list of readers.
EVERY_READER = ""
READER_COMMENT = "Reads the views of ltc-valuation"


def is_reader(database: Database, role: str) -> bool:
    """Whether `grant_reader` has made this role, for any database of the server."""
    with database.reading() as connection:
        return not database.is_sqlite and _comment_on(connection, role) == READER_COMMENT


def grant_reader(
    database: Database,
    role: str,
    password: str | None,
    *,
    columns: Sequence[str] = (),
    identified: bool = False,
) -> list[str]:
    """Make a reader, or set anew what it may see. Gives the own columns that stay hidden.

    It sees pseudonyms and only the own `columns` named, unless it is `identified`. With no
    `password`, an existing reader keeps the one that it has.
    """
    if database.is_sqlite:
        raise InputError.of(
            "SQLite has no roles: whoever can open the file can read all of it",
            "Use PostgreSQL, or hand out what `valuation export` writes",
        )
    if not 0 < len(role.encode()) <= MAX_ROLE_BYTES:
        raise InputError.of("this cannot name a role", "Use 1 to 63 characters", value=role)
    with database.writing() as connection:
        known = list(dict.fromkeys(chain(*own_columns_of(connection).values())))
        shown = {view_names([column])[column] for column in columns}
        if unknown := shown - set(known):
            remedy = suggest(min(unknown), known) if known else "Load policies that have it first"
            raise InputError.of("no snapshot has such a column", remedy, value=min(unknown))
        _create_role(connection, role, password)
        _grant_views(connection, role)
        disclosed = sorted(shown | {EVERY_READER} | ({IDENTITY} if identified else set()))
        connection.execute(disclosures.delete().where(disclosures.c.role == role))
        connection.execute(
            disclosures.insert(), [{"role": role, "column_name": name} for name in disclosed]
        )
        detail = f"sees {', '.join(disclosed[1:]) or 'no private column'}"
        record(connection, Action.READER_GRANTED, role, 0, detail=detail)
    return [] if identified else [name for name in known if name not in shown]


def grant_views_again(connection: sa.Connection) -> None:
    """Let each reader see the views that an upgrade has added."""
    for role in set(connection.scalars(sa.select(disclosures.c.role))):
        if _comment_on(connection, role) == READER_COMMENT:
            _grant_views(connection, role)


def _comment_on(connection: sa.Connection, role: str) -> str | None:
    """None where there is no such role."""
    query = sa.text(
        "SELECT coalesce(shobj_description(oid, 'pg_authid'), '') "
        "FROM pg_roles WHERE rolname = :role"
    )
    comment: str | None = connection.scalar(query, {"role": role})
    return comment


def _create_role(connection: sa.Connection, role: str, password: str | None) -> None:
    from psycopg import sql

    driver, name = driver_of(connection), sql.Identifier(role)
    comment = _comment_on(connection, role)
    if comment is None:
        driver.execute(
            sql.SQL(
                "CREATE ROLE {0} LOGIN; COMMENT ON ROLE {0} IS {1}; "
                "ALTER ROLE {0} SET default_transaction_read_only = on"
            ).format(name, READER_COMMENT)
        )
    elif comment != READER_COMMENT:
        raise InputError.of(
            "the server has a role of this name, which is not a reader",
            "Choose another name",
            value=role,
        )
    if password is not None:
        # Hashed here, so that the password reaches no log of the server's.
        hashed = driver.pgconn.encrypt_password(password.encode(), role.encode(), b"scram-sha-256")
        driver.execute(sql.SQL("ALTER ROLE {} PASSWORD {}").format(name, hashed.decode()))


def _grant_views(connection: sa.Connection, role: str) -> None:
    from psycopg import sql

    place = sa.select(sa.func.current_database(), sa.func.current_schema())
    database, schema = connection.execute(place).one()
    for right, targets in (
        ("CONNECT ON DATABASE", [database]),
        ("USAGE ON SCHEMA", [schema]),
        ("SELECT ON", list(view_queries(connection))),
    ):
        driver_of(connection).execute(
            sql.SQL("GRANT {} {} TO {}").format(
                sql.SQL(right),
                sql.SQL(", ").join(map(sql.Identifier, targets)),
                sql.Identifier(role),
            )
        )
