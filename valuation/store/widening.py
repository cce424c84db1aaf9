"""How PostgreSQL's views gain the user's own columns, whoever loads them and whoever is reading.

Only its owner may replace a view. So the owner leaves a function that does it with the owner's
rights. It takes no argument, and of the caller's making it reads only the names in `own_columns`,
which it quotes. To replace a view also waits for its readers, so that is done after the data is
committed, and never in a queue that would hold up other readers.
"""

import logging
from collections.abc import Iterator, Mapping

import sqlalchemy as sa

from valuation.store.bulk import Query
from valuation.store.connection import Database, driver_of
from valuation.store.postgres_session import attempts, giving_way, lock_key
from valuation.store.schema import REVISION, own_columns
from valuation.store.view_queries import OPEN_GROUPS, ViewQueries

FUNCTION = "valuation_widen_a_view"
READERS_WAIT_SECONDS = 30
#: What stands for an own column's name, and for the place of the further columns, in a view's SQL.
_NAME, _MORE = "own column", "further_columns_go_here"

# The labels follow `ViewQueries._with_own`. It widens the first view that lags, and gives its name.
_BODY = f"""
DECLARE
    made jsonb; own text; label text; labels text[]; more text;
BEGIN
    FOR made IN SELECT jsonb_array_elements({{views}}::jsonb) LOOP
        labels := ARRAY(SELECT jsonb_array_elements_text(made->'labels'));
        more := '';
        FOR own IN SELECT name FROM own_columns
            WHERE source_table = made->>'table' AND id > {{last}} ORDER BY id
        LOOP
            label := own;
            WHILE label = ANY(labels) LOOP label := 'own_' || label; END LOOP;
            labels := labels || label;
            more := more || format(', %s AS %I', coalesce(
                made->'open'->>own,
                replace(made->>'private', quote_literal('{_NAME}'), quote_literal(own))
            ), label);
        END LOOP;
        IF cardinality(labels) > (
            SELECT relnatts FROM pg_class WHERE oid = to_regclass(made->>'view')
        ) THEN
            EXECUTE format('CREATE OR REPLACE VIEW %I AS ', made->>'view')
                || replace(made->>'query', ', {_MORE}', more);
            RETURN made->>'view';
        END IF;
    END LOOP;
    RETURN NULL;
END
"""

OwnColumns = Mapping[sa.Table, Mapping[str, str | None]]


def sql_of(connection: sa.Connection, clause: sa.ClauseElement) -> str:
    """With its values written in, as a view needs it."""
    text = str(clause.compile(connection, compile_kwargs={"literal_binds": True}))
    return text.replace("%%", "%") if connection.dialect.name == "postgresql" else text


def create_widener(connection: sa.Connection, known: OwnColumns) -> None:
    """Make the function, for the views as they have just been made with the `known` columns."""
    from psycopg import sql
    from psycopg.types.json import Json

    last = connection.scalar(sa.select(sa.func.max(own_columns.c.id))) or 0
    views, driver = Json(list(_templates(connection, known))), driver_of(connection)
    body = sql.SQL(_BODY).format(views=views, last=last).as_string(driver)
    driver.execute(
        sql.SQL(
            "CREATE OR REPLACE FUNCTION {}() RETURNS text LANGUAGE plpgsql SECURITY DEFINER "
            "SET search_path = {}, pg_temp AS {}"
        ).format(
            sql.Identifier(FUNCTION),
            sql.Identifier(connection.execute(sa.select(sa.func.current_schema())).scalar_one()),
            body,
        )
    )


def widen_views(database: Database, seconds: float | None = None) -> bool:
    """Give each view the own columns that it lacks, unless its readers stay for so long."""
    waiting = (
        "Stored. Waiting for a reader of the views to end its transaction, so that they can gain "
        "your new columns. Other readers are not held up."
    )
    for _ in attempts(READERS_WAIT_SECONDS if seconds is None else seconds, waiting):
        while (widened := _widen_one(database)) is not None:
            if not widened:
                return True
    return False


def widen_or_warn(database: Database) -> None:
    """What follows a write that has brought new own columns."""
    if not widen_views(database):
        logging.getLogger("valuation").warning(
            "Warning: a reader still holds a view, which so lacks your new columns. Once it has "
            "let go, the next command that opens the database adds them."
        )


def _widen_one(database: Database) -> bool | None:
    """Whether a view lagged; or None if a reader is in the way."""
    with database.writing() as connection, giving_way(connection):
        connection.execute(sa.select(sa.func.pg_advisory_xact_lock(lock_key("views"))))
        return connection.scalar(sa.select(sa.Function[str](FUNCTION))) is not None
    return None


def _templates(connection: sa.Connection, known: OwnColumns) -> Iterator[dict[str, object]]:
    """For each view that shows own columns: its SQL, and that of one more of them."""
    today = ViewQueries(False, known).by_name()
    for table, names in known.items():
        opened = [name for name in OPEN_GROUPS if name not in names]
        more = {**names, **dict.fromkeys([_NAME, *opened], REVISION)}
        for view, wider in ViewQueries(False, {**known, table: more}).by_name().items():
            query: Query = today[view].order_by(None)
            labels = query.selected_columns.keys()
            if added := list(wider.selected_columns)[len(labels) :]:
                private, *others = (sql_of(connection, column) for column in added)
                yield {
                    "view": view,
                    "table": table.name,
                    "labels": labels,
                    "query": sql_of(connection, query.add_columns(sa.literal_column(_MORE))),
                    "private": private,
                    "open": dict(zip(opened, others, strict=True)),
                }
