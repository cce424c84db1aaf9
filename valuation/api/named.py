"""A basis or a product that a command names: stored under that name, or in a file."""

from pathlib import Path

from valuation.intake.basis.file import FILE_SUFFIX, read_basis
from valuation.intake.settings.products import read_product
from valuation.model.basis import Basis
from valuation.model.product import Product


def basis_named(name: str, url: str | None = None) -> Basis:
    """A stored basis, such as `es-2026` or `es-2026@2`, or the one in a `.toml` file.

    A file needs the database only if it extends a stored basis.
    """

    def stored(name: str) -> tuple[Basis, int]:
        from valuation.close.loading import stored_in
        from valuation.store.database import open_database

        with open_database(url) as database:
            return stored_in(database)(name)

    if name.lower().endswith(FILE_SUFFIX):
        return read_basis(Path(name), stored)
    return stored(name)[0]


def product_named(name: str, url: str | None = None) -> Product:
    """A stored product, or the one in a `.toml` file."""
    if name.lower().endswith(FILE_SUFFIX):
        return read_product(Path(name))
    from valuation.store.database import open_database
    from valuation.store.products import load_product

    with open_database(url) as database:
        return load_product(database, name)
