"""The order of a period's close. A flow changes only how each step is carried out."""

import datetime
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import polars as pl

from valuation.analysis.parts import Pool
from valuation.analysis.stress.duration import KEY_RATES
from valuation.analysis.stress.scenario_sets import SOLVENCY_2
from valuation.close.analysing import Stressed, project_run, stress_run
from valuation.close.analysing_change import explain_movement
from valuation.close.controls import control_run, stop_for_extract
from valuation.close.durations import run_duration
from valuation.close.period_files import read_period
from valuation.close.period_inputs import check_settings, store_period
from valuation.close.period_provision import provide, write_journal
from valuation.close.planning import RunRequest, finished_twin
from valuation.close.solvency import Settings, for_any_date
from valuation.close.steps import Result, Step, directly
from valuation.close.studying import compare_experience
from valuation.close.templates import solvency_templates
from valuation.close.valuing import Progress
from valuation.close.workers import Workers, pool_of, run_on, workers_of
from valuation.errors import InputError
from valuation.intake.settings.close_file import CloseFile, Valuation
from valuation.model.coded_warning import coded
from valuation.model.periods import Period
from valuation.store.database import Database
from valuation.store.kept import policies_kept
from valuation.store.locks import run_lock
from valuation.store.runs import Run, official_run

# No run has this id, so its lock is free to keep closes from valuing at the same time.
_NO_RUN = 0


@dataclass(frozen=True)
class Closed:
    """One purpose's close. The run is not new if one with the same inputs was there already.

    `opening` is the run that it was compared with. `warnings` are those of the controls and the
    analyses.
    """

    run: Run
    is_new: bool
    opening: Run | None = None
    reports: tuple[Path, ...] = ()
    warnings: tuple[str, ...] = ()


def close_period(
    database: Database,
    close: CloseFile,
    date: datetime.date,
    *,
    reason: str | None = None,
    accept: str | None = None,
    step: Step = directly,
    progress: Progress | None = None,
) -> list[Closed]:
    """Value, analyse and report on each purpose. Closing a date again makes no second run.

    `accept` gives the reason for going on past a breach of the close's controls.
    """
    with policies_kept(database):
        valued = value_period(
            database, close, date, reason=reason, accept=accept, step=step, progress=progress
        )
        closed, peers = [], [one.run for one in valued]
        for valuation, outcome in zip(close.settings.valuation, valued, strict=True):
            run = outcome.run
            find = partial(official_run, database, run.portfolio, run.purpose, before=date)
            opening = step("find the last approved run", find) if valuation.compares else None
            closed.append(
                analyse_period(database, close, valuation, outcome, opening, step, progress, peers)
            )
    return closed


def value_period(
    database: Database,
    close: CloseFile,
    date: datetime.date,
    *,
    reason: str | None = None,
    accept: str | None = None,
    step: Step = directly,
    progress: Progress | None = None,
) -> list[Closed]:
    """The first half of a close: check and load the files, value, and control each run."""
    settings, accept = close.settings, (accept or "").strip() or None
    check_settings(close)
    workers = workers_of(settings.workers, settings.cluster)
    with ExitStack() as held:
        files = step(
            f"check the files of {date}", partial(read_period, database, close, date, held)
        )
        stop_for_extract(close, files.tied, accept)
        bases = step("load the files", partial(store_period, database, close, date, files))
    valued, stops = [], []
    for valuation in settings.valuation:
        purpose, interest = valuation.purpose, files.terms.interest[valuation.purpose]
        request = RunRequest(
            date, bases[purpose], settings.portfolio, purpose, reason, interest=interest
        )
        one = step(
            f"value for {purpose}", partial(_value_once, database, request, workers, progress)
        )
        control = partial(control_run, database, close, valuation, one.run, files.tied, accept)
        warnings, breaches = step(f"control the {purpose} run", control)
        valued.append(replace(one, warnings=tuple(warnings)))
        stops += breaches
    if stops:
        raise InputError.combined(stops)
    return valued


