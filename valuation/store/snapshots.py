"""Versions of the in-force policies at a date, with the account of how they were read."""

import datetime
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any, Self

import polars as pl
import sqlalchemy as sa
from pydantic import JsonValue

from valuation.errors import InputError, suggest
from valuation.model.defaults import PORTFOLIO
from valuation.model.policies import KNOWN, own_name, state_annuity_columns
from valuation.model.purposes import replacements
from valuation.model.snapshot import Controls, Extract
from valuation.store.bulk import (
    CHUNK_ROWS,
    numbered,
    read_frame,
    refresh_statistics,
    write_frame,
)
from valuation.store.connection import Database
from valuation.store.contents import Contents, survey
from valuation.store.kept import read_once
from valuation.store.log import Action
from valuation.store.own_columns import packed, unpacked
from valuation.store.schema import policies, rejects, snapshots
from valuation.store.versions import Saved, Shelf
from valuation.store.view_queries import LIVES
from valuation.store.views import show_own_columns

SHELF = Shelf("policies", snapshots, Action.POLICIES_LOADED, ("portfolio", "valuation_date"))
# `column` and `row` are words of SQL.
REJECT_NAMES = {"column": "column_name", "row": "row_text"}


@dataclass(frozen=True)
class Snapshot:
    """A stored snapshot. Its policies are numbered from 1, in the order of their source."""

    id: int
    portfolio: str
    date: datetime.date
    version: int
    source: str
    controls: Controls
    mapping: dict[str, JsonValue]
    contents: Contents

    def __str__(self) -> str:
        return f"{self.portfolio} {self.date} version {self.version}"

    @property
    def policies(self) -> int:
        """How many rows it holds: one for each cover."""
        return self.controls.accepted

    @property
    def lives(self) -> int:
        """How many policy numbers it holds. The covers under one of them are on one life."""
        return self.controls.lives

    @property
    def columns(self) -> list[str]:
        """The columns with a value in some row."""
        return self.contents.columns

    def seen_by(self, purpose: str) -> Self:
        """The snapshot, with the bases and amounts that a run for this purpose finds in it."""
        return replace(self, contents=self.contents.seen_by(purpose))

    def replacements(self, purpose: str) -> dict[str, str]:
        """Each column that a purpose replaces, with the column that replaces it."""
        return replacements(purpose, self.contents.for_purposes)

    def row_ranges(self, size: int = CHUNK_ROWS) -> list[range]:
        """The row numbers, in ranges of `size`."""
        rows = range(1, self.policies + 1)
        return [rows[start : start + size] for start in range(0, len(rows), size)]


def save_snapshot(
    database: Database, extract: Extract, date: datetime.date, portfolio: str = PORTFOLIO
) -> Saved:
    """Store a version, a chunk at a time in one transaction."""
    contents, digest = survey(extract)
    controls = extract.controls

    def write_rows(connection: sa.Connection, snapshot_id: int) -> None:
        first = 1
        for chunk in extract.chunks():
            rows = numbered(_as_stored(chunk, contents), first)
            write_frame(connection, policies, rows, snapshot_id=snapshot_id)
            first += chunk.height
        refused = numbered(extract.rejects.rename(REJECT_NAMES))
        write_frame(connection, rejects, refused, snapshot_id=snapshot_id)
        refresh_statistics(connection, policies, controls.accepted)
        show_own_columns(connection, policies, contents.own.values())

    header = {
        "portfolio": portfolio,
        "valuation_date": date,
        "source": extract.source,
        "rows_read": controls.read,
        "policies": controls.accepted,
        "further_covers": controls.further_covers,
        "rejected": controls.rejected,
        "not_data": controls.not_data,
        "totals": controls.totals,
        "decisions": controls.decisions,
        "mapping": extract.mapping,
        "contents": asdict(contents),
    }
    return SHELF.save(database, header, digest, write_rows, extract.source)


