"""Run-offs, scenarios, movements and the like, stored beside a finished run.

An analysis takes the place of its namesake in today's views. Beside an approved run the older one
is kept, and what was signed stays in the `bi_official_` views until the run is approved again.
"""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from itertools import chain
from typing import Any

import polars as pl
import sqlalchemy as sa
from pydantic import JsonValue

from valuation.model.added_columns import name_beside
from valuation.store.analysis_kinds import GROUPED_BY, Kind
from valuation.store.bulk import numbered, read_frame, write_frame
from valuation.store.connection import Database, inserted_id
from valuation.store.log import Action, record
from valuation.store.own_columns import packed, unpacked, view_names
from valuation.store.runs import Status, must_be_finished, run_in
from valuation.store.schema import analyses, warnings
from valuation.store.versions import digest_of
from valuation.store.view_queries import IS_CURRENT_ANALYSIS, IS_SIGNED_ANALYSIS
from valuation.store.views import show_own_columns
from valuation.store.warning_index import index_warnings, warnings_in

# As a share of an analysis's largest figure.
_ROUNDING = 1e-13


@dataclass(frozen=True)
class Analysis:
    """A stored analysis. Only some kinds have a name. `definition` says what was asked for.

    It is `signed` if its run's last approval covers it, or one that says just the same. Otherwise
    it `displaces` a signed namesake, if there is one.
    """

    id: int
    kind: Kind
    run_id: int
    from_run_id: int | None
    name: str
    definition: JsonValue
    signed: bool
    displaces: bool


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
    with database.writing() as connection:
        write_analysis(connection, kind, run_id, frame, definition, from_run_id=from_run_id)


def write_analysis(
    connection: sa.Connection,
    kind: Kind,
    run_id: int,
    frame: pl.DataFrame,
    definition: Mapping[str, JsonValue] | None = None,
    *,
    from_run_id: int | None = None,
) -> None:
    """As `save_analysis`, within a transaction, so that several can be stored together."""
    drafts: list[tuple[str, pl.DataFrame, JsonValue]] = [
        ("", frame, None if definition is None else dict(definition))
    ]
    if kind.named_by:
        named = frame.group_by(kind.named_by, maintain_order=True)
        drafts = [(name, rows, (definition or {}).get(name)) for (name,), rows in named]
    series = _series(kind, run_id, from_run_id)
    if from_run_id is not None:
        must_be_finished(run_in(connection, from_run_id))
    run = must_be_finished(run_in(connection, run_id, lock=True))
    for name, given, asked in drafts:
        rows, grouping = _as_stored(kind, given)
        digest = digest_of([asked, grouping], rows.write_csv().encode())
        namesake = series & (analyses.c.name == name)
        signed = connection.execute(sa.select(analyses).where(namesake, IS_SIGNED_ANALYSIS)).first()
        if signed is not None and _repeats(connection, signed, rows, [asked, grouping]):
            digest = signed.digest
        current = sa.select(analyses.c.digest).where(namesake, IS_CURRENT_ANALYSIS)
        if connection.scalar(current) == digest:
            continue
        if run.status is not Status.APPROVED:
            delete_analyses(connection, namesake)
        elif signed is None or signed.digest != digest:
            _tell_unsigned(str(connection.engine.url), run_id)
        insert = analyses.insert().values(
            kind=str(kind),
            name=name,
            run_id=run_id,
            from_run_id=from_run_id,
            definition=asked,
            grouping_columns=grouping,
            digest=digest,
        )
        new_id = inserted_id(connection, insert)
        write_frame(connection, kind.table, numbered(rows), analysis_id=new_id)
        index_warnings(connection, warnings_in(asked), run_id, new_id)
        if grouping:
            show_own_columns(connection, kind.table, grouping.values())
        subject = f"{kind} of run {run_id}"
        record(connection, Action.ANALYSIS_STORED, subject, new_id, detail=name or None)


