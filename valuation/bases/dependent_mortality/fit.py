"""Fitting each form by least squares, and ranking the forms."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import polars as pl
from pydantic import JsonValue

from valuation.bases.convergence import minimise_on_grid, minimise_squares
from valuation.bases.dependent_mortality.forms import (
    PARAMETERS,
    DependentMortality,
    Form,
    ordering_warnings,
    rise,
)
from valuation.bases.derivation import age_runs
from valuation.bases.graduation.diagnostics import ROUNDING, theil
from valuation.bases.graduation.observed import Observed
from valuation.model.arrays import BoolArray, FloatArray

SHIFTS = np.arange(-30.0, 81.0)
# Of (ln λ, inflection age). Where the extra mortality never levels off, the inflection age has no
# finite optimum: the search stops at a limit, and the fit says so.
LOWER, UPPER = np.array([-1.0, -100.0]), np.array([1.0, 250.0])
LOG_SLOPES = (-0.3, -0.1, -0.03, 0.0, 0.02, 0.05, 0.1, 0.15, 0.25, 0.5)
STARTS = 6


@dataclass(frozen=True, eq=False)
class FormFit:
    """A fitted form. `sse` is weighted by exposure over mean exposure, where there is one.

    `fitted` has a rate for each of `ages`, the ages with an observed rate.
    """

    mortality: DependentMortality
    sse: float
    theil: float
    aic: float
    ages: FloatArray
    fitted: FloatArray
    warnings: tuple[str, ...]

    @property
    def method(self) -> str:
        """The form's name."""
        return self.mortality.form.value

    def record(self) -> dict[str, JsonValue]:
        """The form, its parameters and its diagnostics, as a basis stores them."""
        measured: JsonValue = {"sse": self.sse, "theil": self.theil, "aic": self.aic}
        return self.mortality.record() | {"diagnostics": measured}


@dataclass(frozen=True, eq=False)
class _Mortalities:
    """General mortality at every age listed, and that of dependants at the ages `seen`."""

    population: Observed
    seen: BoolArray
    dependants: Observed

    @property
    def ages(self) -> FloatArray:
        return self.dependants.ages

    @property
    def general(self) -> FloatArray:
        return self.population.rates[self.seen]

    @property
    def extra(self) -> FloatArray:
        return self.dependants.rates - self.general

    def fitted(self, form: Form, values: Iterable[float]) -> FloatArray:
        return _mortality(form, values).rates(self.population.ages, self.population.rates)[
            self.seen
        ]

    def sse(self, form: Form, values: Iterable[float]) -> float:
        errors = self.fitted(form, values) - self.dependants.rates
        return float(self.dependants.weights @ errors**2)

    def regress(self, target: FloatArray, *terms: FloatArray) -> FloatArray:
        """The coefficients of `terms` that come closest to `target`."""
        roots = np.sqrt(self.dependants.weights)
        design = np.column_stack(terms) * roots[:, None]
        sizes = np.linalg.norm(design, axis=0)
        sizes[sizes == 0] = 1
        solution: FloatArray = np.linalg.lstsq(design / sizes, target * roots)[0] / sizes
        return solution


def groups_of(frame: pl.DataFrame) -> Iterator[tuple[dict[str, str], pl.DataFrame]]:
    """The rows of each sex and state, which are fitted apart, with the values that they share."""
    keys = [key for key in ("sex", "state") if key in frame.columns]
    for group in frame.partition_by(keys) if keys else [frame]:
        yield {name: group[name][0] for name in keys}, group


def fit_forms(frame: pl.DataFrame, forms: Iterable[Form] = Form) -> list[FormFit]:
    """Fit each form to one sex's `age`, `general` and `dependent` rates, and any `exposure`.

    The least sum of squares comes first; among exact fits, the fewest parameters. A row with a
    null `dependent` only extends the general table, which the age shift reads at older ages.
    """
    data = _mortalities(frame.sort("age"))
    fits = [_fit(data, form) for form in forms]
    return sorted(fits, key=lambda fit: (fit.sse, len(fit.mortality.parameters)))


def _mortalities(frame: pl.DataFrame) -> _Mortalities:
    def observed(rows: pl.DataFrame, column: str) -> Observed:
        ages, rates = rows.select("age", column).cast(pl.Float64).to_numpy().T
        exposures = rows.get_column("exposure", default=None)
        lines = rows.get_column("line", default=None)
        return Observed(
            ages,
            rates,
            exposures=None if exposures is None else exposures.cast(pl.Float64).to_numpy(),
            lines=None if lines is None else lines.to_numpy(),
        )

    seen = frame["dependent"].is_not_null()
    return _Mortalities(
        observed(frame.drop("exposure", strict=False), "general"),
        seen.to_numpy(),
        observed(frame.filter(seen), "dependent"),
    )


