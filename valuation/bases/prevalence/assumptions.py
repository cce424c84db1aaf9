"""What must be assumed, beside mortality and prevalence, to derive incidence."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from valuation.bases.dependent_mortality.forms import DependentMortality, ordering_warnings
from valuation.bases.prevalence.population import Population
from valuation.errors import InputError
from valuation.model.arrays import FloatArray
from valuation.model.states import DEAD, SEXES, StateSpace
from valuation.model.value import Value

YearlyChange = Annotated[float, Field(gt=-0.5, lt=0.5)]
Year = Annotated[int, Field(ge=1900, le=2200)]


class PrevalenceMethod(StrEnum):
    """The ways from prevalence to incidence."""

    PITACCO = "pitacco"
    POCIELLO = "pociello"
    RICKAYZEN_WALSH = "rickayzen-walsh"


class Incidence(StrEnum):
    """Exact at every age, or a logistic curve in age fitted by least squares."""

    SOLVED = "solved"
    FITTED = "fitted"


class Trend(Value):
    """Each kind of rate is multiplied by 1 + its change, each year from `base_year` to `last_year`.

    `incidence` also moves the rates of worsening.
    """

    base_year: Year
    last_year: Year | None = None
    incidence: YearlyChange = 0.0
    recovery: YearlyChange = 0.0
    mortality: YearlyChange = 0.0

    @model_validator(mode="after")
    def _ends_after_it_starts(self) -> Self:
        if self.last_year is not None and self.last_year <= self.base_year:
            raise ValueError("last_year must be after base_year")
        return self


@dataclass(frozen=True)
class Assumptions:
    """The method and its parameters.

    `loadings` (*recargos*) are keyed by (from, to). `dependent_mortality`, keyed by (grade, sex),
    takes the place of a grade's loading on death. `recovery` is a grade's yearly chance of moving
    to the state before it. With a `deterioration` F, the i-th grade worsens at F^i times the
    incidence, before any loading.
    """

    loadings: Mapping[tuple[str, str], float] = field(default_factory=dict)
    method: PrevalenceMethod = PrevalenceMethod.PITACCO
    dependent_mortality: Mapping[tuple[str, str], DependentMortality] = field(default_factory=dict)
    recovery: Mapping[str, float] = field(default_factory=dict)
    deterioration: float = 1.0
    incidence: Incidence = Incidence.SOLVED
    trend: Trend | None = None

    def check(self, states: StateSpace) -> None:
        """Refuse an assumption that has no meaning for these states, or for the method."""
        for (origin, target), loading in self.loadings.items():
            key = f"loadings.{origin}.{target}"
            if not 0 < states.index(origin, key) < states.index(target, key):
                remedy = f"Load only moves from a grade to a worse grade or to {DEAD}"
                raise InputError.of("this transition takes no loading", remedy, key=key)
            if not loading >= -1:
                remedy = "Give a share, such as 0.10 for 10% more"
                raise InputError.of("a loading below -1", remedy, key=key, value=str(loading))
        for grade, _ in self.dependent_mortality:
            key = f"dependent_mortality.{grade}"
            _check_grade(states, grade, key)
            if (grade, DEAD) in self.loadings:
                problem = f"{grade} has both a form of mortality and a loading on death"
                raise InputError.of(problem, f"Remove this or loadings.{grade}.{DEAD}", key=key)
        for grade, rate in self.recovery.items():
            _check_grade(states, grade, f"recovery.{grade}")
            if not 0 <= rate < 1:
                remedy = "Give a yearly chance from 0 to below 1"
                raise InputError.of("not a rate", remedy, key=f"recovery.{grade}", value=str(rate))
        remedy = f'Set method = "{PrevalenceMethod.RICKAYZEN_WALSH}"'
        if self.recovery and self.method is PrevalenceMethod.PITACCO:
            raise InputError.of("nobody recovers in Pitacco's method", remedy, key="recovery")
        if (
            self.incidence is Incidence.FITTED
            and self.method is not PrevalenceMethod.RICKAYZEN_WALSH
        ):
            raise InputError.of("this method solves for incidence", remedy, key="incidence")

    def worsening(self, grades: tuple[str, ...]) -> FloatArray:
        """(grade, grade): the multiple of the second's incidence at which the first moves to it."""
        multiples = np.zeros((len(grades), len(grades)))
        for origin, target in zip(*np.triu_indices(len(grades), 1), strict=True):
            loading = self.loadings.get((grades[origin], grades[target]), 0.0)
            multiples[origin, target] = (1 + loading) * self.deterioration ** (origin + 1)
        return multiples

    def death_rates(self, grades: tuple[str, ...], general: FloatArray) -> FloatArray:
        """q of each grade (sex, year, age, grade), from the general q (sex, year, age from 0)."""
        loadings = np.array([self.loadings.get((grade, DEAD), 0.0) for grade in grades])
        rates = general[..., None] * (1 + loadings)
        for (grade, name), form in self.dependent_mortality.items():
            sex = SEXES.index(name)
            ages = np.flatnonzero(~np.isnan(general[sex]).all(axis=0))
            if ages.size:
                own = rates[sex, :, :, grades.index(grade)]
                own[:, ages] = form.rates(ages.astype(float), general[sex][:, ages])
        return np.where(general[..., None] == 1, 1.0, rates)

    def mortality_warnings(self, grades: tuple[str, ...], population: Population) -> list[str]:
        """Where a form's rate falls with age, or is below the general one, in the first year."""
        return [
            f"{sex} {grade}: {warning}."
            for grade, sex in self.dependent_mortality
            for warning in ordering_warnings(
                population.ages,
                population.dependent[SEXES.index(sex), 0, :, grades.index(grade)],
                population.general[SEXES.index(sex), 0],
            )
        ]


def _check_grade(states: StateSpace, name: str, key: str) -> None:
    if states.index(name, key) in (0, len(states) - 1):
        remedy = f"Name one of: {', '.join(states.living[1:])}"
        raise InputError.of(f"{name} is not a grade of dependency", remedy, key=key)