def analyse_period(
    database: Database,
    close: CloseFile,
    valuation: Valuation,
    valued: Closed,
    opening: Run | None,
    step: Step = directly,
    progress: Progress | None = None,
    peers: Sequence[Run] = (),
) -> Closed:
    """The second half, for one purpose: the analyses that it asks for, and then its reports.

    `peers` are the runs of all the close's purposes.
    """
    run, warnings = valued.run, list(valued.warnings)
    workers = workers_of(close.settings.workers, close.settings.cluster)

    def pooled(name: str, analyse: Callable[..., Result]) -> Result:
        """Each try of a step reaches the workers anew, as the last may have lost them."""

        def work() -> Result:
            with pool_of(workers, progress) as pool:
                return analyse(pool=pool)

        return step(name, work)

    # The provision comes first, since the other analyses take its treaties.
    if valuation.provision is not None:
        book = partial(provide, database, close, valuation, run, opening, peers)
        warnings += pooled("work out the provision", book)
    yearly = None
    if valuation.runoff is not None:
        project = partial(
            project_run,
            database,
            run.id,
            valuation.runoff,
            valuation.group_by,
            band_years=valuation.band_years,
        )
        runoff = pooled("project the run-off", project)
        yearly = runoff if valuation.runoff is Period.YEAR else None
    for name in valuation.scenarios:
        scenarios = close.scenarios(name, run.date)
        stress = partial(_stress, database, run, valuation, scenarios, yearly)
        warnings += pooled(f"stress: {Path(scenarios).name}", stress).warnings
    if valuation.duration:
        maturities = valuation.key_rates or KEY_RATES
        pooled("find the duration", partial(run_duration, database, run.id, maturities))
    if opening is not None:
        pair = (database, opening.id, run.id)
        if valuation.movement:
            warnings += pooled("explain the movement", partial(explain_movement, *pair)).warnings
        if valuation.experience:
            warnings += pooled("compare experience", partial(compare_experience, *pair)).warnings
    elif valuation.compares:
        warnings.append(coded("nothing-to-compare", purpose=run.purpose, date=run.date))
    fields = {"portfolio": run.portfolio, "purpose": run.purpose, "version": run.version}
    reports = []
    if valuation.journal is not None:
        reports.append(close.located(valuation.journal, run.date, run_id=run.id, **fields))
        write_entries = partial(write_journal, database, run, reports[-1], valuation.language)
        step(f"write {reports[-1].name}", write_entries)
    for name in valuation.report:
        path = close.located(name, run.date, run_id=run.id, **fields)
        write = partial(_report, database, run, path, valuation.language)
        written, kept = step(f"write {path.name}", write)
        reports.append(written)
        warnings += kept
    if valuation.templates is not None:
        reports.append(close.located(valuation.templates, run.date, run_id=run.id, **fields))
        step(f"write {reports[-1].name}", partial(_templates, database, run, reports[-1]))
    return Closed(run, valued.is_new, opening, tuple(reports), tuple(dict.fromkeys(warnings)))


def _value_once(
    database: Database, request: RunRequest, workers: Workers | None, progress: Progress | None
) -> Closed:
    with _alone(database):
        if twin := finished_twin(database, request):
            return Closed(twin, is_new=False)
        return Closed(run_on(workers, database, request, progress), is_new=True)


@contextmanager
def _alone(database: Database) -> Iterator[None]:
    """Two triggers at once would otherwise each find that there is no run yet."""
    while True:
        with run_lock(database, _NO_RUN) as taken:
            if taken:
                yield
                return
        time.sleep(0.2)


def _stress(
    database: Database,
    run: Run,
    valuation: Valuation,
    scenarios: str | Path,
    yearly: pl.DataFrame | None,
    pool: Pool,
) -> Stressed:
    if scenarios != SOLVENCY_2:
        return stress_run(database, run.id, scenarios, pool=pool)
    settings = for_any_date(
        Settings(valuation.fixed, valuation.taper, None, valuation.default_probability), run.date
    )
    return stress_run(database, run.id, scenarios, settings, pool, yearly)


def _report(database: Database, run: Run, path: Path, language: str) -> tuple[Path, list[str]]:
    from valuation.close.reporting import kept_warnings, write_report

    path.parent.mkdir(parents=True, exist_ok=True)
    written = write_report(database, run.id, path, language)
    return written, kept_warnings(path, written)


def _templates(database: Database, run: Run, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    solvency_templates(database, run.id, path)
