"""A caller's frame of policies, checked and as one purpose sees it."""

from collections.abc import Iterator
from dataclasses import replace

import polars as pl

from valuation.analysis.books import Products, own_term
from valuation.engine.inputs.refusals import typed
from valuation.errors import InputError, nearest
from valuation.model.basis import Basis
from valuation.model.covers import LIFE, repeated_hashes, suspects
from valuation.model.policies import COLUMNS, REQUIRED, extra_columns
from valuation.model.purposes import column_of, named_for, replaced, replacements
from valuation.model.run_interest import overridden

# How alike two names are, by difflib's ratio, when one is a slip of the pen for the other.
MISSPELT = 0.85


def checked(policies: pl.DataFrame, purpose: str) -> pl.DataFrame:
    """The policies in their proper types. A misspelt amount would pass for 0, so it is refused."""
    replacing = replacements(purpose, policies.columns)
    present = [*policies.columns, *replacing]
    absent = [n for n, known in COLUMNS.items() if n not in present and not known.exact_name]
    optional = [name for name in COLUMNS if name not in REQUIRED]
    for column in extra_columns(policies.columns):
        if column not in replacing.values() and named_for(purpose, [column]):
            name = nearest(column_of(column).strip(), optional, MISSPELT)
            _refuse_lookalike(column, name and f"{name}@{purpose}")
        elif column_of(column) == column:
            _refuse_lookalike(column, nearest(column.strip(), absent, MISSPELT))
    try:
        given = typed(policies.select(**{c: pl.col(name) for c, name in replacing.items()}), ())
    except InputError as error:
        faults = (replace(one, column=replacing.get(one.column or "")) for one in error.faults)
        raise InputError(faults) from None
    if replacing:
        policies = policies.with_columns(given.rename(replacing))
    return replaced(typed(policies, REQUIRED), replacing)


def covers_in(policies: pl.DataFrame) -> pl.DataFrame:
    """The rows that share a policy number as the covers of one life, with a product each.

    A frame may also repeat an identifier for unrelated rows, such as a grid of ages.
    """
    shared = suspects(policies, repeated_hashes([policies]))
    on_one_life = pl.struct(LIFE).n_unique().over("policy_id") == 1
    return shared.filter(on_one_life, pl.col("product").is_unique().all().over("policy_id"))


def overridden_curve(policies: pl.DataFrame, products: Products, basis: Basis) -> Iterator[str]:
    """The warning for the policies whose technical rate overrides a curve."""
    if basis.curve.is_flat:
        return
    rate = own_term(policies, "technical_rate", products, lambda product: product.technical_rate)
    if count := policies.select(rate.count()).item():
        yield overridden(basis.name, count)


def _refuse_lookalike(column: str, name: str | None) -> None:
    if name is not None:
        remedy = f"Name it '{name}', or give a column of your own a more distinct name"
        raise InputError.of(f"this looks like '{name}'", remedy, column=column)
