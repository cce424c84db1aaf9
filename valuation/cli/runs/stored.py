"""`valuation runs`: find, check, sign and remove stored runs."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from datetime import date
from typing import TYPE_CHECKING, Annotated

import typer

from valuation.cli.flow_options import ClusterOption, WorkersOption
from valuation.cli.options import DatabaseOption, Format, FormatOption, parse_date

if TYPE_CHECKING:
    import polars as pl

    from valuation.api.databases import Database
    from valuation.api.runs import Run

app = typer.Typer(help="Find, check, sign and remove stored runs.", no_args_is_help=True)

RunArgument = Annotated[int, typer.Argument(metavar="RUN", help="A run's id, as in `runs list`.")]
LISTED = (
    *("run_id", "valuation_date", "portfolio", "purpose", "version", "status", "official"),
    *("policies", "rejected", "reserve", "basis", "prepared_by", "approved_by"),
)
POLICIES_SHOWN = 20


def print_run(database: "Database", run: "Run", form: Format) -> None:
    """Print a run with its inputs and its totals by product and state."""
    from valuation.api.runs import pinned_inputs, run_summary, run_totals
    from valuation.cli.output import print_frame, print_record

    summary = run_summary(database, run)
    totals = run_totals(database, run.id, every_figure=form is not Format.TABLE)
    if form is not Format.TABLE:
        print_record(summary | ({"totals": totals.to_dicts()} if form is Format.JSON else {}), form)
        return
    lines = {
        name: value for name, value in summary.items() if not isinstance(value, dict | list | None)
    }
    print_record(lines | pinned_inputs(database, run), form)
    if totals.height:
        print_frame(totals, form)


@app.command("list")
def list_runs(
    on: Annotated[
        date | None,
        typer.Option("--date", parser=parse_date, metavar="YYYY-MM-DD", help="Only this date."),
    ] = None,
    portfolio: Annotated[str | None, typer.Option(help="Only this portfolio.")] = None,
    purpose: Annotated[str | None, typer.Option(help="Only this purpose.")] = None,
    form: FormatOption = Format.TABLE,
    db: DatabaseOption = None,
) -> None:
    """List the runs, oldest first."""
    from valuation.api.databases import read_view
    from valuation.cli.output import print_frame

    filters = {"valuation_date": on, "portfolio": portfolio, "purpose": purpose}
    with _opened(db) as database:
        found = read_view(
            database, "bi_runs", **{k: v for k, v in filters.items() if v is not None}
        )
    print_frame(_in_brief(found) if form is Format.TABLE else found, form)


@app.command()
def show(
    run_id: Annotated[
        int | None, typer.Argument(metavar="[RUN]", help="A run's id. Default: the latest.")
    ] = None,
    form: FormatOption = Format.TABLE,
    db: DatabaseOption = None,
) -> None:
    """Show a run's inputs, warnings and totals."""
    from valuation.api.runs import repeat_warnings, run_numbered

    with _opened(db) as database:
        run = run_numbered(database, run_id)
        repeat_warnings(database, run)
        print_run(database, run, form)


@app.command()
def approve(
    run_id: RunArgument,
    by: Annotated[str, typer.Option(metavar="NAME", help="Who approves.")],
    four_eyes: Annotated[
        bool,
        typer.Option(
            "--four-eyes",
            envvar="VALUATION_FOUR_EYES",
            help="Require someone other than the preparer, and a reason for a restatement.",
        ),
    ] = False,
    form: FormatOption = Format.TABLE,
    db: DatabaseOption = None,
) -> None:
    """Sign a run off, with the analyses beside it, as the official one for good.

    Approve it again to sign the analyses that are stored later.
    """
    from valuation.api.runs import approve_run, repeat_warnings

    with _opened(db) as database:
        run = approve_run(database, run_id, by, four_eyes=four_eyes)
        repeat_warnings(database, run)
        print_run(database, run, form)


