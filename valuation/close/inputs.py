"""What a run pinned, read back from the database, for the run itself and for its analyses."""

import datetime
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import polars as pl

from valuation.close.terms import RunTerms, as_used
from valuation.model.basis import Basis
from valuation.model.policies import AMOUNTS, HISTORY, KNOWN
from valuation.model.product import Product
from valuation.model.purposes import column_of
from valuation.store.bases import load_basis_by_id
from valuation.store.bulk import numbered
from valuation.store.database import Database
from valuation.store.products import load_product_by_id
from valuation.store.runs import Run, find_run, finished_run
from valuation.store.snapshots import (
    Snapshot,
    column_named,
    load_policies,
    policy_rows,
    snapshot_by_id,
)

# The engine sets itself up once for each range, and memory grows with its size.
CHUNK_ROWS = 250_000


@dataclass(frozen=True, eq=False)
class RunInputs:
    """A run's snapshot, and its products and bases by name. Policies are read when asked for.

    All are as the run uses them: with its purpose's columns, and with its own interest.
    """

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

    def covers(self, policy_id: str) -> list[tuple[Basis, pl.DataFrame]]:
        """Each cover of one policy with all its columns, and its basis."""
        own = list(self.snapshot.contents.own)
        found = policy_rows(self.database, self.snapshot, policy_id)
        return [next(self.split(self.read(rows, own))) for rows in found]

    @property
    def lasting_columns(self) -> list[str]:
        """The own columns and those for purposes, but for any that time would have to change."""
        contents = self.snapshot.contents
        terms = KNOWN.keys() - AMOUNTS.keys() - HISTORY.keys()
        changing = [name for name in contents.for_purposes if column_of(name) not in terms]
        return [name for name in contents.own if name not in changing]

    def safe_names(self, columns: Sequence[str]) -> list[str]:
        """The names to `read` columns by, so that no own column is taken for one of ours."""
        replacing = self.snapshot.replacements(self.run.purpose)
        own = self.snapshot.contents.own

        def safe(name: str) -> str:
            # Polars takes a name such as * or ^a$ for a pattern of columns.
            if name in own and re.fullmatch(r"\*|\^.*\$", name):
                return own[name]
            is_ours = name in KNOWN and name not in replacing
            return column_named(self.snapshot, name) if is_ours else name

        return list(map(safe, columns))

    def read(self, rows: range, columns: Sequence[str] = ()) -> pl.DataFrame:
        """`row_number`, all that the engine needs and the own `columns`, by their `safe_names`."""
        contents = self.snapshot.contents
        replacing = self.snapshot.replacements(self.run.purpose)
        needed = [name for name in self.snapshot.columns if name not in contents.own]
        asked = {
            column_named(self.snapshot, name): name
            for name in self.safe_names(columns)
            if name not in needed and name not in replacing
        }
        unasked = [name for name in replacing.values() if name not in asked]
        policies = load_policies(self.database, self.snapshot, [*needed, *asked, *unasked], rows)
        used = self.as_used(policies, contents.for_purposes).drop(unasked)
        return numbered(used.rename(asked), rows[0])

    def as_used(self, policies: pl.DataFrame, for_purposes: Sequence[str]) -> pl.DataFrame:
        """Any policies, with the run's interest and those of `for_purposes` that are for it."""
        return as_used(policies, for_purposes, self.run.purpose, self.run.interest)

    @property
    def terms(self) -> RunTerms:
        """Its products and bases, without its policies."""
        return RunTerms(self.run.basis, self.products, self.bases)

    def split(self, policies: pl.DataFrame) -> Iterator[tuple[Basis, pl.DataFrame]]:
        """Policies by basis, with products and states spelt as the run spells them."""
        return self.terms.split(policies)


def run_inputs(database: Database, run_id: int) -> RunInputs:
    """The inputs of a run that has results."""
    return inputs_of(database, finished_run(database, run_id))


def running_inputs(database: Database, run_id: int) -> RunInputs:
    """The inputs of a run that may have no results yet, for whoever works on it."""
    return inputs_of(database, find_run(database, run_id))


def inputs_of(database: Database, run: Run) -> RunInputs:
    """The inputs that a run pins."""
    return RunInputs(
        database,
        run,
        snapshot_by_id(database, run.snapshot_id).seen_by(run.purpose),
        {
            found.name: run.interest.product(load_product_by_id(database, found.id))
            for found in run.products
        },
        {
            found.name: run.interest.basis(load_basis_by_id(database, found.id, inputs=False))
            for found in run.bases
        },
    )
