"""A portfolio's reserve under each of several scenarios, in one pass over its policies."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from itertools import chain

import numpy as np
import polars as pl

from valuation.analysis.books import Books, Products, codes_of, on_own_curves
from valuation.analysis.parts import each_book
from valuation.analysis.provisions.treaties import Cession
from valuation.analysis.stress.mass_lapse import lapse_strain, unpaid_surrenders
from valuation.analysis.stress.shocks import (
    shocked,
    shocked_curve,
    shocked_policies,
    shocked_product,
)
from valuation.engine.reserves import reserves_on, value_policies
from valuation.errors import InputError, suggest
from valuation.model.arrays import FloatArray, IntArray
from valuation.model.basis import Basis
from valuation.model.scenario import Scenario
from valuation.model.treaty import Treaty

_SCHEMA = pl.Schema(
    {"scenario": pl.String, "product": pl.String, "reserve": pl.Float64, "change": pl.Float64}
    | {"ceded_reserve": pl.Float64, "ceded_change": pl.Float64}
)


@dataclass(frozen=True, eq=False)
class Stress:
    """`results` has `scenario`, `product`, the shocked `reserve` and its `change` from `base`.

    `base` is by product, and `warnings` by scenario. With treaties, `ceded_base` is by product too,
    and the results have `ceded_reserve`, `ceded_change`, `net_reserve` and `net_change`.
    """

    results: pl.DataFrame
    base: dict[str, float]
    warnings: dict[str, tuple[str, ...]]
    ceded_base: dict[str, float] = field(default_factory=dict)


def stress(
    books: Books,
    products: Products,
    date: date,
    scenarios: Sequence[Scenario],
    treaties: Sequence[Treaty] = (),
) -> Stress:
    """Value every policy in full under each scenario. What is adverse goes by the gross reserve."""
    return combined(each_book(stressing(products, date, scenarios, treaties), books), scenarios)


def stressing(
    products: Products, date: date, scenarios: Sequence[Scenario], treaties: Sequence[Treaty] = ()
) -> Callable[[Basis, pl.DataFrame], list[Stress]]:
    """The work to do on each book, whose results are to be `combined`."""
    _check(scenarios, products)
    known: dict[tuple[Basis, Scenario, frozenset[str]], Basis] = {}

    def shocked_once(basis: Basis, scenario: Scenario, claim_states: frozenset[str]) -> Basis:
        if (key := (basis, scenario, claim_states)) not in known:
            known[key] = shocked(*key)
        return known[key]

    def of_alike(basis: Basis, claim_states: frozenset[str], policies: pl.DataFrame) -> Stress:
        names, codes = _product_codes(policies)
        variants = {
            scenario: shocked_once(basis, scenario, claim_states)
            for scenario in scenarios
            if any(map(scenario.covers, names))
        }
        cession = Cession.of(policies, treaties)
        before, by_scenario = _changes(policies, products, basis, date, variants, cession)

        def by_name(sides: FloatArray) -> list[dict[str, float]]:
            return [dict(zip(names, np.bincount(codes, side), strict=True)) for side in sides]

        (base, ceded_base), rows, warnings = by_name(before), [], {}
        for scenario, change in by_scenario:
            warnings[scenario.name] = variants[scenario].provenance.warnings
            if scenario.lapse and scenario.lapse.mass:
                warnings[scenario.name] += tuple(unpaid_surrenders(policies, products))
            gross, ceded = by_name(change)
            for name in filter(scenario.covers, names):
                after = base[name] + gross[name], ceded_base[name] + ceded[name]
                rows.append((scenario.name, name, after[0], gross[name], after[1], ceded[name]))
        results = pl.DataFrame(rows, _SCHEMA, orient="row")
        return Stress(results, base, warnings, ceded_base if treaties else {})

    return lambda basis, book: [of_alike(basis, *one) for one in _by_claim_states(book, products)]


def combined(books: Iterable[list[Stress]], scenarios: Sequence[Scenario]) -> Stress:
    """The sum over some books, with a row for each scenario and product."""
    base: dict[str, float] = defaultdict(float)
    ceded_base: dict[str, float] = defaultdict(float)
    changes: dict[tuple[str, str], FloatArray] = defaultdict(lambda: np.zeros(2))
    warnings: dict[str, dict[str, None]] = {scenario.name: {} for scenario in scenarios}
    for part in chain.from_iterable(books):
        for total, own in ((base, part.base), (ceded_base, part.ceded_base)):
            for name, reserve in own.items():
                total[name] += reserve
        for scenario, name, _, change, _, ceded in part.results.iter_rows():
            changes[scenario, name] += (change, ceded)
        for scenario, lines in part.warnings.items():
            warnings[scenario] |= dict.fromkeys(lines)
    rows = [
        (one.name, name, base[name] + change, change, ceded_base.get(name, 0.0) + ceded, ceded)
        for one in scenarios
        for name in sorted(base)
        for change, ceded in [changes[one.name, name]]
    ]
    results = pl.DataFrame(rows, _SCHEMA, orient="row").with_columns(
        (pl.col(name) - pl.col(f"ceded_{name}")).alias(f"net_{name}")
        for name in ("reserve", "change")
    )
    if not ceded_base:
        results = results.select("scenario", "product", "reserve", "change")
    told = {name: tuple(lines) for name, lines in warnings.items()}
    return Stress(results, dict(base), told, dict(ceded_base))


def _check(scenarios: Sequence[Scenario], products: Products) -> None:
    if len({scenario.name for scenario in scenarios}) < len(scenarios):
        raise InputError.of("two scenarios have the same name", "Rename one of them")
    for scenario in scenarios:
        for name in scenario.products or ():
            if name not in products:
                problem = f"in scenario '{scenario.name}', the run has no such product"
                raise InputError.of(problem, suggest(name, products), key="products", value=name)


def _by_claim_states(
    policies: pl.DataFrame, products: Products
) -> Iterator[tuple[frozenset[str], pl.DataFrame]]:
    alike: dict[frozenset[str], list[str]] = defaultdict(list)
    for name in policies["product"].unique().sort():
        # The engine names the policies of an unknown product.
        alike[products[name].claim_states if name in products else frozenset()].append(name)
    for states, names in alike.items():
        chosen = pl.col("product").is_in(names, nulls_equal=True)
        yield states, policies if len(alike) == 1 else policies.filter(chosen)


def _product_codes(policies: pl.DataFrame) -> tuple[list[str], IntArray]:
    names = policies["product"].drop_nulls().unique().cast(pl.String).to_list()
    return names, codes_of(policies["product"], names)


def _changes(
    policies: pl.DataFrame,
    products: Products,
    basis: Basis,
    date: date,
    variants: Mapping[Scenario, Basis],
    cession: Cession,
) -> tuple[FloatArray, list[tuple[Scenario, FloatArray]]]:
    """Each policy's reserve, and its change under each scenario, whose basis is in `variants`.

    All are (2, policy): gross, and ceded.
    """
    apart = [one for one in variants if _reaches_terms(one) or _has_own_axes(basis, variants[one])]
    shared = [one for one in variants if one not in apart and _differs(basis, variants[one])]
    bases = [basis, *map(variants.__getitem__, shared)]
    if cession.treaties:
        before, *others = (
            cession.sides(value_policies(policies, products, on, date)) for on in bases
        )
    else:
        gross = reserves_on(policies, products, bases, date)
        before, *others = (np.stack([one, np.zeros_like(one)]) for one in gross)
    after = dict(zip(shared, others, strict=True))
    changes = []
    for scenario, variant in variants.items():
        if scenario in apart:
            after[scenario] = _on_shocked_terms(
                policies, products, variant, date, scenario, cession
            )
        change = after.pop(scenario, before) - before
        if scenario.adverse_only:
            change = np.where(change[0] > 0, change, 0.0)
        if scenario.lapse and scenario.lapse.mass:
            strain = lapse_strain(policies, products, basis, date, before, cession)
            change = np.where(
                strain[0] > 0, change + scenario.lapse.mass * (strain - change), change
            )
        changes.append((scenario, change))
    return before, changes


def _reaches_terms(scenario: Scenario) -> bool:
    return bool(scenario.interest or scenario.indexation or scenario.annuity)


def _has_own_axes(basis: Basis, variant: Basis) -> bool:
    """Whether it asks more of a policy than the basis does, such as the date of its claim."""
    before, after = basis.transitions, variant.transitions
    return (before.first_year, len(before.durations)) != (after.first_year, len(after.durations))


def _differs(basis: Basis, variant: Basis) -> bool:
    same_costs = (variant.lapse, variant.expenses) == (basis.lapse, basis.expenses)
    return variant.transitions is not basis.transitions or not same_costs


def _on_shocked_terms(
    policies: pl.DataFrame,
    products: Products,
    variant: Basis,
    date: date,
    scenario: Scenario,
    cession: Cession,
) -> FloatArray:
    """The reserves, with the terms of the products and of the policies shocked too."""

    def reserves(part: pl.DataFrame, terms: Products, on: Basis, ceded: Cession) -> FloatArray:
        terms = {name: shocked_product(product, scenario) for name, product in terms.items()}
        return ceded.sides(value_policies(shocked_policies(part, scenario), terms, on, date))

    if not (scenario.interest and scenario.interest.by_maturity):
        return reserves(policies, products, variant, cession)
    result = np.empty((2, policies.height))
    for own, plain, part in on_own_curves(variant, products, policies.with_row_index("_row")):
        if own is not variant:
            own = replace(own, curve=shocked_curve(own.curve, scenario.interest))
        rows = part["_row"].to_numpy()
        result[:, rows] = reserves(part, plain, own, cession[rows])
    return result
