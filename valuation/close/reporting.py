"""A run's report, from what is stored beside it. Nothing is valued again, and nothing stored."""

from collections.abc import Callable
from pathlib import Path

import polars as pl

from valuation.close.analysing import booked_reserves
from valuation.close.inputs import RunInputs, run_inputs
from valuation.errors import InputError
from valuation.model.coded_warning import coded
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
from valuation.reports.signed_files import place_for
from valuation.store.analyses import Analysis, list_analyses, load_analysis
from valuation.store.analysis_kinds import Kind
from valuation.store.database import Database
from valuation.store.log import now
from valuation.store.results import ALL_TOTALS, load_results, load_totals
from valuation.store.runs import Run, Status, find_run, official_run, runs_at
from valuation.store.schema import RESULTS
from valuation.store.signatures import digest_today, signatures_of
from valuation.store.snapshots import load_policies
from valuation.store.views import read_view
from valuation.store.warning_index import earlier_warnings

WRITERS: dict[str, Callable[[Document, Path], None]] = {
    ".html": write_page,
    ".htm": write_page,
    ".xlsx": write_sheets,
}
SYNTHETIC = "synthetic"
_DENIALS = ("", "no", "n", "false", "0")


def write_report(
    database: Database,
    run_id: int,
    path: Path | str,
    language: str = "en",
    *,
    signed: bool = False,
) -> Path:
    """Write a page or a workbook at `path`, or beside any signed report there. Gives its place."""
    path, tongue = Path(path), Language.named(language)
    write = writer_for(path, WRITERS, is_report=True)
    document = report_of(run_record(database, run_id, signed=signed), tongue)
    approved = read_view(database, "bi_approvals")["run_id"].to_list()
    place, is_there = place_for(path, document.footer, approved)
    if not is_there:
        write(document, place)
    return place


def kept_warnings(asked: Path | str, written: Path) -> list[str]:
    """The warning for a report that had to go beside a signed one, if it had to."""
    kept = coded("signed-report-kept", file=asked, beside=written.name)
    return [kept] if Path(asked) != written else []


def run_record(database: Database, run_id: int, *, signed: bool = False) -> RunRecord:
    """Gather a finished run and its current analyses, or those that are `signed`."""
    inputs = run_inputs(database, run_id)
    if signed and inputs.run.status is not Status.APPROVED:
        problem = f"run {run_id} is not approved, so nothing of it is signed"
        raise InputError.of(problem, "Approve it, or ask for its report as it stands")
    run, ages = inputs.run, _by_age(inputs)
    listed = list_analyses(database, run_id, signed=signed)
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
        earlier_warnings=earlier_warnings(database, run.id),
        totals=load_totals(database, run_id, ALL_TOTALS),
        ages=ages.drop(SYNTHETIC),
        synthetic=int(ages[SYNTHETIC].sum()),
        analyses={
            str(kind): [
                _stored(database, run, found, signed) for found in listed if found.kind is kind
            ]
            for kind in Kind
        },
    )


def _stored(database: Database, run: Run, analysis: Analysis, signed: bool) -> Stored:
    kind, name, from_run_id = analysis.kind, analysis.name, analysis.from_run_id
    rows = load_analysis(database, kind, run.id, from_run_id=from_run_id, signed=signed)
    if kind.named_by:
        rows = rows.filter(pl.col(kind.named_by) == name)
    definition = analysis.definition if isinstance(analysis.definition, dict) else {}
    stored = (str(kind), name, rows, definition, analysis.signed, analysis.displaces)
    if from_run_id is None:
        return Stored(*stored)
    opening = find_run(database, from_run_id)
    official = official_run(database, opening.portfolio, opening.purpose, on=opening.date)
    replaced = official if official != opening and opening.date < run.date else None
    return Comparison(
        *stored,
        run_id=opening.id,
        date=opening.date,
        reserves=booked_reserves(database, opening.id),
        replaced_by=_with_reserve(database, replaced),
        is_last_official=opening
        == official_run(database, run.portfolio, run.purpose, before=run.date),
    )


def _sign_off(database: Database, run: Run) -> SignOff:
    official = official_run(database, run.portfolio, run.purpose, on=run.date)
    versions = runs_at(database, run.portfolio, run.date, run.purpose)
    earlier = [
        one for one in versions if one.approved_by and (one.version or 0) < (run.version or 0)
    ]
    given = signatures_of(database, run.id)
    return SignOff(
        prepared=Act(run.prepared_by, run.finished_at or run.started_at),
        approvals=[Act(one.approved_by, one.approved_at) for one in given],
        official=official.id if official else None,
        latest=versions[-1].id,
        reason=run.reason,
        restates=_with_reserve(database, earlier[-1] if earlier else None),
        recorded=given[-1].digest if given else None,
        today=digest_today(database, run) if given else None,
    )


def _with_reserve(database: Database, run: Run | None) -> tuple[int, float] | None:
    return None if run is None else (run.id, sum(booked_reserves(database, run.id).values()))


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
