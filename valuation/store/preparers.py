"""PostgreSQL roles for the people who load, run and approve, and who own nothing."""

from collections.abc import Iterable

import sqlalchemy as sa

from valuation.errors import InputError
from valuation.store.connection import Database
from valuation.store.log import Action, record
from valuation.store.relations import Relation, relations
from valuation.store.roles import (
    PREPARER_COMMENT,
    READER_COMMENT,
    check_role,
    comment_on,
    grant,
    let_in,
    must_own,
    place_of,
    set_up_login,
)
from valuation.store.schema import disclosures, events, own_columns, pseudonym_key

#: The triggers say which rows may change. A backup needs to read everything.
_RIGHTS = {
    "r": "SELECT, INSERT, UPDATE, DELETE ON",
    "v": "SELECT ON",
    "S": "SELECT, USAGE ON SEQUENCE",
}
#: The tables that no trigger guards.
_FEWER_RIGHTS = {
    **dict.fromkeys(("alembic_version", disclosures.name, pseudonym_key.name), "SELECT ON"),
    own_columns.name: "SELECT, INSERT ON",
}


def grant_preparer(database: Database, role: str, password: str | None = None) -> str:
    """Let a role load, run, analyse, approve and back up. Gives the name of the schema.

    A new role gets a login with the `password`. One that someone else made only gains the rights.
    """
    check_role(database, role)
    with database.writing() as connection:
        must_own(connection)
        comment = comment_on(connection, role)
        if comment == READER_COMMENT:
            raise InputError.of("this role is a reader", "Choose another name", value=role)
        if comment in (None, PREPARER_COMMENT):
            set_up_login(connection, role, PREPARER_COMMENT, password)
        elif password is not None:
            problem = "this role was made by someone else, so its password is not ours to change"
            raise InputError.of(problem, "Give no password", value=role)
        let_in(connection, role)
        _grant(connection, role, relations(connection))
        record(connection, Action.PREPARER_GRANTED, role, 0)
        return place_of(connection)[1]


def grant_new_relations(connection: sa.Connection, before: Iterable[Relation]) -> None:
    """Give what an upgrade has added to each role that may write to the log."""
    writers = sa.text(
        "SELECT rolname FROM pg_class, aclexplode(relacl) JOIN pg_roles ON pg_roles.oid = grantee "
        "WHERE pg_class.oid = to_regclass(:log) AND privilege_type = 'INSERT' "
        "AND grantee <> relowner"
    )
    added = set(relations(connection)) - set(before)
    for role in set(connection.scalars(writers, {"log": events.name})):
        _grant(connection, role, added)


def _grant(connection: sa.Connection, role: str, targets: Iterable[Relation]) -> None:
    for one in targets:
        if one.is_ours:
            grant(connection, _FEWER_RIGHTS.get(one.name, _RIGHTS[one.kind]), [one.name], role)
