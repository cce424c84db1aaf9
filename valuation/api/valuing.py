"""Making a run."""

import datetime
from contextlib import AbstractContextManager

from valuation.api.arguments import File, Keys, path_of
from valuation.api.notices import listener, log_decisions, warn_of_run
from valuation.close.interest import run_interest
from valuation.close.planning import RunRequest as RunRequest
from valuation.close.planning import plan_run
from valuation.close.workers import run_on, workers_of
from valuation.model.defaults import PORTFOLIO, PURPOSE
from valuation.model.run_interest import RunInterest
from valuation.store.database import Database
from valuation.store.runs import Run
from valuation.store.warning_index import earlier_warnings

__all__ = ["run_valuation"]


def run_valuation(
    database: Database,
    date: datetime.date,
    basis: str | None = None,
    *,
    portfolio: str = PORTFOLIO,
    purpose: str = PURPOSE,
    reason: str | None = None,
    by: str | None = None,
    workers: int | None = None,
    cluster: str | None = None,
    curve: File | None = None,
    curve_mapping: Keys = None,
    rate: float | None = None,
    max_rate: float | None = None,
) -> Run:
    """Value the current snapshot at `date` and store the next version, whole or not at all.

    A `curve` or a `rate` replaces the interest of every basis and every technical rate. `max_rate`
    caps flat rates, technical rates among them.
    """
    interest = interest_of(curve, curve_mapping, rate, max_rate)
    request = RunRequest(date, basis, portfolio, purpose, reason, by, interest)
    return make_run(database, request, workers, cluster)


def interest_of(
    curve: File | None, curve_mapping: Keys, rate: float | None, max_rate: float | None
) -> RunInterest:
    """The interest that those arguments of `run_valuation` ask for."""
    return run_interest(path_of(curve), curve_mapping, rate, max_rate, log_decisions)


def make_run(
    database: Database,
    request: RunRequest,
    workers: int | None,
    cluster: str | None,
    server: AbstractContextManager[object] | None = None,
) -> Run:
    """The work of `run_valuation`: in a flow, if there is a Prefect `server` to enter."""
    spread = workers_of(workers, cluster)
    if server is None:
        run = run_on(spread, database, request, listener().progress)
    else:
        plan_run(database, request)  # A mistake need not wait for a server to start.
        with server:
            from valuation.flows.run import run_flow

            run = run_flow(request, spread)
    warn_of_run(run.warnings, earlier_warnings(database, run.id))
    return run
