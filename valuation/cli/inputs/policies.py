"""`valuation policies`: load, generate, list and compare in-force snapshots."""

import datetime
import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from valuation.cli.options import (
    DatabaseOption,
    DateOption,
    Format,
    FormatOption,
    PortfolioOption,
    parse_date,
)
from valuation.errors import InputError
from valuation.model.defaults import PORTFOLIO

if TYPE_CHECKING:
    from valuation.api.snapshots import Comparison
    from valuation.model.snapshot import Controls

FINDINGS_SHOWN = 10

app = typer.Typer(help="Load, generate, list and compare policies.", no_args_is_help=True)

BasisOption = Annotated[
    str | None,
    typer.Option(
        "--basis", help="The basis that says which moves can happen. Default: the newest."
    ),
]


ExitsOption = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Why policies have left: policy_id and cause."),
]


def _text(flag: str, metavar: str, meaning: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=meaning)


@app.command()
def load(
    source: Annotated[
        str, typer.Argument(metavar="FILE", help="A CSV, Excel or Parquet file, or a database URL.")
    ],
    date: DateOption,
    portfolio: PortfolioOption = PORTFOLIO,
    mapping: Annotated[Path | None, _text("--mapping", "FILE", "A mapping file (TOML).")] = None,
    sheet: Annotated[str | None, _text("--sheet", "NAME", "The workbook's sheet.")] = None,
    encoding: Annotated[str | None, _text("--encoding", "NAME", "Such as cp850.")] = None,
    separator: Annotated[str | None, _text("--separator", "MARK", "Such as ; or tab.")] = None,
    date_order: Annotated[
        str | None, _text("--date-order", "ORDER", "day-first or month-first.")
    ] = None,
    decimal: Annotated[str | None, _text("--decimal", "MARK", "point or comma.")] = None,
    keep: Annotated[
        list[str] | None, _text("--keep", "HEADER", "A column of your own that looks like ours.")
    ] = None,
    table: Annotated[str | None, _text("--table", "NAME", "The database's table or view.")] = None,
    query: Annotated[str | None, _text("--query", "SQL", "A query, in place of a table.")] = None,
    total: Annotated[
        list[str] | None,
        _text("--total", "COLUMN=VALUE", "A control total: premium=1234.56, or policies=1000."),
    ] = None,
    allow_rejects: Annotated[
        bool, typer.Option("--allow-rejects", help="Store the sound rows, and list the others.")
    ] = False,
    check: Annotated[bool, typer.Option("--check", help="Check, and store nothing.")] = False,
    basis: BasisOption = None,
    exits: ExitsOption = None,
    db: DatabaseOption = None,
    form: FormatOption = Format.TABLE,
) -> None:
    """Store the policies in force at a date, accounting for every row."""
    from valuation.api import snapshots
    from valuation.api.databases import open_database
    from valuation.api.versions import stored_basis
    from valuation.cli.output import at_work, print_record, tell

    flags = {"sheet": sheet, "encoding": encoding, "separator": separator, "keep": keep}
    keys = _with_flags(mapping, flags | {"date_order": date_order, "decimal": decimal})
    totals = dict(map(_total, total or ()))
    given = snapshots.Given(source, keys, table, query, totals, allow_rejects, exits)
    record: dict[str, object] = {"portfolio": portfolio, "date": date}
    with open_database(db) as database:
        if basis is not None:
            stored_basis(database, basis)  # A mistaken name is refused before anything is stored.
        if check:
            with at_work("Checking", ending="."):
                controls = snapshots.check_extract(database, given, date)
            tell("Checked only: nothing is stored.")
            print_record(record | _account(controls), form)
            return
        with at_work("Loading", ending="."):
            loaded = snapshots.store_extract(database, given, date, portfolio)
        saved = loaded.saved
        if not saved.is_new:
            tell(f"Nothing has changed: this is {loaded.snapshot}.")
        record |= {"snapshot_id": saved.id, "version": saved.version, "new": saved.is_new}
        print_record(record | _account(loaded.controls), form)
        with at_work("Comparing"):
            comparison = snapshots.comparison(database, None, date, portfolio, basis, exits)
    if comparison is not None:
        with redirect_stdout(sys.stdout if form is Format.TABLE else sys.stderr):
            print()
            _print_comparison(comparison, FINDINGS_SHOWN)


@app.command()
def generate(
    count: Annotated[int, typer.Argument(metavar="N", help="How many policies.")],
    date: DateOption,
    output: Annotated[Path, typer.Option("--output", "-o", help=".csv, .parquet or .xlsx")],
    seed: Annotated[int, typer.Option(help="The same seed gives the same policies.")] = 1,
    product: Annotated[
        list[str] | None,
        _text("--product", "NAME", "Repeat it for several. Default: those stored, or the demo's."),
    ] = None,
    db: DatabaseOption = None,
    form: FormatOption = Format.TABLE,
) -> None:
    """Write a synthetic portfolio, of the stored products and in the newest basis's states."""
    from valuation.api.synthetic import write_policies
    from valuation.cli.output import at_work, print_record

    with at_work("Generating"):
        written = write_policies(db, count, date, seed, product or (), output)
    record = {"file": str(output), "policies": written, "date": date, "seed": seed}
    print_record(record | {"data": "synthetic"}, form)


