"""`valuation dashboard`: the official figures in Apache Superset."""

import os
import secrets
from pathlib import Path
from typing import Annotated

import typer

from valuation.cli.options import DatabaseOption

PASSWORD_VARIABLE = "VALUATION_DASHBOARD_PASSWORD"


def dashboard(
    columns: Annotated[
        list[str] | None,
        typer.Option("--column", help="A column of your own to chart. May be repeated."),
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE.zip", help="Only write the bundle to import."),
    ] = None,
    folder: Annotated[
        Path, typer.Option(metavar="PATH", help="Where Superset and its own data are kept.")
    ] = Path("valuation-dashboard"),
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=1, max=65535, help="The port to listen on.")] = 8088,
    python: Annotated[
        str | None, typer.Option(metavar="PATH", help="The Python to install Superset for.")
    ] = None,
    db: DatabaseOption = None,
) -> None:
    """Show the official figures in Apache Superset, which is installed apart on first use.

    Sign in as admin. The password is VALUATION_DASHBOARD_PASSWORD, or else is made up and printed.
    """
    from valuation.api.databases import Database
    from valuation.cli.output import tell, warn
    from valuation.dashboard import description, hosting
    from valuation.dashboard.bundle import write_bundle
    from valuation.dashboard.own_columns import charted_columns, sees_identities
    from valuation.reports.files import writer_for

    with Database(db, read_only=True) as database:
        shown = description.dashboard(charted_columns(database, columns or ()))
        if sees_identities(database):
            warn("This role can read every policy. Give that of `valuation db reader` instead.")
    if output is not None:
        writer_for(output, {".zip": write_bundle})(shown, database.url, output)
        print(output)
        return
    hosting.check_port(host, port)
    interpreter = hosting.installed(folder, python, tell)
    write_bundle(shown, database.url, bundle := folder / "dashboard.zip")
    given = os.environ.get(PASSWORD_VARIABLE)
    password = given or secrets.token_urlsafe(12)
    which = PASSWORD_VARIABLE if given else f"the password {password}"
    tell(f"Starting Superset. Sign in as admin, with {which}. Ctrl-C stops it.")
    hosting.serve(interpreter, folder, bundle, database.url, (host, port), password)
