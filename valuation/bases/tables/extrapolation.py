"""Solvency II's extrapolation of interest from 30 January 2027.

It is that of art. 77a of Directive 2009/138/EC and art. 46 of Delegated Regulation (EU) 2015/35,
both as amended. docs/solvency.md says where each part was read.
"""

import numpy as np

from valuation.model.arrays import FloatArray
from valuation.model.curve import YEARS, Curve, Tail


def extrapolated(curve: Curve, tail: Tail) -> Curve:
    """`curve` up to the first smoothing point, and then with forward rates that tend to the UFR.

    The mean force over the h years after that point is ω + (L − ω)(1 − e^(−αh))/(αh), where ω is
    the force of the UFR and L the last liquid forward force.
    """
    ultimate = np.log1p(tail.ufr)
    maturities, beyond, fading = _spans(curve, tail)
    later = ultimate * beyond + (last_liquid_forward(curve, tail) - ultimate) * fading
    return Curve.discounting(maturities, curve.discount(maturities - beyond) * np.exp(-later))


def with_adjustment(basic: Curve, tail: Tail, adjustment: float) -> Curve:
    """The curve with a volatility adjustment on its forward rates up to the first smoothing point.

    It fades after that, as it enters the last liquid forward rate but not the UFR.
    """
    maturities, beyond, fading = _spans(basic, tail)
    weight = sum(w for maturity, w in tail.weights if maturity == tail.first_smoothing_point)
    years = maturities - beyond + weight * fading
    return Curve.discounting(maturities, basic.discount(maturities) * (1 + adjustment) ** -years)


def last_liquid_forward(curve: Curve, tail: Tail) -> float:
    """A weighted mean of the force into the first smoothing point, and of those onwards from it."""
    point = tail.first_smoothing_point
    before = max(point - 1, 0) if tail.llfr_from is None else tail.llfr_from
    force = 0.0
    for maturity, weight in tail.weights:
        start, end = (before, point) if maturity == point else (point, maturity)
        earlier, later = curve.discount(np.array([start, end]))
        force += weight * np.log(earlier / later) / (end - start)
    return float(force)


def _spans(curve: Curve, tail: Tail) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Each maturity, its years h beyond the first smoothing point, and (1 − e^(−αh))/α."""
    maturities = np.union1d(YEARS, [tail.first_smoothing_point, *curve.maturities])
    beyond = np.maximum(maturities - tail.first_smoothing_point, 0)
    return maturities, beyond, -np.expm1(-tail.alpha * beyond) / tail.alpha
