"""Two snapshots in parts that hold the same policy numbers, so that neither is ever whole."""

import datetime
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from math import ceil
from typing import Any, Self

import polars as pl

from valuation.analysis.books import Books, Products
from valuation.analysis.parts import Pool
from valuation.engine.inputs.refusals import typed
from valuation.intake.policies.spool import Spool, spool
from valuation.model.basis import Basis
from valuation.model.policies import REQUIRED, extra_columns

#: A part's policies are valued in several states at once, so it is smaller than a run's range.
PART_ROWS = 150_000
#: The column that holds each policy's reserve by today's engine.
RESERVE = "known_reserve"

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
class Pairs(Sequence[Pair]):
    """The parts, each read from disk when it is asked for. `blank` is a pair with no policies."""

    blank: Pair
    spools: tuple[Spool, Spool]
    parts: int

    def __len__(self) -> int:
        return self.parts

    def __getitem__(self, index: Any) -> Any:
        part, blank = range(self.parts)[index], self.blank
        opening, closing = (
            replace(
                one, policies=pl.concat([one.policies, *kept.part(part)], how="diagonal").rechunk()
            )
            for one, kept in zip((blank.opening, blank.closing), self.spools, strict=True)
        )
        exits = None if blank.exits is None else blank.exits.filter(_part(self.parts) == part)
        return Pair(opening, closing, exits)


@contextmanager
def paired(
    opening: Position, closing: Position, exits: pl.DataFrame | None, pool: Pool
) -> Iterator[Pairs]:
    """Read both positions once, and share out their policies by a hash of the identifier."""
    size = max(opening.size, closing.size, 1)
    parts = ceil(size / pool.part_size(size, PART_ROWS))
    with spool() as earlier, spool() as later:
        blank = Pair(_spooled(opening, earlier, parts), _spooled(closing, later, parts), exits)
        yield Pairs(blank, (earlier, later), parts)


def _spooled(position: Position, kept: Spool, parts: int) -> Holding:
    """Keep the policies, without the user's own columns."""
    bases, blanks = {}, [pl.DataFrame(schema=_LEAST)]
    for basis, policies in position.books:
        bases[basis.name] = basis
        own = set(extra_columns(policies.columns)) - {RESERVE}
        known = typed(policies.select(c for c in policies if c.name not in own), REQUIRED)
        known = known.with_columns(basis=pl.lit(basis.name))
        blanks.append(pl.DataFrame(schema=known.schema))
        for (part,), some in known.group_by(_part(parts), maintain_order=True):
            kept.add(some, part)
    return Holding(position.date, pl.concat(blanks, how="diagonal"), position.products, bases)


def _part(parts: int) -> pl.Expr:
    return (pl.col("policy_id").hash() % parts).alias("part")
