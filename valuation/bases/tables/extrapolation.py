"""Solvency II's extrapolation of interest from 30 January 2027.

It is that of art. 77a of Directive 2009/138/EC and art. 46 of Delegated Regulation (EU) 2015/35,
both as amended. docs/solvency.md says where each part was read.
"""

import numpy as np

from valuation.model.curve import YEARS, Curve, Tail


def extrapolated(curve: Curve, tail: Tail) -> Curve:
    """`curve` up to the first smoothing point, and then with forward rates that tend to the UFR.

    The mean force over the h years after that point is ω + (L − ω)(1 − e^(−αh))/(αh), where ω is
    the force of the UFR and L the last liquid forward force.
    """
    point, ultimate = tail.first_smoothing_point, np.log1p(tail.ufr)
    maturities = np.union1d(YEARS, [point, *curve.maturities])
    beyond = np.maximum(maturities - point, 0)
    fading = -np.expm1(-tail.alpha * beyond) / tail.alpha
    later = ultimate * beyond + (last_liquid_forward(curve, tail) - ultimate) * fading
    return Curve.discounting(maturities, curve.discount(maturities - beyond) * np.exp(-later))


def last_liquid_forward(curve: Curve, tail: Tail) -> float:
    """A weighted mean of the force into the first smoothing point, and of those onwards from it."""
    point = tail.first_smoothing_point
    before = max(point - 1, 0) if tail.llfr_from is None else tail.llfr_from
    force = 0.0
    for maturity, weight in tail.llfr_weights or [(point, 1.0)]:
        start, end = (before, point) if maturity == point else (point, maturity)
        earlier, later = curve.discount(np.array([start, end]))
        force += weight * np.log(earlier / later) / (end - start)
    return float(force)
