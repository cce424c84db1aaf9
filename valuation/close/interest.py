"""A run's own interest, from what its user gave, and what must be said of its rates."""

from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from valuation.errors import InputError
from valuation.intake.basis.interest import interest_curve
from valuation.intake.basis.settings import InterestSection
from valuation.intake.basis.trail import Trail
from valuation.intake.settings.products import Tell
from valuation.intake.text.codes import name_of
from valuation.intake.text.toml_file import TomlFile, validate
from valuation.model.coded_warning import coded
from valuation.model.curve import Curve
from valuation.model.run_interest import RunInterest, check_rate, curve_date, misdated
from valuation.store.bases import load_curve
from valuation.store.database import Database
from valuation.store.products import load_product_by_id
from valuation.store.runs import Plan
from valuation.store.snapshots import Snapshot, technical_rate_counts


def run_interest(
    curve: Path | None,
    mapping: str | Path | Mapping[str, Any] | None,
    rate: float | None,
    max_rate: float | None,
    tell: Tell,
) -> RunInterest:
    """Check the rates, and read any curve. `tell` hears how its file was read.

    `mapping` has the other keys of a basis's [interest], or is a file of them.
    """
    check_rate(rate, "rate")
    check_rate(max_rate, "max_rate")
    if curve is None:
        if mapping:
            raise InputError.of("there is a curve's mapping, but no curve", "Give the curve too")
        return RunInterest(curve=None if rate is None else Curve.flat(rate), max_rate=max_rate)
    if rate is not None:
        raise InputError.of("a run takes a curve or a rate, not both", "Give one of them")
    named, folder = {"curve": str(curve)}, Path()
    if isinstance(mapping, str | Path):
        file, folder = TomlFile.read(Path(mapping)), Path(mapping).parent
        section = file.validate(InterestSection, {**file.data, **named})
    else:
        section = validate(InterestSection, {**(mapping or {}), **named})
    trail = Trail(folder, {str(curve): curve})
    read = interest_curve(section, trail)
    tell([*trail.decisions, *(line.removesuffix(".") for line in trail.warnings)])
    dated = curve_date(trail.sources)
    return RunInterest(curve=read, source=curve.name, dated=dated, max_rate=max_rate)


def interest_warnings(database: Database, snapshot: Snapshot, plan: Plan) -> Iterator[str]:
    """A curve of another date, a cap that it escapes, and technical rates that override it."""
    interest = plan.interest
    yield from misdated(interest.dated, plan.date)
    curves = {one.name: interest.curve_of(load_curve(database, one.id)) for one in plan.bases}
    on_curves = [name for name, curve in curves.items() if not curve.is_flat]
    if on_curves and interest.max_rate is not None:
        yield coded("curve-not-capped", basis=", ".join(on_curves))
    if not on_curves or interest.curve is not None:
        return
    products = {one.name: load_product_by_id(database, one.id) for one in plan.products}
    rated = {name for name, product in products.items() if product.technical_rate is not None}
    if not rated and "technical_rate" not in [*snapshot.columns, *plan.purpose_columns]:
        return
    counts: Counter[str | None] = Counter()
    for spelt, own, rows, with_rate in technical_rate_counts(database, snapshot, plan.purpose):
        if name := name_of(spelt, products):
            basis = name_of(plan.basis or own or products[name].basis or "", curves)
            counts[basis] += rows if name in rated else with_rate
    for basis in on_curves:
        if counts[basis]:
            yield coded("technical-rate.run", basis=basis, count=counts[basis])
