"""What a Dask worker does with one range of a run's policies."""

from dataclasses import dataclass, field
from pathlib import Path

from valuation.close.engine_version import code_version
from valuation.close.inputs import RunInputs, running_inputs
from valuation.close.ranges import Valued, value_rows, write_rows
from valuation.errors import InputError
from valuation.store.database import Database
from valuation.store.failures import DatabaseError
from valuation.store.runs import Run


@dataclass(frozen=True)
class Job:
    """A run and its database. Dask logs the arguments of a failed task, so `url` never prints."""

    run: Run = field(repr=False)
    url: str = field(repr=False)


def work_on(job: Job, rows: range) -> Valued:
    """Read and value the rows. On PostgreSQL, also write them; doing so twice does no harm."""
    if code_version() != job.run.code_version:
        raise InputError.of(
            f"a worker has ltc-valuation {code_version()}, and the run {job.run.code_version}",
            "Install the same release on every worker",
        )
    with _database(job) as database:
        valued = value_rows(_inputs(database, job), rows)
        return valued if database.is_sqlite else write_rows(database, job.run.id, valued)


def _database(job: Job) -> Database:
    try:
        database = Database(job.url)
    except InputError:
        raise _out_of_reach() from None
    if database.is_sqlite and not Path(database.location).is_file():
        raise _out_of_reach()
    return database


def _inputs(database: Database, job: Job) -> RunInputs:
    """On another machine the same URL may name another database, whose run of that id differs."""
    try:
        inputs = running_inputs(database, job.run.id)
    except InputError:
        raise _out_of_reach() from None
    if inputs.run.started_at != job.run.started_at:
        raise _out_of_reach()
    return inputs


def _out_of_reach() -> DatabaseError:
    return DatabaseError(
        "a worker does not find this run at the database's address. "
        "Use PostgreSQL, under a host name that means the same to every worker."
    )
