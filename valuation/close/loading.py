"""From people's files to stored versions."""

import datetime
from collections.abc import Mapping
from contextlib import AbstractContextManager
from pathlib import Path

from valuation.intake.basis.file import Stored, read_basis
from valuation.intake.policies.extract import read_policies
from valuation.intake.settings.products import Tell, read_product
from valuation.intake.sources.sql import SqlSource
from valuation.intake.spec.mapping import SourceMapping
from valuation.model.basis import Basis
from valuation.model.defaults import PORTFOLIO
from valuation.model.product import Product
from valuation.model.snapshot import Controls, Extract
from valuation.store.bases import find_basis, known_states, load_basis_by_id, save_basis
from valuation.store.database import Database
from valuation.store.products import product_names, save_product
from valuation.store.snapshots import save_snapshot
from valuation.store.versions import Saved


def stored_in(database: Database) -> Stored:
    """Finds the stored bases that a file extends."""

    def stored(name: str) -> tuple[Basis, int]:
        found = find_basis(database, name)
        return load_basis_by_id(database, found.id), found.version

    return stored


def load_basis_file(database: Database, path: Path) -> tuple[Basis, Saved]:
    """Derive a basis and store it."""
    basis = read_basis(path, stored_in(database))
    return basis, save_basis(database, basis, str(path))


def load_product_file(
    database: Database, path: Path, tell: Tell | None = None
) -> tuple[Product, Saved]:
    """Read a product and store it. `tell` hears how any tariff's file was read."""
    product = read_product(path, tell)
    return product, save_product(database, product, str(path))


def open_policy_file(
    database: Database,
    source: Path | SqlSource,
    *,
    date: datetime.date,
    mapping: SourceMapping | None = None,
    allow_rejects: bool = False,
    totals: Mapping[str, float] | None = None,
) -> AbstractContextManager[Extract]:
    """Read and check policies against the stored products and states. Nothing is stored."""
    return read_policies(
        source,
        date=date,
        mapping=mapping,
        allow_rejects=allow_rejects,
        totals=totals,
        products=product_names(database),
        states=known_states(database),
    )


def load_policy_file(
    database: Database,
    source: Path | SqlSource,
    *,
    date: datetime.date,
    portfolio: str = PORTFOLIO,
    mapping: SourceMapping | None = None,
    allow_rejects: bool = False,
    totals: Mapping[str, float] | None = None,
) -> tuple[Controls, Saved]:
    """Read, check and store the in-force snapshot at `date`."""
    with open_policy_file(
        database, source, date=date, mapping=mapping, allow_rejects=allow_rejects, totals=totals
    ) as extract:
        return extract.controls, save_snapshot(database, extract, date, portfolio)
