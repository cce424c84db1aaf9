"""The work that is kept in a database."""

import datetime
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path

import polars as pl

from valuation.analysis.change.experience import Experience
from valuation.analysis.change.movement import Movement
from valuation.analysis.change.reconciliation import Reconciliation
from valuation.analysis.change.study import Study
from valuation.analysis.explain.explanation import Explanation
from valuation.analysis.stress.cover_risk import BoundedRisk
from valuation.analysis.stress.duration import KEY_RATES, Durations
from valuation.analysis.stress.risk import Risk
from valuation.api.arguments import File, Keys, choice, mapping_of, several
from valuation.api.inputs import decisions_of
from valuation.api.notices import log_decisions, warn_of
from valuation.close import (
    analysing,
    analysing_change,
    comparing,
    durations,
    explaining,
    loading,
    reporting,
    studying,
    suggesting,
    templates,
)
from valuation.close import period as periods
from valuation.close.audit import diff_runs, reproduce_run
from valuation.close.claim_checks import check_claims
from valuation.close.exporting import export_view, write_explanation
from valuation.close.interest import run_interest
from valuation.close.planning import RunRequest
from valuation.close.simulating import simulate_run
from valuation.close.solvency import Settings
from valuation.close.workers import pool_of, run_on, workers_of
from valuation.intake.policies.exits import read_exits
from valuation.intake.settings.close_file import read_close
from valuation.intake.sources.sql import source_of
from valuation.model.basis import Basis
from valuation.model.defaults import PORTFOLIO, PURPOSE
from valuation.model.periods import Period
from valuation.model.product import Product
from valuation.model.warning_order import in_order
from valuation.store import backups
from valuation.store import database as databases
from valuation.store.bases import load_basis as stored_basis
from valuation.store.bases import save_basis
from valuation.store.database import Database
from valuation.store.exits import save_exits
from valuation.store.preparers import grant_preparer
from valuation.store.products import load_product as stored_product
from valuation.store.products import save_product
from valuation.store.readers import grant_reader
from valuation.store.runs import Run
from valuation.store.signoff import approve_run, prune_runs
from valuation.store.snapshots import find_snapshot
from valuation.store.versions import Saved
from valuation.store.views import read_view
from valuation.store.warning_index import earlier_warnings

__all__ = [
    "Database",
    "Run",
    "approve_run",
    "back_up",
    "check_claims",
    "close_period",
    "compare_experience",
    "compare_snapshots",
    "diff_runs",
    "explain_movement",
    "explain_reserve",
    "export_view",
    "grant_preparer",
    "grant_reader",
    "load_basis",
    "load_policies",
    "load_product",
    "open_database",
    "project_run",
    "prune_runs",
    "read_view",
    "reproduce_run",
    "run_duration",
    "run_risk",
    "run_risk_by_policy",
    "run_valuation",
    "simulate_run",
    "solvency_templates",
    "stored_basis",
    "stored_product",
    "stress_run",
    "suggest_basis",
    "write_explanation",
    "write_report",
]


def open_database(url: File | None = None, *, upgrade: bool = False) -> Database:
    """Open a URL or a SQLite file: by default VALUATION_DB, or else valuation.db.

    An empty database gets its schema. An older one is refused, unless `upgrade`.
    """
    address = None if url is None else str(url)
    if upgrade:
        from valuation.store import upgrades

        with Database(address) as older:
            upgrades.upgrade(older)
    return databases.open_database(address)


def back_up(database: Database, path: File | None = None) -> Path:
    """Copy the database to a new file, which by default is named after the time."""
    return backups.back_up(database, _path(path))


def load_basis(database: Database, basis: File | Basis) -> Saved:
    """Store a basis, or that of a file, as a version."""
    if isinstance(basis, Basis):
        return save_basis(database, basis)
    read, saved = loading.load_basis_file(database, Path(basis))
    log_decisions(decisions_of(read))
    warn_of(read.provenance.warnings)
    return saved


def load_product(database: Database, product: File | Product) -> Saved:
    """Store a product, or that of a file, as a version."""
    if isinstance(product, Product):
        return save_product(database, product)
    return loading.load_product_file(database, Path(product), log_decisions)[1]


def load_policies(
    database: Database,
    source: File,
    date: datetime.date,
    *,
    portfolio: str = PORTFOLIO,
    mapping: Keys = None,
    table: str | None = None,
    query: str | None = None,
    totals: Mapping[str, float] | None = None,
    allow_rejects: bool = False,
    exits: File | None = None,
) -> Saved:
    """Store the snapshot at `date`, from a file or from a URL's `table` or `query`.

    The `exits` of the period up to it are stored too, for later comparisons.
    """
    listed = None if exits is None else (read_exits(Path(exits)).frame, Path(exits).name)
    if isinstance(source, pl.DataFrame):
        raise TypeError("a snapshot records its source: write the frame to Parquet, and load that")
    controls, saved = loading.load_policy_file(
        database,
        source_of(str(source), table, query),
        date=date,
        portfolio=portfolio,
        mapping=mapping_of(mapping),
        allow_rejects=allow_rejects,
        totals=totals,
    )
    if listed is not None:
        save_exits(database, *listed, portfolio, date)
    log_decisions(controls.decisions)
    if controls.rejected:
        warn_of([f"Rows rejected, which will not be valued: {controls.rejected:,}. See bi_rejects"])
    return saved


