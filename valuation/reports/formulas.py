"""Arithmetic that gives a spreadsheet's formula and its value at once."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

_SUM, _PRODUCT, _POWER, _ATOM = range(4)


@dataclass(frozen=True)
class Formula:
    """`text` has no leading "=". Terms of 0 and factors of 1 are left out of it.

    >>> found = (Formula("A1", 2.0) + 1) * Formula("B1", 5.0) * 1 - 0
    >>> found.text, found.value
    ('(A1+1)*B1', 15.0)
    """

    text: str
    value: float
    binding: int = _ATOM

    @classmethod
    def of(cls, number: "Self | float") -> Self:
        """A constant, to the twelve digits that its text has."""
        if isinstance(number, int | float):
            text = f"{number + 0.0:.12G}"
            return cls(text, float(text), _SUM if number < 0 else _ATOM)
        return number

    def __bool__(self) -> bool:
        """Whether this is anything but the constant 0."""
        return self.text != "0"

    def __add__(self, term: "Formula | float") -> "Formula":
        term = Formula.of(term)
        if not (self and term):
            return self or term
        return Formula(f"{self.text}+{term.text}", self.value + term.value, _SUM)

    def __sub__(self, term: "Formula | float") -> "Formula":
        if not (term := Formula.of(term)):
            return self
        text = f"{self.text if self else ''}-{term.inside(_PRODUCT)}"
        return Formula(text, self.value - term.value, _SUM)

    def __mul__(self, factor: "Formula | float") -> "Formula":
        factor = Formula.of(factor)
        if not (self and factor):
            return ZERO
        if "1" in (self.text, factor.text):
            return factor if self.text == "1" else self
        text = f"{self.inside(_PRODUCT)}*{factor.inside(_PRODUCT)}"
        return Formula(text, self.value * factor.value, _PRODUCT)

    def __truediv__(self, divisor: "Formula | float") -> "Formula":
        divisor = Formula.of(divisor)
        if divisor == ONE or not self:
            return self
        text = f"{self.inside(_PRODUCT)}/{divisor.inside(_POWER)}"
        return Formula(text, self.value / divisor.value, _PRODUCT)

    def __pow__(self, power: "Formula | float") -> "Formula":
        power = Formula.of(power)
        text = f"{self.inside(_ATOM)}^{power.inside(_ATOM)}"
        return Formula(text, self.value**power.value, _POWER)

    def at_least(self, least: float) -> "Formula":
        """The greater of the two."""
        return Formula(f"MAX({self.text},{least})", max(self.value, least))

    def log(self) -> "Formula":
        """The natural logarithm."""
        return Formula(f"LN({self.text})", math.log(self.value))

    def inside(self, binding: int) -> str:
        """The text, in brackets if it needs them beside an operator of that strength."""
        return self.text if self.binding >= binding else f"({self.text})"


ZERO, ONE = Formula.of(0), Formula.of(1)


def total(terms: Iterable[Formula]) -> Formula:
    """The sum, written out."""
    return sum(terms, ZERO)