def find_snapshot(
    database: Database, date: datetime.date, portfolio: str = PORTFOLIO, version: int | None = None
) -> Snapshot:
    """The snapshot that was loaded last for this date, or the version given."""
    wanted = [snapshots.c.portfolio == portfolio, snapshots.c.valuation_date == date]
    if version is not None:
        wanted.append(snapshots.c.version == version)
    if found := _last_loaded(database, *wanted):
        return found
    latest = list_snapshots(database).filter("current").sort("valuation_date").tail(8)
    stored = ", ".join(
        f"{name} {day}" for name, day in latest["portfolio", "valuation_date"].rows()
    )
    raise InputError.of(
        f"{database.location} has no policies of portfolio '{portfolio}' at {date}"
        + ("" if version is None else f" in version {version}"),
        f"Load them with `valuation policies load FILE --date {date}`"
        + (f", or choose from: {stored}" if stored else ""),
    )


def snapshot_by_id(database: Database, snapshot_id: int) -> Snapshot:
    """The version with this id."""
    with database.reading() as connection:
        query = sa.select(snapshots).where(snapshots.c.id == snapshot_id)
        return _snapshot(connection.execute(query).one())


def previous_snapshot(
    database: Database, date: datetime.date, portfolio: str = PORTFOLIO
) -> Snapshot | None:
    """The current snapshot at the latest date before this one."""
    other = snapshots.alias()
    latest = sa.select(sa.func.max(other.c.valuation_date)).where(
        other.c.portfolio == portfolio, other.c.valuation_date < date
    )
    return _last_loaded(
        database,
        snapshots.c.portfolio == portfolio,
        snapshots.c.valuation_date == latest.scalar_subquery(),
    )


def list_snapshots(database: Database) -> pl.DataFrame:
    """Every version of every snapshot."""
    query = SHELF.listing(*snapshots.c["policies", "rejected", "source"], LIVES)
    with database.reading() as connection:
        return read_frame(connection, query)


def load_policies(
    database: Database,
    snapshot: Snapshot,
    columns: Sequence[str] | None = None,
    rows: range | None = None,
) -> pl.DataFrame:
    """The policies, or those in `rows`, in order. A column that is blank throughout is left out."""
    if rows is None:
        return pl.concat(policy_chunks(database, snapshot, columns))
    wanted = [name for name in columns or snapshot.columns if name in snapshot.columns]
    annuities = {name: state for state, name in state_annuity_columns(wanted).items()}
    own = {name: key for name, key in snapshot.contents.own.items() if name in wanted}
    stored = [name for name in wanted if name in KNOWN]
    stored += ["state_annuities"] * bool(annuities) + ["own_columns"] * bool(own)
    frame = read_once(database, snapshot.id, stored, rows, partial(_fetch, database, snapshot.id))
    found = frame.get_columns()
    if annuities:
        found += unpacked(frame["state_annuities"], annuities, pl.Float64)
    if own:
        found += unpacked(frame["own_columns"], own, pl.String)
    by_name = {column.name: column for column in found}
    return pl.DataFrame([by_name[name] for name in wanted])


def policy_chunks(
    database: Database, snapshot: Snapshot, columns: Sequence[str] | None = None
) -> Iterator[pl.DataFrame]:
    """The policies in order, in bounded memory."""
    return (load_policies(database, snapshot, columns, rows) for rows in snapshot.row_ranges())


def policy_rows(database: Database, snapshot: Snapshot, policy_id: str) -> list[range]:
    """For each cover of one policy, the range that holds its row number."""
    query = sa.select(policies.c.row_number).where(
        policies.c.snapshot_id == snapshot.id, policies.c.policy_id == policy_id
    )
    with database.reading() as connection:
        numbers = sorted(connection.scalars(query.limit(snapshot.controls.further_covers + 1)))
    if not numbers:
        raise InputError.of(
            f"the snapshot {snapshot} has no such policy",
            "Give the identifier as it was loaded, with any leading zeros",
            value=policy_id,
        )
    return [range(number, number + 1) for number in numbers]


