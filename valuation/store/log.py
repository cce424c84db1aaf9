"""The append-only log of loads, runs, approvals and analyses."""

import getpass
import os
from datetime import UTC, datetime
from enum import StrEnum

import sqlalchemy as sa

from valuation.store.schema import events


class Action(StrEnum):
    """What happened. The triggers know the loads and the analysis by these words."""

    BASIS_LOADED = "basis loaded"
    PRODUCT_LOADED = "product loaded"
    POLICIES_LOADED = "policies loaded"
    EXITS_LOADED = "exits loaded"
    RUN_STARTED = "run started"
    RUN_COMPLETED = "run completed"
    RUN_FAILED = "run failed"
    RUN_REFUSED = "run refused"
    RUN_APPROVED = "run approved"
    RUN_PRUNED = "run pruned"
    ANALYSIS_STORED = "analysis stored"
    READER_GRANTED = "reader granted"
    PREPARER_GRANTED = "preparer granted"


def now() -> datetime:
    """The time in UTC, to the second, as it is stored."""
    return datetime.now(UTC).replace(tzinfo=None, microsecond=0)


def current_user() -> str:
    """VALUATION_USER, or else the login name."""
    try:
        return os.environ.get("VALUATION_USER") or getpass.getuser()
    except (KeyError, OSError):  # A container's user may have no name.
        return "unknown"


def record(
    connection: sa.Connection,
    action: Action,
    subject: str,
    subject_id: int,
    *,
    version: int | None = None,
    detail: str | None = None,
    actor: str | None = None,
) -> None:
    """Add a line to the log, in the transaction of the work that it tells of."""
    connection.execute(
        events.insert().values(
            logged_at=now(),
            actor=actor or current_user(),
            action=action.value,
            subject=subject,
            subject_id=subject_id,
            version=version,
            detail=detail,
        )
    )
