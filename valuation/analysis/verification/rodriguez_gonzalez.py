"""Rodríguez González (2016): the annual matrix, a portfolio's evolution, and graduation."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from valuation.analysis.runoff.shares import project_shares
from valuation.analysis.verification.figure import Citation, Figure, Origin
from valuation.bases.graduation.fit import graduate
from valuation.bases.graduation.observed import Observed
from valuation.bases.graduation.settings import Graduation, GraduationMethod
from valuation.bases.prevalence.assumptions import Assumptions
from valuation.bases.prevalence.derive import from_prevalence
from valuation.bases.tables.builtin import builtin_mortality, builtin_prevalence
from valuation.errors import InputError
from valuation.model.basis import Basis, Time
from valuation.model.curve import Curve

THESIS = "Rodríguez González (2016)"
DEATH_LOADINGS = {("grade1", "dead"): 0.10, ("grade2", "dead"): 0.15, ("grade3", "dead"): 0.20}
RAW_RATES = (2772.79, 204.76, 162.64, 115.49, 111.11, 83.675, 97.3, 79.064, 104.39)
SMOOTHED_RATES = (1034.26, 750.33, 498.17, 307.08, 187.84, 127.59, 102.55, 93.42, 90.045)
PER_MILLION = 1e-6


def annual_matrices() -> Iterator[Figure]:
    """Pitacco's method on the Spanish curves, with no loadings."""
    # The third age only keeps the first two clear of the limiting age.
    mortality = pl.DataFrame({"age": [60, 61, 62], "qx": [0.0085, 0.0093, 0.01]})
    prevalence = builtin_prevalence("spain-1999").frame
    transitions = from_prevalence(mortality, prevalence, time=Time.ANNUAL).transitions
    states, active = transitions.states.names, transitions.probabilities[0, 0, :, 0]
    # The thesis rounds q to four decimals, and computes with more.
    thesis = Citation(THESIS, absolute=1e-4)
    yield from thesis.figures(
        "Matrix at 60: active to {}", states, "0.9846 0.0023 0.0028 0.0018 0.0085", active[0]
    )
    yield from thesis.figures(
        "Matrix at 61: active to {}", states, "0.9834 0.0024 0.0030 0.0020 0.0093", active[1]
    )
    basis = Basis("thesis", transitions, Curve.flat(0), Time.ANNUAL)
    shares = project_shares(basis, [0.7, 0.1, 0.1, 0.1, 0], "male", 60, 2).select(states)
    yield from thesis.figures(
        "Portfolio after 1 year: {}", states, "0.6892 0.1003 0.1012 0.1008 0.0085", shares.row(1)
    )
    yield from thesis.figures(
        "Portfolio after 2 years: {}", states, "0.6778 0.1005 0.1024 0.1016 0.0177", shares.row(2)
    )


def old_ages() -> Iterator[Figure]:
    """Where the Spanish curves stop giving a valid basis."""
    curves = builtin_prevalence("spain-1999").frame
    mortality = builtin_mortality("GRM95").frame

    def refused(age: int) -> bool:
        try:
            from_prevalence(
                mortality.filter(age=age), curves, Assumptions(DEATH_LOADINGS), time=Time.ANNUAL
            )
        except InputError:
            return True
        return False

    reference = Citation(f"{THESIS}, the curves", Origin.REFERENCE, absolute=0)
    past_one = curves.filter(pl.sum_horizontal(pl.exclude("age")) > 1)["age"][0]
    yield reference.figure("First age at which the prevalences sum past 1", "102", past_one)
    first = next(filter(refused, range(90, 110)), np.nan)
    yield reference.figure("First age refused, with loadings on death", "99", first)


def graduations() -> Iterator[Figure]:
    """The kernel and the spline on mortality at ages 0 to 8."""
    ages = np.arange(9.0)
    raw = Observed(ages, np.array(RAW_RATES) * PER_MILLION)
    kernel = graduate(raw, Graduation(method=GraduationMethod.KERNEL, bandwidth=2))
    # The thesis also uses rates after age 8, which it does not print.
    yield from Citation(THESIS, absolute=1e-7).figures(
        "Kernel at age {}", (0, 1), "0.00103426 0.00075033", kernel.fitted[:2]
    )
    smoothed = Observed(ages, np.array(SMOOTHED_RATES) * PER_MILLION)
    between = np.array([0.25, 0.5, 0.75, 1.25, 1.5])
    yield from Citation(THESIS, absolute=2e-8).figures(
        "Natural spline at age {}",
        between,
        "0.00096204 0.00089032 0.00081959 0.00068304 0.00061824",
        graduate(smoothed, Graduation(method=GraduationMethod.SPLINE)).at(between),
    )
