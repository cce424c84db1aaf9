"""`valuation policies simulate`: a run's next snapshot, drawn from its own basis."""

import datetime
from pathlib import Path
from typing import Annotated

import typer

from valuation.cli.options import DatabaseOption, Format, FormatOption, RunOption, parse_date


def simulate(
    run: RunOption,
    date: Annotated[
        datetime.date,
        typer.Option("--date", parser=parse_date, metavar="YYYY-MM-DD", help="The later date."),
    ],
    output: Annotated[Path, typer.Option("--output", "-o", help=".csv, .parquet or .xlsx")],
    seed: Annotated[int, typer.Option(help="The same seed gives the same snapshot.")] = 1,
    exits: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Where to write who left, and why.")
    ] = None,
    new_business: Annotated[int, typer.Option(metavar="N", help="Policies to add.")] = 0,
    basis: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Draw from this basis: stored, or a .toml file."),
    ] = None,
    form: FormatOption = Format.TABLE,
    db: DatabaseOption = None,
) -> None:
    """Write a synthetic snapshot at a later date, drawn from a run's own basis."""
    from valuation.api.databases import open_database
    from valuation.api.named import basis_named
    from valuation.api.synthetic import write_simulation
    from valuation.cli.output import at_work, print_record
    from valuation.reports.export import export_rows

    with open_database(db) as database, at_work("Simulating"):
        on = None if basis is None else basis_named(basis, db)
        written, left = write_simulation(database, run, date, seed, new_business, output, on)
    record = {"file": str(output), "policies": written}
    if exits is not None:
        export_rows([left], exits)
    record |= {"exits": left.height, "date": date, "seed": seed, "data": "synthetic"}
    print_record(record, form)
