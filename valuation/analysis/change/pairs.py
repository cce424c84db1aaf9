"""Two snapshots in parts that hold the same policy numbers, so that neither is ever whole."""

import datetime
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Self

import polars as pl

from valuation.analysis.books import Books, Products
from valuation.analysis.parts import Pool, by_policy, part_number
from valuation.engine.inputs.refusals import typed
from valuation.model.basis import Basis
from valuation.model.policies import REQUIRED, extra_columns

#: The column that holds each policy's reserve by today's engine.
RESERVE = "known_reserve"
#: Starts the name of any other column that an analysis needs beside the known ones.
KEPT = "kept: "

_LEAST = pl.Schema(REQUIRED | {"basis": pl.String})


@dataclass(frozen=True, eq=False)
class Position:
    """A portfolio of `size` policies on a date. Its `books` may have the column `RESERVE`."""

    date: datetime.date
    books: Books
    products: Products
    size: int

    @classmethod
    def of(cls, books: Books, products: Products, date: datetime.date) -> Self:
        """Books that fit in memory."""
        listed = list(books)
        return cls(date, listed, products, sum(policies.height for _, policies in listed))


@dataclass(frozen=True, eq=False)
class Holding:
    """Some policies of a position. Their column `basis` names one of `bases`."""

    date: datetime.date
    policies: pl.DataFrame
    products: Products
    bases: Mapping[str, Basis]

    def books(self, policies: pl.DataFrame) -> Iterator[tuple[Basis, pl.DataFrame]]:
        """Any policies, by the basis that they name."""
        for name, basis in self.bases.items():
            if (book := policies.filter(basis=name)).height:
                yield basis, book


@dataclass(frozen=True, eq=False)
class Pair:
    """All that two snapshots and a file of exits hold of some policy numbers."""

    opening: Holding
    closing: Holding
    exits: pl.DataFrame | None


@dataclass(frozen=True, eq=False)
class _Pairs(Sequence[Pair]):
    """The parts, each read from disk when it is asked for."""

    opening: Callable[[int], Holding]
    closing: Callable[[int], Holding]
    exits: pl.DataFrame | None
    parts: int

    def __len__(self) -> int:
        return self.parts

    def __getitem__(self, index: Any) -> Any:
        part, exits = range(self.parts)[index], self.exits
        own = None if exits is None else exits.filter(part_number(self.parts) == part)
        return Pair(self.opening(part), self.closing(part), own)


@contextmanager
def paired(
    opening: Position, closing: Position, exits: pl.DataFrame | None, pool: Pool
) -> Iterator[Sequence[Pair]]:
    """Read both positions once, and share out their policies among parts."""
    parts = pool.parts(max(opening.size, closing.size))
    with _held(opening, parts) as earlier, _held(closing, parts) as later:
        yield _Pairs(earlier, later, exits, parts)


@contextmanager
def _held(position: Position, parts: int) -> Iterator[Callable[[int], Holding]]:
    """The policies on disk, without the user's own columns."""
    bases = {}

    def chunks() -> Iterator[pl.DataFrame]:
        yield pl.DataFrame(schema=_LEAST)
        for basis, policies in position.books:
            bases[basis.name] = basis
            extra = set(extra_columns(policies.columns)) - {RESERVE}
            own = {name for name in extra if not name.startswith(KEPT)}
            known = pl.DataFrame([column for column in policies if column.name not in own])
            yield typed(known, REQUIRED).with_columns(basis=pl.lit(basis.name))

    with by_policy(chunks(), parts) as read:
        yield lambda part: Holding(position.date, read(part), position.products, bases)
