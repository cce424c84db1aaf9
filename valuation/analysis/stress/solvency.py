"""Solvency II capital for health business similar to life, and the risk margin."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import polars as pl

from valuation.analysis.books import Books, Products, own_term
from valuation.analysis.parts import each_book
from valuation.analysis.runoff.in_force import period_ends
from valuation.analysis.stress.scenarios import Stress, combined, stressing
from valuation.analysis.stress.solvency_rules import (
    PREFIX,
    RULES_2016,
    CostOfCapital,
    Risk,
    Rules,
    rules_on,
)
from valuation.engine.projection import last_date, project_totals
from valuation.errors import InputError, suggest
from valuation.model.arrays import FloatArray
from valuation.model.basis import Basis
from valuation.model.curve import Curve
from valuation.model.periods import Period

_OWN_RATES = (
    "some policies are discounted at a technical rate of their own, "
    "so the run is not a Solvency II best estimate"
)


@dataclass(frozen=True, eq=False)
class Solvency:
    """The scenarios' results, and `capital`: `item` and `amount`."""

    stress: Stress
    capital: pl.DataFrame
    warnings: tuple[str, ...]


def rules_for(
    date: date, products: Products, fixed: Collection[str] = (), taper: float | None = None
) -> Rules:
    """The rules on a date, with no revision of the `fixed` products' annuities."""
    rules = rules_on(date)
    for name in set(fixed) - set(products):
        raise InputError.of("the run has no such product", suggest(name, products), value=name)
    if fixed:
        revisable = {"products": tuple(name for name in products if name not in fixed)}
        revision = tuple(one.model_copy(update=revisable) for one in rules.risks[Risk.REVISION])
        rules = replace(rules, risks={**rules.risks, Risk.REVISION: revision})
    cost = rules.cost_of_capital
    if taper is None:
        return rules
    if cost.floor == 1:
        problem = f"the risk margin has no taper under the rules in force on {date}"
        raise InputError.of(problem, "Leave it out", key="taper")
    if not 0 < taper <= 1:
        remedy = "Give a yearly factor above 0 and at most 1"
        raise InputError.of("it is not a taper", remedy, key="taper", value=str(taper))
    return replace(rules, cost_of_capital=replace(cost, taper=taper))


def solvency(books: Books, products: Products, date: date, rules: Rules) -> Solvency:
    """The capital for each risk and for all together, the interest shocks, and the risk margin.

    Later years' capital is in proportion to the value of the benefits and expenses still to be
    paid, a simplification under art. 58. The interest shocks are on the liabilities alone.
    """
    of_book = stressing(products, date, rules.scenarios)

    def work(basis: Basis, book: pl.DataFrame) -> tuple[list[Stress], Curve, FloatArray, bool]:
        stressed = of_book(basis, book)
        rate = own_term(book, "technical_rate", products, lambda one: one.technical_rate)
        own_rates = book.select(rate.is_not_null().any()).item()
        return stressed, basis.curve, _outgo_ahead(book, products, basis, date), own_rates

    found = list(each_book(work, books))
    stressed = combined((part for part, *_ in found), rules.scenarios)
    outgoes = [(curve, outgo) for _, curve, outgo, _ in found]
    warnings = dict.fromkeys(_OWN_RATES for *_, own in found if own)
    loss = {
        one.name: float(stressed.results.filter(scenario=one.name)["change"].sum())
        for one in rules.scenarios
    }
    risks = {risk: max(0.0, *(loss[one.name] for one in rules.risks[risk])) for risk in rules.risks}
    total = aggregate(risks, rules)
    today = sum(outgo[0] for _, outgo in outgoes) or 1.0
    margin = sum(
        risk_margin(list(total * outgo / today), curve, rules.cost_of_capital)
        for curve, outgo in outgoes
    )
    items = {
        **{str(risk): amount for risk, amount in risks.items()},
        "diversification": total - sum(risks.values()),
        "slt health": total,
        **{one.name.removeprefix(PREFIX): loss[one.name] for one in rules.interest},
        "risk margin": float(margin),
    }
    capital = pl.DataFrame({"item": list(items), "amount": list(items.values())})
    return Solvency(stressed, capital, tuple(warnings))


def risk_margin(
    capital: Sequence[float], curve: Curve, cost: CostOfCapital = RULES_2016.cost_of_capital
) -> float:
    """The cost of holding `capital` in years 0, 1, ..., each paid at the year's end (art. 37).

    >>> round(risk_margin([100, 80, 60], Curve.flat(0.02)), 4)
    13.8883
    """
    years = np.arange(len(capital), dtype=np.float64)
    weights = np.maximum(cost.taper**years, cost.floor) * curve.discount(years + 1)
    return float(cost.rate * weights @ np.asarray(capital))


def aggregate(capital: Mapping[Risk, float], rules: Rules = RULES_2016) -> float:
    """The capital for all the risks together, allowing for their correlations (art. 151)."""
    alone = sum(amount**2 for amount in capital.values())
    paired = sum(rho * capital[a] * capital[b] for (a, b), rho in rules.correlations.items())
    return float(np.sqrt(alone + 2 * paired))


def _outgo_ahead(
    policies: pl.DataFrame, products: Products, basis: Basis, date: date
) -> FloatArray:
    """The value, at the start of each year, of all later benefits and expenses, paid mid-year."""
    ends = period_ends(date, last_date(policies, basis, date), Period.YEAR)
    everyone = np.zeros(policies.height, dtype=np.int64)
    flows = project_totals(policies, products, basis, date, ends, everyone)
    outgo = (flows.benefits + flows.expenses)[0, 1:].sum(axis=-1)
    years = np.arange(len(outgo), dtype=np.float64)
    discounted = outgo * basis.curve.discount(years + 0.5)
    ahead: FloatArray = np.cumsum(discounted[::-1])[::-1] / basis.curve.discount(years)
    return ahead
