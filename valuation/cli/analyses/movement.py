"""`valuation movement`: from one run's reserve to another's."""

from pathlib import Path
from typing import Annotated

import typer

from valuation.cli.flow_options import ClusterOption, WorkersOption
from valuation.cli.options import DatabaseOption, Format, FormatOption

FromRun = Annotated[int, typer.Argument(metavar="FROM_RUN", help="The earlier run's id.")]
ToRun = Annotated[int, typer.Argument(metavar="TO_RUN", help="The later run's id.")]
ExitsOption = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE", help="Why policies left: policy_id and cause (death, lapse, other)."
    ),
]


def movement(
    from_run: FromRun,
    to_run: ToRun,
    exits: ExitsOption = None,
    form: FormatOption = Format.TABLE,
    workers: WorkersOption = None,
    cluster: ClusterOption = None,
    db: DatabaseOption = None,
) -> None:
    """Explain the change in reserve step by step, and store the steps."""
    from valuation.api.changes import explain_movement, stored_bridge
    from valuation.api.databases import open_database
    from valuation.cli.output import at_work, print_frame, warn
    from valuation.cli.provision_tables import print_booked_movement

    with open_database(db) as database, at_work("Explaining"):
        found = explain_movement(
            database, from_run, to_run, exits=exits, workers=workers, cluster=cluster
        )
        booked = stored_bridge(database, from_run, to_run)
    for warning in found.warnings:
        warn(warning)
    title = f"Movement from run {from_run} to run {to_run}"
    print_frame(found.bridge() if form is Format.TABLE else found.steps, form, title)
    if form is Format.TABLE and found.assumptions["amount"].abs().sum() >= 0.005:
        print_frame(found.assumptions_by_product(), form, "The step assumptions, part by part")
    if form is Format.TABLE and booked is not None:
        print_booked_movement(booked)
