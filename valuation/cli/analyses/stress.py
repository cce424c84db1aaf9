"""`valuation stress`: a run's reserve under scenarios."""

from datetime import date
from typing import Annotated

import typer

from valuation.cli.flow_options import ClusterOption, WorkersOption
from valuation.cli.options import DatabaseOption, Format, FormatOption, RunOption, parse_date
from valuation.errors import InputError


def stress(
    run: RunOption,
    scenarios: Annotated[
        str,
        typer.Option(metavar="NAME_OR_FILE", help="leung-16, standard, solvency2 or a TOML file."),
    ] = "standard",
    capital: Annotated[
        bool, typer.Option("--capital", help="solvency2: print only the capital and risk margin.")
    ] = False,
    fixed: Annotated[
        list[str] | None,
        typer.Option(metavar="PRODUCT", help="solvency2: its annuities cannot be revised."),
    ] = None,
    taper: Annotated[
        float | None,
        typer.Option(
            help="solvency2, from 2027: the risk margin's yearly factor, in place of 0.96."
        ),
    ] = None,
    as_of: Annotated[
        date | None,
        typer.Option(
            "--as-of",
            parser=parse_date,
            metavar="YYYY-MM-DD",
            help="solvency2: use the rules in force on this date, such as 2027-01-30, and show the "
            "change from the run's own. Under other rules than its own, nothing is stored.",
        ),
    ] = None,
    default_probability: Annotated[
        float | None,
        typer.Option(
            metavar="P",
            help="solvency2, with treaties: each reinsurer's yearly chance of default, for the "
            "adjustment to the recoverables.",
        ),
    ] = None,
    form: FormatOption = Format.TABLE,
    workers: WorkersOption = None,
    cluster: ClusterOption = None,
    db: DatabaseOption = None,
) -> None:
    """Revalue every policy under each scenario, and store the result beside the run."""
    import polars as pl

    from valuation.analysis.stress.scenario_sets import SOLVENCY_2
    from valuation.api.analyses import stress_run
    from valuation.api.databases import open_database
    from valuation.cli.output import at_work, print_frame, tell, warn

    if capital and scenarios != SOLVENCY_2:
        raise InputError.of(f"--capital goes only with {SOLVENCY_2}", "Leave it out")
    with open_database(db) as database, at_work("Stressing"):
        found = stress_run(
            database,
            run,
            scenarios,
            fixed=fixed or (),
            taper=taper,
            as_of=as_of,
            default_probability=default_probability,
            workers=workers,
            cluster=cluster,
        )
    for warning in found.warnings:
        warn(warning)
    if compared := found.capital is not None and "amount_in_force" in found.capital:
        tell(f"These are the rules as of {as_of}, not those of the run's date. Nothing is stored.")
    if form is not Format.TABLE:
        print_frame(found.capital if capital and found.capital is not None else found.results, form)
        return
    if not capital:
        totals = found.results.group_by("scenario", maintain_order=True).agg(
            pl.col(pl.Float64).exclude("ceded_reserve", "net_reserve").sum()
        )
        words = {
            one.name: one.description for one in found.scenarios if one.description != one.name
        }
        if any(words.values()):
            totals = totals.with_columns(shock=pl.col("scenario").replace_strict(words, default=""))
        ways = "--format csv" if compared else "--format csv or bi_scenarios"
        title = f"Scenarios on run {run}. For each product, use {ways}."
        print_frame(totals, form, title)
    if found.capital is not None:
        print_frame(
            found.capital, form, "Solvency II: capital for SLT health risk, and risk margin"
        )
