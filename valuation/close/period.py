"""The order of a period's close. A flow changes only how each step is carried out."""

import datetime
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from valuation.analysis.parts import Pool
from valuation.analysis.stress.duration import KEY_RATES
from valuation.analysis.stress.scenario_sets import SOLVENCY_2
from valuation.close.analysing import Stressed, project_run, stress_run
from valuation.close.analysing_change import explain_movement
from valuation.close.durations import run_duration
from valuation.close.period_inputs import (
    check_arrivals,
    check_settings,
    load_extract,
    load_terms,
    pin_basis,
)
from valuation.close.planning import RunRequest, finished_twin
from valuation.close.solvency import Settings, for_any_date, with_dated_extrapolation
from valuation.close.steps import Result, Step, directly
from valuation.close.studying import compare_experience
from valuation.close.templates import solvency_templates
from valuation.close.valuing import Progress
from valuation.close.workers import Workers, pool_of, run_on, workers_of
from valuation.intake.settings.close_file import CloseFile, Valuation
from valuation.store.database import Database
from valuation.store.locks import run_lock
from valuation.store.runs import Run, official_run

# No run has this id, so its lock is free to keep closes from valuing at the same time.
_NO_RUN = 0


@dataclass(frozen=True)
class Closed:
    """One purpose's close. The run is not new if one with the same inputs was there already.

    `opening` is the run that it was compared with. `warnings` are those of the analyses.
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
    step: Step = directly,
    progress: Progress | None = None,
) -> list[Closed]:
    """Value, analyse and report on each purpose. Closing a date again makes no second run."""
    valued = value_period(database, close, date, reason=reason, step=step, progress=progress)
    closed = []
    for valuation, outcome in zip(close.settings.valuation, valued, strict=True):
        run = outcome.run
        find = partial(official_run, database, run.portfolio, run.purpose, before=date)
        opening = step("find the last approved run", find) if valuation.compares else None
        closed.append(analyse_period(database, close, valuation, outcome, opening, step, progress))
    return closed


def value_period(
    database: Database,
    close: CloseFile,
    date: datetime.date,
    *,
    reason: str | None = None,
    step: Step = directly,
    progress: Progress | None = None,
) -> list[Closed]:
    """The first half of a close: load the date's inputs, and give each purpose its run."""
    settings = close.settings
    check_settings(close)
    workers = workers_of(settings.workers, settings.cluster)
    step(f"find the files of {date}", partial(check_arrivals, close, date))
    step("load the products", partial(load_terms, database, close, date))
    requests = []
    for valuation in (with_dated_extrapolation(one, date) for one in settings.valuation):
        pin = partial(pin_basis, database, close, valuation, date)
        basis = step(f"load the {valuation.purpose} basis", pin)
        interest = close.run_interest(valuation, date)
        requests.append(
            RunRequest(
                date, basis, settings.portfolio, valuation.purpose, reason, interest=interest
            )
        )
    step("load the policies", partial(load_extract, database, close, date))
    return [
        step(f"value for {one.purpose}", partial(_value_once, database, one, workers, progress))
        for one in requests
    ]


def analyse_period(
    database: Database,
    close: CloseFile,
    valuation: Valuation,
    valued: Closed,
    opening: Run | None,
    step: Step = directly,
    progress: Progress | None = None,
) -> Closed:
    """The second half, for one purpose: the analyses that it asks for, and then its reports."""
    run, warnings = valued.run, list[str]()
    workers = workers_of(close.settings.workers, close.settings.cluster)

    def pooled(name: str, analyse: Callable[..., Result]) -> Result:
        """Each try of a step reaches the workers anew, as the last may have lost them."""

        def work() -> Result:
            with pool_of(workers, progress) as pool:
                return analyse(pool=pool)

        return step(name, work)

    if valuation.runoff is not None:
        project = partial(
            project_run,
            database,
            run.id,
            valuation.runoff,
            valuation.group_by,
            band_years=valuation.band_years,
        )
        pooled("project the run-off", project)
    for name in valuation.scenarios:
        scenarios = close.scenarios(name, run.date)
        stress = partial(_stress, database, run, valuation, scenarios)
        warnings += pooled(f"stress: {name}", stress).warnings
    if valuation.duration:
        maturities = valuation.key_rates or KEY_RATES
        pooled("find the duration", partial(run_duration, database, run.id, maturities))
    if opening is not None:
        pair = (database, opening.id, run.id, close.exits(run.date))
        if valuation.movement:
            warnings += pooled("explain the movement", partial(explain_movement, *pair)).warnings
        if valuation.experience:
            warnings += pooled("compare experience", partial(compare_experience, *pair)).warnings
    elif valuation.compares:
        warnings.append(
            f"No {run.purpose} run before {run.date} is approved, so there is none to compare with."
        )
    fields = {"portfolio": run.portfolio, "purpose": run.purpose, "version": run.version}
    reports = [close.located(name, run.date, run_id=run.id, **fields) for name in valuation.report]
    for path in reports:
        step(f"write {path.name}", partial(_report, database, run, path, valuation.language))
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
    database: Database, run: Run, valuation: Valuation, scenarios: str | Path, pool: Pool
) -> Stressed:
    if scenarios != SOLVENCY_2:
        return stress_run(database, run.id, scenarios, pool=pool)
    settings = for_any_date(
        Settings(valuation.fixed, valuation.taper, None, valuation.default_probability), run.date
    )
    return stress_run(database, run.id, scenarios, settings, pool)


def _report(database: Database, run: Run, path: Path, language: str) -> None:
    from valuation.close.reporting import write_report

    path.parent.mkdir(parents=True, exist_ok=True)
    write_report(database, run.id, path, language)


def _templates(database: Database, run: Run, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    solvency_templates(database, run.id, path)
