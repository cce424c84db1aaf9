"""A table or a query in another database, as a grid."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from decimal import Decimal
from math import isfinite
from pathlib import Path
from typing import TYPE_CHECKING, Any

import polars as pl

from valuation.errors import InputError
from valuation.intake.sources.grid import BATCH_ROWS, STORED, Grid, typed_grid

if TYPE_CHECKING:
    from sqlalchemy import URL, CursorResult

_FETCH_ROWS = BATCH_ROWS // 4


@dataclass(frozen=True)
class SqlSource:
    """A SQLAlchemy URL, with the name of a table or view, or else a query."""

    url: str = field(repr=False)
    table: str | None = None
    query: str | None = None

    def __post_init__(self) -> None:
        if (self.table is None) == (self.query is None):
            raise InputError.of(
                "a database source needs a table or a query", "Give one of --table and --query"
            )


def source_of(source: str, table: str | None, query: str | None) -> Path | SqlSource:
    """The file that `source` names, or a table or a query of its URL or SQLite file."""
    if "://" in source:
        return SqlSource(source, table, query)
    if table is None and query is None:
        return Path(source)
    if not Path(source).is_file():
        raise InputError.of(
            "--table and --query need a database", "Give its URL, or the path of a SQLite file"
        )
    return SqlSource(f"sqlite:///{source}", table, query)


@contextmanager
def sql_grid(source: SqlSource) -> Iterator[Grid]:
    """The rows of one execution, in a transaction that is rolled back. They can be read once."""
    url = _parse(source.url)
    name = f"{url.set(query={}).render_as_string()} [{source.table or 'query'}]"
    with _execute(source, url, name) as result:

        def frames() -> Iterator[pl.DataFrame]:
            for rows in result.partitions(_FETCH_ROWS):
                columns = enumerate(zip(*rows, strict=True))
                yield pl.DataFrame([_column(str(place), cells) for place, cells in columns])

        yield typed_grid(name, list(result.keys()), frames, f"SQL: {source.query or source.table}")


def _parse(text: str) -> "URL":
    from sqlalchemy import make_url
    from sqlalchemy.exc import ArgumentError

    try:
        url = make_url(text)
    except (ArgumentError, ValueError):
        url = None
    # An @ in the password leaves the rest of it in the host, which messages show.
    if url is None or "@" in (url.host or ""):
        raise InputError.of(
            "the source is not a database URL",
            "Write it as postgresql://user:password@host/name, with any @ in the password as %40",
        )
    if url.drivername in ("postgres", "postgresql"):
        return url.set(drivername="postgresql+psycopg")
    if url.get_backend_name() == "sqlite" and not Path(url.database or "").is_file():
        raise InputError.of("there is no such file", "Check the path", file=url.database)
    return url


@contextmanager
def _execute(source: SqlSource, url: "URL", name: str) -> Iterator["CursorResult[Any]"]:
    from sqlalchemy import NullPool, create_engine, select, table, text
    from sqlalchemy.exc import SQLAlchemyError

    try:
        with create_engine(url, poolclass=NullPool).connect() as connection:
            if url.get_backend_name() == "sqlite":
                connection.exec_driver_sql("PRAGMA query_only = ON")
            elif url.get_backend_name() == "postgresql":
                connection.exec_driver_sql("SET TRANSACTION READ ONLY")
                # The session is idle for as long as a batch of rows takes to check.
                connection.exec_driver_sql("SET LOCAL idle_in_transaction_session_timeout = 0")
            connection.execution_options(stream_results=True, no_parameters=True)
            if source.query is not None:
                yield connection.exec_driver_sql(source.query)
            else:
                schema, _, relation = (source.table or "").rpartition(".")
                everything = select(text("*"))
                yield connection.execute(
                    everything.select_from(table(relation, schema=schema or None))
                )
    except (SQLAlchemyError, ImportError) as error:
        reason = str(getattr(error, "orig", error)).partition("\n")[0]
        for secret in filter(None, (url.password, url.query.get("password"))):
            reason = reason.replace(str(secret), "***")
        raise InputError.of(
            f"the database cannot be read ({reason})",
            "Check the URL, the table or query, and that the database's driver is installed",
            file=name,
        ) from None


def _column(name: str, cells: tuple[object, ...]) -> pl.Series:
    """One column, as text unless it is all floats. SQLite may mix numbers and text in one."""
    kinds = set(map(type, cells)) - {type(None)}
    if kinds <= {str}:
        return pl.Series(name, cells, pl.String)
    if kinds <= {float}:
        return pl.Series(name, cells, pl.Float64)
    return pl.Series(name, list(map(_text, cells)), pl.String)


def _text(cell: object) -> str | None:
    if isinstance(cell, float | Decimal):
        return str(int(cell)) if isfinite(cell) and cell == int(cell) else f"{STORED}{cell}"
    return None if cell is None else str(cell)
