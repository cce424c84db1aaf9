"""Interest: a flat rate or a curve of spot rates."""

import math
from datetime import date
from enum import StrEnum
from itertools import pairwise
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from valuation.model.arrays import FloatArray
from valuation.model.value import Value

DAYS_A_YEAR = 365.25
#: The maturities at which a whole curve is worked out.
YEARS = np.arange(1.0, 151)
#: Delegated Regulation (EU) 2026/269, which amends Solvency II, applies from this day (art. 2).
AMENDED = date(2027, 1, 30)

Maturity = Annotated[float, Field(gt=0)]


class TailMethod(StrEnum):
    """Solvency II's methods: until 29 January 2027, and from the next day."""

    SMITH_WILSON = "smith-wilson"
    FROM_2027 = "solvency2-2027"

    @classmethod
    def on(cls, day: date) -> "TailMethod":
        """The method in force on a date."""
        return cls.FROM_2027 if day >= AMENDED else cls.SMITH_WILSON


class Tail(Value):
    """How a curve goes on beyond its liquid rates. The defaults are the euro's.

    `method` made the curve's own later rates, where that is known. The rest are the terms of the
    method of 2027. `llfr_weights` pairs maturities with their weights in the last liquid forward
    rate. By default that is the forward rate into the first smoothing point, from `llfr_from`
    or else from a year before.
    """

    method: TailMethod | None = None
    first_smoothing_point: Maturity = 20.0
    ufr: Annotated[float, Field(gt=-1, lt=1)] = 0.033
    alpha: Annotated[float, Field(gt=0, le=2)] = 0.11
    llfr_weights: tuple[tuple[Maturity, Annotated[float, Field(ge=0)]], ...] = ()
    llfr_from: Annotated[float, Field(ge=0)] | None = None

    @model_validator(mode="after")
    def _weights_suit(self) -> Self:
        if any(maturity < self.first_smoothing_point for maturity, _ in self.llfr_weights):
            raise ValueError("llfr_weights start at the first smoothing point")
        if self.llfr_from is not None and self.llfr_from >= self.first_smoothing_point:
            raise ValueError("llfr_from should be before the first smoothing point")
        total = math.fsum(weight for _, weight in self.llfr_weights)
        if self.llfr_weights and not math.isclose(total, 1):
            raise ValueError(f"llfr_weights should sum to 1, not {total:g}")
        return self

    @property
    def weights(self) -> tuple[tuple[float, float], ...]:
        """The `llfr_weights`, or their default."""
        return self.llfr_weights or ((self.first_smoothing_point, 1.0),)


EURO = Tail()


class Curve(Value):
    """Annually compounded spot rates, by years from the valuation date.

    Discount factors are log-linear between maturities, and the last forward rate holds beyond,
    so a curve of one point is a flat rate. No valuation reads `basic`, which is the same curve
    without its volatility adjustment, or `tail`: they are for Solvency II.

    >>> round(float(Curve.flat(0.05).discount(np.array(2.0))), 6)
    0.907029
    """

    maturities: tuple[Maturity, ...] = Field(min_length=1)
    spots: tuple[Annotated[float, Field(gt=-1, lt=1)], ...]
    basic: "Curve | None" = None
    tail: Tail | None = None

    @model_validator(mode="after")
    def _one_spot_for_each_rising_maturity(self) -> Self:
        if len(self.spots) != len(self.maturities):
            raise ValueError("a curve needs one spot rate for each maturity")
        if any(earlier >= later for earlier, later in pairwise(self.maturities)):
            raise ValueError("a curve's maturities must rise")
        return self

    @classmethod
    def flat(cls, rate: float) -> Self:
        """The same annual effective rate at every maturity."""
        return cls(maturities=(1.0,), spots=(rate,))

    @classmethod
    def discounting(cls, maturities: FloatArray, factors: FloatArray) -> "Curve":
        """The curve with these discount factors. Its rates are not checked."""
        spots = factors ** (-1 / maturities) - 1
        return cls.model_construct(
            maturities=tuple(maturities.tolist()), spots=tuple(spots.tolist())
        )

    @property
    def without_adjustment(self) -> "Curve":
        """The basic curve, which is this very one unless it has a volatility adjustment."""
        return self if self.basic is None else self.basic.model_copy(update={"tail": self.tail})

    @property
    def content(self) -> dict[str, Any]:
        """What tells it from another curve. A tail's `method` and `ufr` show in the rates."""
        keys = self.model_dump(exclude={"tail": {"method", "ufr"}}, exclude_defaults=True)
        return {name: value for name, value in keys.items() if value}

    @property
    def is_flat(self) -> bool:
        """Whether every maturity has the same rate."""
        return len(set(self.spots)) == 1

    def forces(self) -> tuple[FloatArray, FloatArray]:
        """The times, in years, at which the force of interest changes, and the force from each."""
        if self.is_flat:
            return np.zeros(1), np.log1p(self.spots[:1])
        times = np.array([0.0, *self.maturities])
        accumulated = times * np.log1p([0.0, *self.spots])
        return times[:-1], np.diff(accumulated) / np.diff(times)

    def discount(self, years: FloatArray) -> FloatArray:
        """The value now of 1 due after each of `years`."""
        starts, forces = self.forces()
        accumulated = np.concatenate([[0.0], np.cumsum(forces[:-1] * np.diff(starts))])
        piece = np.maximum(np.searchsorted(starts, years, side="right") - 1, 0)
        factors: FloatArray = np.exp(-accumulated[piece] - forces[piece] * (years - starts[piece]))
        return factors

    def spots_at(self, maturities: FloatArray) -> FloatArray:
        """The spot rate at any maturities above 0."""
        spots: FloatArray = self.discount(maturities) ** (-1 / maturities) - 1
        return spots
