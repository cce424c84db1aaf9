"""Run-offs, scenarios, movements and the like, stored beside a finished run.

An analysis takes the place of its namesake in the views. Beside an approved run the older one is
kept all the same, since a signed report may have shown it.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import polars as pl
import sqlalchemy as sa
from pydantic import JsonValue

from valuation.model.added_columns import name_beside
from valuation.store.analysis_kinds import GROUPED_BY, Kind
from valuation.store.bulk import numbered, read_frame, write_frame
from valuation.store.connection import Database
from valuation.store.log import Action, record
from valuation.store.own_columns import packed, unpacked, view_names
from valuation.store.runs import Status, must_be_finished, run_in
from valuation.store.schema import analyses
from valuation.store.versions import digest_of
from valuation.store.view_queries import IS_CURRENT_ANALYSIS
from valuation.store.views import show_own_columns


@dataclass(frozen=True)
class Analysis:
    """A stored analysis. Only some kinds have a name. `definition` says what was asked for."""

    id: int
    kind: Kind
    run_id: int
    from_run_id: int | None
    name: str
    definition: JsonValue


def save_analysis(
    database: Database,
    kind: Kind,
    run_id: int,
    frame: pl.DataFrame,
    definition: Mapping[str, JsonValue] | None = None,
    *,
    from_run_id: int | None = None,
) -> None:
    """Store a frame that has `kind.columns`, in its order. Any others are what it is grouped by.

    A kind that is `named_by` a column gets an analysis for each name, and its `definition` is by
    name. The run keeps those of other names.
    """
    drafts: list[tuple[str, pl.DataFrame, JsonValue]] = [
        ("", frame, None if definition is None else dict(definition))
    ]
    if kind.named_by:
        named = frame.group_by(kind.named_by, maintain_order=True)
        drafts = [(name, rows, (definition or {}).get(name)) for (name,), rows in named]
    series = _series(kind, run_id, from_run_id)
    with database.writing() as connection:
        if from_run_id is not None:
            must_be_finished(run_in(connection, from_run_id))
        run = must_be_finished(run_in(connection, run_id, lock=True))
        for name, given, asked in drafts:
            rows, grouping = _as_stored(kind, given)
            digest = digest_of([asked, grouping], rows.write_csv().encode())
            namesake = series & (analyses.c.name == name)
            current = sa.select(analyses.c.digest).where(namesake, IS_CURRENT_ANALYSIS)
            if connection.scalar(current) == digest:
                continue
            if run.status is not Status.APPROVED:
                delete_analyses(connection, namesake)
            insert = analyses.insert().values(
                kind=str(kind),
                name=name,
                run_id=run_id,
                from_run_id=from_run_id,
                definition=asked,
                grouping_columns=grouping,
                digest=digest,
            )
            new_id = connection.execute(insert.returning(analyses.c.id)).scalar_one()
            write_frame(connection, kind.table, numbered(rows), analysis_id=new_id)
            if grouping:
                show_own_columns(connection, kind.table, grouping.values())
            subject = f"{kind} of run {run_id}"
            record(connection, Action.ANALYSIS_STORED, subject, new_id, detail=name or None)


def load_analysis(
    database: Database, kind: Kind, run_id: int, *, from_run_id: int | None = None
) -> pl.DataFrame:
    """What was stored last, under every name. It has no rows if nothing was."""
    table, current = kind.table, _series(kind, run_id, from_run_id) & IS_CURRENT_ANALYSIS
    query = sa.select(*kind.name_column, table).select_from(analyses.join(table)).where(current)
    with database.reading() as connection:
        rows = read_frame(connection, query.order_by(*table.primary_key))
        if rows.height and kind.is_grouped:
            keys = sa.select(analyses.c.grouping_columns).where(
                analyses.c.id == rows["analysis_id"][0]
            )
            if grouping := connection.scalar(keys):
                rows = rows.rename({name: name_beside(grouping, name) for name in kind.added})
                rows = rows.with_columns(unpacked(rows[GROUPED_BY], grouping, pl.String))
    return rows.drop("analysis_id", "row_number", GROUPED_BY, strict=False)


def list_analyses(database: Database, run_id: int) -> list[Analysis]:
    """The current analyses of a run, and those that lead to it, oldest first."""
    query = sa.select(analyses).where(analyses.c.run_id == run_id, IS_CURRENT_ANALYSIS)
    with database.reading() as connection:
        return [
            Analysis(
                row.id,
                Kind.stored_as(row.kind),
                row.run_id,
                row.from_run_id,
                row.name,
                row.definition,
            )
            for row in connection.execute(query.order_by(analyses.c.id))
        ]


def delete_analyses(connection: sa.Connection, *wanted: sa.ColumnElement[bool]) -> None:
    """Remove some analyses. The database refuses those of an approved run."""
    for found in connection.execute(sa.select(analyses).where(*wanted)).all():
        table = Kind.stored_as(found.kind).table
        connection.execute(table.delete().where(table.c.analysis_id == found.id))
        connection.execute(analyses.delete().where(analyses.c.id == found.id))


def _series(kind: Kind, run_id: int, from_run_id: int | None) -> sa.ColumnElement[bool]:
    if kind.between_runs != (from_run_id is not None):
        raise TypeError(f"the analysis '{kind}' is of {'two runs' if kind.between_runs else 'one'}")
    return sa.and_(
        analyses.c.run_id == run_id,
        analyses.c.kind == str(kind),
        analyses.c.from_run_id == from_run_id,
    )


def _as_stored(kind: Kind, frame: pl.DataFrame) -> tuple[pl.DataFrame, dict[str, str]]:
    labels = [column.name for column in frame if column.dtype == pl.String]
    given = {
        name: name_beside(labels, name) if name in kind.added else name for name in kind.columns
    }
    rows = pl.DataFrame({name: frame[given[name]].cast(of) for name, of in kind.columns.items()})
    others = [name for name in frame.columns if name not in (*given.values(), "run_id")]
    if not kind.is_grouped or not others:
        return rows, {}
    grouping = view_names(others)
    texts = pl.DataFrame([frame[name].cast(pl.String) for name in others])
    return rows.with_columns(packed(texts, grouping, GROUPED_BY)), grouping
