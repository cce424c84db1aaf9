"""Which of the user's own columns the dashboard charts. A reader's role is enough to tell."""

from collections.abc import Sequence

import sqlalchemy as sa

from valuation.errors import InputError, suggest
from valuation.store.analysis_kinds import Kind
from valuation.store.connection import Database
from valuation.store.own_columns import view_names
from valuation.store.schema import policies
from valuation.store.view_queries import ViewQueries

_VIEW = "bi_official_reserves"
_SAMPLE = 5_000
_MOST_VALUES = 30
_MOST_CHARTS = 4


def charted_columns(database: Database, asked: Sequence[str] = ()) -> list[str]:
    """Those `asked` for; or else the first few that this role can see, and that have few values."""
    tables = (policies, *(kind.table for kind in Kind))
    ours = ViewQueries(database.is_sqlite, {table: {} for table in tables}).by_name()[_VIEW]
    with database.reading() as connection:
        if "bi_official_provisions" not in sa.inspect(connection).get_view_names():
            problem = f"{database.location} has no views of official provisions"
            remedy = "Check --db; or, if an earlier release made it, run `valuation db upgrade`"
            raise InputError.of(problem, remedy)
        sample = connection.execute(sa.text(f"SELECT * FROM {_VIEW} LIMIT {_SAMPLE}"))
        names, rows = list(sample.keys()), sample.all()
    values = {
        name: {row[place] for row in rows} - {None}
        for place, name in enumerate(names)
        if name not in ours.selected_columns
    }
    chosen = [name if name in values else view_names([name])[name] for name in asked]
    for name in chosen:
        if name not in values:
            remedy = suggest(name, values) if values else "Load policies that have it first"
            raise InputError.of("no snapshot has such a column", remedy, value=name)
    few = [name for name, seen in values.items() if 1 < len(seen) <= _MOST_VALUES]
    return list(dict.fromkeys(chosen)) or few[:_MOST_CHARTS]


def sees_identities(database: Database) -> bool:
    """Whether a PostgreSQL role may read the policies themselves, as a reader may not."""
    if database.is_sqlite:
        return False
    with database.reading() as connection:
        return bool(
            connection.scalar(sa.select(sa.func.has_table_privilege(policies.name, "SELECT")))
        )
