"""What the commands that can go through Prefect or Dask share."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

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


def wants_flow(flow: bool | None) -> bool:
    """What the option says, or else whether a Prefect server is configured."""
    from valuation.flows.server import configured_server

    return configured_server() is not None if flow is None else flow


@contextmanager
def through_prefect(db: str | None, **settings: Any) -> Iterator[str]:
    """The address of a server for flows, which is started with these `settings` if need be."""
    from valuation.cli.output import tell
    from valuation.flows.server import configured_server, prefect_server

    # Flows get their database by the environment, since Prefect stores parameters in clear.
    if db is not None:
        os.environ["VALUATION_DB"] = db
    if configured_server() is None:
        tell("Starting a Prefect server on this machine. The first start takes longest.")
    with prefect_server(**settings) as address:
        yield address
