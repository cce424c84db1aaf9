"""`valuation close`: run a close once, or for each period of the past."""

import datetime
from contextlib import nullcontext
from typing import TYPE_CHECKING, Annotated, Any

import typer

from valuation.cli.flow_options import (
    CLOSE_FILE,
    CloseArgument,
    FlowOption,
    through_prefect,
    wants_flow,
)
from valuation.cli.options import DatabaseOption, Format, FormatOption, parse_date
from valuation.errors import InputError

if TYPE_CHECKING:
    import polars as pl

    from valuation.api.closes import CloseFile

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

    from valuation.api.closes import close_date, close_summary, read_close
    from valuation.api.databases import open_database
    from valuation.cli.output import at_work, notices_printed

    described = read_close(file)
    dates, rows = _dates(described, date, first, last), []
    in_flow = wants_flow(flow)
    with open_database(db) as database:
        try:
            with through_prefect(db) if in_flow else nullcontext():
                for day in dates:
                    with notices_printed() if in_flow else at_work(f"Closing {day}"):
                        done = close_date(database, described, day, reason, accept, in_flow=in_flow)
                    rows += [close_summary(database, closed) for closed in done]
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
