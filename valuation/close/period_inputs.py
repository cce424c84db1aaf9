"""Stores what a close file names for a date. The same content again makes no new version."""

import datetime
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from valuation.analysis.stress.scenario_sets import BUILT_IN, SOLVENCY_2
from valuation.close.loading import stored_in
from valuation.close.period_files import PeriodFiles
from valuation.close.solvency import with_dated_extrapolation
from valuation.close.workers import workers_of
from valuation.errors import suggest
from valuation.intake.basis.file import FILE_SUFFIX, read_basis
from valuation.intake.settings.close_file import CloseFile, Valuation, filled
from valuation.store.bases import find_basis, load_basis_by_id, save_basis
from valuation.store.database import Database
from valuation.store.exits import save_exits
from valuation.store.products import save_product
from valuation.store.snapshots import save_snapshot
from valuation.store.versions import Version


def check_settings(close: CloseFile) -> None:
    """Refuse what would fail the close of every date, so that it is not found at a period's end."""
    settings = close.settings
    with close.placed():
        workers_of(settings.workers, settings.cluster)
    if settings.policies.query is not None:
        close.source_url()
    for place, valuation in enumerate(settings.valuation):
        for name in valuation.scenarios:
            if name not in BUILT_IN and not name.lower().endswith(FILE_SUFFIX):
                raise close.refusal(
                    "there is no such set of scenarios",
                    f"{suggest(name, BUILT_IN)}, or a {FILE_SUFFIX} file",
                    f"valuation.{place}.scenarios",
                    name,
                )
        for key in ("fixed", "taper", "default_probability", "templates"):
            if getattr(valuation, key) and SOLVENCY_2 not in valuation.scenarios:
                raise close.refusal(
                    f"{key} goes only with {SOLVENCY_2}",
                    f'Add "{SOLVENCY_2}" to scenarios, or leave it out',
                    f"valuation.{place}.{key}",
                )


def store_period(
    database: Database, close: CloseFile, date: datetime.date, files: PeriodFiles
) -> dict[str, str | None]:
    """Store what was read. Gives each purpose's basis as NAME@VERSION, or None if it has none."""
    terms, portfolio, stored = files.terms, close.settings.portfolio, dict[Path, Version]()
    for path, product in terms.products.items():
        save_product(database, product, str(path))
    for path, basis in terms.bases.items():
        as_read = read_basis(path, stored_in(database)) if path in terms.extend_ours else basis
        stored[path] = save_basis(database, as_read, str(path))
    pinned = {
        one.purpose: _pin_basis(database, close, with_dated_extrapolation(one, date), date, stored)
        for one in close.settings.valuation
    }
    save_snapshot(database, files.extract, date, portfolio)
    if files.exits is not None:
        name, listed = files.exits
        save_exits(database, listed, name, portfolio, date)
    return pinned


def _pin_basis(
    database: Database,
    close: CloseFile,
    valuation: Valuation,
    date: datetime.date,
    stored: Mapping[Path, Version],
) -> str | None:
    """With an interest of its own it is stored as NAME-PURPOSE, so that NAME stays as it was."""
    if valuation.basis is None:
        return None
    if valuation.basis.lower().endswith(FILE_SUFFIX):
        found = stored[close.match(valuation.basis, date, "valuation.basis")]
    else:
        found = find_basis(database, filled(valuation.basis, date))
    if valuation.interest is not None and not valuation.interest_is_the_runs:
        basis = close.with_interest(load_basis_by_id(database, found.id), valuation.interest, date)
        renamed = replace(basis, name=f"{found.name}-{valuation.purpose}")
        found = save_basis(database, renamed, f"{found}, with the interest of {close.path}")
    return f"{found.name}@{found.version}"
