"""One entry point for every method of graduation."""

from collections.abc import Callable
from dataclasses import asdict, dataclass

import numpy as np
from pydantic import JsonValue

from valuation.bases.derivation import age_runs
from valuation.bases.graduation.bands import keeping_averages, through_midpoints
from valuation.bases.graduation.diagnostics import Diagnostics, diagnose
from valuation.bases.graduation.gompertz_makeham import gompertz_makeham
from valuation.bases.graduation.kernel import kernel
from valuation.bases.graduation.observed import Observed
from valuation.bases.graduation.perks import perks
from valuation.bases.graduation.settings import Graduation, GraduationMethod
from valuation.bases.graduation.smoothed import Smoothed, band_averages
from valuation.bases.graduation.spline import natural_spline
from valuation.bases.graduation.whittaker import whittaker_henderson
from valuation.errors import InputError
from valuation.model.arrays import BoolArray, FloatArray
from valuation.model.coded_warning import coded

METHODS: dict[GraduationMethod, Callable[[Observed, Graduation], Smoothed]] = {
    GraduationMethod.KERNEL: kernel,
    GraduationMethod.SPLINE: natural_spline,
    GraduationMethod.GM: gompertz_makeham,
    GraduationMethod.LGM: gompertz_makeham,
    GraduationMethod.PERKS: perks,
    GraduationMethod.WHITTAKER: whittaker_henderson,
    GraduationMethod.LINEAR: through_midpoints,
    GraduationMethod.MONOTONE: keeping_averages,
}
# Leung accepts a graduation up to this coefficient.
THEIL_LIMIT = 0.10
SIGNIFICANCE = 0.05


@dataclass(frozen=True, eq=False)
class Fit:
    """A graduation of one series of rates. In `observed`, an open last band has its end."""

    observed: Observed
    curve: Smoothed
    diagnostics: Diagnostics

    @property
    def method(self) -> str:
        """The method's name, with its orders: "GM(1, 2)"."""
        return self.curve.name

    @property
    def parameters(self) -> dict[str, JsonValue]:
        """What was fitted or chosen."""
        return self.curve.parameters

    @property
    def fitted(self) -> FloatArray:
        """The graduated rate of each observation; for a band, its average."""
        return band_averages(self.observed, self.curve.at)

    @property
    def residuals(self) -> FloatArray:
        """Observed less fitted."""
        return self.observed.rates - self.fitted

    @property
    def warnings(self) -> tuple[str, ...]:
        """The method's own warnings, and the tests that the fit fails."""
        measured = self.diagnostics
        found = list(self.curve.warnings)
        ages = self.observed.covered_ages
        if (impossible := self._impossible(self.curve.at(ages))).any():
            found.append(coded("fit-impossible", ages=age_runs(ages[impossible])))
        if measured.theil > THEIL_LIMIT:
            found.append(coded("fit-theil", value=measured.theil, limit=THEIL_LIMIT))
        for test, chance in (("chi-square", measured.chi_square_p), ("runs", measured.runs_p)):
            if chance is not None and chance < SIGNIFICANCE:
                found.append(f"the {test} test rejects the fit (p = {chance:.2g})")
        return tuple(found)

    def at(self, ages: FloatArray) -> FloatArray:
        """Graduated rates. Beyond the data a formula runs on, and any other curve stays level."""
        if not self.curve.extrapolates:
            ages = np.clip(ages, self.observed.ages[0], self.observed.ends[-1])
        rates = self.curve.at(ages)
        impossible = self._impossible(rates)
        if impossible.any():
            where = ages[impossible]
            raise InputError.of(
                f"{self.method} gives a rate of {rates[impossible][0]:.4g} at age {where[0]:g}"
                + (f", and impossible rates up to age {where[-1]:g}" if len(where) > 1 else ""),
                "Fit the logarithms (log), narrow the ages (first_age, last_age), or use lgm or "
                "monotone, which keep to the range",
            )
        return np.clip(rates, 0, self.observed.ceiling)

    def record(self) -> dict[str, JsonValue]:
        """The method, parameters and diagnostics, as a basis stores them."""
        measured = {
            key: value for key, value in asdict(self.diagnostics).items() if value is not None
        }
        return {"method": self.method, "parameters": self.parameters, "diagnostics": measured}

    def _impossible(self, rates: FloatArray) -> BoolArray:
        # Rounding can leave an exact 0 or 1 just outside the range.
        slack = 1e-12 * self.observed.level
        return ~((rates >= -slack) & (rates <= self.observed.ceiling + slack) & np.isfinite(rates))


def graduate(observed: Observed, graduation: Graduation) -> Fit:
    """Graduate one series of rates.

    >>> observed = Observed(np.array([60.0, 61.0, 62.0]), np.array([0.01, 0.02, 0.04]))
    >>> fit = graduate(observed, Graduation(method=GraduationMethod.GM, r=0, s=2))
    >>> fit.at(np.array([63.0])).round(6).tolist()
    [0.08]
    """
    observed.require(2, "a graduation")
    observed = observed.closed(graduation.open_band_years)
    if graduation.log:
        observed.refuse(
            observed.rates == 0, "has a rate of 0, which has no logarithm", "Leave out log"
        )
    curve = METHODS[graduation.method](observed, graduation)
    return Fit(observed, curve, diagnose(observed, curve, graduation.log))
