"""`valuation close`: run a close once, or for each period of the past."""

import datetime
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any

import typer

from valuation.cli.flow_options import (
    CLOSE_FILE,
    CloseArgument,
    FlowOption,
    ready_for_flows,
    wants_flow,
)
from valuation.cli.options import DatabaseOption, Format, FormatOption, parse_date
from valuation.errors import InputError

if TYPE_CHECKING:
    import polars as pl

    from valuation.close.period import Closed
    from valuation.intake.settings.close_file import CloseFile
    from valuation.store.database import Database

Day = datetime.date


def _date(flag: str, meaning: str) -> Any:
    return typer.Option(flag, parser=parse_date, metavar="YYYY-MM-DD", help=meaning)


def close(
    file: CloseArgument = CLOSE_FILE,
    date: Annotated[Day | None, _date("--date", "The valuation date.")] = None,
    first: Annotated[Day | None, _date("--from", "Close each period that ends from here.")] = None,
    last: Annotated[Day | None, _date("--to", "And up to here.")] = None,
    reason: Annotated[str | None, typer.Option(help="Why an approved run is restated.")] = None,
    accept: Annotated[
        str | None,
        typer.Option(metavar="REASON", help="Go on past a breach of [controls], and record why."),
    ] = None,
    flow: FlowOption = None,
    form: FormatOption = Format.TABLE,
    db: DatabaseOption = None,
) -> None:
    """Load, value, analyse and report as a close file says. Repeating it makes no second run."""
    import polars as pl

    from valuation.intake.settings.close_file import read_close
    from valuation.store.database import open_database

    described = read_close(file)
    dates, rows = _dates(described, date, first, last), []
    with open_database(db) as database:
        outcomes = (
            _in_flows(db, described, dates, reason, accept)
            if wants_flow(flow)
            else _directly(database, described, dates, reason, accept)
        )
        try:
            for closed in outcomes:
                rows.append(_row(database, closed))
        finally:
            if rows:  # The periods that closed before one failed stay closed.
                _print_rows(pl.DataFrame(rows), form)


def _print_rows(rows: "pl.DataFrame", form: Format) -> None:
    """The files come below a table, which would have to break a long path."""
    from valuation.cli.output import print_frame

    if form is not Format.TABLE:
        print_frame(rows, form)
        return
    print_frame(rows.drop("report"), form)
    for path in filter(None, ", ".join(rows["report"]).split(", ")):
        print(f"Wrote {path}")


def _dates(close: "CloseFile", date: Day | None, first: Day | None, last: Day | None) -> list[Day]:
    if date and not (first or last):
        return [date]
    if date or not (first and last):
        raise InputError.of("which period to close is not clear", "Give --date, or --from and --to")
    if dates := close.schedule.period_ends(first, last):
        return dates
    raise InputError.of(
        f"no {close.schedule.every} ends from {first} to {last}", "Widen the range, or give --date"
    )


def _directly(
    database: "Database",
    close: "CloseFile",
    dates: list[Day],
    reason: str | None,
    accept: str | None,
) -> Iterator["Closed"]:
    from valuation.cli.output import progress_bar
    from valuation.close.period import close_period

    for date in dates:
        with progress_bar(f"Closing {date}") as progress:
            closed = close_period(
                database, close, date, reason=reason, accept=accept, progress=progress
            )
        yield from closed


def _in_flows(
    db: str | None, close: "CloseFile", dates: list[Day], reason: str | None, accept: str | None
) -> Iterator["Closed"]:
    from valuation.flows.server import prefect_server

    ready_for_flows(db)
    with prefect_server():
        from valuation.flows.close import close_flow

        for date in dates:
            yield from close_flow(str(close.path.resolve()), date, reason, accept)


def _row(database: "Database", closed: "Closed") -> dict[str, object]:
    from valuation.cli.output import warn_in_order
    from valuation.close.summary import run_summary
    from valuation.store.analyses import load_analysis
    from valuation.store.analysis_kinds import Kind
    from valuation.store.warning_index import earlier_warnings

    run = closed.run
    earlier = earlier_warnings(database, run.id)
    warn_in_order([*run.warnings, *closed.warnings], earlier, f"run {run.id}: ")
    summary = run_summary(database, closed.run)
    shown = ("run_id", "valuation_date", "purpose", "version", "policies", "reserve")
    row = {name: summary[name] for name in shown}
    items = load_analysis(database, Kind.PROVISION, run.id)
    booked = {"provision": items["gross"].sum(), "net": items["net"].sum()} if items.height else {}
    return (
        row
        | booked
        | {
            "new": closed.is_new,
            "from_run_id": closed.opening and closed.opening.id,
            "report": ", ".join(map(str, closed.reports)),
        }
    )
