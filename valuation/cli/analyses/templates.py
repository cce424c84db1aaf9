"""`valuation templates`: the figures of Solvency II's S.12.01 and S.13.01."""

from pathlib import Path
from typing import Annotated

import typer

from valuation.cli.flow_options import ClusterOption, WorkersOption
from valuation.cli.options import DatabaseOption, Format, FormatOption, RunOption


def templates(
    run: RunOption,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Also write them to this .xlsx file.")
    ] = None,
    form: FormatOption = Format.TABLE,
    workers: WorkersOption = None,
    cluster: ClusterOption = None,
    db: DatabaseOption = None,
) -> None:
    """Give the figures of Solvency II's templates S.12.01 and S.13.01.

    They are those that `stress --scenarios solvency2` stored in bi_s12_01 and bi_s13_01. If it has
    not been run, it is run first. The workbook is not fit for filing.
    """
    import polars as pl

    from valuation.api.analyses import solvency_templates
    from valuation.api.databases import open_database
    from valuation.cli.output import at_work, print_frame, tell, warn

    with open_database(db) as database, at_work("Stressing"):
        found = solvency_templates(database, run, output, workers=workers, cluster=cluster)
    for warning in found.warnings:
        warn(warning)
    if form is Format.TABLE:
        print_frame(found.s12_01, form, f"S.12.01: technical provisions of run {run}")
        print_frame(found.s13_01, form, "S.13.01: future cash flows, undiscounted")
    else:
        flows = found.s13_01.unpivot(
            index=["code", "years"], variable_name="item", value_name="amount"
        )
        cells = [
            rows.select(pl.lit(name).alias("template"), pl.all())
            for name, rows in {
                "S.12.01": found.s12_01,
                "S.13.01": flows.sort("code", maintain_order=True),
            }.items()
        ]
        print_frame(pl.concat(cells, how="diagonal"), form)
    if output is not None:
        tell(f"Written to {output}.")