@app.command()
def approvals(form: FormatOption = Format.TABLE, db: DatabaseOption = None) -> None:
    """List each approval, with the digest of the figures that it covers."""
    from valuation.api.databases import read_view
    from valuation.cli.output import print_frame
    from valuation.reports.standing import SHORT_DIGEST

    with _opened(db) as database:
        found = read_view(database, "bi_approvals")
    if form is Format.TABLE:
        short = found["digest"].str.head(SHORT_DIGEST)
        found = found.with_columns(short).drop("portfolio", "purpose", "version")
    print_frame(found, form)


@app.command()
def controls(
    run_id: RunArgument,
    claims: Annotated[
        bool, typer.Option("--claims", help="List the claims that contradict their cover.")
    ] = False,
    form: FormatOption = Format.TABLE,
    db: DatabaseOption = None,
) -> None:
    """Show the controls of the close that made a run."""
    from valuation.api.checks import check_claims
    from valuation.api.runs import rows_of_run
    from valuation.cli.output import print_frame, tell

    with _opened(db) as database:
        if claims:
            print_frame(check_claims(database, run_id), form)
            return
        found = rows_of_run(database, "bi_controls", run_id)
    print_frame(found.drop("run_id", "sort_order"), form)
    if found.is_empty():
        tell(f"Run {run_id} has no controls: `valuation close` stores them.")


@app.command()
def warnings(
    run_id: RunArgument, form: FormatOption = Format.TABLE, db: DatabaseOption = None
) -> None:
    """List the warnings of a run and its analyses, the new ones first."""
    from valuation.api.runs import rows_of_run
    from valuation.cli.output import print_frame

    with _opened(db) as database:
        found = rows_of_run(database, "bi_warnings", run_id)
    brief = found.select("code", "is_new", "count", "amount", "message")
    print_frame(brief if form is Format.TABLE else found, form)


@app.command()
def reproduce(
    run_id: RunArgument,
    form: FormatOption = Format.TABLE,
    workers: WorkersOption = None,
    cluster: ClusterOption = None,
    db: DatabaseOption = None,
) -> None:
    """Recompute a run and its provision from the pinned inputs. Exit with 1 if any differs.

    The same engine must agree to a billionth, and another within the promised accuracy.
    """
    from valuation.api.checks import reproduce_run
    from valuation.cli.output import at_work, print_frame, print_json_with, print_record, tell

    with _opened(db) as database, at_work("Reproducing"):
        found = reproduce_run(database, run_id, workers=workers, cluster=cluster)
    differing = found.differences.height
    record = {
        "run_id": run_id,
        "reproduced": found.reproduced,
        "policies": found.policies,
        "differing": differing,
        "differing_totals": found.totals.height,
        "largest_difference": found.largest_difference,
        "code_then": found.run.code_version,
        "code_now": found.code_version,
        "same_engine": found.same_engine,
        "compared_within": "a billionth" if found.same_engine else "the promised accuracy",
        "largest_policy_id": found.largest_policy_id,
        "largest_share_of_limit": found.largest_share,
    }
    if found.digest_holds is not None:
        record["digest_holds"] = found.digest_holds
    if found.provision is not None:
        record["differing_provision_items"] = found.provision.height
    if form is Format.JSON:
        print_json_with(record, "differences", [found.differences])
    else:
        print_record(record, form)
    if form is Format.TABLE and not found.reproduced:
        others = found.totals if found.provision is None else found.provision
        print_frame(found.differences.head(POLICIES_SHOWN) if differing else others, form)
    for finding in found.findings:
        tell(finding)
    if not found.reproduced:
        raise typer.Exit(1)