def compare_snapshots(
    database: Database,
    from_date: datetime.date,
    to_date: datetime.date,
    *,
    portfolio: str = PORTFOLIO,
    basis: str | None = None,
    exits: File | None = None,
) -> Reconciliation:
    """The policies' movement `by_state`, and the `findings` to look into.

    Those that `exits` lists, or else the exits stored for the period, have not vanished.
    """
    opening, closing = (find_snapshot(database, on, portfolio) for on in (from_date, to_date))
    judge = comparing.judging_basis(database, basis)
    return comparing.compare_snapshots(
        database, opening, closing, judge, _path(exits)
    ).reconciliation


def run_valuation(
    database: Database,
    date: datetime.date,
    basis: str | None = None,
    *,
    portfolio: str = PORTFOLIO,
    purpose: str = PURPOSE,
    reason: str | None = None,
    by: str | None = None,
    workers: int | None = None,
    cluster: str | None = None,
    curve: File | None = None,
    curve_mapping: Keys = None,
    rate: float | None = None,
    max_rate: float | None = None,
) -> Run:
    """Value the current snapshot at `date` and store the next version, whole or not at all.

    A `curve` or a `rate` replaces the interest of every basis and every technical rate. `max_rate`
    caps flat rates, technical rates among them.
    """
    interest = run_interest(_path(curve), curve_mapping, rate, max_rate, log_decisions)
    request = RunRequest(date, basis, portfolio, purpose, reason, by, interest)
    run = run_on(workers_of(workers, cluster), database, request)
    warn_of(run.warnings)
    return run


def explain_reserve(
    database: Database, run_id: int, policy_id: str, *, period: str = "year"
) -> Explanation:
    """One policy's whole calculation, from the inputs that its run pinned.

    That of a policy with several covers has their sums, and each one's own in `covers`.
    """
    return explaining.explain_reserve(database, run_id, policy_id, choice(Period, period, "period"))


def project_run(
    database: Database,
    run_id: int,
    *,
    period: str = "year",
    group_by: str | Iterable[str] = (),
    entrants: File | None = None,
    entrant_years: int = 1,
    entrant_growth: float = 0.0,
    workers: int | None = None,
    cluster: str | None = None,
    band_years: int = 10,
) -> pl.DataFrame:
    """Store and return a run's run-off. `entrants` is a policy file of one year's new business.

    `group_by` names policy columns, or `issue_year`, `age` or `age_band`.
    """
    sales = None
    if entrants is not None:
        sales = analysing.Sales(Path(entrants), entrant_years, entrant_growth)
    elif (entrant_years, entrant_growth) != (1, 0):
        raise TypeError("entrant_years and entrant_growth go only with entrants")
    by = choice(Period, period, "period")
    with pool_of(workers_of(workers, cluster)) as pool:
        return analysing.project_run(
            database, run_id, by, several(group_by), sales, pool, band_years
        )


def stress_run(
    database: Database,
    run_id: int,
    scenarios: str | Path,
    *,
    fixed: Collection[str] = (),
    taper: float | None = None,
    workers: int | None = None,
    cluster: str | None = None,
    as_of: datetime.date | None = None,
    default_probability: float | None = None,
) -> analysing.Stressed:
    """Store and return the reserve under a built-in set of scenarios, or those of a file.

    For `solvency2`, `fixed` names the products whose annuities cannot be revised, and `taper`
    replaces the risk margin's yearly factor from 2027. If other rules are in force `as_of` a date,
    the result is under those, is compared with the run's own, and is not stored. With treaties
    the capital is also `net`, and `default_probability` is each reinsurer's for a year.
    """
    settings = Settings(tuple(fixed), taper, as_of, default_probability)
    with pool_of(workers_of(workers, cluster)) as pool:
        return analysing.stress_run(database, run_id, scenarios, settings, pool)


def solvency_templates(
    database: Database,
    run_id: int,
    path: File | None = None,
    *,
    workers: int | None = None,
    cluster: str | None = None,
) -> templates.Templates:
    """A run's `s12_01` and `s13_01`, also written to any .xlsx `path`.

    They are those that `solvency2` stored. A run that lacks them is stressed first.
    """
    with pool_of(workers_of(workers, cluster)) as pool:
        return templates.solvency_templates(database, run_id, _path(path), pool)


