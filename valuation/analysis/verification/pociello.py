"""Pociello (2003): incidence and prevalence with one grade, in continuous and in annual time."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from valuation.analysis.runoff.shares import project_shares
from valuation.analysis.verification.figure import Citation, Figure, KnownDifference, Origin
from valuation.analysis.verification.laws import sickness_basis
from valuation.bases.prevalence.assumptions import Assumptions
from valuation.bases.prevalence.derive import from_prevalence
from valuation.model.basis import Time

SLIDES = "Pociello (2003)"
REFERENCE = Citation(f"{SLIDES}, inputs", Origin.REFERENCE)
INCIDENCES = (0.001165, 0.001845, 0.002100, 0.007195, 0.003110, 0.017980, 0.027144, 0.041172)
# At ages 65 to 71.
LIVES = np.array([1_000_000, 982_312, 963_251, 942_746, 920_731, 897_144, 871_932])
DEPENDANTS = np.array([74_216, 84_787, 94_795, 104_181, 112_887, 120_848, 128_000])


def continuous_prevalence() -> Iterator[Figure]:
    """The prevalence that his incidences lead to, five years each, from 0.019 at age 50."""
    shares, prevalences = [0.981, 0.019], []
    starts = range(50, 90, 5)
    for start, incidence in zip(starts, INCIDENCES, strict=True):
        ages = np.array([start, start + 5.0])
        rates = {
            ("healthy", "dead"): 0.000114 * np.exp(0.082141 * ages),
            ("sick", "dead"): 0.000114 * np.exp(0.082141 * (ages + 5)),
            ("healthy", "sick"): np.full(2, incidence),
        }
        path = project_shares(sickness_basis(ages, rates, 0), shares, "male", start, 5)
        shares = list(path.select("healthy", "sick").row(-1))
        prevalences.append(shares[1] / sum(shares))
    yield from REFERENCE.figures(
        "Prevalence from his incidences, at {}",
        (start + 5 for start in starts),
        "0.0242 0.0323 0.0406 0.0706 0.0772 0.1403 0.2136 0.2922",
        prevalences,
    )


def annual_incidence() -> Iterator[Figure]:
    """His discrete table, with dependants' mortality 1.1 times the general."""
    ages = np.arange(65, 72)
    derived = from_prevalence(
        pl.DataFrame({"age": ages[:-1], "qx": 1 - LIVES[1:] / LIVES[:-1]}),
        pl.DataFrame({"age": ages, "grade1": DEPENDANTS / LIVES}),
        Assumptions({("grade1", "dead"): 0.1}),
        time=Time.ANNUAL,
    )
    incidence = derived.transitions.probabilities[0, 0, :, 0, 1]
    stated = list(
        REFERENCE.figures(
            "Yearly incidence at {}, on the stated inputs",
            ages[:-1],
            "0.01298 0.01317 0.01336 0.01357 0.01379 0.01403",
            incidence,
        )
    )
    yield from stated
    reason = "His formula counts deaths twice, and from age 66 his column holds q, not incidence."
    yield from KnownDifference(SLIDES, reason).figures(
        "Yearly incidence at {}, as printed",
        ages[:-1],
        "0.01305 0.01940 0.02129 0.02335 0.02562 0.02810",
        stated,
    )