@app.command()
def diff(
    from_run: Annotated[int, typer.Argument(metavar="FROM_RUN")],
    to_run: Annotated[int, typer.Argument(metavar="TO_RUN")],
    form: FormatOption = Format.TABLE,
    db: DatabaseOption = None,
) -> None:
    """Show how two runs differ: in inputs, totals and policies. CSV lists every such policy."""
    import polars as pl

    from valuation.api.checks import streamed_difference
    from valuation.cli.output import print_csv, print_frame, print_json_with, print_record

    with _opened(db) as database, streamed_difference(database, from_run, to_run) as streamed:
        found, counts, policies = streamed
        record = {
            "from_run_id": from_run,
            "to_run_id": to_run,
            **found.totals.select("reserve_from", "reserve_to", "change").sum().row(0, named=True),
            **{kind: counts[kind] for kind in ("added", "removed", "changed")},
        }
        if form is Format.CSV:
            print_csv(policies)
            return
        if form is Format.JSON:
            details = {"inputs": list(map(asdict, found.inputs)), "totals": found.totals.to_dicts()}
            print_json_with(record | details, "policies", policies)
            return
        largest = found.policies
        while largest.height < POLICIES_SHOWN and (chunk := next(policies, None)) is not None:
            largest = pl.concat([largest, chunk])
    inputs = {c.input: f"{c.before or 'none'} -> {c.after or 'none'}" for c in found.inputs}
    print_record(record | (inputs or {"inputs": "the same"}), form)
    print_frame(found.totals, form)
    if largest.height:
        print_frame(largest.head(POLICIES_SHOWN), form, "Largest changes")


@app.command()
def prune(
    run_ids: Annotated[
        list[int] | None, typer.Argument(metavar="[RUN]...", help="Default: all that may go.")
    ] = None,
    before: Annotated[
        date | None,
        typer.Option(parser=parse_date, metavar="YYYY-MM-DD", help="Only earlier valuation dates."),
    ] = None,
    keep: Annotated[
        int, typer.Option(min=0, help="Spare this many latest versions of each date and purpose.")
    ] = 0,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="List them; remove nothing.")] = False,
    yes: Annotated[bool, typer.Option("--yes", "-y", help="Do not ask, at a terminal.")] = False,
    form: FormatOption = Format.TABLE,
    db: DatabaseOption = None,
) -> None:
    """Remove failed and unapproved runs. Approved runs, inputs and the log stay."""
    from valuation.api.databases import read_view
    from valuation.api.runs import prunable_runs, prune_runs
    from valuation.cli.output import print_frame, tell

    if run_ids and (before or keep):
        raise typer.BadParameter("name the runs, or choose them by --before and --keep; not both.")
    with _opened(db) as database:
        chosen = run_ids or prunable_runs(database, before=before, keep=keep)
        listed = read_view(database, "bi_runs").select(LISTED)
        if chosen and not (dry_run or yes) and sys.stdin.isatty():
            typer.confirm(f"Remove runs {', '.join(map(str, chosen))}?", abort=True, err=True)
        prune_runs(database, chosen, dry_run=dry_run)
    listed = listed.filter(listed["run_id"].is_in(chosen))
    print_frame(_in_brief(listed) if form is Format.TABLE else listed, form)
    tell(f"Runs {'that would be ' * dry_run}removed: {len(set(chosen))}.")


@app.command()
def log(form: FormatOption = Format.TABLE, db: DatabaseOption = None) -> None:
    """Show the log of loads, runs and approvals."""
    from valuation.api.databases import read_view
    from valuation.cli.output import print_frame

    with _opened(db) as database:
        print_frame(read_view(database, "bi_log"), form)


def _in_brief(runs: "pl.DataFrame") -> "pl.DataFrame":
    """What fits a terminal. `runs show` has the rest."""
    import polars as pl

    replaced = (pl.col("status") == "approved") & ~pl.col("official")
    status = pl.when(replaced).then(pl.lit("superseded")).otherwise("status")
    idle = ["official", "basis", "prepared_by", *["rejected"] * (not runs["rejected"].sum())]
    return runs.select(LISTED).with_columns(status=status).drop(idle)


@contextmanager
def _opened(db: str | None) -> Iterator["Database"]:
    """The database with its runs tidied, for a command whose notices are printed."""
    from valuation.api.databases import open_database, tidy_runs
    from valuation.cli.output import notices_printed

    with open_database(db) as database, notices_printed():
        tidy_runs(database)
        yield database
