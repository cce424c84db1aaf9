"""What the commands that can go through Prefect or Dask share."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from valuation.analysis.parts import Pool

WorkersOption = Annotated[
    int | None, typer.Option(min=1, metavar="N", help="Work on N local Dask workers.")
]
ClusterOption = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Work on an existing Dask cluster.")
]
FlowOption = Annotated[
    bool | None,
    typer.Option(
        "--flow/--no-flow",
        help="Go through Prefect, on a temporary server if need be. "
        "Default: only if a server is configured.",
    ),
]
CloseArgument = Annotated[Path, typer.Argument(metavar="[FILE]", help="The close file (TOML).")]
CLOSE_FILE = Path("close.toml")


@contextmanager
def at_work(doing: str, workers: int | None, cluster: str | None) -> Iterator["Pool"]:
    """The workers that the options ask for, or else this process, with a bar of progress."""
    from valuation.cli.output import progress_bar
    from valuation.close.workers import pool_of, workers_of

    with progress_bar(doing) as progress, pool_of(workers_of(workers, cluster), progress) as pool:
        yield pool


def wants_flow(flow: bool | None) -> bool:
    """What the option says, or else whether a Prefect server is configured."""
    from valuation.flows.server import configured_server

    return configured_server() is not None if flow is None else flow


def ready_for_flows(db: str | None) -> None:
    """Give flows their database by the environment, since Prefect stores parameters in clear."""
    from valuation.cli.output import tell
    from valuation.flows.server import configured_server

    if db is not None:
        os.environ["VALUATION_DB"] = db
    if configured_server() is None:
        tell("Starting a Prefect server on this machine. The first start takes longest.")
