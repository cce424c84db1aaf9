"""A row for each warning that a run or an analysis holds as text, for the view `bi_warnings`."""

from collections.abc import Iterable

import sqlalchemy as sa
from pydantic import JsonValue

from valuation.model.coded_warning import all_recognised
from valuation.model.warning_order import Earlier
from valuation.store.connection import Database
from valuation.store.schema import analyses, runs, warnings
from valuation.store.view_queries import IS_FINISHED, LAST_APPROVED, OF_THE_RUN, was_signed_with


def index_warnings(
    connection: sa.Connection, texts: Iterable[str], run_id: int, analysis_id: int = OF_THE_RUN
) -> None:
    """Add the warnings of a run, or of one of its analyses."""
    rows = [
        {"run_id": run_id, "analysis_id": analysis_id, "position": position}
        | {name: getattr(one, name) for name in ("code", "topic", "cases", "amount", "policies")}
        | {"message": one.anonymous}
        for position, one in enumerate(all_recognised(texts), 1)
    ]
    if rows:
        connection.execute(warnings.insert(), rows)


def warnings_in(definition: JsonValue) -> list[str]:
    """Those that an analysis's definition lists."""
    listed = definition.get("warnings") if isinstance(definition, dict) else None
    return [text for text in listed if isinstance(text, str)] if isinstance(listed, list) else []


def index_earlier_warnings(connection: sa.Connection) -> None:
    """After an upgrade, add those that were stored before there was an index."""
    indexed = connection.execute(sa.select(*warnings.c["run_id", "analysis_id"]).distinct())
    known = set(map(tuple, indexed))
    for run in connection.execute(sa.select(runs.c.id, runs.c.warnings).where(IS_FINISHED)).all():
        if (run.id, OF_THE_RUN) not in known:
            index_warnings(connection, run.warnings, run.id)
    for one in connection.execute(sa.select(*analyses.c["id", "run_id", "definition"])).all():
        if (one.run_id, one.id) not in known:
            index_warnings(connection, warnings_in(one.definition), one.run_id, one.id)


def earlier_warnings(database: Database, run_id: int) -> Earlier | None:
    """What was signed with the last approved run before this one, if there is one."""
    with database.reading() as connection:
        query = sa.select(LAST_APPROVED).select_from(runs).where(runs.c.id == run_id)
        if (earlier := connection.scalar(query)) is None:
            return None
        sizes = (sa.func.max(warnings.c[name]) for name in ("cases", "amount"))
        topics = sa.select(warnings.c.topic, *sizes).where(was_signed_with(warnings, earlier))
        rows = connection.execute(topics.group_by(warnings.c.topic))
        return Earlier(earlier, {topic: (cases, amount) for topic, cases, amount in rows})