def load_analysis(
    database: Database,
    kind: Kind,
    run_id: int,
    *,
    from_run_id: int | None = None,
    signed: bool = False,
) -> pl.DataFrame:
    """What was stored last, or else `signed`, under every name. It has no rows if nothing was."""
    which = IS_SIGNED_ANALYSIS if signed else IS_CURRENT_ANALYSIS
    table, current = kind.table, _series(kind, run_id, from_run_id) & which
    query = sa.select(*kind.name_column, table).select_from(analyses.join(table)).where(current)
    with database.reading() as connection:
        rows = read_frame(connection, query.order_by(*table.primary_key))
        rows = rows.drop(name for name in kind.reinsured if not rows[name].count())
        if rows.height and kind.is_grouped:
            keys = sa.select(analyses.c.grouping_columns).where(
                analyses.c.id == rows["analysis_id"][0]
            )
            if grouping := connection.scalar(keys):
                rows = rows.rename({n: name_beside(grouping, n) for n in kind.added if n in rows})
                rows = rows.with_columns(unpacked(rows[GROUPED_BY], grouping, pl.String))
    return rows.drop("analysis_id", "row_number", GROUPED_BY, strict=False)


def list_analyses(database: Database, run_id: int, *, signed: bool = False) -> list[Analysis]:
    """The current analyses of a run and those that lead to it, or the `signed`, oldest first."""
    query = sa.select(analyses).where(analyses.c.run_id == run_id).order_by(analyses.c.id)
    with database.reading() as connection:
        covered = connection.execute(query.where(IS_SIGNED_ANALYSIS)).all()
        rows = covered if signed else connection.execute(query.where(IS_CURRENT_ANALYSIS)).all()
    digests = {(row.kind, row.name, row.from_run_id): row.digest for row in covered}
    listed = []
    for row in rows:
        then = digests.get((row.kind, row.name, row.from_run_id))
        what = (Kind.stored_as(row.kind), run_id, row.from_run_id, row.name, row.definition)
        listed.append(Analysis(row.id, *what, then == row.digest, then not in (None, row.digest)))
    return listed


def delete_analyses(connection: sa.Connection, *wanted: sa.ColumnElement[bool]) -> None:
    """Remove some analyses. The database refuses those of an approved run."""
    for found in connection.execute(sa.select(analyses).where(*wanted)).all():
        table = Kind.stored_as(found.kind).table
        connection.execute(table.delete().where(table.c.analysis_id == found.id))
        indexed = (warnings.c.run_id == found.run_id) & (warnings.c.analysis_id == found.id)
        connection.execute(warnings.delete().where(indexed))
        connection.execute(analyses.delete().where(analyses.c.id == found.id))


def _repeats(
    connection: sa.Connection,
    stored: sa.Row[*tuple[Any, ...]],
    rows: pl.DataFrame,
    described: object,
) -> bool:
    """Whether a stored analysis says the same, but for the order in which its sums were added."""
    if digest_of(described) != digest_of([stored.definition, stored.grouping_columns]):
        return False
    table = Kind.stored_as(stored.kind).table
    query = sa.select(*table.c[tuple(rows.columns)]).where(table.c.analysis_id == stored.id)
    before = read_frame(connection, query.order_by(table.c.row_number))
    keys = pl.Struct(dict.fromkeys(stored.grouping_columns.values(), pl.String))
    figures = [one.abs().drop_nulls().top_k(1) for one in rows if one.dtype.is_float()]
    limit = _ROUNDING * max([1.0, *chain(*figures)])

    def same(now: pl.Series, then: pl.Series) -> pl.Series:
        if now.name == GROUPED_BY:  # PostgreSQL spaces and orders JSON in its own way.
            return now.str.json_decode(keys).eq_missing(then.str.json_decode(keys))
        if now.dtype.is_float():
            return ((now - then).abs() <= limit).fill_null(False) | now.eq_missing(then)
        return now.eq_missing(then)

    return before.height == rows.height and all(same(one, before[one.name]).all() for one in rows)


@cache
def _tell_unsigned(database: str, run_id: int) -> None:
    """Once for a run, since one command may store many analyses."""
    logging.getLogger("valuation").warning(
        f"Run {run_id} is approved, and what is stored beside it now is not signed. "
        "It enters the bi_official_ views when the run is approved again."
    )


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
    lacking = [given[name] for name in kind.reinsured if given[name] not in frame.columns]
    frame = frame.with_columns(pl.lit(None).alias(name) for name in lacking)
    rows = pl.DataFrame({name: frame[given[name]].cast(of) for name, of in kind.columns.items()})
    others = [name for name in frame.columns if name not in (*given.values(), "run_id")]
    if not kind.is_grouped or not others:
        return rows, {}
    grouping = view_names(others)
    texts = pl.DataFrame([frame[name].cast(pl.String) for name in others])
    return rows.with_columns(packed(texts, grouping, GROUPED_BY)), grouping
