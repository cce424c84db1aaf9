"""`valuation project`: a run's portfolio, or a vector of shares, until it is extinct."""

from pathlib import Path
from typing import Annotated, Any

import typer

from valuation.cli.flow_options import ClusterOption, WorkersOption
from valuation.cli.options import DatabaseOption, Format, FormatOption
from valuation.errors import InputError
from valuation.model.periods import Period

_OF_A_RUN = (
    "period",
    "group_by",
    "band_years",
    "entrants",
    "entrant_years",
    "entrant_growth",
    "workers",
    "cluster",
)
_OF_SHARES = ("basis", "sex", "age", "years", "joining", "year")


def _option(*flags: str, words: str, metavar: str | None = None) -> Any:
    return typer.Option(*flags, help=words, metavar=metavar)


def project(
    context: typer.Context,
    run: Annotated[int | None, _option("--run", words="The run's id, as in `runs list`.")] = None,
    period: Annotated[Period, _option("--by", "--period", words="The periods.")] = Period.YEAR,
    group_by: Annotated[
        list[str] | None,
        _option(
            "--group-by",
            metavar="COLUMN",
            words="A policy column, or issue_year, age or age_band. Repeat it for several.",
        ),
    ] = None,
    band_years: Annotated[int, _option(words="The width of each age_band.")] = 10,
    entrants: Annotated[
        Path | None, _option(metavar="FILE", words="A policy file of one year's new business.")
    ] = None,
    entrant_years: Annotated[int, _option(words="The years in which it is sold again.")] = 1,
    entrant_growth: Annotated[float, _option(words="Its growth a year: 0.05 for 5%.")] = 0.0,
    shares: Annotated[
        str | None,
        _option(metavar="LIST", words="In place of a run, a share for each state: 0.7,0.2,0.1."),
    ] = None,
    basis: Annotated[
        str | None, _option(metavar="NAME", words="With --shares: stored, or a .toml file.")
    ] = None,
    sex: Annotated[str | None, _option("--sex", words="With --shares: male or female.")] = None,
    age: Annotated[int | None, _option("--age", words="With --shares: the starting age.")] = None,
    years: Annotated[
        int | None, typer.Option(min=1, help="With --shares. Default: to the limiting age.")
    ] = None,
    joining: Annotated[float, _option(words="With --shares: the entrants of each year.")] = 0.0,
    year: Annotated[int | None, _option(words="With --shares: the starting calendar year.")] = None,
    form: FormatOption = Format.TABLE,
    workers: WorkersOption = None,
    cluster: ClusterOption = None,
    db: DatabaseOption = None,
) -> None:
    """Project lives, cash flows and reserves to extinction, and store them beside the run."""
    from valuation.analysis.runoff.in_force import by_period
    from valuation.api.analyses import project_run
    from valuation.api.databases import open_database
    from valuation.api.frames import project_shares
    from valuation.api.named import basis_named
    from valuation.cli.output import at_work, print_frame

    if shares is not None and run is None and basis and sex and age is not None:
        _refuse_given(context, _OF_A_RUN, "--run")
        on = basis_named(basis, db)
        path = project_shares(on, _numbers(shares), sex, age, years, joining=joining, year=year)
        print_frame(path, form)
        return
    if run is None or shares is not None:
        remedy = "Give --run, or else --shares with --basis, --sex and --age"
        raise InputError.of("it is not clear what to project", remedy)
    _refuse_given(context, _OF_SHARES, "--shares")
    if entrants is None:
        _refuse_given(context, ("entrant_years", "entrant_growth"), "--entrants")
    columns = [name.strip() for names in group_by or () for name in names.split(",")]
    with open_database(db) as database, at_work("Projecting"):
        runoff = project_run(
            database,
            run,
            period=period,
            group_by=columns,
            band_years=band_years,
            entrants=entrants,
            entrant_years=entrant_years,
            entrant_growth=entrant_growth,
            workers=workers,
            cluster=cluster,
        )
    if form is Format.TABLE:
        title = f"Run-off of run {run}. For each product and state, use --format csv or bi_runoff."
        print_frame(by_period(runoff, columns), form, title)
    else:
        print_frame(runoff, form)


def _refuse_given(context: typer.Context, names: tuple[str, ...], needed: str) -> None:
    for option in context.command.params:
        if option.name in names and context.params[option.name] not in (option.default, ()):
            raise InputError.of(f"{option.opts[0]} goes only with {needed}", "Leave it out")


def _numbers(text: str) -> list[float]:
    try:
        return [float(share) for share in text.split(",")]
    except ValueError:
        remedy = "Write numbers with commas between them: 0.7,0.1,0.1,0.1"
        raise InputError.of("these are not shares", remedy, key="--shares", value=text) from None
