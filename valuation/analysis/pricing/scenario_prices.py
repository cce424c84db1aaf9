"""A tariff under each of several scenarios, as Leung tests his premiums."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import polars as pl

from valuation.analysis.pricing.premiums import Method, tariff
from valuation.analysis.pricing.proposal import Proposal
from valuation.analysis.stress.shocks import shocked, shocked_product
from valuation.engine.reserves import value_at_issue
from valuation.model.basis import Basis
from valuation.model.product import Product
from valuation.model.scenario import Scenario

BASE = "base"
_PREMIUMS = ("single_premium", "level_premium")


@dataclass(frozen=True, eq=False)
class ScenarioTariffs:
    """`prices` starts with the scenario `base`. A change is a share of the base's premium."""

    prices: pl.DataFrame
    warnings: tuple[str, ...]


def scenario_tariffs(
    basis: Basis,
    product: Product,
    proposal: Proposal,
    ages: Sequence[float],
    scenarios: Iterable[Scenario],
    method: Method = value_at_issue,
) -> ScenarioTariffs:
    """`scenario`, `age`, the single and level premiums, their changes, and `description`.

    Under a scenario that is `adverse_only`, a premium that would fall stays as it was.
    """
    base = tariff(basis, product, proposal, ages, method)

    def rows(name: str, prices: pl.DataFrame, description: str) -> pl.DataFrame:
        changes = {
            f"{premium}_change": (prices[premium] / base[premium] - 1).fill_nan(None)
            for premium in _PREMIUMS
        }
        named = prices.select(pl.lit(name).alias("scenario"), "age", *_PREMIUMS)
        return named.with_columns(**changes, description=pl.lit(description))

    frames, warnings = [rows(BASE, base, "")], []
    for scenario in scenarios:
        if not scenario.covers(product.name):
            warnings.append(f"scenario '{scenario.name}' is left out: it is for other products.")
        elif scenario.lapse and scenario.lapse.mass:
            warnings.append(f"scenario '{scenario.name}' is left out: a mass lapse has no price.")
        else:
            stressed = shocked(basis, scenario, product.claim_states)
            warnings += stressed.provenance.warnings
            prices = tariff(stressed, shocked_product(product, scenario), proposal, ages, method)
            if scenario.adverse_only:
                prices = prices.with_columns(pl.col(n).clip(base[n]) for n in _PREMIUMS)
            frames.append(rows(scenario.name, prices, scenario.description))
    return ScenarioTariffs(pl.concat(frames), tuple(warnings))
