"""`valuation report`: a run and its analyses, as a page or a workbook to sign."""

from pathlib import Path
from typing import Annotated

import typer

from valuation.cli.options import DatabaseOption, Format, FormatOption, RunOption


def report(
    run_id: RunOption,
    output: Annotated[Path, typer.Option("--output", "-o", help="An .html or .xlsx file.")],
    language: Annotated[
        str, typer.Option("--language", "--lang", metavar="en|es", help="English or Spanish.")
    ] = "en",
    signed: Annotated[
        bool, typer.Option("--signed", help="Show the analyses as approved, not the latest.")
    ] = False,
    form: FormatOption = Format.TABLE,
    db: DatabaseOption = None,
) -> None:
    """Write a run's report, with the analyses that are stored beside it."""
    from valuation.api.closes import write_report
    from valuation.api.databases import open_database
    from valuation.cli.output import at_work, print_record

    with open_database(db) as database, at_work("Reporting"):
        path = write_report(database, run_id, output, language, signed=signed)
    print_record({"run_id": run_id, "report": str(path)}, form)
