"""Shares by completed policy years, such as the share of cover that a paid-up policy keeps."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field

from valuation.errors import InputError
from valuation.model.arrays import FloatArray, IntArray

MAX_YEARS = 150
Years = Annotated[int, Field(ge=0, le=MAX_YEARS)]


def rising_pairs(first: str, example: str) -> tuple[BeforeValidator, AfterValidator]:
    """The checks on a list of pairs whose first numbers, the `first`, must rise."""

    def are_pairs(given: Any) -> Any:
        for pair in given if isinstance(given, list | tuple) else ():
            if not isinstance(pair, list | tuple) or len(pair) != 2:
                remedy = f"Give two numbers in each entry, as in {example}"
                raise InputError.of("this entry is not a pair", remedy, value=str(pair))
        return given

    def rise(pairs: Sequence[tuple[int, float]]) -> Sequence[tuple[int, float]]:
        for (earlier, _), (later, _) in pairwise(pairs):
            if later <= earlier:
                raise InputError.of(
                    f"the {first} do not rise: {later} comes after {earlier}",
                    f"List each once and in rising order, as in {example}",
                )
        return pairs

    return BeforeValidator(are_pairs), AfterValidator(rise)


_PAIRS, _RISING = rising_pairs("years", "[[8, 0.25], [10, 0.30]]")
Scale = Annotated[tuple[tuple[Years, Annotated[float, Field(ge=0, le=1)]], ...], _PAIRS, _RISING]


def share_at(scale: Scale, years: IntArray) -> FloatArray:
    """The share at whole `years`: linear between those listed, and 0 before. The last holds."""
    if not scale:
        return np.zeros(np.shape(years))
    listed, shares = zip(*scale, strict=True)
    return np.asarray(np.interp(years, listed, shares, left=0.0))
