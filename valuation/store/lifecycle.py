"""A run's changes of status, from its start to its end, however that comes."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress

import sqlalchemy as sa

from valuation.errors import InputError
from valuation.store import schema
from valuation.store.connection import WRITER_WAIT_SECONDS, Database, inserted_id, take_turn
from valuation.store.failures import DatabaseError
from valuation.store.locks import run_lock
from valuation.store.log import Action, now, record
from valuation.store.runs import Plan, Run, Status, run_in, runs_where
from valuation.store.schema import (
    REVISION,
    events,
    reserves,
    run_bases,
    run_products,
    run_totals,
    runs,
)
from valuation.store.warning_index import index_warnings

ABANDONED = "abandoned: its process ended, or lost the database, before the run finished"
# A run that cannot be marked failed this soon is left for `fail_abandoned_runs`.
FAILURE_WAIT_SECONDS = 5


@contextmanager
def started_run(database: Database, plan: Plan) -> Iterator[int]:
    """Show a run as running, and yield its id. Whatever is raised inside ends it.

    Bad input leaves only a line in the log. Any other failure leaves a failed run with no results.
    """
    fail_abandoned_runs(database, WRITER_WAIT_SECONDS)
    with ExitStack() as held:
        with database.writing() as connection:
            run_id = _insert(connection, plan)
            # Before the commit, so that no one ever sees a live run without its lock.
            held.enter_context(run_lock(database, run_id))
        try:
            yield run_id
        except BaseException as error:
            with suppress(DatabaseError), database.writing(FAILURE_WAIT_SECONDS) as connection:
                _stop(connection, run_id, error)
            raise


def still_running(connection: sa.Connection, run_id: int) -> None:
    """Make sure that a run is running, and that it stays so until this transaction ends."""
    query = sa.select(runs.c.status).where(runs.c.id == run_id).with_for_update(read=True)
    if connection.scalar(query) != Status.RUNNING:
        raise DatabaseError(f"run {run_id} is no longer running. Run it again.", passing=True)


def complete_run(connection: sa.Connection, run_id: int, warnings: Iterable[str] = ()) -> Run:
    """Give a run its version and any more `warnings`, in the transaction that holds its results."""
    run = run_in(connection, run_id, lock=True)
    still_running(connection, run_id)
    take_turn(connection, run.series)
    # From the log, which remembers the versions that have been pruned.
    last = sa.select(sa.func.max(events.c.version)).where(
        events.c.action == Action.RUN_COMPLETED.value, events.c.subject == run.series
    )
    version = (connection.scalar(last) or 0) + 1
    told = [*run.warnings, *warnings]
    set_status(
        connection, run_id, Status.COMPLETE, version=version, finished_at=now(), warnings=told
    )
    index_warnings(connection, told, run_id)
    record(
        connection,
        Action.RUN_COMPLETED,
        run.series,
        run_id,
        version=version,
        detail=run.reason,
        actor=run.prepared_by,
    )
    return run_in(connection, run_id)


def fail_abandoned_runs(database: Database, wait: float = 0) -> None:
    """Mark as failed each running run whose lock is free, and remove what it wrote.

    With no time to `wait`, this is only tidying, which an archived file is spared.
    """
    if database.read_only or (not wait and database.is_archive()):
        return
    with database.reading() as connection:
        running = runs_where(connection, runs.c.status == Status.RUNNING.value)
    for run in running:
        with run_lock(database, run.id) as abandoned:
            if abandoned:
                with database.writing(wait) as connection:
                    _stop(connection, run.id, DatabaseError(ABANDONED))


def set_status(connection: sa.Connection, run_id: int, status: Status, **also: object) -> None:
    """Change a run's status, and any other of its columns."""
    connection.execute(runs.update().where(runs.c.id == run_id).values(status=status.value, **also))


def delete_run(connection: sa.Connection, run_id: int) -> None:
    """Remove a run that has no analysis. The database refuses if it is approved."""
    for table in (reserves, run_totals, run_bases, run_products, schema.warnings):
        connection.execute(table.delete().where(table.c.run_id == run_id))
    connection.execute(runs.delete().where(runs.c.id == run_id))


def _insert(connection: sa.Connection, plan: Plan) -> int:
    copied = (
        "portfolio",
        "purpose",
        "snapshot_id",
        "basis",
        "code_version",
        "prepared_by",
        "reason",
    )
    insert = runs.insert().values(
        valuation_date=plan.date,
        status=Status.RUNNING.value,
        started_at=now(),
        warnings=plan.warnings,
        interest=plan.interest.model_dump(mode="json", exclude_none=True),
        purpose_columns=plan.purpose_columns,
        revision=REVISION,
        **{name: getattr(plan, name) for name in copied},
    )
    run_id = inserted_id(connection, insert)
    for pins, versions in ((run_bases, plan.bases), (run_products, plan.products)):
        for version in versions:
            connection.execute(pins.insert().values((run_id, version.id)))
    record(connection, Action.RUN_STARTED, plan.series, run_id, actor=plan.prepared_by)
    return run_id


def _stop(connection: sa.Connection, run_id: int, error: BaseException) -> None:
    try:
        run = run_in(connection, run_id, lock=True)
    except InputError:  # It was refused, and so removed, since it was seen running.
        return
    if run.status is not Status.RUNNING:
        return
    if isinstance(error, InputError):
        delete_run(connection, run_id)
        record(connection, Action.RUN_REFUSED, run.series, run_id, detail=str(error))
        return
    cause = _cause(error)
    connection.execute(reserves.delete().where(reserves.c.run_id == run_id))
    set_status(connection, run_id, Status.FAILED, error=cause, finished_at=now())
    record(connection, Action.RUN_FAILED, run.series, run_id, detail=cause)


def _cause(error: BaseException) -> str:
    """Only our own messages are known to hold no password, so others are given by their type."""
    if isinstance(error, DatabaseError):
        return str(error)
    if isinstance(error, KeyboardInterrupt | SystemExit):
        return "interrupted"
    return f"stopped by {type(error).__name__}"