def _fit(data: _Mortalities, form: Form) -> FormFit:
    dependants, ages = data.dependants, data.ages
    dependants.require(max(len(PARAMETERS[form]), 2), f"the {form} form")
    values = _SOLVERS[form](data)
    mortality, fitted = _mortality(form, values), data.fitted(form, values)
    sse, noise = data.sse(form, values), len(ages) * (ROUNDING * dependants.level) ** 2
    warnings = list(ordering_warnings(ages, fitted, data.general))
    if (impossible := (fitted < 0) | (fitted > 1)).any():
        warnings.append(f"the rate is not between 0 and 1 at ages {age_runs(ages[impossible])}")
    if not ages[0] <= mortality.parameters.get("inflection_age", ages[0]) <= ages[-1]:
        warnings.append("the inflection age is outside the data, which barely determine it")
    return FormFit(
        mortality,
        sse=sse if sse > noise else 0.0,
        theil=theil(dependants.rates, fitted),
        aic=float(len(ages) * np.log(max(sse, noise) / len(ages)) + 2 * len(values)),
        ages=ages,
        fitted=fitted,
        warnings=tuple(warnings),
    )


def _mortality(form: Form, values: Iterable[float]) -> DependentMortality:
    return DependentMortality(form, dict(zip(PARAMETERS[form], map(float, values), strict=True)))


def _age_shift(data: _Mortalities) -> FloatArray:
    return np.array([minimise_on_grid(lambda shift: data.sse(Form.AGE_SHIFT, [shift]), SHIFTS)])


def _declining_multiple(data: _Mortalities) -> FloatArray:
    return min(_lines(data), key=partial(data.sse, Form.DECLINING_MULTIPLE))


def _lines(data: _Mortalities) -> Iterator[FloatArray]:
    """Every (ω, φ) that can be the optimum, which a smooth search would miss at a kink.

    The line is above 1 on one side of some age. It meets 1 either between two ages, where it is
    the regression on that side, or at an age, which leaves only its slope to fit.
    """
    yield np.array([1.0, 0.0])
    for age in data.ages:
        for side in (data.ages <= age, data.ages >= age):
            general = data.general * side
            yield data.regress(data.extra, general, -general * data.ages) + np.array([1, 0])
            (slope,) = data.regress(data.extra, general * (age - data.ages))
            yield np.array([1 + slope * age, slope])


def _rising_extra(form: Form, data: _Mortalities) -> FloatArray:
    """Search over λ and the inflection age; given those, δ and any β follow by regression."""

    def values(shape: FloatArray) -> FloatArray:
        slope_factor, inflection_age = np.exp(shape[0]), shape[1]
        share = rise(data.ages, slope_factor, inflection_age)
        if form is Form.MIXED:
            linear = data.regress(data.dependants.rates, data.general, share)
        else:
            linear = data.regress(data.extra, share)
        return np.append(linear, [slope_factor, inflection_age])

    def residuals(shape: FloatArray) -> FloatArray:
        errors = data.fitted(form, values(shape)) - data.dependants.rates
        return np.sqrt(data.dependants.weights) * errors / data.dependants.level

    def best(shapes: Iterable[FloatArray]) -> list[FloatArray]:
        return sorted(shapes, key=lambda shape: float(np.linalg.norm(residuals(shape))))

    inflections = np.clip(np.linspace(data.ages[0] - 20, data.ages[-1] + 30, 16), None, UPPER[1])
    starts = best(best(np.array([slope, age]) for age in inflections)[0] for slope in LOG_SLOPES)
    if form is Form.MIXED:
        # From the optimum of the form that it contains, it can only do better.
        _, slope_factor, age = _rising_extra(Form.RICKAYZEN_WALSH, data)
        starts.insert(0, np.clip([np.log(slope_factor), age], LOWER, UPPER))
    return values(minimise_squares(residuals, starts[:STARTS], f"the {form} form", (LOWER, UPPER)))


_SOLVERS: dict[Form, Callable[[_Mortalities], FloatArray]] = {
    Form.AGE_SHIFT: _age_shift,
    Form.ADDITIVE: lambda data: data.regress(data.extra, np.ones(len(data.ages))),
    Form.RICKAYZEN_WALSH: partial(_rising_extra, Form.RICKAYZEN_WALSH),
    Form.MULTIPLICATIVE: lambda data: data.regress(data.dependants.rates, data.general),
    Form.DECLINING_MULTIPLE: _declining_multiple,
    Form.LINEAR: lambda data: data.regress(
        data.dependants.rates, data.general, np.ones(len(data.ages))
    ),
    Form.MIXED: partial(_rising_extra, Form.MIXED),
}
