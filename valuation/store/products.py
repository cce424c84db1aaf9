"""Versions of products."""

from collections.abc import Iterator

import polars as pl
import sqlalchemy as sa
from pydantic import JsonValue

from valuation.model.product import Product
from valuation.store.bulk import read_frame
from valuation.store.connection import Database
from valuation.store.log import Action
from valuation.store.schema import product_terms, products
from valuation.store.versions import Saved, Shelf, Version, digest_of

SHELF = Shelf("product", products, Action.PRODUCT_LOADED)
# These are terms only where a product uses them, so that a product stored before there was such a
# key is still the same version.
_ONLY_IF_USED = {
    ("premium", "revisions"),
    ("surrender", "paid"),
    ("surrender", "indexation"),
    ("surrender", "premium_share"),
}


def save_product(database: Database, product: Product, source: str | None = None) -> Saved:
    """Store a version, with a row for each term. `source` goes to the log."""
    definition = product.model_dump(mode="json")

    def write_terms(connection: sa.Connection, product_id: int) -> None:
        rows = [
            {
                "product_id": product_id,
                "row_number": number,
                "term": term,
                "text_value": value if isinstance(value, str) else None,
                "number_value": None if isinstance(value, str) else float(value),
            }
            for number, (term, value) in enumerate(_terms(definition), start=1)
        ]
        connection.execute(product_terms.insert(), rows)

    header = {"name": product.name, "definition": definition}
    return SHELF.save(
        database, header, digest_of(sorted(map(str, _terms(definition)))), write_terms, source
    )


def find_product(database: Database, name: str, version: int | None = None) -> Version:
    """The current version of a product, or the one given."""
    return SHELF.find(database, name, version)


def load_product(database: Database, name: str, version: int | None = None) -> Product:
    """A product by name: its current version, or the one given."""
    return load_product_by_id(database, find_product(database, name, version).id)


def load_product_by_id(database: Database, product_id: int) -> Product:
    """The version with this id."""
    query = sa.select(products.c.definition).where(products.c.id == product_id)
    with database.reading() as connection:
        return Product.model_validate(connection.execute(query).scalar_one())


def list_products(database: Database) -> pl.DataFrame:
    """Every version of every product."""
    with database.reading() as connection:
        return read_frame(connection, SHELF.listing())


def product_names(database: Database) -> list[str]:
    """The names of the stored products."""
    return SHELF.names(database)


def _terms(value: JsonValue, path: tuple[str, ...] = ()) -> Iterator[tuple[str, str | float]]:
    """Each value of a definition under its dotted key, as in the product file.

    A scale's share or a tariff's rate goes under its year or age, and a revision under its place.
    """
    if path in _ONLY_IF_USED and not value:
        return
    if isinstance(value, dict):
        if len(path) == 1 and all(inner is None for inner in value.values()):
            yield path[0], "present"  # An empty section, such as [maturity], still pays.
        for key, inner in value.items():
            yield from _terms(inner, (*path, key))
    elif isinstance(value, list) and not all(isinstance(item, str) for item in value):
        for place, item in enumerate(value, start=1):
            name, inner = item if isinstance(item, list) else (place, item)
            yield from _terms(inner, (*path, str(name)))
    elif isinstance(value, list):
        yield ".".join(path), ", ".join(sorted(map(str, value)))
    elif value is not None:
        yield ".".join(path), value
