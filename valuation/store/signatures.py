"""What each approval of a run covers, and the digest of those figures.

An approval covers the run and every analysis that is current beside it, of whatever kind. The
last approval of a run is the one in force.
"""

import datetime
import hashlib
import math
from dataclasses import dataclass

import polars as pl
import sqlalchemy as sa

from valuation.store.analysis_kinds import Kind
from valuation.store.bulk import frame_schema, read_chunks
from valuation.store.connection import Database
from valuation.store.runs import Run
from valuation.store.schema import (
    analyses,
    reserves,
    run_totals,
    signatures,
    signed_analyses,
    snapshots,
)
from valuation.store.versions import digest_of
from valuation.store.view_queries import IS_CURRENT_ANALYSIS, IS_SIGNED_ANALYSIS


@dataclass(frozen=True)
class Signature:
    """One approval of a run, numbered from 1. Release 1.0.0 recorded no `digest`."""

    number: int
    approved_by: str
    approved_at: datetime.datetime
    digest: str | None


def signatures_of(database: Database, run_id: int) -> list[Signature]:
    """A run's approvals, oldest first."""
    query = sa.select(*signatures.c["number", "approved_by", "approved_at", "digest"])
    query = query.where(signatures.c.run_id == run_id).order_by(signatures.c.number)
    with database.reading() as connection:
        return [Signature(*row) for row in connection.execute(query)]


def digest_in_force(database: Database, run_id: int) -> str | None:
    """That which a run's last approval recorded, if any."""
    return next((one.digest for one in reversed(signatures_of(database, run_id))), None)


def has_unsigned(connection: sa.Connection, run_id: int) -> bool:
    """Whether a run has an analysis that says something which its last approval did not cover."""
    query = sa.select(*analyses.c["kind", "name", "from_run_id", "digest"])
    query = query.where(analyses.c.run_id == run_id)
    current, signed = (
        set(connection.execute(query.where(which)))
        for which in (IS_CURRENT_ANALYSIS, IS_SIGNED_ANALYSIS)
    )
    return bool(current - signed)


def sign(connection: sa.Connection, run: Run, by: str, at: datetime.datetime) -> None:
    """Record an approval that the log already tells of. The run must be locked."""
    given = sa.select(sa.func.count()).where(signatures.c.run_id == run.id)
    key = {"run_id": run.id, "number": (connection.scalar(given) or 0) + 1}
    current = sa.select(analyses.c.id).where(analyses.c.run_id == run.id, IS_CURRENT_ANALYSIS)
    for analysis_id in connection.scalars(current).all():
        connection.execute(signed_analyses.insert().values(**key, analysis_id=analysis_id))
    digest = _digest(connection, run, IS_CURRENT_ANALYSIS)
    connection.execute(
        signatures.insert().values(**key, approved_by=by, approved_at=at, digest=digest)
    )


def digest_today(database: Database, run: Run) -> str:
    """The digest of what a run's last approval covers, from the figures as they now stand."""
    with database.reading() as connection:
        return _digest(connection, run, IS_SIGNED_ANALYSIS)


def _digest(connection: sa.Connection, run: Run, covered: sa.ColumnElement[bool]) -> str:
    """SHA-256 over the run's name, its snapshot, each result and each row of some analyses."""
    snapshot = sa.select(snapshots.c.digest).where(snapshots.c.id == run.snapshot_id)
    parts: list[object] = [run.series, run.version, run.warnings, connection.scalar(snapshot)]
    parts += [_hashes(connection, table.c.run_id, run.id) for table in (run_totals, reserves)]
    query = sa.select(analyses).where(analyses.c.run_id == run.id, covered)
    for found in connection.execute(query.order_by(analyses.c.id)).all():
        table = Kind.stored_as(found.kind).table
        rows = _hashes(connection, table.c.analysis_id, found.id)
        parts.append([found.kind, found.name, found.from_run_id, found.definition, rows])
    return digest_of(parts)


def _hashes(connection: sa.Connection, owner: sa.Column[int], owner_id: int) -> dict[str, str]:
    """A hash of each column of the rows that belong to one run or analysis.

    A column with no value has none, so that a later schema's new columns change no digest.
    """
    table = owner.table
    query = sa.select(*(column for column in table.c if column is not owner))
    query = query.where(owner == owner_id).order_by(*table.primary_key)
    hashes = {name: hashlib.sha256() for name in frame_schema(query)}
    filled = set[str]()
    for chunk in read_chunks(connection, query):
        for column in chunk.iter_columns():
            hashes[column.name].update(_as_bytes(column))
            if column.count():
                filled.add(column.name)
    return {name: hashes[name].hexdigest() for name in sorted(filled)}


def _as_bytes(column: pl.Series) -> bytes:
    """Cells in a form that neither the size of a chunk nor a library's way of printing affects."""
    if column.dtype == pl.String:
        cells = column.str.len_bytes().cast(pl.String) + ":" + column
        text: str = cells.fill_null("-").str.join("").item()
        return text.encode()
    # No stored number is infinite. Adding zero drops the sign of a zero, as SQLite does.
    numbers = column.to_physical().cast(pl.Float64).fill_null(math.inf).to_numpy() + 0.0
    return bytes(numbers.astype("<f8").tobytes())
