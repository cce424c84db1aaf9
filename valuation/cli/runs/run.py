"""`valuation run`: value the policies in force at a date."""

from collections.abc import Iterable
from pathlib import Path
from typing import Annotated

import typer

from valuation.cli.flow_options import (
    ClusterOption,
    FlowOption,
    WorkersOption,
    ready_for_flows,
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
    from valuation.cli.output import progress_bar, tell
    from valuation.close.interest import run_interest
    from valuation.close.planning import RunRequest, plan_run
    from valuation.close.workers import run_on, workers_of
    from valuation.flows.server import prefect_server
    from valuation.store.database import open_database

    def tell_each(decisions: Iterable[str]) -> None:
        for decision in decisions:
            tell(f"{decision}.")

    interest = run_interest(curve, curve_mapping, rate, max_rate, tell_each)
    request = RunRequest(date, basis, portfolio, purpose, reason, by, interest)
    spread = workers_of(workers, cluster)
    with open_database(db) as database:
        if wants_flow(flow):
            plan_run(database, request)  # A mistake need not wait for a server to start.
            ready_for_flows(db)
            with prefect_server():
                from valuation.flows.run import run_flow

                finished = run_flow(request, spread)
        else:
            with progress_bar("Valuing") as progress:
                finished = run_on(spread, database, request, progress)
        print_run(database, finished, form)
