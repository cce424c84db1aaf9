"""Checking a stored run: against its inputs, its claims against their cover, and another run."""

from valuation.api.pools import pool_for
from valuation.close import audit
from valuation.close.audit import diff_runs
from valuation.close.audit import streamed_difference as streamed_difference
from valuation.close.claim_checks import check_claims
from valuation.store.database import Database

__all__ = ["check_claims", "diff_runs", "reproduce_run"]


def reproduce_run(
    database: Database, run_id: int, *, workers: int | None = None, cluster: str | None = None
) -> audit.Reproduction:
    """Value a run's pinned inputs again, and compare every figure of every policy and total.

    The same engine must agree to a billionth, and another within the promised accuracy.
    """
    with pool_for(workers, cluster) as pool:
        return audit.reproduce_run(database, run_id, pool)
