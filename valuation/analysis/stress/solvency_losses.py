"""All that Solvency II needs of a portfolio, from one pass over its policies."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import polars as pl

from valuation.analysis.books import Books, Products, own_term
from valuation.analysis.parts import each_book
from valuation.analysis.provisions.treaties import reinsurers_books
from valuation.analysis.runoff.cash_flows import CashFlows, cash_flows
from valuation.analysis.runoff.in_force import CEDED, reinsured_columns
from valuation.analysis.stress.scenarios import Stress, combined, stressing
from valuation.analysis.stress.solvency_rules import Rules
from valuation.bases.tables.extrapolation import extrapolated
from valuation.engine.dispatch import contract_of, each_batch
from valuation.engine.inputs.portfolio import Portfolio
from valuation.model.arrays import FloatArray
from valuation.model.basis import Basis
from valuation.model.curve import Curve, TailMethod
from valuation.model.periods import Period
from valuation.model.scenario import Scenario
from valuation.model.treaty import Treaty

_FLOWS = ("benefits", "expenses", "premiums", "pv_net_outgo")


@dataclass(frozen=True, eq=False)
class Losses:
    """The change in the reserve under each scenario: on the run's curves, and on the basic ones.

    `outgo` pairs basic curves with each year's benefits and expenses. The last two are the changes
    in the reserve on other curves, or None where no curve would differ.
    """

    changes: Mapping[Scenario, float]
    basic_changes: Mapping[Scenario, float]
    outgo: Sequence[tuple[Curve, FloatArray]]
    without_adjustment: float | None
    extrapolated: float | None


@dataclass(frozen=True, eq=False)
class Measured:
    """`stress` has the first rules' scenarios, and `yearly` the undiscounted flows by `year`.

    `net` is None with no treaties. `ceded_slope` is the recoverables times their modified duration.
    `own_rates` is whether any policy is discounted at a technical rate.
    """

    stress: Stress
    gross: Losses
    net: Losses | None
    ceded_slope: float
    yearly: pl.DataFrame
    surrender_value: float
    own_rates: bool


@dataclass(frozen=True, eq=False)
class _Book:
    curve: Curve
    stressed: list[Stress]
    basic: list[Stress] | None
    extrapolated: list[Stress] | None
    yearly: pl.DataFrame | None
    surrender_value: float
    own_rates: bool


def measure(
    books: Books,
    products: Products,
    today: date,
    rules: Sequence[Rules],
    treaties: Sequence[Treaty] = (),
    known: tuple[Curve, pl.DataFrame] | None = None,
) -> Measured:
    """Value a portfolio under some sets of rules. A scenario that they share is valued once.

    The books are projected too, unless their one curve and their yearly `run_off` are `known`.
    """
    named = _named_apart(rules)
    underwriting = list(dict.fromkeys(named[one] for each in rules for one in each.underwriting))
    scenarios = list(named.values())
    is_amended = any(each.is_amended for each in rules)
    on_own_curve = stressing(products, today, scenarios, treaties)
    on_basic_curve = _on_another_curve(_basic, stressing(products, today, underwriting, treaties))
    on_new_curve = _on_another_curve(_extrapolated, stressing(products, today, [], treaties))

    projects = known is None

    def work(basis: Basis, book: pl.DataFrame) -> _Book:
        rate = own_term(book, "technical_rate", products, lambda one: one.technical_rate)
        return _Book(
            basis.curve,
            on_own_curve(basis, book),
            on_basic_curve(basis, book),
            on_new_curve(basis, book) if is_amended else None,
            _yearly(book, products, basis, today, treaties) if projects else None,
            _surrender_value(book, products, basis, today),
            book.select(rate.is_not_null().any()).item(),
        )

    found = list(each_book(work, books))
    flows = [(book.curve, book.yearly) for book in found if book.yearly is not None]
    flows += [] if known is None else [(known[0], _yearly_of_run_off(*known))]
    stressed = combined((book.stressed for book in found), scenarios)
    basic = combined((book.basic or book.stressed for book in found), scenarios)
    anew = combined((book.extrapolated or book.stressed for book in found), scenarios)

    def losses(*, net: bool) -> Losses:
        def reserve(on: Stress) -> float:
            return sum(on.base.values()) - net * sum(on.ceded_base.values())

        column = "net_change" if net else "change"
        outgo = pl.col("benefits") + pl.col("expenses") - float(net) * pl.col("ceded_benefits")
        return Losses(
            _changes(stressed, named, column),
            _changes(basic, named, column),
            [
                (on.without_adjustment, one.select(outgo).to_series().to_numpy())
                for on, one in flows
            ],
            reserve(basic) - reserve(stressed) if any(book.basic for book in found) else None,
            reserve(anew) - reserve(stressed) if any(one.extrapolated for one in found) else None,
        )

    first, yearly = [one.name for one in rules[0].scenarios], pl.concat(one for _, one in flows)
    return Measured(
        replace(
            stressed,
            results=stressed.results.filter(pl.col("scenario").is_in(first)),
            warnings={name: stressed.warnings[name] for name in first},
        ),
        losses(net=False),
        losses(net=True) if treaties else None,
        float(yearly["ceded_slope"].sum()),
        yearly,
        sum(book.surrender_value for book in found),
        any(book.own_rates for book in found),
    )


def _named_apart(rules: Iterable[Rules]) -> dict[Scenario, Scenario]:
    """Each distinct scenario, under a name that none of another set of rules has."""
    named: dict[Scenario, Scenario] = {}
    for number, each in enumerate(rules):
        for one in each.scenarios:
            name = f"{one.name}, from {each.since}" if number else one.name
            named.setdefault(one, one.model_copy(update={"name": name}))
    return named


def _changes(
    stressed: Stress, named: Mapping[Scenario, Scenario], column: str
) -> dict[Scenario, float]:
    totals = dict(stressed.results.group_by("scenario").agg(pl.sum(column)).iter_rows())
    return {one: totals.get(alias.name, 0.0) for one, alias in named.items()}


def _on_another_curve(
    other: Callable[[Curve], Curve | None], work: Callable[[Basis, pl.DataFrame], list[Stress]]
) -> Callable[[Basis, pl.DataFrame], list[Stress] | None]:
    """The same work on each basis's `other` curve, where it has one."""
    variants: dict[Basis, Basis] = {}

    def on_it(basis: Basis, book: pl.DataFrame) -> list[Stress] | None:
        if (curve := other(basis.curve)) is None:
            return None
        # One variant serves all books, so that its shocked rates are worked out once.
        return work(variants.setdefault(basis, replace(basis, curve=curve)), book)

    return on_it


