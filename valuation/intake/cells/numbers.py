"""Numbers as people write them: 1.234,56 €, 1,234.56, (12), 3 % and 1,5E-04."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import polars as pl

from valuation.errors import InputError
from valuation.intake.cells.census import Census, Refusal, first_with, vote
from valuation.intake.sources.grid import STORED
from valuation.intake.spec.mapping import Unit
from valuation.intake.spec.units import POWERS_OF_TEN
from valuation.model.kinds import Kind

MARK_NAMES = {".": "point", ",": "comma"}
OPTION = "`decimal` in the mapping; for policies, also --decimal"

_GAPS = " '\u00a0\u202f\u2009"
_CURRENCY = re.compile(r"(?i)€|euros?|eur|\$|usd|£|gbp")
_CURRENCIES = {"e": "€", "u": "$", "g": "£"}
_NUMBER = re.compile(
    rf"(?P<before>[-−–+(]?)\s*(?P<digits>[.,]?[09](?:[09.,{_GAPS}]*[09])?[.,]?)"
    r"(?:[eE][-+]?[09]{1,3})?\s*(?P<sign>[%‰]?)\s*(?P<after>[-)]?)"
)
_DIGITS = {
    mark: re.compile(
        rf"(?:[09]*|9{{1,3}}([{other}{_GAPS}])999(?:\1(?:999))*)(?:[{mark}][09]*)?", re.ASCII
    )
    for mark, other in (".,", ",.")
}
_SIGNS = {"%": Unit.PERCENT, "‰": Unit.PER_MILLE}


class Scale(NamedTuple):
    """What turns a cell's bare digits into its value."""

    factor: float
    power: int


@dataclass(frozen=True)
class Written:
    """What the form of a number shows. `marks` are the decimal marks under which it is valid."""

    marks: tuple[str, ...]
    whole: bool
    negative: bool
    unit: Unit | None
    currency: str | None

    @property
    def ambiguous(self) -> bool:
        """Whether it has a value under each mark, as 1.234 has, and they differ."""
        return len(self.marks) > 1 and not self.whole


def mask(cells: pl.Expr) -> pl.Expr:
    """The form of each number: its digits as nines, but for a leading zero."""
    nines = cells.str.replace_many(list("012345678"), ["9"])
    leading_zero = cells.str.contains(r"^[^0-9]*0")
    return pl.when(leading_zero).then(nines.str.replace("9", "0", literal=True)).otherwise(nines)


def written(form: str) -> Written | None:
    """Take a form apart. None if it is no number."""
    symbol = _CURRENCY.search(form)
    parts = _NUMBER.fullmatch(_CURRENCY.sub("", form.removeprefix(STORED), count=1).strip())
    if parts is None:
        return None
    signs = parts["before"] + parts["after"]
    digits = parts["digits"]
    marks = tuple(mark for mark, valid in _DIGITS.items() if valid.fullmatch(digits))
    if not marks or signs not in ("", "+", "-", "−", "–", "()"):
        return None
    stored = form.startswith(STORED)
    return Written(
        marks=tuple(_DIGITS) if stored else marks,
        whole=stored or not set(digits) & set(_DIGITS),
        negative=signs not in ("", "+"),
        unit=_SIGNS.get(parts["sign"]),
        currency=symbol and _CURRENCIES.get(symbol[0][0].lower(), symbol[0]),
    )


@dataclass(frozen=True)
class DecimalMark:
    """A file's decimal mark, or None where no cell needs one.

    In the `doubtful` columns most telling cells have the other mark, so 1.234 there is refused.
    """

    mark: str | None
    doubtful: frozenset[str] = frozenset()


