"""`valuation run`: value the policies in force at a date."""

from pathlib import Path
from typing import Annotated

import typer

from valuation.cli.flow_options import (
    ClusterOption,
    FlowOption,
    WorkersOption,
    through_prefect,
    wants_flow,
)
from valuation.cli.options import (
    DatabaseOption,
    DateOption,
    Format,
    FormatOption,
    PortfolioOption,
    PurposeOption,
)
from valuation.cli.runs.stored import print_run
from valuation.model.defaults import PORTFOLIO, PURPOSE


def run(
    date: DateOption,
    basis: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="The basis, or NAME@VERSION. Default: each policy's own, or else its product's.",
        ),
    ] = None,
    portfolio: PortfolioOption = PORTFOLIO,
    purpose: PurposeOption = PURPOSE,
    curve: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Spot rates, or EIOPA's workbook, in place of every basis's interest and every "
            "technical rate.",
        ),
    ] = None,
    curve_mapping: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="How to read the curve: the keys of a basis's [interest], such as its currency, "
            "its volatility adjustment or its extrapolation.",
        ),
    ] = None,
    rate: Annotated[
        float | None,
        typer.Option(metavar="R", help="A flat rate, such as 0.02, in place of --curve."),
    ] = None,
    max_rate: Annotated[
        float | None, typer.Option(metavar="R", help="A cap on flat rates and technical rates.")
    ] = None,
    reason: Annotated[str | None, typer.Option(help="Why an approved run is restated.")] = None,
    by: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The preparer. Default: VALUATION_USER, or your login."),
    ] = None,
    workers: WorkersOption = None,
    cluster: ClusterOption = None,
    flow: FlowOption = None,
    form: FormatOption = Format.TABLE,
    db: DatabaseOption = None,
) -> None:
    """Value the latest snapshot at a date, and store the result as a new version."""
    from valuation.api.databases import open_database
    from valuation.api.valuing import RunRequest, interest_of, make_run
    from valuation.cli.output import at_work, notices_printed

    with notices_printed(ending="."):
        interest = interest_of(curve, curve_mapping, rate, max_rate)
    request = RunRequest(date, basis, portfolio, purpose, reason, by, interest)
    server = through_prefect(db) if wants_flow(flow) else None
    with open_database(db) as database:
        with notices_printed() if server else at_work("Valuing"):
            finished = make_run(database, request, workers, cluster, server)
        print_run(database, finished, form)
