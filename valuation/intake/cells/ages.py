"""Ages and bands of age: 65, "65 años", "100 y más años", "65-69", "De 65 a 69 años", "[65,70)"."""

import re
from typing import NamedTuple

from valuation.intake.cells.census import Refusal
from valuation.intake.text.spelling import plain

_FILLER = re.compile(r"\b(?:anos?|years?|yrs?|old|ans|aged?|edad|de|from|entre)\b|^y(?=[0-9])")
_FOOTNOTE_MARK = re.compile(r"(?<=.)(?:\(\w\)|\*+)$")
_SINGLE = re.compile(r"[0-9]{1,4}(?:[.,][0-9]+)?")
_OPEN = re.compile(
    r"(?:>=|≥)([0-9]{1,3})|\[?([0-9]{1,3})(?:\+|[yo]mas|(?:and|or)(?:over|more|older)|,inf[])])"
)
_CLOSED = re.compile(r"\[?([0-9]{1,3})(?:-|–|a|to|y|,(?=[0-9]+[])]))([0-9]{1,3})([])]?)")
_UNDER = re.compile(r"(?:<|menos|menores|under|lessthan)([0-9]{1,3})")


class Band(NamedTuple):
    """The first and last ages of a band. An open one has no last."""

    first: float
    last: float | None


def read_age(form: str, bands: bool) -> Band | Refusal:
    """An age, as a band of one year or an open one; or with `bands`, any band of whole ages."""
    band = _band("".join(_FILLER.sub("", _FOOTNOTE_MARK.sub("", plain(form))).split()))
    if band is None or (band.last is not None and band.last < band.first):
        return Refusal("this is not an age", "Write it as 65" + (", 65-69 or 85+" * bands))
    if not bands and band.last not in (None, band.first):
        return Refusal("this is a band of ages", "Give a row for each age")
    if bands and band.first % 1:
        return Refusal("this is not a whole age", "Give whole ages")
    return band


def _band(text: str) -> Band | None:
    if _SINGLE.fullmatch(text):
        age = float(text.replace(",", "."))
        return Band(age, age)
    if found := _OPEN.fullmatch(text):
        return Band(float(found[1] or found[2]), None)
    if found := _CLOSED.fullmatch(text):
        return Band(float(found[1]), float(found[2]) - (found[3] == ")"))
    if found := _UNDER.fullmatch(text):
        return Band(0.0, float(found[1]) - 1)
    return None
