"""Where a run's policies are valued and analysed: in this process, or on Dask workers."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from functools import partial
from importlib.util import find_spec

import polars as pl

from valuation.analysis.parts import Pool, Progress, Result
from valuation.close.inputs import CHUNK_ROWS, RunInputs
from valuation.close.planning import RunRequest, plan_run
from valuation.close.valuing import run_valuation
from valuation.close.workers_task import Job, spread_over, work_on
from valuation.errors import InputError
from valuation.model.basis import Basis
from valuation.store.database import Database
from valuation.store.runs import Run
from valuation.store.snapshots import snapshot_by_id


@dataclass(frozen=True)
class Workers:
    """A `count` of workers to start on this machine, or the address of a `cluster`'s scheduler."""

    count: int | None = None
    cluster: str | None = None


def workers_of(count: int | None, cluster: str | None) -> Workers | None:
    """The workers that are asked for, if any, once sure that they can be had."""
    if count is None and cluster is None:
        return None
    if count is not None and cluster is not None:
        raise InputError.of(
            "both a number of workers and a cluster are given",
            "Give one: a cluster works with all the workers that it has",
        )
    if find_spec("distributed") is None:
        raise InputError.of(
            "workers need Dask, which is not installed",
            "Install the extra, with pip install 'ltc-valuation[dask]'",
        )
    return Workers(count, cluster)


def pool_of(
    workers: Workers | None, progress: Progress | None = None
) -> AbstractContextManager[Pool]:
    """The workers, started or reached for the length of the block; or else this process."""
    if workers is None:
        return nullcontext(Pool(progress))
    from valuation.close.workers_cluster import cluster_pool

    return cluster_pool(workers.count, workers.cluster, progress)


def run_on(
    workers: Workers | None,
    database: Database,
    request: RunRequest,
    progress: Progress | None = None,
) -> Run:
    """`run_valuation`, on the workers if there are any."""
    if workers is None:
        return run_valuation(database, request, progress=progress)
    policies = snapshot_by_id(database, plan_run(database, request).snapshot_id).policies
    with pool_of(workers) as pool:
        spread, size = partial(spread_over, pool), pool.part_size(policies, CHUNK_ROWS)
        return run_valuation(database, request, spread=spread, progress=progress, chunk_rows=size)


@dataclass(frozen=True, eq=False)
class RunBooks:
    """A run's `PooledBooks`, with some of the user's own `columns`. Each worker reads its part."""

    inputs: RunInputs
    pool: Pool
    columns: Sequence[str] = ()

    def __iter__(self) -> Iterator[tuple[Basis, pl.DataFrame]]:
        return self.inputs.books(self.columns)

    def map(self, work: Callable[[Basis, pl.DataFrame], Result]) -> Iterator[Result]:
        """The result of `work` on each book, in order."""
        for results in each_range(self.inputs, self.pool, partial(_on_books, work, self.columns)):
            yield from results


def each_range(
    inputs: RunInputs,
    pool: Pool,
    work: Callable[[RunInputs, range], Result],
    most: int | None = None,
) -> Iterator[Result]:
    """The result of `work` on each range of at `most` so many of a run's rows, in order."""
    task = partial(work, inputs) if pool.is_this_process else partial(work_on, Job.of(inputs), work)
    count = inputs.snapshot.policies
    ranges = inputs.snapshot.row_ranges(pool.part_size(count, most or CHUNK_ROWS))
    return pool.map(task, ranges, count)


def _on_books(
    work: Callable[[Basis, pl.DataFrame], Result],
    columns: Sequence[str],
    inputs: RunInputs,
    rows: range,
) -> list[Result]:
    return [work(basis, book) for basis, book in inputs.split(inputs.read(rows, columns))]
