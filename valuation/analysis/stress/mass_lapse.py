"""What it costs if a policy lapses today, as any lapse does under its product's terms."""

from dataclasses import replace
from datetime import date

import numpy as np
import polars as pl

from valuation.analysis.ageing import made_paid_up
from valuation.analysis.books import Products, by_product, own_term
from valuation.analysis.provisions.treaties import Cession
from valuation.engine.contract.payments import Contract
from valuation.engine.contract.statuses import LAPSE, Outcome
from valuation.engine.dispatch import contract_of, each_batch
from valuation.engine.inputs.batches import Batch
from valuation.engine.inputs.portfolio import Portfolio
from valuation.engine.reserves import value_policies
from valuation.model.arrays import FloatArray
from valuation.model.basis import Basis, Time
from valuation.model.coded_warning import coded

#: With this yearly rate the force of lapse is 1, so the force of each outcome is its share.
_UNIT_FORCE = -np.expm1(-1.0)
_UNPAID = coded("mass-lapse-not-paid")


def lapse_strain(
    policies: pl.DataFrame,
    products: Products,
    basis: Basis,
    today: date,
    reserves: FloatArray,
    cession: Cession,
) -> FloatArray:
    """What each lapse would pay or keep, less the reserve. It is 0 where a policy cannot lapse.

    That and the `reserves` are (2, policy): gross, and ceded.
    """
    # It happens at once, and not on the next anniversary.
    lapse = basis.lapse.model_copy(update={"rates": (_UNIT_FORCE,)})
    at_once = replace(basis, time=Time.CONTINUOUS, lapse=lapse)
    leaving, staying, paid = np.zeros((3, policies.height))

    def share_out(batch: Batch) -> None:
        contract, rows = contract_of(batch, at_once), batch.rows
        leaving[rows] = _share(contract, Outcome.LAPSE)
        staying[rows] = _share(contract, Outcome.MADE_PAID_UP)
        paid[rows] = contract.surrender_values * batch.product.surrender.paid

    each_batch(Portfolio.in_force(policies, products, basis, today), share_out)
    kept = np.zeros((2, policies.height))
    if (chosen := staying > 0).any():
        reduced = made_paid_up(policies.filter(chosen), products, at_once, pl.lit(today))
        values = value_policies(reduced, products, basis, today)
        kept[:, chosen] = cession[np.flatnonzero(chosen)].sides(values)
    paid = np.stack([paid, paid * cession.share])
    strain: FloatArray = leaving * (paid - reserves) + staying * (kept - reserves)
    return strain


def unpaid_surrenders(policies: pl.DataFrame, products: Products) -> list[str]:
    """A warning, if some policies have a surrender value that a lapse would not get."""
    value = own_term(policies, "surrender_value", products, lambda one: one.surrender.value)
    shared = by_product(products, lambda one: bool(one.surrender.premium_share), pl.Boolean)
    paid = by_product(products, lambda one: one.surrender.paid, pl.Boolean)
    return [_UNPAID] if policies.select((((value > 0) | shared) & ~paid).any()).item() else []


def _share(contract: Contract, outcome: Outcome) -> FloatArray:
    batch, graph = contract.batch, contract.graph
    start, share = graph.start(contract.lump_sum_paid), np.zeros(len(batch))
    for move in graph.moves:
        if move.cause == LAPSE and move.outcome is outcome:
            force = start[:, move.origin] * contract.profiles.at(move.level, batch.policy_year)
            force *= 1 if move.since is None else move.since <= 0
            share += force if move.until is None else force * (move.until > 0)
    return share
