"""The three ways of providing for claims that have happened and are not yet reported."""

from itertools import pairwise
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from valuation.errors import InputError
from valuation.model.arrays import FloatArray
from valuation.model.scale import rising_pairs
from valuation.model.value import Value

LONGEST_DELAY = 30
#: ROSSP art. 41's share of the reported claims' provision, for an insurer with no experience.
WITH_NO_EXPERIENCE = 0.05
_EXAMPLE = "[[0.5, 0.4], [2, 0]]"

Pairs = tuple[tuple[float, float], ...]


def _falls_to_nothing(pairs: Pairs) -> Pairs:
    for (_, earlier), (years, later) in pairwise(pairs):
        if later > earlier:
            problem = f"the share not yet reported rises, to {later:g} at {years:g} years"
            raise InputError.of(problem, f"Give shares that fall, as in {_EXAMPLE}")
    if pairs[-1][1] > 0:
        raise InputError.of(
            "some claims would never be reported",
            f"End with the years after which none is left, as in {_EXAMPLE}",
        )
    return pairs


_PAIRS, _RISING = rising_pairs("years", _EXAMPLE)
Share = Annotated[float, Field(ge=0, le=1)]
Unreported = Annotated[
    tuple[tuple[Annotated[float, Field(ge=0, le=LONGEST_DELAY)], Share], ...],
    Field(min_length=1),
    _PAIRS,
    _RISING,
    AfterValidator(_falls_to_nothing),
]
Amount = Annotated[float, Field(ge=0)]
ThreeYears = Annotated[tuple[Amount, ...], Field(min_length=3, max_length=3)]
Reported = Literal["claims in payment", "pending claims"]

_EXPERIENCE = (
    "late_claims",
    "late_mean_cost",
    "premiums",
    "reported_mean_cost",
    "premiums_now",
    "reported_mean_cost_now",
)
_LAST_YEAR = ("last_provision", "last_outcome")
_KEYS = {
    "delay": ("unreported",),
    "rossp-41": (*_EXPERIENCE, *_LAST_YEAR, "of"),
    "share": ("share", "of"),
}


class Ibnr(Value):
    """By the `delay` in reporting, by `rossp-41`, or as a `share` `of` the reported claims.

    `unreported` has years since a claim, and the share of claims not reported by then. The lists of
    `rossp-41` are for the three years before; with none of them, it is its share for no experience.
    """

    method: Literal["delay", "rossp-41", "share"]
    unreported: Unreported | None = None
    share: Share = WITH_NO_EXPERIENCE
    of: tuple[Reported, ...] = Field(default=("claims in payment", "pending claims"), min_length=1)
    late_claims: ThreeYears | None = None
    late_mean_cost: ThreeYears | None = None
    premiums: ThreeYears | None = None
    reported_mean_cost: ThreeYears | None = None
    premiums_now: Amount | None = None
    reported_mean_cost_now: Amount | None = None
    last_provision: Annotated[float, Field(gt=0)] | None = None
    last_outcome: Amount | None = None

    @model_validator(mode="after")
    def _has_its_methods_keys(self) -> Self:
        given, own = self.model_fields_set - {"method"}, _KEYS[self.method]
        for key in sorted(given - set(own)):
            problem = f"the method '{self.method}' does not use this key"
            raise InputError.of(problem, f"Use only: {', '.join(own)}", key=f"ibnr.{key}")
        if self.method == "delay" and self.unreported is None:
            problem, remedy = "the delay is missing", f"Add `unreported = {_EXAMPLE}`"
            raise InputError.of(problem, remedy, key="ibnr.unreported")
        for keys in (_EXPERIENCE, _LAST_YEAR):
            missing = [key for key in keys if getattr(self, key) is None]
            if 0 < len(missing) < len(keys):
                remedy = f"Give all of {', '.join(keys)}, or none"
                raise InputError.of("this key is missing", remedy, key=f"ibnr.{missing[0]}")
        for key in ("premiums", "reported_mean_cost"):
            if getattr(self, key) is not None and not any(getattr(self, key)):
                remedy = "With no experience, leave out all the years' figures"
                raise InputError.of("all three are 0", remedy, key=f"ibnr.{key}")
        return self

    @property
    def longest_delay(self) -> float:
        """The years after which every claim has been reported."""
        return min((years for years, share in self.unreported or () if share == 0), default=0.0)

    def unreported_after(self, years: FloatArray) -> FloatArray:
        """The share of claims not yet reported: linear between those listed, from 1 at 0."""
        listed = {0.0: 1.0} | dict(self.unreported or ())
        return np.asarray(np.interp(years, list(listed), list(listed.values())))