def _basic(curve: Curve) -> Curve | None:
    return curve.basic


def _extrapolated(curve: Curve) -> Curve | None:
    """By the method of 2027, if it is known to be by the earlier one."""
    if curve.tail is None or curve.tail.method is not TailMethod.SMITH_WILSON:
        return None
    return extrapolated(curve, curve.tail)


def _yearly(
    policies: pl.DataFrame,
    products: Products,
    basis: Basis,
    today: date,
    treaties: Sequence[Treaty],
) -> pl.DataFrame:
    """A book's flows `_by_year`."""

    def flows_of(on: Basis, book: pl.DataFrame) -> CashFlows:
        return cash_flows(book, products, on, today, Period.YEAR, np.zeros(book.height, np.int64))

    gross = flows_of(basis, policies)
    ceded = np.zeros((len(_FLOWS), len(gross.ends)))
    for book in reinsurers_books(policies, products, basis, treaties):
        flows = flows_of(*book)
        ceded[:, : len(flows.ends)] += np.concatenate([getattr(flows, name) for name in _FLOWS])
    return _by_year(np.concatenate([getattr(gross, name) for name in _FLOWS]), ceded, basis.curve)


def _yearly_of_run_off(curve: Curve, runoff: pl.DataFrame) -> pl.DataFrame:
    """A run-off's flows `_by_year`. Its first date is the valuation date, which has none."""
    theirs = {CEDED.get(name): column for name, column in reinsured_columns(runoff).items()}

    def totals(columns: Iterable[str]) -> FloatArray:
        years = runoff.group_by("period_end").agg(map(pl.sum, columns)).sort("period_end")
        return years.drop("period_end")[1:].to_numpy().T

    gross = totals(_FLOWS)
    return _by_year(gross, totals(map(theirs.__getitem__, _FLOWS)) if theirs else gross * 0, curve)


def _by_year(gross: FloatArray, ceded: FloatArray, curve: Curve) -> pl.DataFrame:
    """Each year's flows, and its part of `Measured.ceded_slope` if they fall mid-year.

    Both arrays are (`_FLOWS`, year). The reinsurers' only expense is the commission.
    """
    benefits, commission, premiums, values = ceded
    years = np.arange(0.5, len(values), dtype=np.float64)
    figures = dict(zip(_FLOWS[:-1], gross[:-1], strict=True)) | {
        "recoverables": benefits + commission - premiums,
        "ceded_benefits": benefits,
        "ceded_slope": values * years / (1 + curve.spots_at(years)),
    }
    return pl.DataFrame(figures).with_row_index("year", 1)


def _surrender_value(
    policies: pl.DataFrame, products: Products, basis: Basis, today: date
) -> float:
    portfolio = Portfolio.in_force(policies, products, basis, today)
    return float(
        sum(each_batch(portfolio, lambda batch: contract_of(batch).surrender_values.sum()))
    )
