"""Policies in chunks that share a basis, and the terms that they take from their products."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from valuation.model.arrays import IntArray
from valuation.model.basis import Basis, Expenses
from valuation.model.curve import Curve
from valuation.model.policies import KNOWN
from valuation.model.product import Product

Products = Mapping[str, Product]
#: A portfolio, as frames of policies with the basis of each. It may be a stream, read once.
Books = Iterable[tuple[Basis, pl.DataFrame]]


def column(policies: pl.DataFrame, name: str) -> pl.Expr:
    """A known column, which is blank where the policies lack it."""
    return (pl.col(name) if name in policies else pl.lit(None)).cast(KNOWN[name])


def codes_of(names: pl.Series, known: Sequence[str]) -> IntArray:
    """The position of each name among those known."""
    return names.cast(pl.Enum(known)).to_physical().fill_null(0).to_numpy().astype(np.int64)


def by_product(
    products: Products, term: Callable[[Product], object], kind: type[pl.DataType] = pl.Float64
) -> pl.Expr:
    """A term of each policy's product."""
    terms = {name: term(product) for name, product in products.items()}
    return pl.col("product").replace_strict(terms, default=None, return_dtype=kind)


def own_term(
    policies: pl.DataFrame, name: str, products: Products, term: Callable[[Product], object]
) -> pl.Expr:
    """The policy's own term in column `name`, or else its product's."""
    return pl.coalesce(column(policies, name), by_product(products, term, KNOWN[name]))


def shortest_wait(policies: pl.DataFrame, products: Products) -> pl.Expr:
    """In months. No file gives a claim's cause, so only this wait is sure to apply."""

    def shortest(product: Product) -> int:
        months = product.cover.waiting_months
        return min(months.values()) if isinstance(months, dict) else months

    return own_term(policies, "waiting_months", products, shortest)


def in_claim(products: Products) -> pl.Expr:
    """Whether a policy's state is one of its product's claim states."""
    return _in_states({name: product.claim_states for name, product in products.items()})


def lump_sum_paid(policies: pl.DataFrame, products: Products) -> pl.Expr:
    """The column of that name, or else whether entering the policy's state pays a lump sum."""
    return column(policies, "lump_sum_paid").fill_null(entry_pays(products))


def entry_pays(products: Products) -> pl.Expr:
    """Whether some move into a policy's state pays a lump sum."""

    def paying(product: Product) -> set[str]:
        entries = product.lump_sum.multiple.values() if product.lump_sum else ()
        return {state for entry in entries for state, multiple in entry.items() if multiple > 0}

    return _in_states({name: paying(product) for name, product in products.items()})


def single_premium_commission(expenses: Expenses) -> float:
    """The share of a single premium that goes in expenses. It falls in the first policy year."""
    first = expenses.first_year_share
    return expenses.premium_share if first is None else first


def with_expenses(
    expenses: Expenses, changes: Callable[[Expenses], Mapping[str, float]]
) -> Expenses:
    """With some keys replaced: in general, and for each product from its own expenses."""
    products = {
        name: own.model_copy(update=changes(expenses.of(name)))
        for name, own in expenses.products.items()
    }
    return expenses.model_copy(update={**changes(expenses), "products": products})


def on_own_curves(
    basis: Basis, products: Products, policies: pl.DataFrame
) -> Iterator[tuple[Basis, Products, pl.DataFrame]]:
    """The policies in parts whose technical rate, if any, has become the basis's interest."""
    rate = own_term(policies, "technical_rate", products, lambda product: product.technical_rate)
    plain = {name: p.model_copy(update={"technical_rate": None}) for name, p in products.items()}
    parts = policies.with_columns(technical_rate=rate).partition_by(
        "technical_rate", include_key=False, as_dict=True
    )
    for (own,), part in parts.items():
        yield basis if own is None else replace(basis, curve=Curve.flat(own)), plain, part


def _in_states(states: Mapping[str, Collection[str]]) -> pl.Expr:
    among = (
        (pl.col("product") == product) & pl.col("state").is_in(list(names))
        for product, names in states.items()
        if names
    )
    return pl.any_horizontal(pl.repeat(False, pl.len()), *among)
