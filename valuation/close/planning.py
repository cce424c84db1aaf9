"""Before a run starts: the versions that it pins, and what its reader must be warned of."""

import datetime
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace

from valuation.bases.review.audit import repair_summary, stale_sources, unused_durations
from valuation.close.engine_version import code_version, engine_of
from valuation.close.interest import interest_warnings
from valuation.errors import InputError, nearest
from valuation.intake.text.codes import name_of
from valuation.model.coded_warning import all_recognised, coded
from valuation.model.defaults import PORTFOLIO, PURPOSE
from valuation.model.product import Product
from valuation.model.purposes import named_for, purpose_key, purpose_of
from valuation.model.run_interest import RunInterest, is_interest
from valuation.model.unpaid import idle_expenses, unpaid
from valuation.store.bases import (
    basis_names,
    find_basis,
    has_duration_bands,
    load_basis_by_id,
    load_expenses,
    load_provenance,
)
from valuation.store.database import Database
from valuation.store.log import current_user
from valuation.store.products import find_product, load_product_by_id, product_names
from valuation.store.runs import Plan, Run, official_run, runs_at
from valuation.store.signoff import NO_REASON
from valuation.store.snapshots import Snapshot, find_snapshot, snapshot_by_id
from valuation.store.versions import Version

# How alike two purposes are, by difflib's ratio, when one is a slip of the pen for the other.
_MISSPELT = 0.85


@dataclass(frozen=True)
class RunRequest:
    """What to value. With no `basis`, each policy takes its own, or else its product's."""

    date: datetime.date
    basis: str | None = None
    portfolio: str = PORTFOLIO
    purpose: str = PURPOSE
    reason: str | None = None
    prepared_by: str | None = None
    interest: RunInterest = field(default_factory=RunInterest)


@dataclass(frozen=True)
class Change:
    """One input that two runs do not share. A run that has no such input has None."""

    input: str
    before: str | None
    after: str | None

    def __str__(self) -> str:
        return f"{self.input} from {self.before or 'none'} to {self.after or 'none'}"


def plan_run(database: Database, request: RunRequest) -> Plan:
    """Pin the current versions of all that a request needs. Nothing is stored."""
    if not request.purpose.strip():
        raise InputError.of("the purpose is blank", f"Name it, such as --purpose {PURPOSE}")
    named = None if request.basis is None else find_basis(database, request.basis)
    snapshot = find_snapshot(database, request.date, request.portfolio).seen_by(request.purpose)
    replacing = snapshot.replacements(request.purpose)
    products = _products(database, snapshot)
    bases = (named,) if named else _own_bases(database, snapshot, products)
    plan = Plan(
        portfolio=request.portfolio,
        date=request.date,
        purpose=request.purpose,
        snapshot_id=snapshot.id,
        basis=named.name if named else None,
        bases=bases,
        products=products,
        code_version=code_version(),
        prepared_by=(request.prepared_by or "").strip() or current_user(),
        reason=(request.reason or "").strip() or None,
        warnings=(),
        interest=request.interest,
        purpose_columns={column: snapshot.contents.own[name] for column, name in replacing.items()},
    )
    plan = replace(plan, warnings=tuple(dict.fromkeys(_warnings(database, snapshot, plan))))
    official = official_run(database, plan.portfolio, plan.purpose, on=plan.date)
    if official is None or plan.reason is not None:
        return plan
    changed = ", ".join(map(str, changes(database, official, plan))) or "nothing"
    return replace(
        plan,
        reason=f"{NO_REASON} Changed since approved run {official.id}: {changed}.",
        warnings=(*plan.warnings, coded("no-reason", run=official.id)),
    )


def finished_twin(database: Database, request: RunRequest) -> Run | None:
    """The latest finished run with the very inputs and code that this request would pin."""
    plan = plan_run(database, request)
    earlier = reversed(runs_at(database, plan.portfolio, plan.date, plan.purpose))
    return next((run for run in earlier if not changes(database, run, plan)), None)


def pinned_inputs(database: Database, plan: Plan) -> dict[str, str]:
    """Each input of a run, with its version in words."""
    snapshot = snapshot_by_id(database, plan.snapshot_id)
    return {
        "snapshot": str(snapshot),
        **{
            f"column {column}": name for column, name in snapshot.replacements(plan.purpose).items()
        },
        "basis": plan.basis or "each policy's own",
        **{f"basis {basis.name}": f"version {basis.version}" for basis in plan.bases},
        **{f"product {product.name}": f"version {product.version}" for product in plan.products},
        **plan.interest.in_words(),
        "code": plan.code_version,
    }


