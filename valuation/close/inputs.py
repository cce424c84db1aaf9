"""What a run pinned, read back from the database, for the run itself and for its analyses."""

import datetime
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import polars as pl

from valuation.intake.text.codes import name_of, respell
from valuation.model.basis import Basis
from valuation.model.product import Product
from valuation.store.bases import load_basis_by_id
from valuation.store.bulk import numbered
from valuation.store.database import Database
from valuation.store.products import load_product_by_id
from valuation.store.runs import Run, find_run, finished_run
from valuation.store.snapshots import (
    Snapshot,
    column_named,
    load_policies,
    policy_row,
    snapshot_by_id,
)

# The engine sets itself up once for each range, and memory grows with its size.
CHUNK_ROWS = 250_000


@dataclass(frozen=True, eq=False)
class RunInputs:
    """A run's snapshot, and its products and bases by name. Policies are read when asked for."""

    database: Database
    run: Run
    snapshot: Snapshot
    products: Mapping[str, Product]
    bases: Mapping[str, Basis]

    @property
    def date(self) -> datetime.date:
        """The valuation date."""
        return self.run.date

    def books(self, columns: Sequence[str] = ()) -> Iterator[tuple[Basis, pl.DataFrame]]:
        """The policies in chunks that share a basis: see `read` for their columns."""
        for rows in self.snapshot.row_ranges(CHUNK_ROWS):
            yield from self.split(self.read(rows, columns))

    def policy(self, policy_id: str) -> tuple[Basis, pl.DataFrame]:
        """One policy with all its columns, and its basis."""
        rows = policy_row(self.database, self.snapshot, policy_id)
        return next(self.split(self.read(rows, list(self.snapshot.contents.own))))

    def read(self, rows: range, columns: Sequence[str] = ()) -> pl.DataFrame:
        """`row_number`, all that the engine needs and the own `columns`, under the names given."""
        own = self.snapshot.contents.own
        needed = [name for name in self.snapshot.columns if name not in own]
        asked = {column_named(self.snapshot, name): name for name in columns if name not in needed}
        policies = load_policies(self.database, self.snapshot, needed + list(asked), rows)
        return numbered(policies.rename(asked), rows[0])

    def split(self, policies: pl.DataFrame) -> Iterator[tuple[Basis, pl.DataFrame]]:
        """Policies by basis, with products and states spelt as the run spells them."""
        names = self.basis_names(policies)
        for name, basis in self.bases.items():
            book = (
                policies
                if (names == name).all(ignore_nulls=False)
                else policies.filter(names == name)
            )
            if book.height:
                yield basis, respell(book, self.products, basis.states.names)

    def basis_names(self, policies: pl.DataFrame) -> pl.Series:
        """The basis that each policy asks for, spelt as the run's if it is one of them, or null."""
        if self.run.basis is not None:
            return pl.repeat(self.run.basis, policies.height, eager=True)
        defaults = {name: product.basis for name, product in self.products.items()}
        products = respell(policies.select("product", "state"), self.products, ())["product"]
        asked = products.replace_strict(defaults, default=None, return_dtype=pl.String)
        if "basis" in policies.columns:
            asked = policies["basis"].fill_null(asked)
        spelt = {text: name_of(text, self.bases) or text for text in asked.drop_nulls().unique()}
        return asked.replace(spelt)


def run_inputs(database: Database, run_id: int) -> RunInputs:
    """The inputs of a run that has results."""
    return _inputs(database, finished_run(database, run_id))


def running_inputs(database: Database, run_id: int) -> RunInputs:
    """The inputs of a run that may have no results yet, for whoever works on it."""
    return _inputs(database, find_run(database, run_id))


def _inputs(database: Database, run: Run) -> RunInputs:
    return RunInputs(
        database,
        run,
        snapshot_by_id(database, run.snapshot_id),
        {found.name: load_product_by_id(database, found.id) for found in run.products},
        {found.name: load_basis_by_id(database, found.id, inputs=False) for found in run.bases},
    )
