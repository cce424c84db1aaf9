"""Solvency II capital for health business similar to life, and the risk margin."""

from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl

from valuation.analysis.stress.solvency_losses import Losses, Measured
from valuation.analysis.stress.solvency_rules import PREFIX, RULES_2016, CostOfCapital, Risk, Rules
from valuation.model.arrays import FloatArray
from valuation.model.curve import Curve
from valuation.model.scenario import Scenario

TOTAL, RISK_MARGIN = "slt health", "risk margin"
RECOVERABLES, DEFAULT_ADJUSTMENT = "recoverables", "default adjustment"
NO_ADJUSTMENT, NEW_EXTRAPOLATION = "without volatility adjustment", "new extrapolation"
_LOSS_GIVEN_DEFAULT = 0.5  # Art. 42(4).


def capital(losses: Losses, rules: Rules) -> dict[str, float]:
    """The capital for each risk and for all together, the interest shocks, and the risk margin.

    The interest shocks are on the liabilities alone. The risk margin is that of an insurer with
    no volatility adjustment (art. 38), whose later capital is in proportion to the value of the
    benefits and expenses still to be paid (art. 58). Last come the changes in the best estimate on
    other curves, where the run has them.
    """
    risks = _risks(losses.changes, rules)
    total, basic = aggregate(risks, rules), aggregate(_risks(losses.basic_changes, rules), rules)
    ahead = [(curve, _ahead(outgo, curve)) for curve, outgo in losses.outgo]
    today = sum(values[0] for _, values in ahead) or 1.0
    cost = rules.cost_of_capital
    items = {
        **{str(risk): amount for risk, amount in risks.items()},
        "diversification": total - sum(risks.values()),
        TOTAL: total,
        **{one.name.removeprefix(PREFIX): losses.changes[one] for one in rules.interest},
        RISK_MARGIN: sum(risk_margin(list(basic * v / today), curve, cost) for curve, v in ahead),
    }
    if losses.without_adjustment is not None:
        items[NO_ADJUSTMENT] = losses.without_adjustment
    if losses.extrapolated is not None:
        items[NEW_EXTRAPOLATION] = losses.extrapolated if rules.is_amended else 0.0
    return items


def capital_table(found: Measured, rules: Rules, default_probability: float = 0.0) -> pl.DataFrame:
    """`item` and its `amount`, which is gross. Treaties add `ceded`, `net` and two more items."""
    gross = capital(found.gross, rules)
    table = pl.DataFrame({"item": list(gross), "amount": list(map(float, gross.values()))})
    if found.net is None:
        return table
    net = pl.Series(list(map(float, capital(found.net, rules).values())))
    recoverables = {
        RECOVERABLES: float(sum(found.stress.ceded_base.values())),
        DEFAULT_ADJUSTMENT: default_adjustment(found.ceded_slope, default_probability),
    }
    return pl.concat(
        [
            table.with_columns(ceded=pl.col("amount") - net, net=net),
            pl.DataFrame({"item": list(recoverables), "amount": list(recoverables.values())}),
        ],
        how="diagonal",
    )


def default_adjustment(slope: float, probability: float) -> float:
    """Art. 61, from the recoverables times their duration, and a yearly chance of default."""
    return min(0.0, -_LOSS_GIVEN_DEFAULT * probability / (1 - probability) * slope)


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


def _risks(changes: Mapping[Scenario, float], rules: Rules) -> dict[Risk, float]:
    return {risk: max(0.0, *map(changes.__getitem__, ones)) for risk, ones in rules.risks.items()}


def _ahead(outgo: FloatArray, curve: Curve) -> FloatArray:
    """The value, at the start of each year, of all later outgo, paid mid-year."""
    years = np.arange(len(outgo), dtype=np.float64)
    discounted = outgo * curve.discount(years + 0.5)
    ahead: FloatArray = np.cumsum(discounted[::-1])[::-1] / curve.discount(years)
    return ahead
