"""`valuation risk`."""

from dataclasses import asdict
from typing import Annotated

import typer

from valuation.cli.flow_options import ClusterOption, WorkersOption, at_work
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
    from valuation.analysis.stress.cover_risk import BoundedRisk
    from valuation.analysis.stress.risk import Risk
    from valuation.cli.output import print_frame, print_record, warn
    from valuation.close.explaining import run_risk, run_risk_by_policy
    from valuation.store.database import open_database

    if by_policy and policy is not None:
        raise InputError.of("--policy and --by-policy do not go together", "Give one of them")
    with open_database(db) as database, at_work("Measuring", workers, cluster) as pool:
        found = (
            run_risk_by_policy(database, run, pool)
            if by_policy
            else run_risk(database, run, policy, pool)
        )
    if isinstance(found, BoundedRisk):
        warn(found.warning)
    if isinstance(found, Risk):
        named = {"run_id": run} if policy is None else {"run_id": run, "policy_id": policy}
        print_record(named | asdict(found), form)
    else:
        print_frame(found, form)
