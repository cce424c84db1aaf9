"""`valuation demo`: a whole period-end on the built-in example."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from valuation.cli.flow_options import through_prefect
from valuation.cli.operate.quoting import quoted
from valuation.cli.options import DatabaseOption, Format, FormatOption
from valuation.errors import InputError

if TYPE_CHECKING:
    from valuation.api.databases import Database
    from valuation.api.demo import Demo, Figures

RUNOFF_YEARS = (0, 1, 5, 10, 20, 30, 40)
SCENARIOS_SHOWN = 8


def demo(
    policies: Annotated[
        int, typer.Option(min=100, metavar="N", help="How many synthetic policies.")
    ] = 100_000,
    folder: Annotated[
        Path, typer.Option(metavar="PATH", help="Where its files and its report go.")
    ] = Path("valuation-demo"),
    flow: Annotated[bool, typer.Option(help="Go through Prefect.")] = True,
    form: FormatOption = Format.TABLE,
    db: DatabaseOption = None,
) -> None:
    """Close two quarters of a synthetic portfolio, from the published tables to the journal."""
    from valuation.api.databases import open_database
    from valuation.api.demo import figures_of, lay_out, run_demo
    from valuation.cli.output import notices_printed
    from valuation.engine.precompile import compile_engine

    db = _safe_database(db, folder)
    lay_out(folder)
    if flow:
        # The server keeps the whole log. The terminal gets the steps, and what goes wrong.
        os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "WARNING")
    server = through_prefect(db, meanwhile=compile_engine) if flow else None
    with open_database(db) as database:
        with notices_printed():
            done = run_demo(database, folder, policies, server)
        if form is not Format.TABLE:
            _print_record(database, done, form)
            return
        figures = figures_of(database, done)
        _print_results(done, figures)
        _print_booked(database, done, figures)
        _print_next_steps(database, done, figures.policy_id, folder, db)


def _safe_database(db: str | None, folder: Path) -> str | None:
    """The database asked for, unless the demonstration would supersede a user's product there."""
    from valuation.api.databases import open_database
    from valuation.api.demo import products_at_risk
    from valuation.cli.output import tell

    with open_database(db) as database:
        at_risk = ", ".join(products_at_risk(database, folder))
    if not at_risk:
        return db
    problem = f"{database.location} has products of your own that the demo also names: {at_risk}"
    if db or os.environ.get("VALUATION_DB"):
        raise InputError.of(problem, "Give the demo another database, such as --db demo.db")
    apart = str(folder / "demo.db")
    tell(f"{problem}. The demo uses {apart}.")
    return apart


def _print_record(database: "Database", done: "Demo", form: Format) -> None:
    from valuation.api.runs import run_summary
    from valuation.cli.output import print_record

    report = next((str(path.resolve()) for path in reversed(done.closing.reports)), None)
    summary = run_summary(database, done.closing.run)
    print_record(summary | {"from_run_id": done.opening.run.id, "report": report}, form)


def _print_results(done: "Demo", figures: "Figures") -> None:
    import polars as pl

    from valuation.cli.output import print_frame

    reserves = []
    for run, stored in zip((done.opening.run, done.closing.run), figures.totals, strict=True):
        totals = stored.drop("in_force")
        total = totals.select(pl.lit("total").alias("product"), pl.selectors.numeric().sum())
        title = f"Reserves of the synthetic portfolio at {run.date} (run {run.id})"
        print_frame(pl.concat([totals, total], how="diagonal"), Format.TABLE, title)
        reserves.append(total.select(step=pl.lit(f"reserve at {run.date}"), amount="reserve"))

    steps = figures.steps.group_by("step", maintain_order=True)
    moved = steps.agg(pl.sum("amount")).filter(pl.col("amount").abs() >= 0.005)
    print_frame(pl.concat([reserves[0], moved, reserves[1]]), Format.TABLE, "Movement")

    changes = figures.scenarios.group_by("scenario").agg(pl.sum("reserve", "change"))
    largest = changes.sort(-pl.col("change").abs(), "scenario").head(SCENARIOS_SHOWN)
    print_frame(largest, Format.TABLE, "Largest sensitivities")

    living = pl.col("policies").filter(pl.col("state") != "dead").sum().round().cast(pl.Int64)
    years = figures.runoff.group_by("period_end")
    runoff = years.agg(living, pl.sum("premiums", "benefits", "reserve")).sort("period_end")
    shown = runoff.filter(pl.int_range(pl.len()).is_in(RUNOFF_YEARS))
    print_frame(shown, Format.TABLE, "Run-off: some of its years")


def _print_booked(database: "Database", done: "Demo", figures: "Figures") -> None:
    """A folder from an earlier release has a close file with no provision."""
    from valuation.api.provisions import journal_terms, provision_as_stored
    from valuation.cli.provision_tables import print_journal, print_provision

    run = done.closing.run.id
    if (definition := journal_terms(database, run)) is not None:
        print_provision(provision_as_stored(database, run), run)
        print_journal(figures.journal, run, definition)


def _print_next_steps(
    database: "Database", done: "Demo", policy: str, folder: Path, db: str | None
) -> None:
    run = done.closing.run
    basis = run.bases[0].name
    exits = quoted((folder / f"synthetic-exits-{run.date}.csv").as_posix())
    commands = [
        "runs list",
        f"explain {policy} --run {run.id}",
        f"experience {done.opening.run.id} {run.id} --exits {exits}",
        f"price --basis {basis} --product renta --sex female --age 55 --annuity 12000",
        f"stress --run {run.id} --scenarios solvency2",
        f"run --date {run.date} --basis {basis} --portfolio {run.portfolio}",
        f"export bi_reserves -o {quoted((folder / 'reserves.csv').as_posix())}",
    ]
    where = "" if db is None else f" --db {quoted(database.location)}"
    print(f"The basis, the products and the close file are in {folder}. Try next:\n")
    for command in commands:
        print(f"  valuation {command}{where}")
    for report in done.closing.reports[-1:]:
        print(f"\nThe report: {report.resolve()}")
