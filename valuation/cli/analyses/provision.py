"""`valuation provision` and `valuation journal`: from a run's reserve to the ledger."""

from pathlib import Path
from typing import Annotated

import typer

from valuation.cli.flow_options import ClusterOption, WorkersOption
from valuation.cli.options import DatabaseOption, Format, FormatOption, RunOption
from valuation.errors import InputError


def provision(
    run: RunOption,
    rules: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The rules (TOML). With none, show what is stored."),
    ] = None,
    at_least_run: Annotated[
        int | None,
        typer.Option(metavar="RUN", help="The run for at_least, if not the latest of its purpose."),
    ] = None,
    by_policy: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Also write each policy's part: .csv, .parquet, .xlsx."),
    ] = None,
    form: FormatOption = Format.TABLE,
    workers: WorkersOption = None,
    cluster: ClusterOption = None,
    db: DatabaseOption = None,
) -> None:
    """Work out the provision to book, gross and net, and store it beside the run."""
    from valuation.api import provisions
    from valuation.api.databases import open_database
    from valuation.cli.output import at_work, print_frame, tell, warn
    from valuation.cli.provision_tables import print_provision
    from valuation.reports.export import WRITERS
    from valuation.reports.files import writer_for

    if rules is None and at_least_run is not None:
        raise InputError.of("--at-least-run goes only with --rules", "Leave it out")
    if by_policy is not None:
        writer_for(by_policy, WRITERS)
    with open_database(db) as database, at_work("Provisioning"):
        if rules is None:
            found = provisions.provision_as_stored(database, run)
            for warning in found.warnings:
                warn(warning)
        else:
            found = provisions.provision_run(
                database, run, rules, at_least_run=at_least_run, workers=workers, cluster=cluster
            )
        if by_policy is not None:
            rows = provisions.write_provision_by_policy(database, run, by_policy, workers, cluster)
            tell(f"Rows written to {by_policy}: {rows:,}.")
    if form is Format.TABLE:
        print_provision(found, run)
    else:
        print_frame(provisions.with_run(found.items, run), form)


def journal(
    run: RunOption,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Write it to a .csv or .xlsx file.")
    ] = None,
    from_run: Annotated[
        int | None,
        typer.Option("--from", metavar="RUN", help="Start from this run's provision instead."),
    ] = None,
    language: Annotated[str, typer.Option(help="Of the descriptions: en or es.")] = "en",
    form: FormatOption = Format.TABLE,
    db: DatabaseOption = None,
) -> None:
    """Give the ledger entries from the last official provision to this run's."""
    from valuation.api import provisions
    from valuation.api.databases import open_database
    from valuation.cli.output import notices_printed, print_frame, tell
    from valuation.cli.provision_tables import print_journal

    with open_database(db) as database, notices_printed():
        rows = provisions.journal(database, run, output, from_run_id=from_run, language=language)
        terms = provisions.journal_terms(database, run)
    if output is not None:
        tell(f"Entries written to {output}: {rows.height // 2:,}.")
    if form is not Format.TABLE:
        print_frame(rows, form)
    elif output is None:
        print_journal(rows, run, terms or {})
