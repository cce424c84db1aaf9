"""Arithmetic that is written down, to be done later by `exact.program`, and never twice."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np

from valuation.engine.exact import program
from valuation.engine.exact.program import MINUS_ONE, ONE, ZERO, Program
from valuation.model.arrays import FloatArray

Terms = tuple[tuple[int, int], ...]
#: Its target, its function and its terms.
Row = tuple[int, int, Terms]
Method = TypeVar("Method", bound=Callable[..., Any])


def once(method: Method) -> Method:
    """Each object keeps the method's results, and so writes their arithmetic only once.

    `functools.cache` would keep the object, and its policies, after its batch is done.
    """

    @wraps(method)
    def kept(self: object, *arguments: object) -> Any:
        known, key = vars(self).setdefault("_known", {}), (method, arguments)
        if key not in known:
            known[key] = method(self, *arguments)
        return known[key]

    return cast(Method, kept)


@dataclass(frozen=True, eq=False, slots=True)
class Sum:
    """A sum of products of slots. It gets a slot of its own only when one is needed."""

    sums: "Sums"
    terms: Terms

    def __bool__(self) -> bool:
        return bool(self.terms)

    def __add__(self, other: "Sum | float") -> "Sum":
        return Sum(self.sums, self.terms + self.sums.of(other).terms)

    def __sub__(self, other: "Sum | float") -> "Sum":
        return self + other * -1.0

    def __rsub__(self, other: float) -> "Sum":
        return self * -1.0 + other

    def __mul__(self, other: "Sum | float") -> "Sum":
        sums, factor = self.sums, self.sums.of(other)
        if not self.terms or not factor.terms:
            return sums.zero
        for one, rest in ((self, factor), (factor, self)):
            number = sums.value_of(one.terms)
            if number in (0, 1):
                return rest if number else sums.zero
            if number is not None:
                terms = rest.terms
                if any(right not in sums.numbers for _, right in terms):
                    terms = ((rest.slot, ONE),)
                scaled = ((left, sums.numbers[right] * number) for left, right in terms)
                return Sum(sums, tuple((left, sums.number(times)) for left, times in scaled))
        return Sum(sums, ((self.slot, factor.slot),))

    @property
    def slot(self) -> int:
        return self.sums.slot_of(self.terms, program.SUM)

    def kept(self) -> "Sum":
        """The same, worked out once for all who use it."""
        return self.through(program.SUM)

    def through(self, function: int) -> "Sum":
        """One of the program's functions of it."""
        return self.sums.at(self.sums.slot_of(self.terms, function))

    def below(self, other: "Sum | float") -> "Sum":
        """1 where it is less than another, and 0 elsewhere."""
        return (self * -1.0 + other).through(program.IS_POSITIVE)

    def at_least(self, other: "Sum | float") -> "Sum":
        return ((self - other).through(program.POSITIVE_PART) + other).kept()


class Sums:
    """The rows written so far. Each slot has a *stage*: the first at which it can be known."""

    def __init__(self, given: int) -> None:
        self.numbers = {ZERO: 0.0, ONE: 1.0, MINUS_ONE: -1.0}
        self._slots: dict[object, int] = {number: slot for slot, number in self.numbers.items()}
        self._rows: dict[int, Row] = {}
        self._stages, self._table = [0] * given, list[FloatArray]()

    @property
    def zero(self) -> Sum:
        return Sum(self, ())

    def given(self, count: int = 1, stage: int = 0) -> int:
        """The first of some new slots, which the kernel fills."""
        self._stages += [stage] * count
        return len(self._stages) - count

    def at(self, slot: int) -> Sum:
        if slot in self.numbers:
            return self.of(self.numbers[slot])
        return Sum(self, ((slot, ONE),))

    def of(self, value: Sum | float) -> Sum:
        if isinstance(value, Sum):
            return value
        return Sum(self, ((ONE, self.number(value)),) if value else ())

    def total(self, parts: Iterable[Sum]) -> Sum:
        return Sum(self, tuple(term for part in parts for term in part.terms))

    def number(self, value: float) -> int:
        """The slot of a constant."""
        if value not in self._slots:
            slot = self._slots[value] = self.given()
            self.numbers[slot] = value
        return self._slots[value]

    def value_of(self, terms: Terms) -> float | None:
        """What some terms come to, if they are constant."""
        value = 0.0
        for left, right in terms:
            if left != ONE:
                return None
            value += self.numbers[right]
        return value

    def slot_of(self, terms: Terms, function: int) -> int:
        if function == program.SUM:
            if len(terms) == 1 and terms[0][1] == ONE:
                return terms[0][0]
            if (value := self.value_of(terms)) is not None:
                return self.number(value)
        if (terms, function) not in self._slots:
            self._slots[terms, function] = self._write(terms, function)
        return self._slots[terms, function]

    def running(self, value: Sum, stage: int) -> int:
        """A slot to which a value is added at each step."""
        return self._write((*value.terms, (len(self._stages), ONE)), program.SUM, stage)

    def look_up(self, table: FloatArray, places: Sum) -> Sum:
        """A table's entries, at whole places that are not negative."""
        before = sum(map(len, self._table))
        self._table.append(table)
        return (places + before).through(program.LOOK_UP)

    def _write(self, terms: Terms, function: int, stage: int = 0) -> int:
        slot, stages = self.given(stage=stage), self._stages
        stages[slot] = max([stage, *(stages[one] for term in terms for one in term)])
        self._rows[slot] = slot, function, terms
        return slot

    def rows_for(self, wanted: Iterable[int], stages: int) -> list[list[Row]]:
        """For each stage, the rows that some slots need."""
        needed, rows = set(wanted), [list[Row]() for _ in range(stages)]
        for slot, row in reversed(self._rows.items()):
            if slot in needed:
                needed.update(one for term in row[2] for one in term)
                rows[self._stages[slot]].append(row)
        return [some[::-1] for some in rows]

    def program(self, sections: Sequence[Sequence[Row]]) -> Program:
        rows = [row for section in sections for row in section]
        terms = [term for *_, own in rows for term in own]
        columns = (
            np.cumsum([0, *map(len, sections)]),
            np.cumsum([0, *(len(row[2]) for row in rows)]),
            *([row[field] for row in rows] for field in (0, 1)),
            *([term[side] for term in terms] for side in (0, 1)),
        )
        table = np.concatenate([np.zeros(0), *self._table])
        return Program._make((*(np.array(column, np.uint32) for column in columns), table))

    def initial(self) -> FloatArray:
        """What each slot holds before the first step."""
        slots = np.zeros(len(self._stages))
        slots[list(self.numbers)] = list(self.numbers.values())
        return slots
