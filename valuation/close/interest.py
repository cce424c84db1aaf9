"""A run's own interest, from what its user gave, and what must be said of its rates."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from valuation.errors import InputError
from valuation.intake.rates.curves import read_spot_rates
from valuation.intake.settings.products import Tell
from valuation.intake.spec.mapping import SourceMapping
from valuation.intake.text.codes import name_of
from valuation.intake.text.toml_file import validate
from valuation.model.curve import Curve
from valuation.model.run_interest import RunInterest, check_rate, misdated, overridden
from valuation.store.bases import load_curve
from valuation.store.database import Database
from valuation.store.products import load_product_by_id
from valuation.store.runs import Plan
from valuation.store.snapshots import Snapshot, technical_rate_counts


def run_interest(
    curve: Path | None,
    mapping: SourceMapping,
    rate: float | None,
    max_rate: float | None,
    tell: Tell,
) -> RunInterest:
    """Check the rates, and read any curve. `tell` hears how its file was read."""
    check_rate(rate, "rate")
    check_rate(max_rate, "max_rate")
    if curve is None:
        if mapping != SourceMapping():
            raise InputError.of("there is a curve's mapping, but no curve", "Give the curve too")
        return RunInterest(curve=None if rate is None else Curve.flat(rate), max_rate=max_rate)
    if rate is not None:
        raise InputError.of("a run takes a curve or a rate, not both", "Give one of them")
    table = read_spot_rates(curve, mapping)
    tell([f"{curve.name}: {decision}" for decision in table.decisions])
    points = {
        "maturities": table.frame["maturity"].to_list(),
        "spots": table.frame["spot"].to_list(),
    }
    stated = {"source": curve.name, "dated": table.facts.get("date"), "max_rate": max_rate}
    return validate(RunInterest, {"curve": validate(Curve, points), **stated})


def interest_warnings(database: Database, snapshot: Snapshot, plan: Plan) -> Iterator[str]:
    """A curve of another date, a cap that it escapes, and technical rates that override it."""
    interest = plan.interest
    yield from misdated(interest.dated, plan.date)
    curves = {one.name: interest.curve_of(load_curve(database, one.id)) for one in plan.bases}
    on_curves = [name for name, curve in curves.items() if not curve.is_flat]
    if on_curves and interest.max_rate is not None:
        yield f"The maximum rate caps flat rates only, not the curve of {', '.join(on_curves)}."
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
            remedy = "To value them on the curve, give it to the run with --curve."
            yield f"{overridden(basis, counts[basis])} {remedy}"
