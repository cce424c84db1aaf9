"""PostgreSQL's roles and their rights, as readers and preparers both need them."""

import logging
from collections.abc import Iterable

import sqlalchemy as sa

from valuation.errors import InputError
from valuation.store.connection import Database, driver_of

MAX_ROLE_BYTES = 63
READER_COMMENT = "Reads the views of ltc-valuation"
PREPARER_COMMENT = "Prepares valuations with ltc-valuation"


def check_role(database: Database, role: str) -> None:
    """Refuse a database that has no roles, or a name that none can have."""
    if database.is_sqlite:
        raise InputError.of(
            "SQLite has no roles: whoever can open the file can read all of it",
            "Use PostgreSQL, or hand out what `valuation export` writes",
        )
    if not 0 < len(role.encode()) <= MAX_ROLE_BYTES or role == "public":
        remedy = "Use 1 to 63 characters, other than 'public', which means everyone"
        raise InputError.of("this cannot name a role", remedy, value=role)


def role_exists(database: Database, role: str) -> bool:
    """Whether the server has a role of this name."""
    with database.reading() as connection:
        return not database.is_sqlite and comment_on(connection, role) is not None


def comment_on(connection: sa.Connection, role: str) -> str | None:
    """None where there is no such role."""
    query = sa.text(
        "SELECT coalesce(shobj_description(oid, 'pg_authid'), '') "
        "FROM pg_roles WHERE rolname = :role"
    )
    comment: str | None = connection.scalar(query, {"role": role})
    return comment


def set_up_login(connection: sa.Connection, role: str, comment: str, password: str | None) -> None:
    """Make a role if it is new. Give it any password, and our schema unless it has a path here."""
    from psycopg import sql

    driver, name = driver_of(connection), sql.Identifier(role)
    if comment_on(connection, role) is None:
        driver.execute(
            sql.SQL("CREATE ROLE {0} LOGIN; COMMENT ON ROLE {0} IS {1}").format(name, comment)
        )
    if password is not None:
        # Hashed here, so that the password reaches no log of the server's.
        hashed = driver.pgconn.encrypt_password(password.encode(), role.encode(), b"scram-sha-256")
        driver.execute(sql.SQL("ALTER ROLE {} PASSWORD {}").format(name, hashed.decode()))
    has_path = sa.text(
        "SELECT 1 FROM pg_db_role_setting JOIN pg_roles r ON r.oid = setrole "
        "JOIN pg_database d ON d.oid = setdatabase, unnest(setconfig) AS setting "
        "WHERE rolname = :role AND datname = current_database() AND setting ^@ 'search_path='"
    )
    if not connection.scalar(has_path, {"role": role}):
        statement = sql.SQL("ALTER ROLE {} IN DATABASE {} SET search_path = {}")
        driver.execute(statement.format(name, *map(sql.Identifier, place_of(connection))))


def let_in(connection: sa.Connection, role: str) -> None:
    """Let a role connect to the database, and see into the schema; or say who must.

    The owner of the tables may own neither, and PostgreSQL then grants nothing.
    """
    database, schema = place_of(connection)
    quoted = connection.dialect.identifier_preparer.quote_identifier
    for right, kind, name in (("CONNECT", "database", database), ("USAGE", "schema", schema)):
        grant(connection, f"{right} ON {kind}", [name], role)
        has_right = getattr(sa.func, f"has_{kind}_privilege")(role, name, right)
        if not connection.scalar(sa.select(has_right)):
            statement = f"GRANT {right} ON {kind.upper()} {quoted(name)} TO {quoted(role)}"
            logging.getLogger("valuation").warning(
                "The role cannot work until the %s's owner runs: %s", kind, statement
            )


def granted_schemas(connection: sa.Connection) -> list[str]:
    """Where others let this role prepare, if it has chosen no search path."""
    query = sa.text(
        "SELECT nspname FROM pg_class JOIN pg_namespace n ON n.oid = relnamespace, pg_settings "
        "WHERE relname = 'run_totals' AND has_table_privilege(pg_class.oid, 'INSERT') "
        "AND NOT pg_has_role(relowner, 'USAGE') AND name = 'search_path' AND reset_val = boot_val "
        "ORDER BY nspname"
    )
    return list(connection.scalars(query))


def grant(connection: sa.Connection, right: str, targets: Iterable[str], role: str) -> None:
    """`right` is SQL, such as "SELECT ON"."""
    from psycopg import sql

    if names := [sql.Identifier(name) for name in targets]:
        statement = sql.SQL("GRANT {} {} TO {}")
        driver_of(connection).execute(
            statement.format(sql.SQL(right), sql.SQL(", ").join(names), sql.Identifier(role))
        )


def place_of(connection: sa.Connection) -> tuple[str, str]:
    """The names of the database and the schema."""
    place = sa.select(sa.func.current_database(), sa.func.current_schema())
    database, schema = connection.execute(place).one()
    return database, schema


def must_own(connection: sa.Connection) -> None:
    """PostgreSQL only warns of a grant by someone who cannot give it, and grants nothing."""
    query = sa.text(
        "SELECT pg_get_userbyid(relowner) FROM pg_class "
        "WHERE oid = to_regclass('run_totals') AND NOT pg_has_role(relowner, 'USAGE')"
    )
    if (owner := connection.scalar(query)) is not None:
        problem = "only the owner of the tables can do this"
        raise InputError.of(problem, f"Connect as '{owner}', or as a member of that role")
