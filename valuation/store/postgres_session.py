"""Sessions of a PostgreSQL server that other people, schemas and programs share."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import sqlalchemy as sa
from sqlalchemy.exc import DBAPIError

CONNECT_SECONDS = 10
LOCK_NOT_AVAILABLE = "55P03"
#: A change of a table or view queues for its lock no longer than this, since new readers queue
#: behind it. It is well below the second after which the server looks for a deadlock.
_QUEUE_MILLISECONDS = 100
_PAUSE_SECONDS = 0.5

# Bulk reads are text: the first two keep its dates readable and its numbers exact. The keepalive
# lets the server notice a machine that has vanished, and free the lock of its run. A session is
# idle while it holds that lock, or while this program works on a chunk, so those limits are lifted.
_SETTINGS = """
SELECT set_config(name, wanted, false) FROM pg_settings JOIN (VALUES
    ('DateStyle', 'ISO'), ('extra_float_digits', '3'), ('tcp_keepalives_idle', '60'),
    ('idle_session_timeout', '0'), ('idle_in_transaction_session_timeout', '0')
) AS ours (name, wanted) USING (name)
"""
# The first schema of the search path that has our tables, or else its first. With that alone on the
# path, nothing is read from another schema, or made in one.
_OWN_SCHEMA = """
SELECT set_config('search_path', quote_ident(name), false) FROM (
    SELECT name FROM unnest(current_schemas(false)) WITH ORDINALITY AS path (name, place)
    ORDER BY to_regclass(quote_ident(name) || '.run_totals') IS NULL
        OR to_regclass(quote_ident(name) || '.alembic_version') IS NULL, place
    LIMIT 1
) AS own
"""


def postgres_engine(url: sa.URL) -> sa.Engine:
    """Each of its sessions keeps to one schema, which is `current_schema()`."""
    defaults = {"connect_timeout": CONNECT_SECONDS, "application_name": "valuation"}
    engine = sa.create_engine(
        url,
        connect_args={"client_encoding": "utf8"}
        | {name: value for name, value in defaults.items() if name not in url.query},
        hide_parameters=True,
        max_overflow=-1,
        pool_pre_ping=True,
        isolation_level="READ COMMITTED",
    )

    @sa.event.listens_for(engine, "connect", insert=True)
    def configure(driver: Any, _: object) -> None:
        driver.execute(f"{_SETTINGS}; {_OWN_SCHEMA}")
        driver.commit()

    return engine


def lock_key(name: str) -> sa.Function[int]:
    """An advisory lock belongs to the whole database, so its key has the schema in it."""
    return sa.func.hashtextextended(sa.func.concat(sa.func.current_schema(), f" ltc {name}"), 0)


def attempts(seconds: float, message: str) -> Iterator[None]:
    """Go on for so long, with a pause after each attempt. The first pause logs the message."""
    deadline = time.monotonic() + seconds
    yield
    if seconds:
        logging.getLogger("valuation").warning(message)
    while time.monotonic() < deadline:
        time.sleep(_PAUSE_SECONDS)
        yield


@contextmanager
def giving_way(connection: sa.Connection) -> Iterator[None]:
    """Roll back and leave the block if it would have to queue for a lock, as behind a reader."""
    if connection.dialect.name != "postgresql":
        yield
        return
    try:
        with connection.begin_nested():
            connection.exec_driver_sql(f"SET LOCAL lock_timeout = {_QUEUE_MILLISECONDS}")
            yield
    except DBAPIError as error:
        if getattr(error.orig, "sqlstate", None) != LOCK_NOT_AVAILABLE:
            raise
