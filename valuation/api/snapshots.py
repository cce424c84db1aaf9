"""The policies in force at a date: storing them, and comparing them with an earlier date's."""

import datetime
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from valuation.analysis.change.reconciliation import Reconciliation
from valuation.api.arguments import File, Keys, mapping_of, path_of
from valuation.api.notices import log_decisions, warn_of
from valuation.close import comparing
from valuation.close.comparing import Comparison as Comparison
from valuation.close.loading import open_policy_file
from valuation.intake.cells.conversion import as_error
from valuation.intake.cells.numbers import lone_number as lone_number
from valuation.intake.policies.exits import read_exits
from valuation.intake.sources.sql import source_of
from valuation.model.defaults import PORTFOLIO
from valuation.model.snapshot import Controls, Extract
from valuation.store.database import Database
from valuation.store.exits import save_exits
from valuation.store.snapshots import (
    Snapshot,
    find_snapshot,
    previous_snapshot,
    save_snapshot,
    snapshot_by_id,
)
from valuation.store.snapshots import list_snapshots as list_snapshots
from valuation.store.versions import Saved

__all__ = ["compare_snapshots", "load_policies"]


def load_policies(
    database: Database,
    source: File,
    date: datetime.date,
    *,
    portfolio: str = PORTFOLIO,
    mapping: Keys = None,
    table: str | None = None,
    query: str | None = None,
    totals: Mapping[str, float] | None = None,
    allow_rejects: bool = False,
    exits: File | None = None,
) -> Saved:
    """Store the snapshot at `date`, from a file or from a URL's `table` or `query`.

    The `exits` of the period up to it are stored too, for later comparisons.
    """
    if isinstance(source, pl.DataFrame):
        raise TypeError("a snapshot records its source: write the frame to Parquet, and load that")
    given = Given(source, mapping, table, query, totals, allow_rejects, exits)
    return store_extract(database, given, date, portfolio).saved


@dataclass(frozen=True)
class Given:
    """An extract and how to read it, as in `load_policies`."""

    source: File
    mapping: Keys
    table: str | None
    query: str | None
    totals: Mapping[str, float] | None
    allow_rejects: bool
    exits: File | None


@dataclass(frozen=True)
class Loaded:
    """The account of an extract's rows, and the snapshot that holds them."""

    controls: Controls
    saved: Saved
    snapshot: Snapshot


def store_extract(database: Database, given: Given, date: datetime.date, portfolio: str) -> Loaded:
    """The work of `load_policies`."""
    with _checked(database, given, date) as (extract, exits):
        saved = save_snapshot(database, extract, date, portfolio)
    if given.exits is not None and exits is not None:
        save_exits(database, exits, Path(given.exits).name, portfolio, date)
    return Loaded(extract.controls, saved, snapshot_by_id(database, saved.id))


def check_extract(database: Database, given: Given, date: datetime.date) -> Controls:
    """All the checks of `load_policies`. Nothing is stored."""
    with _checked(database, given, date) as (extract, _):
        return extract.controls


@contextmanager
def _checked(
    database: Database, given: Given, date: datetime.date
) -> Iterator[tuple[Extract, pl.DataFrame | None]]:
    exits = None if given.exits is None else read_exits(Path(given.exits)).frame
    with open_policy_file(
        database,
        source_of(str(given.source), given.table, given.query),
        date=date,
        mapping=mapping_of(given.mapping),
        allow_rejects=given.allow_rejects,
        totals=given.totals,
    ) as extract:
        log_decisions(extract.controls.decisions)
        if rejected := extract.controls.rejected:
            shown = as_error(extract.rejects, extract.source)
            warn_of([f"Rows rejected, which will not be valued: {rejected:,}.\n{shown}"])
        yield extract, exits


def compare_snapshots(
    database: Database,
    from_date: datetime.date,
    to_date: datetime.date,
    *,
    portfolio: str = PORTFOLIO,
    basis: str | None = None,
    exits: File | None = None,
) -> Reconciliation:
    """The policies' movement `by_state`, and the `findings` to look into.

    Those that `exits` lists, or else the exits stored for the period, have not vanished.
    """
    opening, closing = (find_snapshot(database, on, portfolio) for on in (from_date, to_date))
    return _compared(database, opening, closing, basis, exits).reconciliation


def comparison(
    database: Database,
    from_date: datetime.date | None,
    to_date: datetime.date,
    portfolio: str,
    basis: str | None,
    exits: File | None,
) -> Comparison | None:
    """As `compare_snapshots`, with what was compared. With no `from_date`, any last one before."""
    closing = find_snapshot(database, to_date, portfolio)
    opening = (
        previous_snapshot(database, to_date, portfolio)
        if from_date is None
        else find_snapshot(database, from_date, portfolio)
    )
    return None if opening is None else _compared(database, opening, closing, basis, exits)


def _compared(
    database: Database, opening: Snapshot, closing: Snapshot, basis: str | None, exits: File | None
) -> Comparison:
    judge = comparing.judging_basis(database, basis)
    return comparing.compare_snapshots(database, opening, closing, judge, path_of(exits))
