"""A basis from intensities that a textbook gives as formulas."""

from collections.abc import Mapping

import numpy as np
import polars as pl

from valuation.bases.transitions.derive import from_intensities
from valuation.bases.transitions.interpolation import Interpolation
from valuation.model.arrays import FloatArray
from valuation.model.basis import Basis
from valuation.model.curve import Curve
from valuation.model.states import StateSpace

STATES = StateSpace(("healthy", "sick", "dead"))


def sickness_basis(
    ages: FloatArray, rates: Mapping[tuple[str, str], FloatArray | float], force_of_interest: float
) -> Basis:
    """Healthy, sick and dead, with `rates` by (from, to) at `ages` and log-linear between them."""
    listed = pl.concat(
        pl.DataFrame({"age": ages, "from": source, "to": target, "rate": rate})
        for (source, target), rate in rates.items()
    )
    derived = from_intensities(listed, STATES, interpolation=Interpolation.LOG_LINEAR)
    return Basis("textbook", derived.transitions, Curve.flat(float(np.expm1(force_of_interest))))
