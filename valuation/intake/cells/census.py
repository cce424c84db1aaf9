"""The forms that a column's cells take, from which its conventions are decided.

A column has few forms, however many rows: its distinct dates or codes, or its numbers with each
digit masked. So each form is judged once, in plain Python, and the verdict is joined to the rows.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

from valuation.errors import Fault

T = TypeVar("T")


class Seen(NamedTuple):
    """How many cells have a form, and the first of them."""

    cells: int
    line: int
    text: str


Census = dict[str, Seen]


@dataclass(frozen=True)
class Refusal:
    """Why cells of some form cannot be read, and how to mend them."""

    problem: str
    remedy: str

    def at(self, column: str, seen: Seen) -> Fault:
        """The fault of the first such cell."""
        return Fault(self.problem, self.remedy, line=seen.line, column=column, value=seen.text)


@dataclass(frozen=True)
class Vote(Generic[T]):
    """The convention that most telling cells follow, and the columns where most follow another."""

    winner: T | None
    dissenters: frozenset[str]


def vote(columns: Mapping[str, Census], tells: Callable[[str], T | None], on_a_tie: T) -> Vote[T]:
    """Decide one convention for some columns. `tells` gives the only one that a form fits."""
    counts: dict[str, Counter[T]] = {name: Counter() for name in columns}
    for name, census in columns.items():
        for form, seen in census.items():
            if (convention := tells(form)) is not None:
                counts[name][convention] += seen.cells
    total = sum(counts.values(), Counter[T]())
    winner = max(total, key=lambda choice: (total[choice], choice == on_a_tie), default=None)
    if winner is None:
        return Vote(None, frozenset())
    return Vote(winner, frozenset(name for name, n in counts.items() if 2 * n[winner] < n.total()))


def first_with(
    columns: Mapping[str, Census], test: Callable[[str], object]
) -> tuple[str, Seen] | None:
    """The first cell whose form passes a test, and its column."""
    cells: Iterable[tuple[str, Seen]] = (
        (name, seen)
        for name, forms in columns.items()
        for form, seen in forms.items()
        if test(form)
    )
    return min(cells, key=lambda cell: cell[1].line, default=None)
