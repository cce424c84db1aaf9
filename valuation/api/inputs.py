"""Bases, products and policies in memory, and the checks on a basis."""

import datetime
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import polars as pl

from valuation.analysis.synthetic import portfolio as synthetic
from valuation.api.arguments import File, Keys, as_file, by_name, mapping_of, several
from valuation.api.notices import log_decisions, warn_of
from valuation.bases.review import expectancies as lives
from valuation.bases.review import tabulation
from valuation.bases.review.checks import implied_prevalence, population_expectancies
from valuation.bases.review.comparison import compare_bases
from valuation.errors import InputError
from valuation.intake.basis import file as basis_file
from valuation.intake.basis.assembly import DECISIONS
from valuation.intake.policies import extract as policy_file
from valuation.intake.settings import products as product_file
from valuation.intake.sources.sql import source_of
from valuation.model.basis import Basis
from valuation.model.product import Product
from valuation.store.failures import DatabaseError

if TYPE_CHECKING:
    from valuation.store.database import Database

__all__ = [
    "Basis",
    "DatabaseError",
    "InputError",
    "Product",
    "build_basis",
    "build_product",
    "compare_bases",
    "expectancies",
    "generate_policies",
    "implied_prevalence",
    "population_expectancies",
    "read_basis",
    "read_policies",
    "read_product",
    "transition_table",
]


def read_basis(path: File, *, database: "Database | None" = None) -> Basis:
    """The basis in a TOML file. It needs a `database` only if it extends a stored basis."""
    basis = basis_file.read_basis(Path(path), _stored_in(database))
    tell_of_basis(basis)
    return basis


def build_basis(
    keys: Mapping[str, object],
    tables: Mapping[str, pl.DataFrame] | None = None,
    *,
    database: "Database | None" = None,
) -> Basis:
    """The basis that a basis file's `keys` describe.

    Where a key takes a file, it may name one of `tables`. Paths start from the current folder.
    """
    with _as_files(tables) as files:
        basis = basis_file.build_basis(keys, files, _stored_in(database))
    tell_of_basis(basis)
    return basis


def _stored_in(database: "Database | None") -> basis_file.Stored | None:
    if database is None:
        return None
    # Only here, since work in memory need not wait for SQLAlchemy.
    from valuation.close.loading import stored_in

    return stored_in(database)


@contextmanager
def _as_files(tables: Mapping[str, pl.DataFrame] | None) -> Iterator[dict[str, Path]]:
    with ExitStack() as stack:
        yield {
            name: Path(stack.enter_context(as_file(frame, name)))
            for name, frame in (tables or {}).items()
        }


def tell_of_basis(basis: Basis) -> None:
    """Say how the files of a basis were read, and give its warnings."""
    decisions = basis.provenance.settings.get(DECISIONS)
    log_decisions(map(str, decisions) if isinstance(decisions, list) else [])
    warn_of(basis.provenance.warnings)


def read_product(path: File) -> Product:
    """The product in a TOML file."""
    return product_file.read_product(Path(path), log_decisions)


def build_product(
    keys: Mapping[str, object], tables: Mapping[str, pl.DataFrame] | None = None
) -> Product:
    """The product that a product file's `keys` describe.

    A tariff may name one of `tables` in place of a file. Paths start from the current folder.
    """
    with _as_files(tables) as files:
        return product_file.build_product(keys, stand_ins=files, tell=log_decisions)


def read_policies(
    source: File | pl.DataFrame,
    date: datetime.date,
    *,
    products: Product | Iterable[Product] = (),
    basis: Basis | None = None,
    mapping: Keys = None,
    table: str | None = None,
    query: str | None = None,
    totals: Mapping[str, float] | None = None,
) -> pl.DataFrame:
    """The policies in force at `date`, checked. An `InputError` names every faulty row.

    `source` is a file, a frame, or a database's URL with a `table` or a `query`. Products and
    states take the spelling of any `products` and `basis`. `totals` are control totals, by amount
    column or for the number of `policies`.
    """
    with (
        as_file(source) as file,
        policy_file.read_policies(
            source_of(str(file), table, query),
            date=date,
            mapping=mapping_of(mapping),
            totals=totals,
            products=list(by_name(products)),
            states=basis.states.names if basis else None,
        ) as extract,
    ):
        log_decisions(extract.controls.decisions)
        return pl.concat(extract.chunks())


def generate_policies(
    count: int,
    date: datetime.date,
    seed: int,
    *,
    products: Product | Iterable[Product] = (),
    basis: Basis | None = None,
) -> pl.DataFrame:
    """A synthetic portfolio of `products`, in the states of `basis`: by default, the demo's."""
    chosen = list(by_name(products).values()) or synthetic.DEMO_PRODUCTS
    states = basis.states if basis else synthetic.DEMO_STATES
    return synthetic.generate_policies(count, date, seed, chosen, states)


def transition_table(basis: Basis, *, years: Sequence[int] | None = None) -> pl.DataFrame:
    """`sex`, `age`, `from`, `to`, the one-year `probability` and the `intensity`.

    Rates that change with the calendar year add `year`: every one, or those of `years`.
    """
    return tabulation.transition_table(basis.transitions, years)


def expectancies(
    basis: Basis,
    ages: Iterable[int],
    *,
    year: int | None = None,
    state: str | None = None,
    dependent: str | Iterable[str] | None = None,
    duration: float = 0.0,
) -> pl.DataFrame:
    """The years that a life in `state` can expect in each state, and its chance of dependency.

    A claim that is open in `state` has lasted `duration` years.
    """
    return lives.expectancies(
        basis.transitions,
        list(ages),
        time=basis.time,
        year=year or tabulation.reference_year(basis),
        dependent=None if dependent is None else several(dependent),
        start=state,
        duration=duration,
    )
