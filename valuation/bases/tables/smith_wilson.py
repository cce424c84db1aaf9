"""A whole curve from a few liquid rates, by the method of Smith and Wilson (2001)."""

from dataclasses import dataclass

import numpy as np

from valuation.errors import InputError
from valuation.model.arrays import FloatArray
from valuation.model.curve import YEARS, Curve

# EIOPA's rule: the least alpha, from 0.05, that brings the forward rate within a basis point of
# the ultimate one by the convergence point.
LEAST_ALPHA = 0.05
GREATEST_ALPHA = 2.0
TOLERANCE = 1e-4
_HALVINGS = 40


def smith_wilson(
    liquid: Curve, ufr: float, alpha: float | None = None, convergence: float | None = None
) -> Curve:
    """The curve through `liquid`'s zero-coupon rates whose forward rates tend to `ufr`.

    It has a rate for each year up to 150. `alpha` is the speed of convergence. Left out, it is
    found for the maturity `convergence`: by default 40 years after the last liquid one, and at
    least 60.
    """
    if alpha is None:
        alpha = calibrated_alpha(liquid, ufr, convergence)
    if not 0 < alpha <= GREATEST_ALPHA:
        raise InputError.of(
            "alpha is out of range", f"Give one above 0, up to {GREATEST_ALPHA:g}", key="alpha"
        )
    years = np.union1d(YEARS, liquid.maturities)
    ratios = _fit(liquid, ufr, alpha).ratio(years)
    if (ratios <= 0).any():
        raise InputError.of(
            f"the curve has a negative discount factor at {years[ratios <= 0][0]:g} years",
            "Check the liquid rates and the ufr, or give a higher alpha",
            key="alpha",
        )
    spots = (1 + ufr) * ratios ** (-1 / years) - 1
    return Curve(maturities=tuple(years.tolist()), spots=tuple(spots.tolist()))


def calibrated_alpha(liquid: Curve, ufr: float, convergence: float | None = None) -> float:
    """The speed of convergence by EIOPA's rule."""
    last = liquid.maturities[-1]
    point = max(last + 40, 60) if convergence is None else convergence

    def converges(alpha: float) -> bool:
        return _fit(liquid, ufr, alpha).gap(point) <= TOLERANCE

    if point <= last or not converges(GREATEST_ALPHA):
        raise InputError.of(
            f"the forward rate cannot reach the ultimate one by year {point:g}",
            f"Give a maturity well beyond the last liquid one, {last:g}; or give alpha",
            key="convergence",
        )
    slow = fast = LEAST_ALPHA
    while not converges(fast):
        slow, fast = fast, min(fast + LEAST_ALPHA, GREATEST_ALPHA)
    for _ in range(_HALVINGS):
        middle = (slow + fast) / 2
        slow, fast = (slow, middle) if converges(middle) else (middle, fast)
    return fast


@dataclass(frozen=True, eq=False)
class _WilsonCurve:
    """A discount factor is the ultimate rate's, times 1 plus a weighted sum of Wilson functions."""

    maturities: FloatArray
    weights: FloatArray
    alpha: float

    def ratio(self, years: FloatArray) -> FloatArray:
        """Discount factors over those at the ultimate rate."""
        return 1 + _wilson(years, self.maturities, self.alpha) @ self.weights

    def gap(self, year: float) -> float:
        """How far the force of interest is from the ultimate one, after the last maturity."""
        slopes = self.alpha * _decay(np.array([year]), self.maturities, self.alpha)
        return abs(float((slopes @ self.weights / self.ratio(np.array([year])))[0]))


def _fit(liquid: Curve, ufr: float, alpha: float) -> _WilsonCurve:
    maturities = np.array(liquid.maturities)
    ratios = ((1 + ufr) / (1 + np.array(liquid.spots))) ** maturities
    weights = np.linalg.solve(_wilson(maturities, maturities, alpha), ratios - 1)
    return _WilsonCurve(maturities, weights.astype(np.float64), alpha)


def _wilson(years: FloatArray, maturities: FloatArray, alpha: float) -> FloatArray:
    """Wilson's function without its discounting: (year, maturity)."""
    return alpha * np.minimum.outer(years, maturities) - _decay(years, maturities, alpha)


def _decay(years: FloatArray, maturities: FloatArray, alpha: float) -> FloatArray:
    """exp(−α·max(t, u))·sinh(α·min(t, u)), in a form that cannot overflow."""
    apart, together = np.abs(np.subtract.outer(years, maturities)), np.add.outer(years, maturities)
    decay: FloatArray = (np.exp(-alpha * apart) - np.exp(-alpha * together)) / 2
    return decay
