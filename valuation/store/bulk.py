"""Frames to and from the database by each driver's fastest path, inside the open transaction."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import chain, islice
from math import nan
from typing import Any

import polars as pl
import sqlalchemy as sa

from valuation.store.connection import driver_of

CHUNK_ROWS = 100_000
# Rows are read in batches small enough to stay in the processor's cache.
BATCH_ROWS = 5_000
BATCHES = CHUNK_ROWS // BATCH_ROWS
# Values in one SQLite statement: the least that any build of it allows.
STATEMENT_VALUES = 999
ROWS_WORTH_STATISTICS = 10_000

Query = sa.Select[*tuple[Any, ...]]

FRAME_TYPES: dict[type, pl.DataType] = {
    sa.Boolean: pl.Boolean(),
    sa.Integer: pl.Int64(),
    sa.Float: pl.Float64(),
    sa.Date: pl.Date(),
    sa.DateTime: pl.Datetime("us"),
}
TIME_FORMATS: dict[object, str] = {pl.Date: "%Y-%m-%d", pl.Datetime: "%Y-%m-%d %H:%M:%S%.f"}


def frame_schema(query: Query) -> pl.Schema:
    """The types that a query's columns are read as. JSON is read as text."""
    return pl.Schema(
        (
            name,
            next(
                (to for sql, to in FRAME_TYPES.items() if isinstance(column.type, sql)), pl.String
            ),
        )
        for name, column in query.selected_columns.items()
    )


def read_frame(connection: sa.Connection, query: Query) -> pl.DataFrame:
    """All the rows of a query."""
    return pl.concat(read_chunks(connection, query), rechunk=True)


def read_chunks(connection: sa.Connection, query: Query) -> Iterator[pl.DataFrame]:
    """The rows of a query, a chunk at a time. There is always a first chunk, if an empty one."""
    schema = frame_schema(query)
    # Dates come as text, which polars parses far faster than it takes in Python's dates.
    fetched = {name: pl.String() if kind.is_temporal() else kind for name, kind in schema.items()}
    with _cursor(connection, query) as cursor:
        batches = _frames(cursor, fetched)
        yield _typed(list(islice(batches, BATCHES)) or [pl.DataFrame(schema=fetched)], schema)
        while chunk := list(islice(batches, BATCHES)):
            yield _typed(chunk, schema)


def write_frame(
    connection: sa.Connection, table: sa.Table, frame: pl.DataFrame, **constants: int
) -> None:
    """Append rows, which should be in key order. `constants` are columns with a single value.

    NaN and infinity are refused: SQLite would keep NaN as null, and PostgreSQL in every sum.
    """
    for column in frame.iter_columns():
        if column.dtype.is_float() and not column.is_finite().all():
            raise ArithmeticError(f"{table.name}.{column.name} holds a number that is not finite")
    filled = frame.select(column for column in frame.iter_columns() if column.count())
    quote = connection.dialect.identifier_preparer.quote
    target = f"{table.name} ({', '.join(map(quote, [*filled.columns, *constants]))})"
    write = _insert if connection.dialect.name == "sqlite" else _copy_in
    for chunk in filled.iter_slices(CHUNK_ROWS):
        write(connection, target, chunk, constants)


def numbered(frame: pl.DataFrame, first: int = 1) -> pl.DataFrame:
    """The frame with a `row_number`, which keeps its order in the database."""
    return frame.with_row_index("row_number", first).cast({"row_number": pl.Int64})


def refresh_statistics(connection: sa.Connection, table: sa.Table, new_rows: int) -> None:
    """Tell PostgreSQL's planner of a bulk write, so that the first BI query has a good plan."""
    if connection.dialect.name == "postgresql" and new_rows >= ROWS_WORTH_STATISTICS:
        keys = ", ".join(table.primary_key.columns.keys())
        connection.exec_driver_sql(f"ANALYZE (SKIP_LOCKED) {table.name} ({keys})")


@contextmanager
def _cursor(connection: sa.Connection, query: Query) -> Iterator[Any]:
    """The driver's own cursor over a query's rows, which stay on the server until fetched."""
    if connection.dialect.name == "sqlite":
        with connection.execute(query) as result:
            yield result.cursor
        return
    compiled = query.compile(connection, compile_kwargs={"render_postcompile": True})
    with driver_of(connection).cursor("bulk_read") as cursor:
        as_text = cursor.adapters.get_loader(cursor.adapters.types["text"].oid, cursor.format)
        for kind in ("date", "timestamp", "json", "jsonb"):
            cursor.adapters.register_loader(kind, as_text)
        yield cursor.execute(str(compiled), compiled.params)


def _frames(cursor: Any, schema: dict[str, pl.DataType]) -> Iterator[pl.DataFrame]:
    while values := list(chain.from_iterable(cursor.fetchmany(BATCH_ROWS))):
        yield pl.DataFrame(
            [
                _column(name, values[place :: len(schema)], kind)
                for place, (name, kind) in enumerate(schema.items())
            ]
        )


def _column(name: str, values: list[object], kind: pl.DataType) -> pl.Series:
    # SQLite gives truth as 0 or 1.
    return pl.Series(name, values, dtype=kind, strict=kind != pl.Boolean)


def _typed(batches: list[pl.DataFrame], schema: pl.Schema) -> pl.DataFrame:
    return pl.concat(batches, rechunk=True).with_columns(
        pl.col(name).str.strptime(kind, TIME_FORMATS[kind.base_type()])
        for name, kind in schema.items()
        if isinstance(kind, pl.Date | pl.Datetime)
    )


def _insert(
    connection: sa.Connection, target: str, frame: pl.DataFrame, constants: dict[str, int]
) -> None:
    """Many rows to a statement, which is several times as fast as one."""
    width = frame.width
    values: list[object] = [None] * (frame.height * width)
    for place, column in enumerate(frame.cast({pl.Date: pl.String}).iter_columns()):
        values[place::width] = _to_bind(column)
    row = ", ".join(["?"] * width + [f"{value:d}" for value in constants.values()])
    cursor = driver_of(connection).cursor()
    for batch in _batches(values, STATEMENT_VALUES // width * width):
        rows = ", ".join([f"({row})"] * (len(batch) // width))
        cursor.execute(f"INSERT INTO {target} VALUES {rows}", batch)


def _to_bind(column: pl.Series) -> list[object]:
    """A column's values, with NaN for null: SQLite stores it as null, and binds it far faster."""
    values = column.to_list()
    return [nan if value is None else value for value in values] if column.has_nulls() else values


def _batches(values: Sequence[object], size: int) -> Iterator[Sequence[object]]:
    return (values[start : start + size] for start in range(0, len(values), size))


def _copy_in(
    connection: sa.Connection, target: str, frame: pl.DataFrame, constants: dict[str, int]
) -> None:
    whole = frame.with_columns(**{name: pl.lit(value) for name, value in constants.items()})
    statement = f"COPY {target} FROM STDIN (FORMAT csv)"
    with driver_of(connection).cursor() as cursor, cursor.copy(statement) as copy:
        copy.write(whole.write_csv(include_header=False))
