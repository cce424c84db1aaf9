"""Loads what a close file names for a date. Loading the same content again stores nothing new."""

import datetime
from dataclasses import replace

from valuation.analysis.stress.scenario_sets import BUILT_IN, SOLVENCY_2
from valuation.close.loading import load_basis_file, load_policy_file, load_product_file
from valuation.close.period_provision import check_rules
from valuation.close.pricing import FILE_SUFFIX
from valuation.close.workers import workers_of
from valuation.errors import suggest
from valuation.intake.settings.close_file import CloseFile, Valuation, filled
from valuation.intake.sources.sql import SqlSource
from valuation.intake.spec.mapping import read_mapping
from valuation.store.bases import find_basis, load_basis_by_id, save_basis
from valuation.store.database import Database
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


def check_arrivals(close: CloseFile, date: datetime.date) -> None:
    """Fail before anything is stored if the date's extract or a curve is late."""
    close.policy_source(date)
    for valuation in close.settings.valuation:
        if valuation.curve is not None:
            close.match(valuation.curve, date, "valuation.curve")
        if valuation.interest is not None and valuation.interest.basic_curve is not None:
            close.match(valuation.interest.basic_curve, date, "valuation.interest.basic_curve")
        check_rules(close, valuation, date)


def load_terms(database: Database, close: CloseFile, date: datetime.date) -> None:
    """Store the products, and the bases that policies or products name as their own."""
    for pattern in close.settings.products:
        for path in close.matches(pattern, date, "products"):
            load_product_file(database, path)
    for pattern in close.settings.bases:
        for path in close.matches(pattern, date, "bases"):
            load_basis_file(database, path)


def pin_basis(
    database: Database, close: CloseFile, valuation: Valuation, date: datetime.date
) -> str | None:
    """The valuation's basis at the date, as NAME@VERSION.

    With an interest of its own it is stored as NAME-PURPOSE, so that NAME stays as it was.
    """
    if valuation.basis is None:
        return None
    found: Version
    if valuation.basis.lower().endswith(FILE_SUFFIX):
        _, found = load_basis_file(database, close.match(valuation.basis, date, "valuation.basis"))
    else:
        found = find_basis(database, filled(valuation.basis, date))
    if valuation.interest is not None and not valuation.interest_is_the_runs:
        basis = close.with_interest(load_basis_by_id(database, found.id), valuation.interest, date)
        renamed = replace(basis, name=f"{found.name}-{valuation.purpose}")
        found = save_basis(database, renamed, f"{found}, with the interest of {close.path}")
    return f"{found.name}@{found.version}"


def load_extract(database: Database, close: CloseFile, date: datetime.date) -> None:
    """Store the policies in force at the date."""
    settings, source = close.settings.policies, close.policy_source(date)
    if isinstance(source, SqlSource) and source.url.startswith("postgres"):
        # A source that is down is a passing fault, where a query that fails is bad input.
        with Database(source.url) as origin, origin.reading():
            pass
    mapping = settings.mapping and close.match(settings.mapping, date, "policies.mapping")
    load_policy_file(
        database,
        source,
        date=date,
        portfolio=close.settings.portfolio,
        mapping=read_mapping(mapping) if mapping else None,
        allow_rejects=settings.allow_rejects,
    )
