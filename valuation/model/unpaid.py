"""Amounts in policies or a basis that no valuation will ever pay, for their holder to be told."""

from collections.abc import Collection, Iterator, Mapping

import polars as pl

from valuation.errors import nearest
from valuation.model.basis import Expenses
from valuation.model.coded_warning import coded
from valuation.model.policies import AMOUNTS
from valuation.model.product import SECTIONS, Product

_NEVER_MATURES = "maturity_benefit with no end_date"


def holdings(columns: Collection[str]) -> list[pl.Expr]:
    """The counts that `unpaid` reads, for a frame of policies with these columns."""
    held = [(pl.col(name) > 0).sum() for name in AMOUNTS if name in columns]
    if "maturity_benefit" in columns:
        for_life = pl.col("end_date").is_null() if "end_date" in columns else pl.lit(True)
        held.append(((pl.col("maturity_benefit") > 0) & for_life).sum().alias(_NEVER_MATURES))
    return held


def unpaid(product: Product, counts: Mapping[str, int]) -> Iterator[str]:
    """A warning for each such amount, given the `holdings` of the product's policies."""
    for amount, section in SECTIONS.items():
        if not product.uses(amount) and (count := counts.get(amount, 0)):
            yield (
                coded(
                    "amount-not-covered",
                    product=product.name,
                    section=section,
                    column=amount,
                    count=count,
                )
            )
    if product.maturity and (count := counts.get(_NEVER_MATURES, 0)):
        yield coded("never-matures", product=product.name, count=count)


def idle_expenses(expenses: Expenses, products: Collection[str]) -> Iterator[str]:
    """A warning, if some expenses are for a product that is none of those known."""
    idle = [
        f"{name} (did you mean {meant}?)" if (meant := nearest(name, products, 0.8)) else name
        for name in expenses.products
        if name not in products
    ]
    if idle:
        yield (coded("idle-expenses", count=len(idle), products=", ".join(idle)))
