"""The Nadaraya-Watson estimate with a Gaussian kernel."""

import numpy as np
from scipy.special import softmax

from valuation.bases.convergence import minimise_on_grid
from valuation.bases.graduation.observed import Observed
from valuation.bases.graduation.settings import Graduation
from valuation.bases.graduation.smoothed import Smoothed, from_scale, on_scale
from valuation.model.arrays import FloatArray
from valuation.model.coded_warning import coded

NARROWEST = coded("fit-barely-smooths")


def kernel(observed: Observed, graduation: Graduation) -> Smoothed:
    """At age x, the mean of the rates at ages z with weights exposure·exp(−((x − z)/b)²/2)."""
    values = on_scale(observed, graduation.log)
    chosen = graduation.bandwidth
    bandwidth = _cross_validated(observed, values) if chosen == "cv" else chosen

    def shares(ages: FloatArray) -> FloatArray:
        return softmax(_log_weights(observed, ages, bandwidth), axis=1)

    return Smoothed(
        "Gaussian kernel",
        from_scale(lambda ages: shares(ages) @ values, graduation.log),
        freedom=float(np.trace(shares(observed.midpoints))),
        parameters={"bandwidth": bandwidth},
        warnings=(NARROWEST,)
        if chosen == "cv" and bandwidth < 1.001 * _narrowest(observed)
        else (),
    )


def _log_weights(observed: Observed, ages: FloatArray, bandwidth: float) -> FloatArray:
    """(age, observation). As logarithms, the weights of distant ages do not all round to 0."""
    distances = (ages[:, None] - observed.midpoints) / bandwidth
    return np.log(observed.weights) - distances**2 / 2


def _narrowest(observed: Observed) -> float:
    """Below half the ages' spacing, a rate left out is predicted from its neighbours alone."""
    return float(np.diff(observed.midpoints).min() / 2)


def _cross_validated(observed: Observed, values: FloatArray) -> float:
    """The bandwidth that best predicts each rate from all the others."""
    observed.require(3, "cross-validation")
    ages = observed.midpoints

    def error(bandwidth: float) -> float:
        log_weights = _log_weights(observed, ages, bandwidth)
        np.fill_diagonal(log_weights, -np.inf)
        return float(observed.weights @ (softmax(log_weights, axis=1) @ values - values) ** 2)

    return minimise_on_grid(error, np.geomspace(_narrowest(observed), np.ptp(ages), 60))
