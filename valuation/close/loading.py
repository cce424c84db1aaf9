"""Reading people's files against what is stored."""

import datetime
from collections.abc import Mapping
from contextlib import AbstractContextManager
from pathlib import Path

from valuation.intake.basis.file import Stored
from valuation.intake.policies.extract import read_policies
from valuation.intake.sources.sql import SqlSource
from valuation.intake.spec.mapping import SourceMapping
from valuation.model.basis import Basis
from valuation.model.snapshot import Extract
from valuation.store.bases import find_basis, known_states, load_basis_by_id
from valuation.store.database import Database
from valuation.store.products import product_names


def stored_in(database: Database) -> Stored:
    """Finds the stored bases that a file extends."""

    def stored(name: str) -> tuple[Basis, int]:
        found = find_basis(database, name)
        return load_basis_by_id(database, found.id), found.version

    return stored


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