def decide_mark(
    columns: Mapping[str, Census], given: str | None, separator: str | None, plain: bool
) -> DecimalMark:
    """One decimal mark for all of a file's numbers.

    Where no cell tells, a comma-separated file that is `plain` in every other way has the point.
    """
    numbers = {form: n for census in columns.values() for form in census if (n := written(form))}
    currencies = sorted({number.currency for number in numbers.values() if number.currency})
    if len(currencies) > 1:
        cell = first_with(columns, lambda f: f in numbers and numbers[f].currency == currencies[0])
        mixed = Refusal(
            f"amounts are in {' and '.join(currencies)}", "Convert them to one currency"
        )
        raise InputError([mixed.at(*cell)] if cell else [])
    if given is not None:
        return DecimalMark(given)
    telling = {form: n.marks[0] for form, n in numbers.items() if len(n.marks) == 1}
    result = vote(columns, telling.get, "," if separator == ";" else ".")
    if result.winner is not None:
        return DecimalMark(result.winner, result.dissenters)
    unclear = {form for form, number in numbers.items() if number.ambiguous}
    cell = first_with(columns, unclear.__contains__)
    if cell is None:
        return DecimalMark(None)
    if separator == "," and plain and not currencies and not any("," in form for form in unclear):
        return DecimalMark(".")
    raise InputError([_either_mark().at(*cell)])


def read_numbers(
    census: Census, kind: Kind, unit: Unit | None, mark: str, doubtful: bool
) -> dict[str, Scale | Refusal]:
    """The scale of each form in a column whose bare numbers are in `unit`."""
    numbers = {form: written(form) for form in census}
    signed = any(number and number.unit for number in numbers.values())

    def read(form: str, number: Written | None) -> Scale | Refusal:
        if number is None:
            return Refusal("this is not a number", "Write a number, with nothing else in the cell")
        if mark not in number.marks:
            return Refusal(
                f"this is not written with the file's decimal {MARK_NAMES[mark]}",
                f"Write every number the same way, or state the mark ({OPTION})",
            )
        if number.ambiguous and doubtful:
            return _either_mark()
        if (number.unit or unit in _SIGNS.values()) and kind in (Kind.MONEY, Kind.INTEGER):
            return Refusal("this is a rate, not an amount", "Write the amount itself")
        if number.currency and kind not in (Kind.MONEY, Kind.NUMBER):
            return Refusal("this is an amount of money", "Check the column")
        if signed and not (number.unit or unit) and form != "0" and kind is not Kind.MONEY:
            return Refusal(
                "this has no % or ‰ sign, and others in its column have",
                "Write every cell the same way, or give the column's unit in the mapping",
            )
        factor = (-1 if number.negative else 1) * (12 if unit is Unit.MONTHLY else 1)
        return Scale(factor, POWERS_OF_TEN.get(number.unit or unit or Unit.PER_ONE, 0))

    return {form: read(form, number) for form, number in numbers.items()}


def number_values(cells: pl.Expr, mark: str, factor: pl.Expr, power: pl.Expr | None) -> pl.Expr:
    """The values of valid cells. A power of ten goes into the text, so 1.1‰ is exactly 0.0011."""
    digits = cells.str.extract(rf"[.,]?[0-9][0-9.,{_GAPS}]*(?:[eE][-+]?[0-9]+)?", 0)
    pointed = digits.str.replace_many({**dict.fromkeys([*_GAPS, *MARK_NAMES], ""), mark: "."})
    if mark != ".":
        pointed = pl.when(cells.str.starts_with(STORED)).then(digits).otherwise(pointed)
    if power is not None:
        parts = pointed.str.to_lowercase().str.split_exact("e", 1).struct
        exponent = parts[1].cast(pl.Int64, strict=False).fill_null(0) + power
        pointed = parts[0] + "e" + exponent.cast(pl.String)
    return pointed.cast(pl.Float64, strict=False) * factor + 0.0


def lone_number(text: str) -> float | None:
    """The value of a number with no column to settle its mark. None if it could have two."""
    cell = pl.lit(text.strip())
    number = written(pl.select(mask(cell)).item())
    if number is None or number.ambiguous or number.unit:
        return None
    value = number_values(cell, number.marks[0], pl.lit(-1 if number.negative else 1), None)
    return float(pl.select(value).item())


def _either_mark() -> Refusal:
    return Refusal(
        "its mark could be for decimals or for thousands, and no other cell settles it",
        f"State the decimal mark, point or comma ({OPTION})",
    )
