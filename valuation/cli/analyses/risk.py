"""`valuation risk`."""

from contextlib import ExitStack
from dataclasses import asdict
from typing import Annotated

import typer

from valuation.cli.flow_options import ClusterOption, WorkersOption
from valuation.cli.options import DatabaseOption, Format, FormatOption, RunOption
from valuation.errors import InputError


def risk(
    run: RunOption,
    policy: Annotated[str | None, typer.Option(help="One policy's id. Default: them all.")] = None,
    by_policy: Annotated[bool, typer.Option("--by-policy", help="A row for each policy.")] = False,
    workers: WorkersOption = None,
    cluster: ClusterOption = None,
    db: DatabaseOption = None,
    form: FormatOption = Format.TABLE,
) -> None:
    """Give the standard deviation and skewness of the present value, for independent lives."""
    from valuation.api.analyses import risks_in_chunks, run_risk
    from valuation.api.databases import open_database
    from valuation.cli.output import at_work, print_chunks, print_record

    if by_policy and policy is not None:
        raise InputError.of("--policy and --by-policy do not go together", "Give one of them")
    with open_database(db) as database, ExitStack() as held:
        if by_policy:
            with at_work("Measuring"):
                chunks = held.enter_context(risks_in_chunks(database, run, workers, cluster))
            print_chunks(chunks, form)
            return
        with at_work("Measuring"):
            found = run_risk(database, run, policy, workers=workers, cluster=cluster)
    named = {"run_id": run} if policy is None else {"run_id": run, "policy_id": policy}
    print_record(named | asdict(found), form)
