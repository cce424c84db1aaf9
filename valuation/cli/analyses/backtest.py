"""`valuation backtest`: an earlier IBNR against the late claims that then emerged."""

from typing import Annotated

import typer

from valuation.cli.analyses.movement import FromRun, ToRun
from valuation.cli.options import DatabaseOption, Format, FormatOption


def backtest(
    from_run: FromRun,
    to_run: ToRun,
    by_policy: Annotated[bool, typer.Option("--by-policy", help="List the late claims.")] = False,
    form: FormatOption = Format.TABLE,
    db: DatabaseOption = None,
) -> None:
    """Set a run's IBNR against the late claims that had emerged by a later run."""
    import polars as pl

    from valuation.api.databases import open_database
    from valuation.api.provisions import backtest_ibnr
    from valuation.cli.output import at_work, print_frame

    with open_database(db) as database, at_work("Comparing"):
        found = backtest_ibnr(database, from_run, to_run)
    rows = found.claims if by_policy else found.by_product
    if form is Format.TABLE and not by_policy:
        total = pl.DataFrame([{"product": "total", **found.totals}])
        rows = pl.concat([rows, total], how="vertical_relaxed")
    print_frame(rows, form, f"The IBNR of run {from_run}, against the late claims by run {to_run}")
