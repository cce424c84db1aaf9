"""`valuation product`: store and list products."""

from pathlib import Path
from typing import Annotated

import typer

from valuation.cli.options import DatabaseOption, Format, FormatOption

app = typer.Typer(help="Store and list products.", no_args_is_help=True)


@app.command()
def load(
    file: Annotated[Path, typer.Argument(help="The product file (TOML).")],
    db: DatabaseOption = None,
    form: FormatOption = Format.TABLE,
) -> None:
    """Store a product file as a version."""
    from valuation.api.databases import open_database
    from valuation.api.versions import load_product
    from valuation.cli.output import notices_printed, print_record, tell

    with open_database(db) as database, notices_printed():
        saved = load_product(database, file)
    if not saved.is_new:
        tell(f"Nothing has changed: this is {saved}.")
    print_record({"name": saved.name, "version": saved.version, "new": saved.is_new}, form)


@app.command("list")
def list_(db: DatabaseOption = None, form: FormatOption = Format.TABLE) -> None:
    """List the stored versions."""
    from valuation.api.databases import open_database
    from valuation.api.versions import list_products
    from valuation.cli.output import print_frame

    with open_database(db) as database:
        print_frame(list_products(database), form)
