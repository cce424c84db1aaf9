"""Who does a long piece of work, and who is told how far it has come."""

from contextlib import AbstractContextManager

from valuation.analysis.parts import Pool
from valuation.api.notices import listener
from valuation.close.workers import pool_of, workers_of


def pool_for(workers: int | None, cluster: str | None) -> AbstractContextManager[Pool]:
    """That many local Dask workers, those of a cluster, or with neither, this process."""
    return pool_of(workers_of(workers, cluster), listener().progress)