@app.command("list")
def list_(db: DatabaseOption = None, form: FormatOption = Format.TABLE) -> None:
    """List the stored snapshots."""
    from valuation.api.databases import open_database
    from valuation.api.snapshots import list_snapshots
    from valuation.cli.output import print_frame

    with open_database(db) as database:
        print_frame(list_snapshots(database), form)


@app.command()
def compare(
    date: DateOption,
    against: Annotated[
        datetime.date | None,
        typer.Option(
            "--from",
            "--against",
            parser=parse_date,
            metavar="YYYY-MM-DD",
            help="The opening snapshot's date. Default: the last before.",
        ),
    ] = None,
    portfolio: PortfolioOption = PORTFOLIO,
    basis: BasisOption = None,
    exits: ExitsOption = None,
    findings: Annotated[
        bool, typer.Option("--findings", help="Print only the policies to look into.")
    ] = False,
    db: DatabaseOption = None,
    form: FormatOption = Format.TABLE,
) -> None:
    """Reconcile a snapshot with an earlier one, and list the changes to look into."""
    from valuation.api import snapshots
    from valuation.api.databases import open_database
    from valuation.cli.output import at_work, print_frame, print_json_with

    with open_database(db) as database, at_work("Comparing"):
        comparison = snapshots.comparison(database, against, date, portfolio, basis, exits)
    if comparison is None:
        problem = f"portfolio '{portfolio}' has no snapshot before {date}"
        raise InputError.of(problem, "Load an earlier one")
    result = comparison.reconciliation
    if findings or form is Format.CSV:
        print_frame(result.findings if findings else result.by_state, form)
    elif form is Format.JSON:
        dates = {"from": comparison.opening.date, "to": comparison.closing.date}
        tables = {"by_state": result.by_state, "lives": result.lives, "gone": result.gone}
        record = {name: rows.to_dicts() for name, rows in tables.items()}
        print_json_with({**dates, **record}, "findings", [result.findings])
    else:
        _print_comparison(comparison, 10 * FINDINGS_SHOWN)


def _with_flags(mapping: Path | None, flags: dict[str, object]) -> dict[str, object]:
    """The mapping's keys, with the flags that were given in their place."""
    from valuation.api.arguments import mapping_of

    settings = mapping_of(mapping).model_dump(exclude_defaults=True)
    return settings | {key: value for key, value in flags.items() if value}


def _total(given: str) -> tuple[str, float]:
    from valuation.api.snapshots import lone_number

    name, _, value = given.rpartition("=")
    if not name or (amount := lone_number(value)) is None:
        raise InputError.of(
            "this is not a control total, or its mark could be for decimals or for thousands",
            "Write it as premium=1234.56, or policies=1000",
            key="--total",
            value=given,
        )
    return name, amount


def _account(controls: "Controls") -> dict[str, object]:
    counts = {"policies": controls.accepted, "lives": controls.lives, "rows_read": controls.read}
    counts |= {name: getattr(controls, name) for name in ("accepted", "rejected", "not_data")}
    return {**counts, **{f"total_{name}": total for name, total in controls.totals.items()}}


def _print_comparison(comparison: "Comparison", most: int) -> None:
    """The movement by state, and up to `most` findings of each kind."""
    import polars as pl

    from valuation.analysis.change.reconciliation import VANISHED
    from valuation.cli.output import print_frame

    states, findings = comparison.reconciliation.by_state, comparison.reconciliation.findings
    tables = {f"From {comparison.opening} to {comparison.closing}": states}
    if not (lives := comparison.reconciliation.lives).equals(states):
        tables["The same in lives, with each policy number counted once"] = lives
    for title, table in tables.items():
        total = table.sum().with_columns(state=pl.lit("total"))
        print_frame(pl.concat([table, total]), Format.TABLE, title)
    gone = comparison.reconciliation.gone
    if gone.filter(pl.col("cause") != VANISHED).height:
        print(f"Lives that have gone: {', '.join(f'{n:,} {cause}' for cause, n in gone.rows())}.")
    if comparison.basis is not None:
        print(f"Moves are judged by the basis {comparison.basis}.")
    if findings.is_empty():
        print("Nothing to look into.")
        return
    counts = findings.group_by("finding", maintain_order=True).len().rows()
    summary = ", ".join(f"{count:,} {finding}" for finding, count in counts)
    shown = findings.group_by("finding", maintain_order=True).head(most)
    print_frame(shown, Format.TABLE, f"To look into: {summary}")
    if shown.height < findings.height:
        print(
            f"For them all: valuation policies compare --date {comparison.closing.date} --findings"
        )
