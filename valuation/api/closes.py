"""A whole close, and a run's report."""

import datetime
from collections.abc import Callable
from pathlib import Path

from valuation.api.arguments import File
from valuation.api.notices import listener, warn_of, warn_of_run
from valuation.close import period as periods
from valuation.close.period import Closed as Closed
from valuation.close.period_inputs import check_settings as check_settings
from valuation.close.steps import Result
from valuation.close.summary import run_summary
from valuation.intake.settings.close_file import CloseFile as CloseFile
from valuation.intake.settings.close_file import read_close as read_close
from valuation.store.analyses import load_analysis
from valuation.store.analysis_kinds import Kind
from valuation.store.database import Database
from valuation.store.warning_index import earlier_warnings

__all__ = ["close_period", "write_report"]


def write_report(
    database: Database, run_id: int, path: File, language: str = "en", *, signed: bool = False
) -> Path:
    """Write a page or a workbook, by the file's ending, whole or not at all. Gives its path.

    The report of an approved run is never overwritten: another goes beside it, with a warning.
    With `signed`, the analyses are those of the run's last approval, and not the latest.
    """
    # Only here, since a close that writes no report need not wait for the charts.
    from valuation.close import reporting

    written = reporting.write_report(database, run_id, path, language, signed=signed)
    warn_of(reporting.kept_warnings(path, written))
    return written


def close_period(
    database: Database,
    path: File,
    date: datetime.date,
    *,
    reason: str | None = None,
    accept: str | None = None,
) -> list[Closed]:
    """Load, value, analyse and report as a close file says. Repeating it makes no second run.

    `accept` gives the reason for going on past a breach of the file's controls.
    """
    return close_date(database, read_close(Path(path)), date, reason, accept)


def close_date(
    database: Database,
    close: CloseFile,
    date: datetime.date,
    reason: str | None,
    accept: str | None,
    *,
    in_flow: bool = False,
) -> list[Closed]:
    """The work of `close_period`. A flow needs a Prefect server, and opens the database itself."""
    if in_flow:
        from valuation.flows.close import close_flow

        closed = close_flow(str(close.path.resolve()), date, reason, accept)
    else:
        progress = listener().progress
        closed = periods.close_period(
            database, close, date, reason=reason, accept=accept, step=_watched, progress=progress
        )
    for one in closed:
        earlier = earlier_warnings(database, one.run.id)
        warn_of_run([*one.run.warnings, *one.warnings], earlier, f"run {one.run.id}: ")
    return closed


def close_summary(database: Database, closed: Closed) -> dict[str, object]:
    """One purpose's close in a line: its run, its reserve, any provision, and its files."""
    summary = run_summary(database, closed.run)
    shown = ("run_id", "valuation_date", "purpose", "version", "policies", "reserve")
    items = load_analysis(database, Kind.PROVISION, closed.run.id)
    booked = {"provision": items["gross"].sum(), "net": items["net"].sum()} if items.height else {}
    return {
        **{name: summary[name] for name in shown},
        **booked,
        "new": closed.is_new,
        "from_run_id": closed.opening and closed.opening.id,
        "report": ", ".join(map(str, closed.reports)),
    }


def _watched(name: str, work: Callable[[], Result]) -> Result:
    listener().begin(name)
    return work()
