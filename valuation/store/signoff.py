"""Approving a run, and removing those that were never approved."""

import datetime
from collections.abc import Sequence

import sqlalchemy as sa

from valuation.errors import InputError
from valuation.store.analyses import delete_analyses
from valuation.store.connection import Database, take_turn
from valuation.store.lifecycle import delete_run, set_status
from valuation.store.log import Action, now, record
from valuation.store.runs import Run, Status, in_series, must_be_finished, run_in, runs_where
from valuation.store.schema import (
    analyses,
    approvals,
    reserves,
    run_totals,
    runs,
    signatures,
    snapshots,
)
from valuation.store.signatures import has_unsigned, sign
from valuation.store.view_queries import IS_OFFICIAL

NO_REASON = "No reason was given."


def approve_run(database: Database, run_id: int, by: str, *, four_eyes: bool = False) -> Run:
    """Make a run the official one of its portfolio, date and purpose, for good.

    The approval covers the analyses stored beside the run. Approve it again to cover later ones.
    With `four_eyes`, the approver must not be the preparer, and a restatement must give its reason.
    """
    by = " ".join(by.split())
    if not by:
        raise InputError.of("the approver has no name", "Give one with --by")
    with database.writing() as connection:
        run, at = must_be_finished(run_in(connection, run_id, lock=True)), now()
        if run.status is not Status.APPROVED:
            detail = _make_official(connection, run, by, at, four_eyes)
        elif has_unsigned(connection, run.id):
            if four_eyes:
                _refuse_unchecked(run, by, restates=False)
            detail = "approved again, with the analyses stored since"
        else:
            _refuse_stranger(connection, run, by)
            return run
        logged = (Action.RUN_APPROVED, run.series, run.id)
        record(connection, *logged, version=run.version, detail=detail, actor=by)
        sign(connection, run, by, at)
        return run_in(connection, run.id)


def _make_official(
    connection: sa.Connection, run: Run, by: str, at: datetime.datetime, four_eyes: bool
) -> str | None:
    """A run's first approval. Gives what the log should say of it."""
    take_turn(connection, run.series)
    official = runs_where(connection, IS_OFFICIAL, in_series(run.portfolio, run.date, run.purpose))
    _refuse_older(run, official)
    _refuse_incomplete(connection, run)
    if four_eyes:
        _refuse_unchecked(run, by, restates=bool(official))
    connection.execute(approvals.insert().values(run_id=run.id, approved_by=by, approved_at=at))
    set_status(connection, run.id, Status.APPROVED)
    return "; ".join(f"restates run {earlier.id}" for earlier in official) or None


def prunable_runs(
    database: Database, *, before: datetime.date | None = None, keep: int = 0
) -> list[int]:
    """The failed and unapproved runs, less the last `keep` versions of each date and purpose."""
    later = runs.alias()
    later_versions = sa.select(sa.func.count()).where(
        *(later.c[name] == runs.c[name] for name in ("portfolio", "valuation_date", "purpose")),
        later.c.version > runs.c.version,
    )
    query = sa.select(runs.c.id).where(
        (runs.c.status == Status.FAILED.value)
        | (runs.c.status == Status.COMPLETE.value) & (later_versions.scalar_subquery() >= keep),
        runs.c.id.not_in(_NEEDED_BY_APPROVED),
    )
    if before is not None:
        query = query.where(runs.c.valuation_date < before)
    with database.reading() as connection:
        return list(connection.scalars(query.order_by(runs.c.id)))


def prune_runs(database: Database, run_ids: Sequence[int], *, dry_run: bool = False) -> list[Run]:
    """Remove these runs with their analyses, all or none. Their inputs and log lines stay."""
    with database.writing() as connection:
        doomed = [run_in(connection, run_id, lock=True) for run_id in sorted(set(run_ids))]
        needed = set(connection.scalars(_NEEDED_BY_APPROVED))
        for run in doomed:
            if run.status in (Status.APPROVED, Status.RUNNING) or run.id in needed:
                why = "opens an approved run's analysis, or is the other basis of its provision"
                why = why if run.status is Status.COMPLETE else f"is {run.status}"
                raise InputError.of(f"run {run.id} {why}", "Leave it out")
        for run in () if dry_run else doomed:
            delete_analyses(
                connection, (analyses.c.run_id == run.id) | (analyses.c.from_run_id == run.id)
            )
            delete_run(connection, run.id)
            record(connection, Action.RUN_PRUNED, run.series, run.id, version=run.version)
    return doomed


_closing = runs.alias("closing")
# An analysis may start from another run, or name one that it is compared with policy by policy.
_other = sa.func.coalesce(
    analyses.c.from_run_id, analyses.c.definition["other_run_id"].as_integer()
)
_NEEDED_BY_APPROVED = (
    sa.select(_other)
    .join(_closing, _closing.c.id == analyses.c.run_id)
    .where(_closing.c.status == Status.APPROVED.value, _other.is_not(None))
)


def _refuse_stranger(connection: sa.Connection, run: Run, by: str) -> None:
    """With nothing new to sign, only someone who has approved the run may repeat that."""
    approvers = sa.select(signatures.c.approved_by).where(signatures.c.run_id == run.id)
    if by not in connection.scalars(approvers).all():
        raise InputError.of(
            f"{run.approved_by} approved run {run.id} on {run.approved_at:%Y-%m-%d}, "
            "and every analysis beside it is signed",
            "To restate it, run again with --reason and approve that run",
        )


def _refuse_older(run: Run, official: list[Run]) -> None:
    for current in official:
        if (current.version or 0) > (run.version or 0):
            raise InputError.of(
                f"run {run.id} is version {run.version} of {run.series}, "
                f"and version {current.version} is already approved",
                "To go back to its figures, run again on its inputs with --reason",
            )


def _refuse_incomplete(connection: sa.Connection, run: Run) -> None:
    """Until its approval, nothing stops a run's rows being deleted by hand."""
    stored = connection.scalar(sa.select(sa.func.count()).where(reserves.c.run_id == run.id))
    due = connection.scalar(
        sa.select(snapshots.c.policies).where(snapshots.c.id == run.snapshot_id)
    )
    if stored != due:
        raise InputError.of(f"run {run.id} has {stored} results for {due} policies", "Run it again")
    counted = sa.select(sa.func.sum(run_totals.c.policies)).where(run_totals.c.run_id == run.id)
    if (connection.scalar(counted) or 0) != due:
        raise InputError.of(f"the totals of run {run.id} leave out some policies", "Run it again")


def _refuse_unchecked(run: Run, by: str, restates: bool) -> None:
    if by.casefold() == " ".join(run.prepared_by.split()).casefold():
        raise InputError.of(
            f"{run.prepared_by} prepared run {run.id}, and so cannot approve it",
            "Have someone else approve it",
        )
    if restates and (run.reason or NO_REASON).startswith(NO_REASON):
        raise InputError.of(
            f"run {run.id} restates an approved run, and gives no reason", "Run again with --reason"
        )
