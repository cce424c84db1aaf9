"""`valuation experience`: actual against expected, between two runs."""

from typing import Annotated

import typer

from valuation.cli.analyses.movement import ExitsOption, FromRun, ToRun
from valuation.cli.flow_options import ClusterOption, WorkersOption, at_work
from valuation.cli.options import DatabaseOption, Format, FormatOption


def experience(
    from_run: FromRun,
    to_run: ToRun,
    exits: ExitsOption = None,
    band_years: Annotated[int, typer.Option(help="The width of the age bands.")] = 10,
    confidence: Annotated[float, typer.Option(help="The level of the intervals.")] = 0.95,
    form: FormatOption = Format.TABLE,
    workers: WorkersOption = None,
    cluster: ClusterOption = None,
    db: DatabaseOption = None,
) -> None:
    """Compare the transitions between two runs' snapshots with those that the first expected."""
    from valuation.cli.output import print_frame, warn
    from valuation.close.analysing_change import compare_experience
    from valuation.store.database import open_database

    with open_database(db) as database, at_work("Comparing", workers, cluster) as pool:
        found = compare_experience(database, from_run, to_run, exits, band_years, confidence, pool)
    for warning in found.warnings:
        warn(warning)
    print_frame(found.cells, form, f"Actual against expected, from run {from_run} to run {to_run}")
    if form is Format.TABLE:
        print_frame(found.totals, form, "Both sexes and all ages")
