"""From the reserve to the booked provision: beside a stored run, or with no database."""

import datetime
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

import polars as pl
from pydantic import JsonValue

from valuation.analysis.change.backtest import Backtest
from valuation.analysis.provisions.totals import (
    Provision,
    provide_for,
    provision_of,
    with_names_of,
)
from valuation.api.arguments import File, as_file, by_name, path_of
from valuation.api.notices import log_decisions, warn_of
from valuation.api.policy_frames import checked
from valuation.api.pools import pool_for
from valuation.close import backtesting, booking, provisioning
from valuation.close.booking import with_run as with_run
from valuation.close.provisioning import BookedProvision as BookedProvision
from valuation.close.provisioning import provision_as_stored as provision_as_stored
from valuation.engine.reserves import value_policies
from valuation.errors import InputError
from valuation.intake.basis.trail import Trail
from valuation.intake.settings.provision_rules import build_rules, read_rules
from valuation.model.basis import Basis
from valuation.model.defaults import PURPOSE
from valuation.model.product import Product
from valuation.model.provision import ProvisionRules
from valuation.reports.export import export_rows
from valuation.store.analysis_kinds import Kind
from valuation.store.database import Database
from valuation.store.provisions import definition_of
from valuation.store.runs import finished_run

__all__ = ["backtest_ibnr", "journal", "provision", "provision_by_policy", "provision_run"]

#: A rules file, or its keys, in which `pending` may be a frame.
Rules = File | Mapping[str, object]


@dataclass(frozen=True, eq=False)
class ProvisionOfPolicies(Provision):
    """`policies` has each one's part, in the order given."""

    policies: pl.DataFrame


def provision(
    policies: pl.DataFrame,
    products: Product | Iterable[Product],
    basis: Basis,
    date: datetime.date,
    rules: Rules,
    *,
    purpose: str = PURPOSE,
    other_basis: Basis | None = None,
) -> ProvisionOfPolicies:
    """The `items` to book by product, with their `gross`, `ceded` and `net`; and by `policies`.

    Rules that have `at_least` need the `other_basis`, on which that purpose is valued.
    """
    named = by_name(products)
    read = with_names_of(_rules(rules, date), named)
    if (read.at_least is None) != (other_basis is None):
        problem = "at_least and other_basis go together"
        raise InputError.of(problem, "Give both, or neither", key="at_least")
    other = None
    if read.at_least is not None and other_basis is not None:
        other = value_policies(checked(policies, read.at_least), named, other_basis, date)
    policies = checked(policies, purpose)
    values = value_policies(policies, named, basis, date)
    by_policy, tally = provide_for(policies, values, named, basis, date, read, other)
    found = provision_of([tally], read)
    warn_of(found.warnings)
    return ProvisionOfPolicies(found.items, found.warnings, by_policy)


def provision_run(
    database: Database,
    run_id: int,
    rules: Rules,
    *,
    at_least_run: int | None = None,
    workers: int | None = None,
    cluster: str | None = None,
) -> BookedProvision:
    """Store and return a run's provision: its `items`, and their `gross`, `ceded` and `net`.

    `at_least_run` is the run for the rules' `at_least`, if not the latest of that purpose.
    """
    with pool_for(workers, cluster) as pool:
        if isinstance(rules, Mapping):
            read = _rules(rules, finished_run(database, run_id).date)
            found = provisioning.provision_run(database, run_id, read, pool, at_least_run)
        else:
            what = database, run_id, Path(rules), pool, at_least_run
            found = provisioning.provision_from_file(*what, log_decisions)
    warn_of(found.warnings)
    return found


def provision_by_policy(
    database: Database, run_id: int, *, workers: int | None = None, cluster: str | None = None
) -> pl.DataFrame:
    """Each policy's part of a run's stored provision, and what `binds`, in the snapshot's order."""
    with pool_for(workers, cluster) as pool:
        return pl.concat(provisioning.booked_policies(database, run_id, pool))


def write_provision_by_policy(
    database: Database, run_id: int, path: Path, workers: int | None, cluster: str | None
) -> int:
    """Write the rows of `provision_by_policy` part by part. Gives their number."""
    with pool_for(workers, cluster) as pool:
        return export_rows(provisioning.booked_policies(database, run_id, pool), path)


def journal(
    database: Database,
    run_id: int,
    path: File | None = None,
    *,
    from_run_id: int | None = None,
    language: str = "en",
) -> pl.DataFrame:
    """Store and return the entries from the last official provision to a run's.

    They are also written to any `path`. `from_run_id` starts from that run's provision instead.
    """
    found = booking.store_journal(database, run_id, path_of(path), from_run_id, language)
    warn_of(found.warnings)
    return with_run(found.rows, run_id)


def journal_terms(database: Database, run_id: int) -> Mapping[str, JsonValue] | None:
    """What a run's stored journal starts from, if it has one."""
    return definition_of(database, Kind.JOURNAL, run_id)


def _rules(rules: Rules, date: datetime.date) -> ProvisionRules:
    if not isinstance(rules, Mapping):
        return read_rules(Path(rules), date, log_decisions)
    claims = rules.get("pending")
    if not isinstance(claims, pl.DataFrame):
        return build_rules(rules, Trail(Path()), date, log_decisions)
    with as_file(claims, "pending") as file:
        trail = Trail(Path(), {"pending": Path(file)})
        return build_rules({**rules, "pending": "pending"}, trail, date, log_decisions)


def backtest_ibnr(database: Database, from_run_id: int, to_run_id: int) -> Backtest:
    """A run's IBNR against the late `claims` that had emerged by a later run, `by_product`."""
    found = backtesting.backtest_ibnr(database, from_run_id, to_run_id)
    warn_of(found.warnings)
    return found
