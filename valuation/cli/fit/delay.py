"""`valuation fit delay`."""

import datetime
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated

import typer

from valuation.cli.fit.options import MappingOption, as_command
from valuation.cli.options import (
    DatabaseOption,
    Format,
    FormatOption,
    PortfolioOption,
    parse_date,
)
from valuation.errors import InputError
from valuation.model.defaults import PORTFOLIO


def delay(
    file: Annotated[
        Path | None,
        typer.Argument(help="claim_date and report_date. Default: the stored snapshots."),
    ] = None,
    date: Annotated[
        datetime.date | None,
        typer.Option(
            parser=parse_date,
            metavar="YYYY-MM-DD",
            help="Use what was known on this day. Default: the last report or snapshot.",
        ),
    ] = None,
    since: Annotated[
        datetime.date | None,
        typer.Option(parser=parse_date, metavar="YYYY-MM-DD", help="Leave out earlier claims."),
    ] = None,
    longest: Annotated[
        float | None, typer.Option(metavar="YEARS", help="Count a longer delay as this long.")
    ] = None,
    portfolio: PortfolioOption = PORTFOLIO,
    mapping: MappingOption = None,
    db: DatabaseOption = None,
    form: FormatOption = Format.TABLE,
) -> None:
    """Estimate the delay in reporting claims, as the `unreported` of a provision's rules."""
    from valuation.api.databases import open_database
    from valuation.api.late_claims import fit_delay
    from valuation.cli.output import print_frame, print_record

    if file is None and mapping is not None:
        raise InputError.of("--mapping says how to read a file", "Name the file, or leave it out")
    with as_command(), open_database(db) if file is None else nullcontext(file) as claims:
        fit = fit_delay(
            claims, date=date, since=since, longest=longest, portfolio=portfolio, mapping=mapping
        )
    if form is Format.JSON:
        print_record(vars(fit) | {"mean_years": fit.mean_years}, form)
    elif form is Format.CSV:
        print_frame(fit.frame, form)
    else:
        print(f"# From {fit.claims:,.0f} claims known on {fit.date}.")
        print(f"# Mean delay: {fit.mean_years:.3f} years.")
        print(f"# Claims not yet reported: {fit.not_yet_reported:,.1f}.")
        print("unreported = [", *(f"    {pair}," for pair in fit.unreported), "]", sep="\n")
