"""Tables from formulas: the Gompertz-Makeham law of mortality, and curves of prevalence."""

from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl
from numpy.polynomial.polynomial import polyval

from valuation.bases.derivation import OLDEST_AGE

LAST_AGE_OF_A_LAW = 120


def makeham_mortality(a: float, b: float, constant: float = 0.0) -> pl.DataFrame:
    """`age, qx` up to age 120 under the force of mortality constant + a·exp(b·age)."""
    ages = np.arange(LAST_AGE_OF_A_LAW + 1)
    integrated = constant + a * np.exp(b * ages) * np.expm1(b) / b
    return pl.DataFrame({"age": ages, "qx": -np.expm1(-integrated)})


def exponential_prevalence(
    coefficients: Mapping[str, Sequence[float]], centre: float = 0.0, scale: float = 1.0
) -> pl.DataFrame:
    """`age` and, for each grade, exp(a₀ + a₁y + a₂y² + ...), where y = (age − centre)/scale.

    The curves are not capped: a derivation refuses the ages at which they sum to 1 or more.
    """
    ages = np.arange(OLDEST_AGE + 1)
    exponents = {
        grade: polyval((ages - centre) / scale, terms) for grade, terms in coefficients.items()
    }
    # The bound only keeps a runaway curve finite, far above any share.
    curves = {grade: np.exp(np.minimum(power, 50.0)) for grade, power in exponents.items()}
    return pl.DataFrame({"age": ages, **curves})
