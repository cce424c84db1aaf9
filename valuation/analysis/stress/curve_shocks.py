"""Rates of interest as they stand under a shock."""

import numpy as np

from valuation.bases.tables.extrapolation import extrapolated
from valuation.model.arrays import FloatArray
from valuation.model.curve import EURO, YEARS, Curve, Tail
from valuation.model.scenario import ByMaturity, InterestShock


def shocked_spots(curve: Curve, shock: InterestShock) -> tuple[FloatArray, FloatArray]:
    """Maturities and their rates: the curve's own, and each year's if the shock goes by them."""
    subject = curve.without_adjustment if shock.basic else curve
    if subject is curve and not shock.by_maturity:
        return np.array(curve.maturities), shocked_rates(np.array(curve.spots), shock)
    listed = [maturity for maturity, _ in (*shock.shifts, *shock.floors)]
    maturities = np.union1d(YEARS, [*curve.maturities, *subject.maturities, *listed])
    before = subject.spots_at(maturities)
    after = _moved(before, shock, maturities)
    if shock.extrapolate:
        after = _with_tail_moved(maturities, before, after, curve.tail or EURO, shock.ufr_shift)
    adjustment = curve.spots_at(maturities) - before
    return maturities, _floored(after, shock, maturities) + adjustment


def shocked_rates(rates: FloatArray, shock: InterestShock) -> FloatArray:
    """Rates under a shock that is the same at every maturity. A NaN stays one."""
    return _floored(_moved(rates, shock, YEARS[:1]), shock, YEARS[:1])


def _moved(rates: FloatArray, shock: InterestShock, maturities: FloatArray) -> FloatArray:
    if shock.rate is not None:
        return np.where(np.isnan(rates), np.nan, shock.rate)
    factors = shock.factor * _at(maturities, shock.factors, 1.0)
    moved = rates * factors + shock.shift + _at(maturities, shock.shifts, 0.0)
    if shock.least_rise is not None:
        moved = np.maximum(moved, rates + shock.least_rise)
    return np.where(shock.keep_negative & (rates < 0), rates, moved)


def _floored(rates: FloatArray, shock: InterestShock, maturities: FloatArray) -> FloatArray:
    floor = -np.inf if shock.floor is None else shock.floor
    return np.maximum(rates, np.maximum(floor, _at(maturities, shock.floors, -np.inf)))


def _at(maturities: FloatArray, table: ByMaturity, otherwise: float) -> FloatArray:
    return np.interp(maturities, *np.array(table).T) if table else np.array(otherwise)


def _with_tail_moved(
    maturities: FloatArray, before: FloatArray, after: FloatArray, tail: Tail, ufr_shift: float
) -> FloatArray:
    """The rates `before`, moved as far as the shock moves their extrapolation.

    Where `before` is itself so extrapolated, that is the extrapolation of the rates `after`. Where
    it is not, as with a flat rate, a change of method is not taken for a part of the shock.
    """
    if (after <= -1).any():
        return after  # No discount factor exists, and the caller refuses such a curve.
    plain, moved = (Curve.discounting(maturities, (1 + r) ** -maturities) for r in (before, after))
    shifted = tail.model_copy(update={"ufr": tail.ufr + ufr_shift})
    growth = (1 + extrapolated(moved, shifted).spots_at(maturities)) / (
        1 + extrapolated(plain, tail).spots_at(maturities)
    )
    return (1 + before) * growth - 1
