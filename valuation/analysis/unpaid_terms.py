"""Terms that a valuation leaves unpaid, for want of a setting or of a policy's history."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from datetime import date

import numpy as np
import polars as pl

from valuation.analysis.books import Products, by_product, column
from valuation.engine.contract.legs import Kind, When
from valuation.engine.contract.payments import Contract
from valuation.engine.dispatch import contract_of, each_batch
from valuation.engine.inputs.batches import Batch
from valuation.engine.inputs.portfolio import Portfolio
from valuation.model.arrays import BoolArray
from valuation.model.basis import Basis
from valuation.model.coded_warning import coded
from valuation.model.product import Product

_SURRENDERS, _PREMIUMS = "surrenders-not-paid", "premiums-paid-unknown"


def count_unpaid(
    policies: pl.DataFrame, products: Products, basis: Basis, on: date
) -> Counter[str]:
    """How many policies in force each warning is about, by product and code. These add up."""
    counts: Counter[str] = Counter()

    def of_product(term: Callable[[Product], object]) -> pl.Expr:
        return by_product(products, lambda product: bool(term(product)), pl.Boolean)

    def count(warning: str, chosen: pl.DataFrame, test: Callable[[Contract], BoolArray]) -> None:
        def work(batch: Batch) -> tuple[str, int]:
            return batch.product.name, int(test(contract_of(batch)).sum())

        # Few books have any such policy, so the engine is asked only about those that may.
        if chosen.height:
            for name, found in each_batch(Portfolio.in_force(chosen, products, basis, on), work):
                counts[f"{name}\0{warning}"] += found

    can_lapse = column(policies, "paid_up_date").is_null()
    has_share = of_product(lambda product: product.surrender.premium_share)
    if any(basis.lapse.rates):
        has_value = (column(policies, "surrender_value") > 0).fill_null(
            of_product(lambda product: product.surrender.value)
        )
        paid = of_product(lambda product: product.surrender.paid)
        count(_SURRENDERS, policies.filter(can_lapse, ~paid, has_value | has_share), _has_value)
    refunds = column(policies, "refund_premiums").fill_null(
        of_product(lambda product: product.cover.refund_premiums)
    )
    pays = (column(policies, "premium") > 0).fill_null(False) & of_product(lambda one: one.premium)
    blank = column(policies, "premiums_paid").is_null()
    unknown = policies.filter(can_lapse, ~pays, blank, refunds | has_share)
    count(_PREMIUMS, unknown.with_columns(premiums_paid=1.0, surrender_value=0.0), _gets_them_back)
    return +counts


def unpaid_warnings(counts: Mapping[str, int]) -> Iterator[str]:
    """The warnings that were counted, in an order that no split of the policies changes."""
    for key in sorted(counts):
        product, _, code = key.rpartition("\0")
        yield coded(code, product=product, count=counts[key])


def _has_value(contract: Contract) -> BoolArray:
    return (contract.floors > 0) | bool(contract.batch.product.surrender.premium_share)


def _gets_them_back(contract: Contract) -> BoolArray:
    """For policies whose only other benefit on a move is the premiums that they have paid."""
    found = np.full(len(contract.batch), bool(contract.batch.product.surrender.premium_share))
    for leg in contract.legs:
        if leg.when is When.ON_MOVE and Kind.OTHER_BENEFITS in leg.counts_as:
            found |= leg.amount > 0
    return found
