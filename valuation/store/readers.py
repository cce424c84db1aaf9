"""PostgreSQL roles for BI tools, which can read the views and nothing else."""

from collections.abc import Sequence
from itertools import chain

import sqlalchemy as sa

from valuation.errors import InputError, suggest
from valuation.store.connection import Database, driver_of
from valuation.store.disclosure import IDENTITY
from valuation.store.log import Action, record
from valuation.store.own_columns import view_names
from valuation.store.roles import (
    READER_COMMENT,
    check_role,
    comment_on,
    grant,
    let_in,
    must_own,
    set_up_login,
)
from valuation.store.schema import disclosures
from valuation.store.views import own_columns_of, view_queries

# Every reader has this line in `disclosures`, which is therefore also the list of readers.
EVERY_READER = ""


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
    check_role(database, role)
    with database.writing() as connection:
        must_own(connection)
        known = list(dict.fromkeys(chain(*own_columns_of(connection).values())))
        shown = {view_names([column])[column] for column in columns}
        if unknown := shown - set(known):
            remedy = suggest(min(unknown), known) if known else "Load policies that have it first"
            raise InputError.of("no snapshot has such a column", remedy, value=min(unknown))
        _create_reader(connection, role, password)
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
        if comment_on(connection, role) == READER_COMMENT:
            _grant_views(connection, role)


def _create_reader(connection: sa.Connection, role: str, password: str | None) -> None:
    from psycopg import sql

    if comment_on(connection, role) not in (None, READER_COMMENT):
        raise InputError.of(
            "the server has a role of this name, which is not a reader",
            "Choose another name",
            value=role,
        )
    set_up_login(connection, role, READER_COMMENT, password)
    read_only = sql.SQL("ALTER ROLE {} SET default_transaction_read_only = on")
    driver_of(connection).execute(read_only.format(sql.Identifier(role)))


def _grant_views(connection: sa.Connection, role: str) -> None:
    let_in(connection, role)
    grant(connection, "SELECT ON", view_queries(connection), role)
