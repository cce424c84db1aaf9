"""`valuation export`: a view as a file."""

from pathlib import Path
from typing import Annotated

import typer

from valuation.cli.options import DatabaseOption, Format, FormatOption


def export(
    view: Annotated[str, typer.Argument(help="Such as bi_reserves or bi_official_totals.")],
    output: Annotated[Path, typer.Option("--output", "-o", help="A .csv, .parquet or .xlsx file.")],
    run_id: Annotated[int | None, typer.Option("--run", help="Only this run's rows.")] = None,
    form: FormatOption = Format.TABLE,
    db: DatabaseOption = None,
) -> None:
    """Write a view to CSV, Parquet or Excel."""
    from valuation.api.databases import export_view, open_database
    from valuation.cli.output import at_work, print_record, tell

    with open_database(db) as database, at_work("Exporting"):
        rows = export_view(database, view, output, run_id)
    if form is Format.TABLE:
        tell(f"Rows written to {output}: {rows:,}.")
    else:
        print_record({"view": view, "file": str(output), "rows": rows}, form)
