"""`valuation db`: upgrades, backups, and roles for BI tools and preparers."""

import os
import secrets
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from valuation.cli.options import DatabaseOption, Format, FormatOption

app = typer.Typer(help="Upgrade and back up the database, and let others in.", no_args_is_help=True)

PASSWORD_VARIABLE = "VALUATION_READER_PASSWORD"
PREPARER_PASSWORD_VARIABLE = "VALUATION_PREPARER_PASSWORD"


@app.command()
def upgrade(form: FormatOption = Format.TABLE, db: DatabaseOption = None) -> None:
    """Create the schema or bring it up to date. A SQLite file is backed up first."""
    from valuation.api.databases import upgrade_database
    from valuation.cli.output import print_record

    print_record(asdict(upgrade_database(db)), form)


@app.command()
def backup(
    file: Annotated[
        Path | None, typer.Argument(help="Default: a name with the time in it.")
    ] = None,
    output: Annotated[Path | None, typer.Option("--output", "-o", help="The same as FILE.")] = None,
    form: FormatOption = Format.TABLE,
    db: DatabaseOption = None,
) -> None:
    """Copy the database, even while it is in use. PostgreSQL needs pg_dump."""
    from valuation.api.databases import Database, back_up
    from valuation.cli.output import print_record

    with Database(db) as database:
        copy = back_up(database, output or file)
    print_record({"database": database.location, "backup": str(copy)}, form)


@app.command()
def reader(
    role: Annotated[str, typer.Argument(help="The role's name.")] = "bi_reader",
    columns: Annotated[
        list[str] | None,
        typer.Option("--column", help="A column of your own that it may see. May be repeated."),
    ] = None,
    identified: Annotated[
        bool, typer.Option("--identified", help="Show real policy ids, and all your own columns.")
    ] = False,
    form: FormatOption = Format.TABLE,
    db: DatabaseOption = None,
) -> None:
    """Make a PostgreSQL role that can read the views and nothing else.

    Its password is VALUATION_READER_PASSWORD. Without that, a new role's is made up and printed
    once. Run the command again to change what the role sees.
    """
    from valuation.api.databases import grant_reader, open_database, role_exists
    from valuation.cli.output import print_record, tell

    given = os.environ.get(PASSWORD_VARIABLE) or None
    with open_database(db) as database:
        made_up = None if given or role_exists(database, role) else secrets.token_urlsafe(18)
        hidden = grant_reader(
            database, role, given or made_up, columns=columns or (), identified=identified
        )
    record = {"role": role, "policy_id": "real" if identified else "pseudonym"}
    print_record(record | ({"password": made_up} if made_up else {}), form)
    if hidden:
        tell(f"These columns are blank for it, unless named with --column: {', '.join(hidden)}.")


@app.command()
def preparer(
    role: Annotated[str, typer.Argument(help="A new role, or a login or group that exists.")],
    form: FormatOption = Format.TABLE,
    db: DatabaseOption = None,
) -> None:
    """Let a PostgreSQL role load, run, analyse and approve, without owning the tables.

    A new role's password is VALUATION_PREPARER_PASSWORD, or else is made up and printed once.
    """
    from valuation.api.databases import grant_preparer, open_database, role_exists
    from valuation.cli.output import print_record

    given = os.environ.get(PREPARER_PASSWORD_VARIABLE) or None
    with open_database(db) as database:
        made_up = None if given or role_exists(database, role) else secrets.token_urlsafe(18)
        schema = grant_preparer(database, role, given or made_up)
    print_record(
        {"role": role, "schema": schema} | ({"password": made_up} if made_up else {}), form
    )
