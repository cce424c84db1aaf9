"""Reads and checks every file that a close names for a date. Nothing is stored."""

import datetime
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path

import polars as pl

from valuation.analysis.change.outcomes import still_held
from valuation.analysis.change.reconciliation import COLUMNS, Finding, reconcile
from valuation.analysis.parts import IN_TURN
from valuation.analysis.stress.scenario_sets import find_scenarios
from valuation.close.controls import Tied
from valuation.close.loading import stored_in
from valuation.close.period_provision import check_pending, check_rules
from valuation.close.solvency import with_dated_extrapolation
from valuation.close.terms import RunTerms, as_used
from valuation.engine.dispatch import contract_of, each_batch
from valuation.engine.inputs.portfolio import Portfolio
from valuation.errors import InputError
from valuation.intake.basis.file import FILE_SUFFIX, read_basis
from valuation.intake.policies.control_totals import read_control_totals
from valuation.intake.policies.exits import read_exits
from valuation.intake.policies.extract import read_policies
from valuation.intake.settings.close_file import CloseFile, Valuation, filled
from valuation.intake.settings.products import read_product
from valuation.intake.sources.sql import SqlSource
from valuation.intake.spec.mapping import SourceMapping, read_mapping
from valuation.intake.text.codes import name_of
from valuation.model.basis import Basis
from valuation.model.coded_warning import coded, some_of
from valuation.model.product import Product
from valuation.model.run_interest import RunInterest
from valuation.model.snapshot import Extract
from valuation.store.bases import basis_names, known_states
from valuation.store.database import Database
from valuation.store.exits import stored_exits
from valuation.store.products import load_product, product_names
from valuation.store.runs import official_run
from valuation.store.snapshots import policy_chunks, previous_snapshot


@dataclass
class Terms:
    """What the policies are valued with. `bases` holds every basis file, in the order read.

    Those that `extend_ours` must be read again once their parents are stored, and have versions.
    `valued_on` and `interest` are by purpose.
    """

    products: dict[Path, Product] = field(default_factory=dict)
    bases: dict[Path, Basis] = field(default_factory=dict)
    extend_ours: set[Path] = field(default_factory=set)
    valued_on: dict[str, Basis] = field(default_factory=dict)
    interest: dict[str, RunInterest] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class PeriodFiles:
    """A date's inputs, found sound. `exits` has its file's name, and the rows."""

    terms: Terms
    extract: Extract
    exits: tuple[str, pl.DataFrame] | None
    tied: Tied


def read_period(
    database: Database, close: CloseFile, date: datetime.date, held: ExitStack
) -> PeriodFiles:
    """Tell of all the files that are late or faulty at once. `held` keeps the extract open."""
    faults: list[InputError] = []
    settings, terms = close.settings, Terms()
    _read_terms(database, close, date, terms, faults)
    totals, exits, mapping, needs_exits = {}, None, None, _needs_exits(database, close, date)
    with _noting(faults):
        source = close.policy_source(date)
    with _noting(faults):
        if settings.policies.mapping:
            mapping = read_mapping(close.match(settings.policies.mapping, date, "policies.mapping"))
    with _noting(faults):
        if settings.controls.totals:
            path = close.match(settings.controls.totals, date, "controls.totals")
            totals = read_control_totals(path, date)
    with _noting(faults):
        if (needs_exits or close.has_exits(date)) and (listed := close.exits(date)):
            exits = listed.name, read_exits(listed).frame
    if faults:
        raise InputError.combined(faults)
    extract = _open_extract(database, close, date, source, mapping, totals, terms, held)
    check_pending(close, date, extract)
    _refuse_unvalued(database, date, extract, terms)
    tied = _tie(database, close, date, extract, terms, exits[1] if exits else None, needs_exits)
    return PeriodFiles(terms, extract, exits, replace(tied, totals=totals))


@contextmanager
def _noting(faults: list[InputError]) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        faults.append(error)


def _read_terms(
    database: Database,
    close: CloseFile,
    date: datetime.date,
    terms: Terms,
    faults: list[InputError],
) -> None:
    settings = close.settings
    for pattern in settings.products:
        with _noting(faults):
            terms.products |= {
                one: read_product(one) for one in close.matches(pattern, date, "products")
            }
    for pattern in settings.bases:
        with _noting(faults):
            for path in close.matches(pattern, date, "bases"):
                _read_basis(database, path, terms)
    for valuation in (with_dated_extrapolation(one, date) for one in settings.valuation):
        with _noting(faults):
            _read_valued_on(database, close, valuation, date, terms)
        with _noting(faults):
            terms.interest[valuation.purpose] = close.run_interest(valuation, date)
        with _noting(faults):
            check_rules(close, valuation, date)
        for name in valuation.scenarios:
            with _noting(faults):
                find_scenarios(close.scenarios(name, date), date)


