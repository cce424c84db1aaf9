"""The analyses of one stored run."""

import datetime
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import polars as pl

from valuation.analysis.explain.explanation import Explanation
from valuation.analysis.stress.cover_risk import BoundedRisk
from valuation.analysis.stress.duration import KEY_RATES, Durations
from valuation.analysis.stress.risk import Risk
from valuation.api.arguments import File, choice, path_of, several
from valuation.api.notices import warn_of
from valuation.api.pools import pool_for
from valuation.close import analysing, durations, explaining, templates
from valuation.close.exporting import WORKBOOK, explanation_format, write_explanation
from valuation.close.solvency import Settings
from valuation.intake.policies.spool import spool
from valuation.model.periods import Period
from valuation.store.database import Database

__all__ = [
    "explain_reserve",
    "project_run",
    "run_duration",
    "run_risk",
    "run_risk_by_policy",
    "solvency_templates",
    "stress_run",
    "write_explanation",
]


def explain_reserve(
    database: Database, run_id: int, policy_id: str, *, period: str | None = "year"
) -> Explanation:
    """One policy's whole calculation, from the inputs that its run pinned.

    That of a policy with several covers has their sums, and each one's own in `covers`. With no
    `period`, it is the shortest that the basis has, as in the command's workbook.
    """
    by = None if period is None else choice(Period, period, "period")
    return explaining.explain_reserve(database, run_id, policy_id, by)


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
    with pool_for(workers, cluster) as pool:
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
    with pool_for(workers, cluster) as pool:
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
    with pool_for(workers, cluster) as pool:
        return templates.solvency_templates(database, run_id, path_of(path), pool)


def run_duration(
    database: Database,
    run_id: int,
    *,
    key_rates: Iterable[float] = KEY_RATES,
    workers: int | None = None,
    cluster: str | None = None,
) -> Durations:
    """Store and return the duration and convexity of a run's reserve, and those of `key_rates`."""
    with pool_for(workers, cluster) as pool:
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
    with pool_for(workers, cluster) as pool:
        found = explaining.run_risk(database, run_id, policy_id, pool)
    if isinstance(found, BoundedRisk):
        warn_of([found.warning])
    return found


def run_risk_by_policy(
    database: Database, run_id: int, *, workers: int | None = None, cluster: str | None = None
) -> pl.DataFrame:
    """The risk of each of a run's policies, in the snapshot's order."""
    with risks_in_chunks(database, run_id, workers, cluster) as chunks:
        return pl.concat(chunks)


@contextmanager
def risks_in_chunks(
    database: Database, run_id: int, workers: int | None, cluster: str | None
) -> Iterator[Iterable[pl.DataFrame]]:
    """The rows of `run_risk_by_policy`, kept on disk. All are worked out before any is given."""
    with spool() as kept:
        with pool_for(workers, cluster) as pool:
            for chunk in explaining.risks_by_policy(database, run_id, pool):
                kept.add(chunk)
        yield kept


def is_workbook(path: Path) -> bool:
    """Whether `write_explanation` would write a workbook or a chart. Any other file is refused."""
    return explanation_format(path) == WORKBOOK
