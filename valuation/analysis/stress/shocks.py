"""A basis, a product and policies as they stand under a scenario."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import TypeVar

import numpy as np
import polars as pl

from valuation.analysis.books import with_expenses
from valuation.analysis.stress.curve_shocks import shocked_rates, shocked_spots
from valuation.bases.shocks import with_shocked_transitions
from valuation.errors import InputError
from valuation.intake.text.toml_file import validate
from valuation.model.arrays import FloatArray
from valuation.model.basis import Basis, Expenses, Lapse, Provenance
from valuation.model.coded_warning import coded
from valuation.model.curve import Curve
from valuation.model.policies import state_annuity_columns
from valuation.model.product import Product
from valuation.model.scenario import (
    ExpenseShock,
    IndexationShock,
    InterestShock,
    LapseShock,
    Scenario,
)
from valuation.model.value import Value

V = TypeVar("V", bound=Value)

#: A lapse rate of exactly 1 has no finite force.
NEARLY_CERTAIN = 1 - 1e-9


def shocked(basis: Basis, scenario: Scenario, claim_states: Collection[str] = ()) -> Basis:
    """The basis under a scenario, for a product with these claim states.

    The shocks act on the rates that the basis's model of time reads: intensities, or one-year
    probabilities. The others become NaN. `provenance` holds only the warnings of any cap. A basis
    that the scenario leaves alone is returned as it is, with no provenance.
    """
    with _naming(scenario):
        result, warnings = with_shocked_transitions(basis, scenario, claim_states)
        if scenario.interest:
            result = replace(result, curve=shocked_curve(basis.curve, scenario.interest))
        if scenario.expenses:
            result = replace(result, expenses=_expenses(basis.expenses, scenario.expenses))
        if scenario.lapse:
            rates = _lapse_rates(basis.lapse, scenario.lapse)
            if scenario.cap and rates.max() > NEARLY_CERTAIN:
                rates = np.minimum(rates, NEARLY_CERTAIN)
                warnings += (coded("scenario-capped.lapses", scenario=scenario.name),)
            result = replace(result, lapse=_changed(basis.lapse, rates=rates.tolist()))
    return replace(result, provenance=Provenance(warnings=warnings))


def shocked_curve(curve: Curve, shock: InterestShock) -> Curve:
    """The curve under a shock, refused if a rate would be impossible."""
    maturities, spots = (figures.tolist() for figures in shocked_spots(curve, shock))
    return _changed(curve, maturities=maturities, spots=spots, basic=None, tail=None)


def shocked_product(product: Product, scenario: Scenario) -> Product:
    """The product with its annuity and its own technical rate under a scenario."""
    annuity, rate = product.annuity, product.technical_rate
    with _naming(scenario):
        if annuity and scenario.annuity:
            factor = scenario.annuity.factor
            multiple = {state: share * factor for state, share in annuity.multiple.items()}
            annuity = _changed(annuity, multiple=multiple)
        if annuity and scenario.indexation:
            rates = annuity.model_dump(
                include={"indexation", "claim_indexation"}, exclude_none=True
            )
            growth = _indexation(np.array(list(rates.values())), scenario.indexation)
            annuity = _changed(annuity, **dict(zip(rates, growth.tolist(), strict=True)))
        if rate is not None and scenario.interest:
            rate = float(_flat_rates(np.array([rate]), scenario.interest)[0])
        return _changed(product, annuity=annuity, technical_rate=rate)


def shocked_policies(policies: pl.DataFrame, scenario: Scenario) -> pl.DataFrame:
    """The policies with their own annuities, indexation and technical rates under a scenario."""

    def given(name: str) -> FloatArray:
        return policies[name].cast(pl.Float64).to_numpy()

    changed = {}
    if scenario.annuity:
        for name in state_annuity_columns(policies.columns).values():
            changed[name] = given(name) * scenario.annuity.factor
    if scenario.indexation and "indexation" in policies:
        changed["indexation"] = _indexation(given("indexation"), scenario.indexation)
    if scenario.interest and "technical_rate" in policies:
        with _naming(scenario):
            changed["technical_rate"] = _flat_rates(given("technical_rate"), scenario.interest)
    if not changed:
        return policies
    return policies.with_columns(pl.Series(*pair, nan_to_null=True) for pair in changed.items())


@contextmanager
def _naming(scenario: Scenario) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        prefix = f"in scenario '{scenario.name}', "
        raise InputError(replace(f, problem=prefix + f.problem) for f in error.faults) from None


def _changed(value: V, **changes: object) -> V:
    """A copy with changes, refused if they leave the range that a file would be held to."""
    try:
        return validate(type(value), dict(value) | changes)
    except InputError as error:
        fault, subject = error.faults[0], type(value).__name__.lower()
        problem = f"the shocked {subject} would be impossible: {fault.problem}"
        remedy = "Use a smaller shock; a shift of one point is 0.01"
        raise InputError.of(problem, remedy, key=fault.key, value=fault.value) from None


def _flat_rates(rates: FloatArray, shock: InterestShock) -> FloatArray:
    if shock.by_maturity and not np.isnan(rates).all():
        raise InputError.of(
            "a shock by maturity cannot act on a flat technical rate",
            "Make that rate the basis's interest",
            key="interest",
        )
    return shocked_rates(rates, shock)


def _indexation(growth: FloatArray, shock: IndexationShock) -> FloatArray:
    return np.where(shock.only_indexed & (growth == 0), growth, growth + shock.shift)


def _lapse_rates(lapse: Lapse, shock: LapseShock) -> FloatArray:
    rates = np.array(lapse.rates)
    moved: FloatArray = np.maximum(rates * shock.factor + shock.shift, rates - shock.max_fall)
    return moved


def _expenses(expenses: Expenses, shock: ExpenseShock) -> Expenses:
    def moved(own: Expenses) -> dict[str, float]:
        costs = own.model_dump(exclude={"inflation", "products"}, exclude_none=True)
        changes = {name: cost * shock.factor for name, cost in costs.items()}
        changes["inflation"] = own.inflation + shock.inflation_shift
        return _changed(own, **changes).model_dump(include=set(changes))

    return with_expenses(expenses, moved)