def _read_valued_on(
    database: Database, close: CloseFile, valuation: Valuation, date: datetime.date, terms: Terms
) -> None:
    if valuation.basis is None:
        return
    if valuation.basis.lower().endswith(FILE_SUFFIX):
        basis = _read_basis(database, close.match(valuation.basis, date, "valuation.basis"), terms)
    else:
        basis, _ = _named(database, filled(valuation.basis, date), terms)
    if valuation.interest is not None and not valuation.interest_is_the_runs:
        basis = close.with_interest(basis, valuation.interest, date)
    terms.valued_on[valuation.purpose] = basis


def _read_basis(database: Database, path: Path, terms: Terms) -> Basis:
    def parent(reference: str) -> tuple[Basis, int]:
        basis, version = _named(database, reference, terms)
        if version is None:
            terms.extend_ours.add(path)
        return basis, version or 1

    if path not in terms.bases:
        terms.bases[path] = read_basis(path, parent)
    return terms.bases[path]


def _named(database: Database, reference: str, terms: Terms) -> tuple[Basis, int | None]:
    """A stored basis and its version, or one that this close is about to store."""
    ours = {basis.name: basis for basis in terms.bases.values()}
    if reference in ours:
        return ours[reference], None
    try:
        return stored_in(database)(reference)
    except InputError:
        if (name := reference.rpartition("@")[0]) in ours:
            return ours[name], None
        raise


def _needs_exits(database: Database, close: CloseFile, date: datetime.date) -> bool:
    """A first close has no period before it, and so need not wait for a file of exits."""
    settings = close.settings
    limited = settings.controls.max_vanished is not None
    return (limited and previous_snapshot(database, date, settings.portfolio) is not None) or any(
        one.compares and official_run(database, settings.portfolio, one.purpose, before=date)
        for one in settings.valuation
    )


def _open_extract(
    database: Database,
    close: CloseFile,
    date: datetime.date,
    source: Path | SqlSource,
    mapping: SourceMapping | None,
    totals: dict[str, float],
    terms: Terms,
    held: ExitStack,
) -> Extract:
    if isinstance(source, SqlSource) and source.url.startswith("postgres"):
        # A source that is down is a passing fault, where a query that fails is bad input.
        with Database(source.url) as origin, origin.reading():
            pass
    states = (state for basis in terms.bases.values() for state in basis.states.names)
    reading = read_policies(
        source,
        date=date,
        mapping=mapping,
        allow_rejects=close.settings.policies.allow_rejects,
        totals=totals,
        products=sorted({*product_names(database), *(one.name for one in terms.products.values())}),
        states=list(dict.fromkeys([*known_states(database), *states])),
    )
    return held.enter_context(reading)


def _refuse_unvalued(
    database: Database, date: datetime.date, extract: Extract, terms: Terms
) -> None:
    """Make every check that each purpose's run will make of its policies, and value none."""
    products = {name: load_product(database, name) for name in product_names(database)}
    products |= {one.name: one for one in terms.products.values()}
    known = sorted({*basis_names(database), *(one.name for one in terms.bases.values())})
    named = cache(lambda name: _named(database, name, terms)[0])
    for purpose, interest in terms.interest.items():
        faults: list[InputError] = []
        sold = {name: interest.product(one) for name, one in products.items()}
        for chunk in extract.chunks():
            policies = as_used(chunk, extract.for_purposes, purpose, interest)
            if (one := terms.valued_on.get(purpose)) is not None:
                used = RunTerms(one.name, sold, {one.name: interest.basis(one)})
            else:
                asked = RunTerms(None, sold, {}).basis_names(policies).drop_nulls().unique()
                names = sorted({name for text in asked if (name := name_of(text, known))})
                used = RunTerms(None, sold, {name: interest.basis(named(name)) for name in names})
            faults += used.without_basis(policies, known)
            for basis, book in used.split(policies):
                with _noting(faults):
                    portfolio = Portfolio.in_force(book, sold, basis, date)
                    each_batch(portfolio, lambda batch: len(contract_of(batch).legs))
        if faults:
            raise InputError.combined(faults)


def _tie(
    database: Database,
    close: CloseFile,
    date: datetime.date,
    extract: Extract,
    terms: Terms,
    exits: pl.DataFrame | None,
    needs_exits: bool,
) -> Tied:
    """Reconcile the extract with the last snapshot."""
    portfolio = close.settings.portfolio
    if (last := previous_snapshot(database, date, portfolio)) is None:
        return Tied(None, None, {})
    warnings, known = [], exits
    if exits is None:
        stored = stored_exits(database, portfolio, last.date, date)
        known = stored[0] if stored else None
        if known is None and close.settings.policies.exits:
            warnings.append(coded("exits-not-arrived", date=date))
    # Where the policies name their own bases, no one of those judges every move.
    judge = next(iter(terms.valued_on.values()), None)
    parts = IN_TURN.parts(max(last.policies, extract.controls.accepted))
    before = policy_chunks(database, last, COLUMNS)
    tied = Tied(last, reconcile(before, extract.chunks(), judge, date, parts, known), {})
    if len(stayers := tied.policies(Finding.STILL_HELD)):
        if needs_exits and exits is not None:
            raise still_held(stayers)
        warnings.append(coded("exits-still-held", count=len(stayers), policy=some_of(stayers)))
    return replace(tied, warnings=tuple(warnings))
