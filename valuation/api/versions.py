"""Bases and products, as stored versions."""

from pathlib import Path

from valuation.api.arguments import File
from valuation.api.inputs import read_basis, read_product
from valuation.errors import InputError
from valuation.model.basis import Basis
from valuation.model.product import Product
from valuation.store.bases import find_basis, save_basis
from valuation.store.bases import list_bases as list_bases
from valuation.store.bases import load_basis as stored_basis
from valuation.store.database import Database
from valuation.store.products import list_products as list_products
from valuation.store.products import load_product as stored_product
from valuation.store.products import save_product
from valuation.store.versions import Saved

__all__ = ["load_basis", "load_product", "stored_basis", "stored_product"]


def load_basis(database: Database, basis: File | Basis) -> Saved:
    """Store a basis, or that of a file, as a version."""
    if isinstance(basis, Basis):
        return save_basis(database, basis)
    return save_basis(database, read_basis(basis, database=database), str(Path(basis)))


def load_product(database: Database, product: File | Product) -> Saved:
    """Store a product, or that of a file, as a version."""
    if isinstance(product, Product):
        return save_product(database, product)
    return save_product(database, read_product(product), str(Path(product)))


def with_version_before(database: Database, basis: str) -> tuple[str, str]:
    """The previous version of a stored basis and that basis, each as NAME@VERSION."""
    found = find_basis(database, basis)
    if found.version == 1:
        raise InputError.of(f"{found} has no version before it", "Name two bases to compare")
    return f"{found.name}@{found.version - 1}", f"{found.name}@{found.version}"
