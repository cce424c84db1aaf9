"""The order of a run's steps. A flow or a cluster changes only who values each range of rows."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor

import polars as pl
import sqlalchemy as sa

from valuation.analysis.doubtful_claims import claim_warnings
from valuation.analysis.parts import Progress
from valuation.analysis.unpaid_terms import unpaid_warnings
from valuation.close.inputs import CHUNK_ROWS, RunInputs, running_inputs
from valuation.close.planning import RunRequest, plan_run
from valuation.close.ranges import Valued, value_read, value_rows
from valuation.errors import InputError
from valuation.store.database import Database
from valuation.store.lifecycle import complete_run, started_run
from valuation.store.results import write_results, write_totals
from valuation.store.runs import Run

__all__ = ["Progress", "RunRequest", "Spread", "in_this_process", "run_valuation"]

# Gives the outcome of each range once, in any order.
Spread = Callable[[RunInputs, Sequence[range]], Iterable[Valued]]


def in_this_process(inputs: RunInputs, ranges: Sequence[range]) -> Iterator[Valued]:
    """Value the next ranges in threads, while this one writes the last.

    PostgreSQL is read in those threads too, so that the server reads and writes at once. SQLite's
    driver would only contend with itself for the interpreter.
    """
    ahead = 1 if inputs.database.is_sqlite else 2
    with ThreadPoolExecutor(ahead) as threads:
        pending: list[Future[Valued]] = []
        for rows in ranges:
            if inputs.database.is_sqlite:
                pending.append(threads.submit(value_read, inputs, rows, inputs.read(rows)))
            else:
                pending.append(threads.submit(value_rows, inputs, rows))
            if len(pending) > ahead:
                yield pending.pop(0).result()
        yield from (last.result() for last in pending)


def run_valuation(
    database: Database,
    request: RunRequest,
    *,
    spread: Spread = in_this_process,
    progress: Progress | None = None,
    chunk_rows: int = CHUNK_ROWS,
) -> Run:
    """Value the current snapshot and store the next version, whole or not at all.

    If any policy cannot be valued, an `InputError` tells of them all and no run is kept.
    """
    plan = plan_run(database, request)
    with started_run(database, plan) as run_id:
        inputs = running_inputs(database, run_id)
        with database.writing() as connection:
            outcomes = spread(inputs, inputs.snapshot.row_ranges(chunk_rows))
            totals, warnings = _gather(connection, inputs, outcomes, progress)
            write_totals(connection, run_id, totals, inputs.snapshot.policies)
            return complete_run(connection, run_id, warnings)


def _gather(
    connection: sa.Connection,
    inputs: RunInputs,
    outcomes: Iterable[Valued],
    progress: Progress | None,
) -> tuple[list[pl.DataFrame], list[str]]:
    """Write any results not yet written. Give the totals in the rows' order, and the warnings."""
    totals, refusals, unpaid, doubts, done = {}, {}, Counter[str](), [], 0
    for valued in outcomes:
        if valued.refusal is not None:
            refusals[valued.rows[0]] = valued.refusal
        if valued.totals is not None:
            totals[valued.rows[0]] = valued.totals
        if valued.results is not None and not refusals:
            write_results(connection, inputs.run.id, valued.rows, valued.results)
        unpaid += valued.unpaid
        doubts.append(valued.doubts)
        done += len(valued.rows)
        if progress is not None:
            progress(done, inputs.snapshot.policies)
    if refusals:
        raise InputError.combined([refusals[first] for first in sorted(refusals)])
    warnings = [*claim_warnings(pl.concat(doubts)), *unpaid_warnings(unpaid)]
    return [totals[first] for first in sorted(totals)], warnings
