"""What a Dask worker is sent, and how it finds a run's policies."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Generic, Self

from valuation.analysis.parts import Pool, Result
from valuation.close.engine_version import code_version
from valuation.close.inputs import RunInputs, running_inputs
from valuation.close.ranges import Valued, value_rows, write_rows
from valuation.errors import InputError
from valuation.store.database import Database
from valuation.store.failures import DatabaseError
from valuation.store.runs import Run


@dataclass(frozen=True)
class Task(Generic[Result]):
    """Work for the same code as the command's. Dask logs a failed task, so `work` never prints."""

    work: Callable[[], Result] = field(repr=False)
    code_version: str = field(default_factory=code_version)

    def __call__(self) -> Result:
        if code_version() != self.code_version:
            raise InputError.of(
                f"a worker has ltc-valuation {code_version()}, and the command {self.code_version}",
                "Install the same release on every worker",
            )
        return self.work()


@dataclass(frozen=True)
class Job:
    """A run and its database. `url` may hold a password, so it never prints."""

    run: Run = field(repr=False)
    url: str = field(repr=False)

    @classmethod
    def of(cls, inputs: RunInputs) -> Self:
        return cls(inputs.run, inputs.database.url.render_as_string(hide_password=False))


def work_on(job: Job, work: Callable[[RunInputs, range], Result], rows: range) -> Result:
    """Do some work on a range of the run's policies, over a connection of the worker's own."""
    with _database(job) as database:
        return work(_inputs(database, job), rows)


def spread_over(pool: Pool, inputs: RunInputs, ranges: Sequence[range]) -> Iterable[Valued]:
    """A `Spread`. On PostgreSQL each worker also writes; doing so twice does no harm."""
    return pool.apply(partial(work_on, Job.of(inputs), _value), ranges)


def _value(inputs: RunInputs, rows: range) -> Valued:
    valued, database = value_rows(inputs, rows), inputs.database
    return valued if database.is_sqlite else write_rows(database, inputs.run.id, valued)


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
