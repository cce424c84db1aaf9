"""`valuation serve`: run a close on its schedule."""

from typing import Annotated

import typer

from valuation.cli.flow_options import CLOSE_FILE, CloseArgument, through_prefect
from valuation.cli.options import DatabaseOption


def serve(
    file: CloseArgument = CLOSE_FILE,
    cron: Annotated[
        str | None, typer.Option(metavar="LINE", help="Fire at these times, not the file's.")
    ] = None,
    port: Annotated[
        int | None,
        typer.Option(min=1, max=65535, help="Of the local server. Default: 4200, or any if taken."),
    ] = None,
    db: DatabaseOption = None,
) -> None:
    """Run a close on its schedule, until stopped. A Prefect server is started if none is set."""
    from valuation.api.closes import check_settings, read_close
    from valuation.api.databases import open_database
    from valuation.cli.output import tell
    from valuation.flows.close import catch_up, deployment_of, serve_deployment

    close = read_close(file)
    deployment, schedule = deployment_of(close, cron), close.schedule
    check_settings(close)
    with open_database(db) as database:
        location = database.location
    with through_prefect(db, lasting=True, port=port) as address:
        tell(
            f"Serving {deployment.full_name} on {location}, "
            f"at '{cron or schedule.cron_line}' in {schedule.timezone}.\n"
            f"Prefect is at {address.removesuffix('/api')}. Ctrl-C stops serving."
        )
        with open_database(db) as database:
            for date in catch_up(database, close):
                tell(f"The close of {date} fell due while nothing was serving. It runs now.")
        serve_deployment(deployment)
