"""A curve's discount factors over each year of age, for lives with three different birthdays.

A value is smooth in the date of the birthday, so any other life's follows by interpolation. But
the factor on one due date is not: it has a corner at each whole year from the valuation date.
Monthly instalments average a slight corner out. For any others each birthday has two sheets. The
first continues the curve backwards from after the corner, and the second corrects that for the
instalments that fall before it.
"""

import numpy as np

from valuation.engine.compiled import inlined
from valuation.model.arrays import FloatArray
from valuation.model.curve import Curve

#: The birthdays, as shares of a year after the valuation date: Chebyshev's points.
BIRTHDAYS = 0.5 + np.sqrt(3) / 4 * np.array([-1.0, 0.0, 1.0])
PIECES = 2
#: Monthly instalments do not average out a corner at which the force changes by more than this.
SHARP = 0.005
SHEETS = len(BIRTHDAYS) * PIECES
#: A sheet's row for a year has two parts: for the factor as it is, and for the smooth pieces. Each
#: has ∫ uᵏ × factor du for k below `POWERS`, then the share by which a cubic may miss the factor.
#: `OPENING` is the factor at the year's start. A second sheet has only the smooth moments.
POWERS = ROUGHNESS = 7
ACTUAL, SMOOTHED, OPENING, ROW = 0, POWERS + 1, 2 * POWERS + 2, 2 * POWERS + 3
_PANELS, _POINTS = 24, 3


def sheets_of(curve: Curve, years: int) -> FloatArray:
    """(sheet, year from the first birthday, `ROW`). A flat rate needs none."""
    if curve.is_flat:
        return np.zeros((0, 0, ROW))
    nodes, weights = np.polynomial.legendre.leggauss(_POINTS)
    shares = ((np.arange(_PANELS)[:, None] + (nodes + 1) / 2) / _PANELS).ravel()
    integrate = np.tile(weights, _PANELS)[:, None] / (2 * _PANELS) * _powers(shares, POWERS)
    starts = np.arange(years + 1.0)[:, None]
    factors = curve.discount(starts + shares)
    smooth = _fitted(factors, shares, 3, shares)
    rough = np.abs(smooth / factors - 1).max(axis=1)
    sheets = np.zeros((len(BIRTHDAYS), PIECES, years, ROW))
    for (first, second), birthday in zip(sheets, BIRTHDAYS, strict=True):
        actual = curve.discount(starts[:-1] + birthday + shares)
        before = _product(_fitted(factors[:-1], shares, 3, birthday + shares), integrate)
        after = _product(_fitted(factors[1:], shares, 3, birthday + shares - 1), integrate)
        first[:, ACTUAL : ACTUAL + POWERS] = _product(actual, integrate)
        first[:, ACTUAL + ROUGHNESS] = np.abs(_fitted(actual, shares, 4, shares) / actual - 1).max(
            1
        )
        first[:, SMOOTHED : SMOOTHED + POWERS] = after
        second[:, SMOOTHED : SMOOTHED + POWERS] = before - after
        first[:, SMOOTHED + ROUGHNESS] = np.maximum(rough[:-1], rough[1:])
        first[:, OPENING] = curve.discount(starts[:-1, 0] + birthday)
    return sheets.reshape(SHEETS, years, ROW)


@inlined
def flat_row(force: float, row: FloatArray) -> None:
    """Fill in the row of any year at a small flat force, relative to the year's start."""
    for power in range(POWERS):
        term, moment = 1.0, 0.0
        for k in range(10):
            term, moment = term * -force / (k + 1), moment + term / (power + k + 1)
        row[ACTUAL + power] = moment
    row[ACTUAL + ROUGHNESS], row[OPENING] = 0.0, 1.0


@inlined
def birthday_weights(share: float) -> tuple[float, float, float]:
    """What each of `BIRTHDAYS` stands for in a birthday this share of a year ahead (Lagrange)."""
    x = (share - BIRTHDAYS[1]) * (1 / (BIRTHDAYS[2] - BIRTHDAYS[1]))
    return x * (x - 1) / 2, 1 - x * x, x * (x + 1) / 2


def _fitted(rows: FloatArray, shares: FloatArray, terms: int, times: FloatArray) -> FloatArray:
    """At `times`, the least-squares polynomial through each row, which is given at `shares`."""
    coefficients = _product(rows, np.linalg.pinv(_powers(shares, terms)).T.astype(float))
    return _product(coefficients, _powers(times, terms).T)


def _powers(values: FloatArray, count: int) -> FloatArray:
    return np.vander(values, count, increasing=True).astype(np.float64)


def _product(left: FloatArray, right: FloatArray) -> FloatArray:
    """`left @ right`, without BLAS, whose threads would go on spinning beside the engine's."""
    product: FloatArray = np.einsum("ij,jk->ik", left, right)
    return product
