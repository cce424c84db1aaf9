"""`valuation experience`: actual against expected, and the basis that it suggests."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from valuation.cli.analyses.movement import FromRun, ToRun
from valuation.cli.flow_options import ClusterOption, WorkersOption
from valuation.cli.options import DatabaseOption, Format, FormatOption

if TYPE_CHECKING:
    from valuation.analysis.change.experience import Experience
    from valuation.api.changes import Suggested

#: These follow from the other columns, and are left to CSV and JSON.
_WORKED_OUT = ("blended", "actual_rate", "expected_rate")


def experience(
    from_run: FromRun,
    to_run: ToRun,
    exits: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="FILE",
            help="Why policies left: policy_id and cause (death, lapse, other). Repeatable.",
        ),
    ] = None,
    chain: Annotated[
        bool, typer.Option("--chain", help="Add up each period between the official runs.")
    ] = False,
    group_by: Annotated[
        list[str] | None,
        typer.Option(
            metavar="COLUMN",
            help="In place of sex and age_band: any policy column, or policy_year, "
            "claim_duration, period, issue_year, age or age_band. Repeatable.",
        ),
    ] = None,
    weight: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="Count this amount, such as annuity.")
    ] = None,
    basis: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Expect by this basis: stored, or a .toml file."),
    ] = None,
    band_years: Annotated[int, typer.Option(help="The width of the age bands.")] = 10,
    confidence: Annotated[float, typer.Option(help="The level of the intervals.")] = 0.95,
    chart: Annotated[
        Path | None,
        typer.Option("--chart", "--plot", metavar="FILE", help="Draw it: .png, .svg or .pdf."),
    ] = None,
    suggest: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write an updated basis, and store nothing."),
    ] = None,
    form: FormatOption = Format.TABLE,
    workers: WorkersOption = None,
    cluster: ClusterOption = None,
    db: DatabaseOption = None,
) -> None:
    """Compare the transitions between runs' snapshots with those that the basis expected."""
    from valuation.api.changes import compare_experience, suggest_basis
    from valuation.api.databases import open_database
    from valuation.api.named import basis_named
    from valuation.cli.output import at_work, warn

    if chart is not None:
        from valuation.reports.files import writer_for
        from valuation.reports.fit_chart import SUFFIXES

        writer_for(chart, dict.fromkeys(SUFFIXES))
    groups = [name.strip() for names in group_by or () for name in names.split(",")]
    study: dict[str, Any] = {"exits": exits, "chain": chain, "group_by": groups, "weight": weight}
    study |= {"band_years": band_years, "confidence": confidence}
    study |= {"workers": workers, "cluster": cluster}
    suggested = None
    with open_database(db) as database, at_work("Comparing"):
        if suggest is not None:
            suggested = suggest_basis(database, from_run, to_run, suggest, basis=basis, **study)
            found = suggested.experience
        else:
            on = None if basis is None else basis_named(basis, db)
            found = compare_experience(database, from_run, to_run, basis=on, **study)
    for warning in (suggested or found).warnings:
        warn(warning)
    title = f"Actual against expected, from run {from_run} to run {to_run}"
    title += f", by amounts of {weight}" * (weight is not None) + f", on {basis}" * bool(basis)
    _print_study(found, form, title, cells=suggested is None or bool(groups))
    if suggested is not None:
        _print_suggestion(suggested, form, to_run)
    if chart is not None:
        from valuation.reports.experience_chart import experience_chart
        from valuation.reports.fit_chart import save_chart

        save_chart(experience_chart(found, title, confidence), chart)


def _print_study(found: "Experience", form: Format, title: str, cells: bool) -> None:
    import polars as pl

    from valuation.cli.output import print_frame

    if form is not Format.TABLE:
        print_frame(found.cells, form)
    elif cells:
        ratios = pl.col("ratio", "lower", "upper", "credibility").round(3)
        for rows, heading in ((found.cells, title), (found.totals, "All groups together")):
            print_frame(rows.drop(_WORKED_OUT).with_columns(ratios), form, heading)


def _print_suggestion(suggested: "Suggested", form: Format, run_id: int) -> None:
    import polars as pl

    from valuation.cli.output import print_frame, tell

    total = suggested.effect.select(pl.lit("total").alias("product"), pl.exclude("product").sum())
    if form is Format.TABLE:
        factors = suggested.factors.drop(["basis"] * (len(suggested.files) == 1))
        rounded = pl.col("ratio", "credibility", "observed").round(3)
        print_frame(factors.with_columns(rounded), form, "Suggested factors")
        effect = pl.concat([suggested.effect, total])
        print_frame(effect, form, f"Their effect on the reserve of run {run_id}")
    _, before, after, change = total.row(0)
    tell(
        f"Wrote {', '.join(map(str, suggested.files))}, for you to review. The reserve of run "
        f"{run_id} would go from {before:,.2f} to {after:,.2f} ({change:+,.2f}). Nothing is stored."
    )
