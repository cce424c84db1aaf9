"""Work on a portfolio part by part, so that memory stays flat and workers can share it."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import starmap
from math import ceil
from typing import Any, Protocol, TypeVar, runtime_checkable

import polars as pl

from valuation.intake.policies.spool import spool
from valuation.model.basis import Basis

Part = TypeVar("Part")
Result = TypeVar("Result")

#: Work on the policies of two snapshots, or in several states, takes more memory than a run's.
PART_ROWS = 100_000

#: Is told the policies done so far, and their total.
Progress = Callable[[int, int], None]


@dataclass(frozen=True)
class Pool:
    """Whoever does the work: by default this process. `apply` acts as `map`, on `slots` at once."""

    progress: Progress | None = None
    apply: Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]] = map
    slots: int = 1

    @property
    def is_this_process(self) -> bool:
        return self.apply is map

    def part_size(self, policies: int, most: int) -> int:
        """The largest size of part, up to `most`, that gives each slot the same work."""
        rounds = ceil(policies / (self.slots * most))
        return ceil(policies / (self.slots * rounds)) if policies else 1

    def parts(self, policies: int) -> int:
        """How many parts to make `by_policy`."""
        return ceil(policies / self.part_size(policies, PART_ROWS)) or 1

    def map(
        self, work: Callable[[Part], Result], parts: Sequence[Part], policies: int
    ) -> Iterator[Result]:
        """The result of each of some even parts of the `policies`, in order."""
        for done, result in enumerate(self.apply(work, parts), 1):
            if self.progress is not None:
                self.progress(policies * done // len(parts), policies)
            yield result


IN_TURN = Pool()


@runtime_checkable
class PooledBooks(Protocol):
    """Books that are read where they are worked on."""

    def map(self, work: Callable[[Basis, pl.DataFrame], Result]) -> Iterator[Result]: ...


def each_book(
    work: Callable[[Basis, pl.DataFrame], Result], books: Iterable[tuple[Basis, pl.DataFrame]]
) -> Iterator[Result]:
    """The result of `work` on each book. It may run elsewhere, so it must return all it finds."""
    return books.map(work) if isinstance(books, PooledBooks) else starmap(work, books)


@contextmanager
def by_policy(
    chunks: Iterable[pl.DataFrame], parts: int
) -> Iterator[Callable[[int], pl.DataFrame]]:
    """Share out rows on disk by their `part_number`. Call what this yields to read one part."""
    blanks = []
    with spool() as kept:
        for chunk in chunks:
            blanks.append(pl.DataFrame(schema=chunk.schema))
            for (part,), rows in chunk.group_by(part_number(parts), maintain_order=True):
                kept.add(rows, part)
        blank = pl.concat(blanks, how="diagonal")
        yield lambda part: pl.concat([blank, *kept.part(part)], how="diagonal", rechunk=True)


def part_number(parts: int) -> pl.Expr:
    """The same for all rows of one policy number, in any snapshot or file."""
    return (pl.col("policy_id").hash() % parts).alias("\0part")