def technical_rate_counts(
    database: Database, snapshot: Snapshot, purpose: str
) -> list[tuple[str, str | None, int, int]]:
    """Each product and own basis, with its rows and those that have their own technical rate."""
    replacing = snapshot.replacements(purpose)

    def seen(name: str) -> sa.ColumnElement[str]:
        cells: sa.ColumnElement[str] = sa.cast(policies.c[name], sa.Text)
        if name in replacing:
            key = snapshot.contents.own[replacing[name]]
            cells = sa.func.coalesce(policies.c.own_columns[key].as_string(), cells)
        return cells.label(name)

    rows = sa.select(policies.c.product, seen("basis"), seen("technical_rate"))
    product, basis, rate = rows.where(policies.c.snapshot_id == snapshot.id).subquery().c
    query = sa.select(product, basis, sa.func.count(), sa.func.count(rate)).group_by(product, basis)
    with database.reading() as connection:
        return [(name, own, count, rated) for name, own, count, rated in connection.execute(query)]


def column_named(snapshot: Snapshot, name: str) -> str:
    """A column of the snapshot, given by its header or by its name in the views."""
    headers = {key: header for header, key in snapshot.contents.own.items()}
    if name not in snapshot.columns and name not in headers:
        raise InputError.of(
            f"the snapshot {snapshot} has no such column",
            suggest(name, snapshot.columns),
            value=name,
        )
    return name if name in snapshot.columns else headers[name]


def _fetch(database: Database, snapshot_id: int, names: Sequence[str], rows: range) -> pl.DataFrame:
    query = (
        sa.select(*(policies.c[name] for name in names))
        .where(policies.c.snapshot_id == snapshot_id)
        .where(policies.c.row_number.between(rows[0], rows[-1]))
        .order_by(policies.c.row_number)
    )
    with database.reading() as connection:
        return read_frame(connection, query)


def _as_stored(chunk: pl.DataFrame, contents: Contents) -> pl.DataFrame:
    annuities = {name: state for state, name in state_annuity_columns(contents.columns).items()}
    known = [chunk[name].cast(KNOWN[name]) for name in contents.columns if name in KNOWN]
    amounts = pl.DataFrame([chunk[name].cast(pl.Float64) for name in annuities])
    texts = pl.DataFrame([chunk[name].cast(pl.String) for name in contents.own])
    return pl.DataFrame(
        known
        + ([packed(amounts, annuities, "state_annuities")] if annuities else [])
        + ([packed(texts, contents.own, "own_columns")] if contents.own else [])
    )


def _last_loaded(database: Database, *wanted: sa.ColumnElement[bool]) -> Snapshot | None:
    with database.reading() as connection:
        row = connection.execute(SHELF.last_loaded_first().where(*wanted).limit(1)).first()
    return None if row is None else _snapshot(row)


def _snapshot(row: Any) -> Snapshot:
    controls = Controls(
        row.rows_read,
        row.policies,
        row.rejected,
        row.not_data,
        row.totals,
        tuple(row.decisions),
        row.further_covers or 0,
    )
    return Snapshot(
        row.id,
        row.portfolio,
        row.valuation_date,
        row.version,
        row.source,
        controls,
        row.mapping,
        _contents(row.contents),
    )


def _contents(stored: dict[str, Any]) -> Contents:
    """An own column whose name has since become one of ours is renamed, but not in the views."""
    names = {name: name for name in stored["columns"]}
    for header in KNOWN.keys() & stored["own"].keys():
        name = own_name(header)
        while name in names:
            name += "_"
        names[header] = name
    return Contents(
        list(names.values()),
        {names[header]: key for header, key in stored["own"].items()},
        [(product, basis) for product, basis in stored["lines"]],
        stored.get("amounts", {}),
        stored.get("for_purposes", []),
        stored.get("by_purpose", {}),
    )