def run_duration(
    database: Database,
    run_id: int,
    *,
    key_rates: Iterable[float] = KEY_RATES,
    workers: int | None = None,
    cluster: str | None = None,
) -> Durations:
    """Store and return the duration and convexity of a run's reserve, and those of `key_rates`."""
    with pool_of(workers_of(workers, cluster)) as pool:
        return durations.run_duration(database, run_id, tuple(key_rates), pool)


def run_risk(
    database: Database,
    run_id: int,
    policy_id: str | None = None,
    *,
    workers: int | None = None,
    cluster: str | None = None,
) -> Risk:
    """The risk of a run's whole portfolio, or of one of its policies with all its covers."""
    with pool_of(workers_of(workers, cluster)) as pool:
        found = explaining.run_risk(database, run_id, policy_id, pool)
    if isinstance(found, BoundedRisk):
        warn_of([found.warning])
    return found


def run_risk_by_policy(
    database: Database, run_id: int, *, workers: int | None = None, cluster: str | None = None
) -> pl.DataFrame:
    """The risk of each of a run's policies, in the snapshot's order."""
    with pool_of(workers_of(workers, cluster)) as pool:
        return explaining.run_risk_by_policy(database, run_id, pool)


def explain_movement(
    database: Database,
    from_run_id: int,
    to_run_id: int,
    *,
    exits: File | None = None,
    workers: int | None = None,
    cluster: str | None = None,
) -> Movement:
    """Store and return the `steps` from one run's reserve to another's."""
    with pool_of(workers_of(workers, cluster)) as pool:
        return analysing_change.explain_movement(
            database, from_run_id, to_run_id, _path(exits), pool
        )


def compare_experience(
    database: Database,
    from_run_id: int,
    to_run_id: int,
    *,
    exits: File | Iterable[File] | None = None,
    band_years: int = 10,
    confidence: float = 0.95,
    chain: bool = False,
    group_by: str | Iterable[str] = (),
    weight: str | None = None,
    basis: Basis | None = None,
    workers: int | None = None,
    cluster: str | None = None,
) -> Experience:
    """Actual against expected, on each opening run's bases or else on `basis`.

    A `chain` adds up the periods between the official runs. It is stored unless it has a `basis`,
    a `weight`, or other groups than sex and age band.
    """
    span = studying.Span(from_run_id, to_run_id, _paths(exits), chain)
    study = Study.of(band_years, confidence, several(group_by), weight)
    with pool_of(workers_of(workers, cluster)) as pool:
        return studying.study_experience(database, span, study, basis, pool)


def suggest_basis(
    database: Database,
    from_run_id: int,
    to_run_id: int,
    path: File,
    *,
    exits: File | Iterable[File] | None = None,
    chain: bool = False,
    weight: str | None = None,
    basis: File | None = None,
    workers: int | None = None,
    cluster: str | None = None,
) -> suggesting.Suggested:
    """Write the later run's basis, updated for its experience, to `path`. Nothing is stored.

    `basis` names another to update: a stored one, or a file.
    """
    span = studying.Span(from_run_id, to_run_id, _paths(exits), chain)
    study, named = Study(weight=weight), None if basis is None else str(basis)
    with pool_of(workers_of(workers, cluster)) as pool:
        return suggesting.suggest_basis(database, span, study, Path(path), named, pool)


def write_report(
    database: Database, run_id: int, path: File, language: str = "en", *, signed: bool = False
) -> Path:
    """Write a page or a workbook, by the file's ending, whole or not at all. Gives its path.

    The report of an approved run is never overwritten: another goes beside it, with a warning.
    With `signed`, the analyses are those of the run's last approval, and not the latest.
    """
    written = reporting.write_report(database, run_id, path, language, signed=signed)
    warn_of(reporting.kept_warnings(path, written))
    return written


def close_period(
    database: Database,
    path: File,
    date: datetime.date,
    *,
    reason: str | None = None,
    accept: str | None = None,
) -> list[periods.Closed]:
    """Load, value, analyse and report as a close file says. Repeating it makes no second run.

    `accept` gives the reason for going on past a breach of the file's controls.
    """
    close = read_close(Path(path))
    closed = periods.close_period(database, close, date, reason=reason, accept=accept)
    for one in closed:
        earlier = earlier_warnings(database, one.run.id)
        rated = in_order([*one.run.warnings, *one.warnings], earlier)
        warn_of(f"run {one.run.id}: {line}" for _, line in rated)
    return closed


def _paths(files: File | Iterable[File] | None) -> list[Path]:
    return [Path(files)] if isinstance(files, str | Path) else [Path(one) for one in files or ()]


def _path(file: File | None) -> Path | None:
    return None if file is None else Path(file)
