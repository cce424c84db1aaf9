"""The delay in reporting claims, from a file or from a database."""

import datetime
from dataclasses import replace

import polars as pl

from valuation.api.arguments import File, Keys, rows_of
from valuation.api.notices import log_decisions, warn_of
from valuation.bases.likelihood.delays import Delay, from_reports, from_sightings
from valuation.close.sightings import sightings
from valuation.errors import InputError
from valuation.intake.rates.claim_reports import read_claim_reports
from valuation.model.defaults import PORTFOLIO
from valuation.store.database import Database

__all__ = ["fit_delay"]


def fit_delay(
    claims: File | pl.DataFrame | Database,
    *,
    date: datetime.date | None = None,
    since: datetime.date | None = None,
    longest: float | None = None,
    portfolio: str = PORTFOLIO,
    mapping: Keys = None,
) -> Delay:
    """The share of claims still `unreported` after each delay, allowing for those not yet seen.

    `claims` has `claim_date, report_date`, or is a database with snapshots of the `portfolio`. The
    fit uses what was known on `date` of the claims that began `since` a day. A delay of more than
    `longest` years counts as that long.
    """
    if isinstance(claims, Database):
        seen = sightings(claims, portfolio, since, date)
        warn_of(seen.warnings)
        delay = from_sightings(seen.claims, seen.date, longest)
        warn_of(delay.warnings)
        return replace(delay, warnings=(*seen.warnings, *delay.warnings))
    with rows_of(read_claim_reports, claims, mapping) as reports:
        if date is None:
            date = reports["report_date"].sort()[-1]
            log_decisions([f"The reports are taken as complete up to the last of them, {date}"])
        used = reports.filter(
            pl.col("report_date") <= date,
            pl.col("claim_date") >= (since or datetime.date.min),
            pl.col("count") != 0,
        )
        if used.is_empty():
            raise InputError.of("no claim is reported within these dates", "Widen them")
        if left_out := reports.height - used.height:
            log_decisions([f"Rows outside the dates, or with no claims, left out: {left_out}"])
        delay = from_reports(used, date, longest)
    warn_of(delay.warnings)
    return delay
