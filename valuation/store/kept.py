"""Columns of stored policies, kept in a temporary file by work that goes through them many times.

A snapshot never changes, and its columns come back from the file about ten times as fast as from
the database's driver.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import polars as pl

from valuation.intake.policies.spool import Spool, spool
from valuation.store.connection import Database

BLOCK_ROWS = 50_000

#: Reads some columns of some rows from the database.
Fetch = Callable[[Sequence[str], range], pl.DataFrame]

_KEPT: dict[Database, Spool] = {}


@contextmanager
def policies_kept(database: Database) -> Iterator[None]:
    """For the length of the block, this process reads each cell of a policy only once."""
    if database in _KEPT:
        yield
        return
    with spool() as _KEPT[database]:
        try:
            yield
        finally:
            del _KEPT[database]


def read_once(
    database: Database, snapshot_id: int, names: Sequence[str], rows: range, fetch: Fetch
) -> pl.DataFrame:
    """What `fetch` gives, but for any columns that are `policies_kept` already."""
    if (kept := _KEPT.get(database)) is None:
        return fetch(names, rows)
    start = rows[0] - (rows[0] - 1) % BLOCK_ROWS
    blocks = []
    for first in range(start, rows[-1] + 1, BLOCK_ROWS):
        found = {name: next(kept.part((snapshot_id, first, name)), None) for name in names}
        columns = {name: one.to_series() for name, one in found.items() if one is not None}
        if lacking := [name for name in names if name not in columns]:
            for column in fetch(lacking, range(first, first + BLOCK_ROWS)):
                kept.add(column.to_frame(), (snapshot_id, first, column.name))
                columns[column.name] = column
        blocks.append(pl.DataFrame([columns[name] for name in names]))
    return pl.concat(blocks).slice(rows[0] - start, len(rows)).rechunk()
