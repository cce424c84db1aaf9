"""Ages and bands of age: 65, "65 años", "100 y más años", "65-69", "De 65 a 69 años", "[65,70)"."""

import re
from typing import NamedTuple

from valuation.intake.text.spelling import plain

_FILLER = re.compile(r"\b(?:anos?|years?|yrs?|old|ans?|aged?|edad|de|from|entre)\b|^y(?=[0-9_])")
_FOOTNOTE_MARK = re.compile(r"(?<=.)(?:\(\w\)|\*+)$")
_SINGLE = re.compile(r"[0-9]{1,4}(?:[.,][0-9]+)?")
_OPEN = re.compile(
    r"(?:>=|≥|_ge)([0-9]{1,3})|\[?([0-9]{1,3})"
    r"(?:(?:[yo&]|et|ou|and|or)?\+|(?:[yo&]|et|ou|and|or)(?:mas|plus|over|more|older|above)|,inf[])])"
)
_CLOSED = re.compile(r"\[?([0-9]{1,3})(?:-|–|a|to|y|,(?=[0-9]+[])]))([0-9]{1,3})([])]?)")
_UNDER = re.compile(r"(?:<|_lt|menos|menores|moins|under|lessthan)([0-9]{1,3})")


class Band(NamedTuple):
    """The first and last ages of a band. An open one has no last."""

    first: float
    last: float | None


def band_of(label: str) -> Band | None:
    """The ages that a label names, if it names any.

    >>> band_of("80 y +"), band_of("Y_LT1")
    (Band(first=80.0, last=None), Band(first=0.0, last=0.0))
    """
    text = "".join(_FILLER.sub("", _FOOTNOTE_MARK.sub("", plain(label))).split())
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
