"""A run's results: a narrow row for each policy, and totals by product and state."""

from collections.abc import Iterable, Sequence

import polars as pl
import sqlalchemy as sa

from valuation.store.bulk import read_frame, refresh_statistics, write_frame
from valuation.store.connection import Database, take_turn
from valuation.store.result_columns import (
    KIND_COLUMNS,
    RESERVE,
    RESULT_COLUMNS,
    STORED_IN_CLAIM,
    total_columns,
)
from valuation.store.schema import (
    BY_KIND,
    METHODS,
    PRESENT_VALUES,
    RESULTS,
    reserves,
    run_totals,
    runs,
)

GROUP = ("product", "state")
COUNTS = ("policies", "in_force", "in_claim", *METHODS)
SUMS = (*RESULTS, *BY_KIND, "reserve_in_claim")
MAIN_TOTALS = ("policies", "in_force", *RESULTS)
ALL_TOTALS = (*MAIN_TOTALS, *BY_KIND, "in_claim", "reserve_in_claim", *METHODS)


def as_stored(
    given: pl.DataFrame, policies: pl.DataFrame, values: pl.DataFrame, basis_id: int | None
) -> pl.DataFrame:
    """The rows of `reserves`. The three frames match row by row.

    `given` holds the snapshot's spelling of products and states, `policies` the run's, and `values`
    what the engine found. `basis_id` is None in a run that names its one basis.
    """
    floored = pl.col("reserve_floored")
    return values.select(
        policies["row_number"],
        *PRESENT_VALUES,
        surrender_floor=pl.when(floored != pl.col("reserve").clip(0)).then(floored),
        ended=pl.when(~pl.col("in_force")).then(True),
        **{name: pl.when(policies[name] != given[name]).then(policies[name]) for name in GROUP},
        **{name: pl.when(pl.col(name) != 0).then(name) for name in BY_KIND[1:]},
        in_claim=pl.when("in_claim").then(True),
        basis_id=pl.lit(basis_id, pl.Int64),
    )


def totals_of(policies: pl.DataFrame, values: pl.DataFrame) -> pl.DataFrame:
    """The counts and sums of some policies, by product and state."""
    counted = values.with_columns(policies.select(GROUP)).with_columns(
        policies=1,
        reserve_in_claim=pl.col("reserve") * pl.col("in_claim"),
        **{name: pl.col("method").eq_missing(name.removeprefix("method_")) for name in METHODS},
    )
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


def load_totals(
    database: Database, run_id: int, columns: Sequence[str] = MAIN_TOTALS
) -> pl.DataFrame:
    """Some of `ALL_TOTALS`, by product and state. What a run was stored without is null."""
    query = sa.select(*total_columns(), *run_totals.c[METHODS]).select_from(runs.join(run_totals))
    with database.reading() as connection:
        totals = read_frame(connection, query.where(runs.c.id == run_id))
    return totals.select(*GROUP, *columns).sort(GROUP)


def load_results(
    database: Database, run_id: int, rows: range | None = None, *, by_kind: bool = False
) -> pl.DataFrame:
    """`row_number`, `in_force`, the present values and the reserves, in the snapshot's order.

    `by_kind` adds the kinds of benefit and `in_claim`, which are null if the run lacks them.
    """
    query = sa.select(reserves.c.row_number, *RESULT_COLUMNS).where(reserves.c.run_id == run_id)
    if by_kind:
        query = query.add_columns(*KIND_COLUMNS, STORED_IN_CLAIM.label("in_claim"))
        query = query.join(runs, runs.c.id == reserves.c.run_id)
    if rows is not None:
        query = query.where(_within(rows))
    with database.reading() as connection:
        return read_frame(connection, query.order_by(reserves.c.row_number))


def load_reserves(database: Database, run_id: int, rows: range) -> pl.Series:
    """The reserve alone of each of a range of rows, in order."""
    query = sa.select(RESERVE.label("reserve")).where(reserves.c.run_id == run_id, _within(rows))
    with database.reading() as connection:
        return read_frame(connection, query.order_by(reserves.c.row_number)).to_series()


def _added_up(frame: pl.DataFrame) -> pl.DataFrame:
    """A running sum keeps to the rows' order, so a rerun has the same bits. `sum` does not."""
    return frame.group_by(GROUP).agg(pl.col(*COUNTS, *SUMS).cum_sum().last()).sort(GROUP)


def _within(rows: range) -> sa.ColumnElement[bool]:
    return reserves.c.row_number.between(rows[0], rows[-1])
