"""A run's report, from what is stored beside it. Nothing is valued again, and nothing stored."""

from collections.abc import Callable
from pathlib import Path

import polars as pl

from valuation.close.analysing import booked_reserves
from valuation.close.inputs import RunInputs, run_inputs
from valuation.reports.contents import report_of
from valuation.reports.document import Document
from valuation.reports.files import writer_for
from valuation.reports.language import Language
from valuation.reports.record import (
    AGE_BAND_YEARS,
    Act,
    Comparison,
    Inputs,
    RunRecord,
    SignOff,
    Stored,
)
from valuation.reports.report_page import write_page
from valuation.reports.report_workbook import write_sheets
from valuation.store.analyses import Analysis, list_analyses, load_analysis
from valuation.store.analysis_kinds import Kind
from valuation.store.database import Database
from valuation.store.log import now
from valuation.store.results import ALL_TOTALS, load_results, load_totals
from valuation.store.runs import Run, find_run, official_run, runs_at
from valuation.store.schema import RESULTS
from valuation.store.snapshots import load_policies, previous_snapshot

WRITERS: dict[str, Callable[[Document, Path], None]] = {
    ".html": write_page,
    ".htm": write_page,
    ".xlsx": write_sheets,
}
SYNTHETIC = "synthetic"
_DENIALS = ("", "no", "n", "false", "0")


def write_report(database: Database, run_id: int, path: Path | str, language: str = "en") -> Path:
    """Write a page or a workbook, by the file's ending. It appears whole or not at all."""
    path, tongue = Path(path), Language.named(language)
    write = writer_for(path, WRITERS)
    write(report_of(run_record(database, run_id), tongue), path)
    return path


def run_record(database: Database, run_id: int) -> RunRecord:
    """Gather a finished run and its current analyses."""
    inputs = run_inputs(database, run_id)
    run, ages, listed = inputs.run, _by_age(inputs), list_analyses(database, run_id)
    return RunRecord(
        run_id=run.id,
        portfolio=run.portfolio,
        date=run.date,
        purpose=run.purpose,
        version=run.version or 0,
        written_at=now(),
        sign_off=_sign_off(database, run),
        inputs=_pinned(inputs),
        warnings=run.warnings,
        totals=load_totals(database, run_id, ALL_TOTALS),
        ages=ages.drop(SYNTHETIC),
        synthetic=int(ages[SYNTHETIC].sum()),
        previous=_previous(database, run),
        analyses={
            str(kind): [_stored(database, found) for found in listed if found.kind is kind]
            for kind in Kind
        },
    )


def _stored(database: Database, analysis: Analysis) -> Stored:
    kind, name = analysis.kind, analysis.name
    rows = load_analysis(database, kind, analysis.run_id, from_run_id=analysis.from_run_id)
    if kind.named_by:
        rows = rows.filter(pl.col(kind.named_by) == name)
    definition = analysis.definition if isinstance(analysis.definition, dict) else {}
    if analysis.from_run_id is None:
        return Stored(name, rows, definition)
    opening = find_run(database, analysis.from_run_id)
    reserves = booked_reserves(database, opening.id)
    return Comparison(name, rows, definition, opening.id, opening.date, reserves)


def _sign_off(database: Database, run: Run) -> SignOff:
    official = official_run(database, run.portfolio, run.purpose, on=run.date)
    by, at = run.approved_by, run.approved_at
    return SignOff(
        prepared=Act(run.prepared_by, run.finished_at or run.started_at),
        approved=Act(by, at) if by and at else None,
        official=official.id if official else None,
        latest=runs_at(database, run.portfolio, run.date, run.purpose)[-1].id,
        reason=run.reason,
    )


def _pinned(inputs: RunInputs) -> Inputs:
    run, snapshot = inputs.run, inputs.snapshot
    return Inputs(
        source=snapshot.source,
        snapshot_version=snapshot.version,
        controls=snapshot.controls,
        bases=[(inputs.bases[found.name], found.version) for found in run.bases],
        products=[(inputs.products[found.name], found.version) for found in run.products],
        code_version=run.code_version,
        interest=run.interest.in_words(),
        columns=list(snapshot.replacements(run.purpose).values()),
    )


def _previous(database: Database, run: Run) -> int | None:
    """The approved run at the date of the snapshot before, or else the latest one there."""
    snapshot = previous_snapshot(database, run.date, run.portfolio)
    if snapshot is None:
        return None
    official = official_run(database, run.portfolio, run.purpose, on=snapshot.date)
    found = [official] if official else runs_at(database, run.portfolio, snapshot.date, run.purpose)
    return found[-1].id if found else None


def _by_age(inputs: RunInputs) -> pl.DataFrame:
    """The results by sex and band of age last birthday, a range of rows at a time."""
    database, snapshot = inputs.database, inputs.snapshot
    # As in the view bi_reserves: between dates written yyyymmdd, years are a subtraction away.
    born = pl.col("birth_date").dt.strftime("%Y%m%d").cast(pl.Int64)
    age = (int(f"{inputs.date:%Y%m%d}") - born) // 10_000
    band = (age // AGE_BAND_YEARS * AGE_BAND_YEARS).alias("first_age")
    labelled = pl.lit(False)
    if SYNTHETIC in snapshot.columns:
        labelled = ~pl.col(SYNTHETIC).fill_null("").str.to_lowercase().is_in(_DENIALS)
    parts = [
        load_policies(database, snapshot, ["sex", "birth_date", SYNTHETIC], rows)
        .hstack(load_results(database, inputs.run.id, rows))
        .with_columns(band, labelled.alias(SYNTHETIC), policies=1)
        .group_by("first_age", "sex")
        .agg(pl.sum("policies", "in_force", *RESULTS, SYNTHETIC))
        for rows in snapshot.row_ranges()
    ]
    return pl.concat(parts).group_by("first_age", "sex").sum().sort("first_age", "sex")
