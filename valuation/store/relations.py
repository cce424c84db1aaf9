"""Which of the tables, views and sequences in a PostgreSQL schema are ours."""

from collections import defaultdict
from dataclasses import dataclass

import sqlalchemy as sa

from valuation.store.schema import metadata
from valuation.store.view_queries import ViewQueries

# A sequence goes by the table that it numbers.
_RELATIONS = sa.text("""
SELECT own.relname AS name, own.relkind AS kind, coalesce(numbered.relname, own.relname) AS parent
FROM pg_class own
JOIN pg_namespace space ON space.oid = own.relnamespace AND space.nspname = current_schema()
LEFT JOIN pg_depend ON own.relkind = 'S' AND objid = own.oid AND deptype IN ('a', 'i')
    AND classid = 'pg_class'::regclass
LEFT JOIN pg_class numbered ON numbered.oid = refobjid
WHERE own.relkind IN ('r', 'p', 'v', 'm', 'f', 'S')
""")


@dataclass(frozen=True)
class Relation:
    """`kind` is PostgreSQL's letter: r for a table, v for a view, S for a sequence."""

    name: str
    kind: str
    is_ours: bool


def relations(connection: sa.Connection) -> list[Relation]:
    """All those of the schema. Ours are known by their names, at this revision or an earlier."""
    views = ViewQueries(False, defaultdict(dict)).by_name()
    ours = {*metadata.tables, *views, "alembic_version"}
    return [Relation(r.name, r.kind, r.parent in ours) for r in connection.execute(_RELATIONS)]
