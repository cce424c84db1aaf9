"""A run's results: a narrow row for each policy, and totals by product and state."""

from collections.abc import Iterable

import polars as pl
import sqlalchemy as sa

from valuation.store.bulk import read_frame, refresh_statistics, write_frame
from valuation.store.connection import Database, take_turn
from valuation.store.schema import PRESENT_VALUES, RESULTS, reserves, run_totals
from valuation.store.view_queries import RESULT_COLUMNS

GROUP = ("product", "state")
COUNTS = ("policies", "in_force")


def as_stored(given: pl.DataFrame, policies: pl.DataFrame, values: pl.DataFrame) -> pl.DataFrame:
    """The rows of `reserves`. The three frames match row by row.

    `given` holds the snapshot's spelling of products and states, `policies` the run's, and `values`
    what the engine found.
    """
    floored = pl.col("reserve_floored")
    return values.select(
        policies["row_number"],
        *PRESENT_VALUES,
        surrender_floor=pl.when(floored != pl.col("reserve").clip(0)).then(floored),
        ended=pl.when(~pl.col("in_force")).then(True),
        **{name: pl.when(policies[name] != given[name]).then(policies[name]) for name in GROUP},
    )


def totals_of(policies: pl.DataFrame, values: pl.DataFrame) -> pl.DataFrame:
    """The counts and sums of some policies, by product and state."""
    counted = values.with_columns(policies.select(GROUP)).with_columns(policies=1)
    return _added_up(counted.cast(dict.fromkeys(COUNTS, pl.Int64)))


def write_results(
    connection: sa.Connection, run_id: int, rows: range, stored: pl.DataFrame
) -> None:
    """Store the results of a range of rows, in place of any that an earlier attempt left."""
    take_turn(connection, f"run {run_id} from row {rows[0]}")
    connection.execute(reserves.delete().where(reserves.c.run_id == run_id, _within(rows)))
    write_frame(connection, reserves, stored, run_id=run_id)


def write_totals(
    connection: sa.Connection, run_id: int, parts: Iterable[pl.DataFrame], policies: int
) -> None:
    """Add up the totals of each range, once sure that every policy has its result."""
    totals = _added_up(pl.concat(parts))
    stored = connection.scalar(sa.select(sa.func.count()).where(reserves.c.run_id == run_id))
    if not stored == totals["policies"].sum() == policies:
        raise RuntimeError(
            f"run {run_id} stored {stored} results and counted {totals['policies'].sum()}, "
            f"for {policies} policies"
        )
    write_frame(connection, run_totals, totals, run_id=run_id)
    refresh_statistics(connection, reserves, policies)


def load_totals(database: Database, run_id: int) -> pl.DataFrame:
    """`policies`, `in_force`, the present values and the reserves, by product and state."""
    with database.reading() as connection:
        totals = read_frame(connection, sa.select(run_totals).where(run_totals.c.run_id == run_id))
    return totals.drop("run_id").sort(GROUP)


def load_results(database: Database, run_id: int, rows: range | None = None) -> pl.DataFrame:
    """`row_number`, `in_force`, the present values and the reserves, in the snapshot's order."""
    query = sa.select(reserves.c.row_number, *RESULT_COLUMNS).where(reserves.c.run_id == run_id)
    if rows is not None:
        query = query.where(_within(rows))
    with database.reading() as connection:
        return read_frame(connection, query.order_by(reserves.c.row_number))


def _added_up(frame: pl.DataFrame) -> pl.DataFrame:
    """A running sum keeps to the rows' order, so a rerun has the same bits. `sum` does not."""
    return frame.group_by(GROUP).agg(pl.col(*COUNTS, *RESULTS).cum_sum().last()).sort(GROUP)


def _within(rows: range) -> sa.ColumnElement[bool]:
    return reserves.c.row_number.between(rows[0], rows[-1])