def changes(database: Database, earlier: Plan, later: Plan) -> list[Change]:
    """The inputs that differ between two runs. A release that keeps the engine is no change."""
    if engine_of(earlier.code_version) == engine_of(later.code_version):
        later = replace(later, code_version=earlier.code_version)
    if earlier.interest.curve == later.interest.curve:
        named = earlier.interest.model_dump(include={"source", "dated"})
        later = replace(later, interest=later.interest.model_copy(update=named))
    before, after = pinned_inputs(database, earlier), pinned_inputs(database, later)
    return [
        Change(name, before.get(name), after.get(name))
        for name in before | after
        if before.get(name) != after.get(name)
    ]


def _matching(spellings: Collection[str | None], known: list[str]) -> list[str]:
    """The known names that are spelt. The policies of any other name are refused when valued."""
    return sorted({name for text in spellings if text and (name := name_of(text, known))})


def _products(database: Database, snapshot: Snapshot) -> tuple[Version, ...]:
    spelt = {product for product, _ in snapshot.contents.lines}
    return tuple(find_product(database, name) for name in _matching(spelt, product_names(database)))


def _own_bases(
    database: Database, snapshot: Snapshot, products: tuple[Version, ...]
) -> tuple[Version, ...]:
    defaults = {found.name: load_product_by_id(database, found.id).basis for found in products}
    spelt = {
        own or defaults.get(name_of(product, defaults) or product)
        for product, own in snapshot.contents.lines
    }
    known = basis_names(database)
    if spelt == {None} and products:
        raise InputError.of(
            "no basis is named, by the run, the policies or their products",
            f"Give --basis with one of: {', '.join(known)}"
            if known
            else "Load one with `valuation basis load FILE`, and give its name with --basis",
        )
    return tuple(find_basis(database, name) for name in _matching(spelt, known))


def _valued_on(
    database: Database, snapshot: Snapshot, plan: Plan, basis: Version
) -> Iterator[Product]:
    """The products that have a policy on this basis."""
    for found in plan.products:
        product = load_product_by_id(database, found.id)
        spelt = [
            plan.basis or own or product.basis
            for name, own in snapshot.contents.lines
            if name_of(name, [found.name])
        ]
        if _matching(spelt, [basis.name]):
            yield product


def _unused_amounts(snapshot: Snapshot, product: Product) -> Iterator[str]:
    counts: Counter[str] = Counter()
    for name, held in snapshot.contents.amounts.items():
        if name_of(name, [product.name]):
            counts.update(held)
    return unpaid(product, counts)


def _passed_over(snapshot: Snapshot, purpose: str) -> Iterator[str]:
    """The columns that seem meant for this purpose, and that its run does not use."""
    contents, used = snapshot.contents, snapshot.replacements(purpose).values()
    for name in named_for(purpose, contents.own):
        if name not in used:
            yield (coded("column-not-valued", column=name))
    for name in contents.for_purposes:
        if name not in used and nearest(
            purpose_key(purpose_of(name)), [purpose_key(purpose)], _MISSPELT
        ):
            yield coded("column-of-other-purpose", column=name, purpose=purpose)


def _warnings(database: Database, snapshot: Snapshot, plan: Plan) -> Iterator[str]:
    if rejected := snapshot.controls.rejected:
        yield (coded("rejected-rows", count=rejected))
    yield from _passed_over(snapshot, plan.purpose)
    yield from interest_warnings(database, snapshot, plan)
    owned = sorted({own for _, own in snapshot.contents.lines if own} - {plan.basis or ""})
    if plan.basis is not None and owned:
        yield coded("own-bases-replaced", basis=plan.basis, bases=", ".join(owned))
    for basis in plan.bases:
        provenance = load_provenance(database, basis.id)
        used = [
            one for one in provenance.sources if not (plan.interest.curve and is_interest(one.role))
        ]
        stale = stale_sources(used, plan.date)
        # An earlier release summed up the repairs in other words.
        others = [one for one in all_recognised(provenance.warnings) if one.code != "repairs"]
        told = [*stale, repair_summary(provenance.repairs), *others]
        told += idle_expenses(load_expenses(database, basis.id), product_names(database))
        if has_duration_bands(database, basis.id):
            rates = load_basis_by_id(database, basis.id, inputs=False).transitions
            told += unused_durations(rates, _valued_on(database, snapshot, plan, basis))
        yield from (coded("heading.basis", basis=basis.name, warning=one) for one in told if one)
    for product in plan.products:
        yield from _unused_amounts(snapshot, load_product_by_id(database, product.id))
