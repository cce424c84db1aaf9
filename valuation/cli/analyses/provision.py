"""`valuation provision` and `valuation journal`: from a run's reserve to the ledger."""

from pathlib import Path
from typing import Annotated

import typer

from valuation.cli.flow_options import ClusterOption, WorkersOption, at_work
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
    from valuation.api.notices import log_decisions
    from valuation.cli.output import notices_printed, print_frame, tell, warn
    from valuation.cli.provision_tables import print_provision
    from valuation.close import provisioning
    from valuation.close.booking import with_run
    from valuation.reports.export import WRITERS, export_rows
    from valuation.reports.files import writer_for
    from valuation.store.database import open_database

    if rules is None and at_least_run is not None:
        raise InputError.of("--at-least-run goes only with --rules", "Leave it out")
    if by_policy is not None:
        writer_for(by_policy, WRITERS)
    with (
        open_database(db) as database,
        notices_printed(),
        at_work("Provisioning", workers, cluster) as pool,
    ):
        if rules is None:
            found = provisioning.provision_as_stored(database, run)
        else:
            what = database, run, rules, pool, at_least_run
            found = provisioning.provision_from_file(*what, log_decisions)
        if by_policy is not None:
            rows = export_rows(provisioning.booked_policies(database, run, pool), by_policy)
            tell(f"Rows written to {by_policy}: {rows:,}.")
    for warning in found.warnings:
        warn(warning)
    if form is Format.TABLE:
        print_provision(found, run)
    else:
        print_frame(with_run(found.items, run), form)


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
    from valuation.cli.output import print_frame, tell, warn
    from valuation.cli.provision_tables import print_journal
    from valuation.close.booking import store_journal, with_run
    from valuation.store.database import open_database

    with open_database(db) as database:
        found = store_journal(database, run, output, from_run, language)
    for warning in found.warnings:
        warn(warning)
    if output is not None:
        tell(f"Entries written to {output}: {found.rows.height // 2:,}.")
    if form is not Format.TABLE:
        print_frame(with_run(found.rows, run), form)
    elif output is None:
        print_journal(found.rows, run, found.definition or {})
