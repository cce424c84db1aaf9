"""The `valuation` command: its subcommands, and what a failure looks like."""

import atexit
import gc
import io
import os
import sys
from importlib.metadata import version
from typing import Annotated, NoReturn

import typer

from valuation.cli.analyses import (
    backtest,
    duration,
    experience,
    export,
    movement,
    project,
    provision,
    report,
    risk,
    stress,
    templates,
)
from valuation.cli.fit import commands as fit
from valuation.cli.help_groups import ByTask
from valuation.cli.inputs import basis, policies, product, simulate
from valuation.cli.operate import close, dashboard, demo, serve, verify
from valuation.cli.operate import db as db_commands
from valuation.cli.operate.compile import compile_now
from valuation.cli.options import DatabaseOption
from valuation.cli.price import command as price
from valuation.cli.runs import explain, run
from valuation.cli.runs import stored as runs
from valuation.errors import InputError
from valuation.store.failures import DatabaseError

# What Typer exits with after Ctrl-C.
INTERRUPTED = 130

app = typer.Typer(
    cls=ByTask,
    help="Reserving for long-term-care insurance.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.command()(demo.demo)
app.add_typer(basis.app, name="basis", cls=ByTask)
app.add_typer(product.app, name="product", cls=ByTask)
app.add_typer(fit.app, name="fit", cls=ByTask)
app.command()(verify.verify)
app.add_typer(policies.app, name="policies", cls=ByTask)
app.command()(run.run)
app.command()(provision.provision)
app.command()(provision.journal)
app.command()(price.price)
app.command()(explain.explain)
app.command()(risk.risk)
app.command()(project.project)
app.command()(stress.stress)
app.command()(templates.templates)
app.command()(duration.duration)
app.command()(movement.movement)
app.command()(experience.experience)
app.command()(backtest.backtest)
app.command()(report.report)
policies.app.command()(simulate.simulate)
app.add_typer(runs.app, name="runs", cls=ByTask)
app.command()(export.export)
app.command()(close.close)
app.command()(serve.serve)
app.command()(dashboard.dashboard)
app.add_typer(db_commands.app, name="db", cls=ByTask)
app.command(name="compile")(compile_now)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(version("ltc-valuation"))
        raise typer.Exit


@app.callback()
def _before_any_command(
    db: DatabaseOption = None,
    _version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, help="Print the version and exit."),
    ] = False,
) -> None:
    if db is not None:
        os.environ["VALUATION_DB"] = db


def main() -> None:
    """Run the command line. Exit with 0 when done, 2 for bad input and 1 for anything else."""
    # Collecting garbage during imports and at exit would take a quarter of a short run's time.
    gc.set_threshold(500_000)
    atexit.register(gc.freeze)
    # A code page, as on Windows, may lack a letter of the user's own text.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="valuation")
    except InputError as error:
        _fail(2, str(error))
    except DatabaseError as error:
        _fail(1, str(error))
    except OSError as error:
        place = "" if error.filename is None else f"{error.filename}: "
        _fail(1, f"{place}{error.strerror or error}.")
    except SystemExit as stopped:
        if stopped.code == INTERRUPTED:
            _fail(1, "interrupted. Nothing is half stored.")
        raise


def _fail(code: int, message: str) -> NoReturn:
    print(f"Error: {message}", file=sys.stderr)
    sys.exit(code)
