"""The `bi_` views: making them and reading them.

A view holds no data, so no migration describes one: all are made afresh after an upgrade.
"""

from collections.abc import Generator, Iterable, Mapping
from functools import lru_cache

import polars as pl
import sqlalchemy as sa

from valuation.errors import InputError, suggest
from valuation.store.analysis_kinds import Kind
from valuation.store.bulk import Query, read_chunks
from valuation.store.connection import Database, after_commit, take_turn
from valuation.store.own_columns import registered
from valuation.store.schema import REVISION, own_columns, policies
from valuation.store.view_queries import ViewQueries
from valuation.store.widening import create_widener, widen_or_warn

PREFIX = "bi_"
# Well inside the 1,600 columns that PostgreSQL allows a view.
MAX_OWN_COLUMNS = 1000

_Seen = tuple[tuple[sa.Table, tuple[tuple[str, str | None], ...]], ...]


def view_queries(connection: sa.Connection) -> Mapping[str, Query]:
    """Each view's query, by name."""
    own = own_columns_of(connection).items()
    seen = tuple((table, tuple(names.items())) for table, names in own)
    return _queries(connection.dialect.name == "sqlite", seen)


@lru_cache(maxsize=16)
def _queries(is_sqlite: bool, seen: _Seen) -> Mapping[str, Query]:
    """Building them all takes longer than reading a small view does."""
    return ViewQueries(is_sqlite, {table: dict(names) for table, names in seen}).by_name()


def own_columns_of(connection: sa.Connection) -> dict[sa.Table, dict[str, str | None]]:
    """The own columns that have been seen, for each table that takes them."""
    tables = (policies, *(kind.table for kind in Kind if kind.is_grouped))
    return {table: registered(connection, table) for table in tables}


def create_views(connection: sa.Connection) -> None:
    """Make every view, in place of any older one."""
    for name, query in view_queries(connection).items():
        _create(connection, name, query)
    if connection.dialect.name == "postgresql":
        create_widener(connection, own_columns_of(connection))


def show_own_columns(connection: sa.Connection, table: sa.Table, names: Iterable[str]) -> None:
    """Add to a table's views those of its own columns that have not been seen before."""
    take_turn(connection, own_columns.name)
    known = registered(connection, table)
    new = [name for name in names if name not in known]
    if not new:
        return
    if len(known) + len(new) > MAX_OWN_COLUMNS:
        raise InputError.of(
            f"the views would have more than {MAX_OWN_COLUMNS:,} columns of your own",
            "List the columns that you do not need under `ignore` in a mapping file",
        )
    rows = [{"source_table": table.name, "name": name, "revision": REVISION} for name in new]
    before = view_queries(connection)
    connection.execute(own_columns.insert(), rows)
    if connection.dialect.name == "sqlite":
        for name, query in view_queries(connection).items():
            if len(query.selected_columns) > len(before[name].selected_columns):
                _create(connection, name, query)
    else:
        after_commit(connection, widen_or_warn)


def view_chunks(database: Database, name: str, **equal_to: object) -> Generator[pl.DataFrame]:
    """A view's rows as of one moment, in bounded memory. `bi_` may be left out of its name."""
    with database.reading() as connection:
        queries = view_queries(connection)
        full_name = PREFIX + name.lower().removeprefix(PREFIX)
        if full_name not in queries:
            raise InputError.of("there is no such view", suggest(full_name, queries), value=name)
        query = queries[full_name]
        columns = query.selected_columns
        for column, value in equal_to.items():
            # A view between two runs belongs to the later one.
            key = "to_run_id" if column == "run_id" and "to_run_id" in columns else column
            if key not in columns:
                raise InputError.of(
                    f"the view {full_name} has no column {column}", "Leave out that filter"
                )
            query = query.where(columns[key] == value)
        yield from read_chunks(connection, query)


def read_view(database: Database, name: str, **equal_to: object) -> pl.DataFrame:
    """The rows of a view, or those whose columns have the values given."""
    return pl.concat(view_chunks(database, name, **equal_to))


def _create(connection: sa.Connection, name: str, query: Query) -> None:
    body = query.order_by(None).compile(connection, compile_kwargs={"literal_binds": True})
    if connection.dialect.name == "sqlite":
        connection.exec_driver_sql(f"DROP VIEW IF EXISTS {name}")
        connection.exec_driver_sql(f"CREATE VIEW {name} AS {body}")
    else:
        # Replacing keeps the grants, and any view that a user has built on this one.
        connection.exec_driver_sql(f"CREATE OR REPLACE VIEW {name} AS {body}")
