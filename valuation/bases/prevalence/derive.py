"""Transitions from a mortality table, the prevalence of each grade, and loadings."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from valuation.bases.derivation import OLDEST_AGE, Axes, Derivation, age_runs, check_limiting_age
from valuation.bases.prevalence.assumptions import Assumptions, Incidence, PrevalenceMethod, Trend
from valuation.bases.prevalence.feasibility import (
    ROUNDING,
    impossible_basis,
    invalid_cells,
    valid_loadings,
)
from valuation.bases.prevalence.pitacco import stationary_matrices, with_staying
from valuation.bases.prevalence.pociello import continuous_intensities
from valuation.bases.prevalence.population import (
    LifeTable,
    Population,
    grades_of,
    life_table,
    listed_ages,
    prevalence_table,
    projected_years,
    valued_cohorts,
)
from valuation.bases.prevalence.projection_rules import (
    old_age_intensities,
    old_age_matrices,
    trend_factors,
)
from valuation.bases.transitions.embedding import CERTAIN_DEATH, Conversion, from_matrices
from valuation.bases.transitions.generators import CERTAIN_DEATH_FORCE, RepairMethod
from valuation.bases.transitions.interpolation import Cells, Interpolation
from valuation.errors import InputError
from valuation.model.arrays import BoolArray, FloatArray
from valuation.model.basis import Repair, Source, Time
from valuation.model.coded_warning import coded
from valuation.model.states import DEAD, SEXES, StateSpace
from valuation.model.transitions import Transitions

OLD_AGES = "old-ages"
CITATIONS = {
    PrevalenceMethod.PITACCO: "Pitacco's method, as in Rodríguez González (2016)",
    PrevalenceMethod.POCIELLO: "Pociello (2003)",
    PrevalenceMethod.RICKAYZEN_WALSH: "Rickayzen and Walsh (2002)",
}


@dataclass(frozen=True)
class _DerivedAges:
    """Rates are derived from age `first` to `last`, and carried on from there to `limit`."""

    first: int
    last: int
    limit: int
    warnings: tuple[str, ...]


def from_prevalence(
    mortality: pl.DataFrame,
    prevalence: pl.DataFrame | None,
    assumptions: Assumptions | None = None,
    *,
    first_age: int | None = None,
    last_age: int | None = None,
    limiting_age: int | None = None,
    time: Time = Time.CONTINUOUS,
    repair: RepairMethod = RepairMethod.NEAREST,
    interpolation: Interpolation = Interpolation.STEP,
    active: str = "active",
) -> Derivation:
    """The transitions under which a population keeps its prevalence as it ages.

    `mortality` is `[sex], age, qx`, with `year`, or `improvement` and `base_year`, if it changes by
    calendar year. `prevalence` is `[sex], age` and a column for each grade, mildest first; with
    None the only states are `active` and dead. Ages after `last_age` follow the old-age rule.
    """
    assumptions = assumptions or Assumptions()
    grades = () if prevalence is None else tuple(grades_of(prevalence))
    states = StateSpace((active, *grades, DEAD))
    assumptions.check(states)
    table = life_table(mortality)
    shares = (
        np.zeros((2, OLDEST_AGE + 2, 0)) if prevalence is None else prevalence_table(prevalence)
    )
    span = _span(table, shares, first_age, last_age, limiting_age)
    axes = Axes(states, np.arange(span.first, span.limit, 1.0), table.first_year, np.zeros(1))
    population = _population(table, shares, assumptions, span, states)
    rates, source = _solve(population, table.needed, assumptions, span, axes)
    continuous = assumptions.method is PrevalenceMethod.POCIELLO
    carry = old_age_intensities if continuous else old_age_matrices
    later = carry(rates[:, :, -1], table.rates[:, :, span.last : span.limit])
    rates = np.concatenate([rates, later], axis=2)
    rates[np.isnan(rates).any(axis=(-1, -2))] = np.nan
    if assumptions.trend is not None:
        rates, axes = _with_trend(rates, axes, assumptions.trend, continuous)
    if continuous:
        derived = _of_intensities(axes, rates, span.limit, interpolation)
    else:
        conversion = Conversion(time, repair, interpolation)
        derived = from_matrices(axes, rates[:, :, None], span.limit, conversion)
    absent = [
        coded("sex-missing.several", sex=sex)
        for sex, own in zip(SEXES, rates, strict=True)
        if np.isnan(own).all()
    ]
    return Derivation(
        derived.transitions,
        (*_old_age_repairs(span), *derived.repairs),
        (
            *span.warnings,
            *absent,
            *assumptions.mortality_warnings(grades, population),
            *derived.warnings,
        ),
        (source,) if grades else (),
    )


def _span(
    table: LifeTable,
    shares: FloatArray,
    first_age: int | None,
    last_age: int | None,
    limiting_age: int | None,
) -> _DerivedAges:
    listed = listed_ages(shares)
    both = listed[:, :-1] & ~np.isnan(table.rates).all(axis=1)
    if not both.any():
        problem = "the mortality and the prevalence have no sex and age in common"
        raise InputError.of(problem, "Check the sexes and ages of both tables")
    first = int(np.flatnonzero(both.any(axis=0))[0])
    if first_age is not None and first_age < first:
        problem = f"the tables start at age {first}"
        raise InputError.of(problem, f"Give {first} or more", key="first_age", value=str(first_age))
    first = first if first_age is None else first_age
    # The matrix of an age needs the prevalence of the next.
    top = min(int(np.flatnonzero(own)[-1]) for own in listed[both.any(axis=1)])
    limit = table.end if last_age is not None else min(table.end, top + 1)
    limit = limit if limiting_age is None else limiting_age
    check_limiting_age(limit, first)
    if limit > table.end and np.isnan(table.rates[both.any(axis=1), -1, limit - 1]).any():
        raise InputError.of(
            f"the mortality table ends at age {table.end - 1}, and is not extrapolated",
            f"Set limiting_age = {table.end} or less, or extend the table",
            key="limiting_age",
            value=str(limit),
        )
    last = limit - 1 if last_age is None else min(last_age, limit - 1)
    if last > top or min(last, top - 1) < first:
        raise InputError.of(
            f"the basis starts at age {first} and the prevalence ends at {top}, but rates are to "
            f"be derived up to age {last}",
            f"Set last_age from {first} to {top - 1} in [prevalence], so that later ages follow "
            "from it; or lower limiting_age"
            if first < top
            else "List the prevalence of at least two ages",
        )
    warnings = []
    if last == top and (table.rates[:, :, top] < 1).any():
        warnings.append(coded("prevalence-ends", age=top, last=top - 1))
    if limiting_age is None and limit < table.end:
        warnings.append(coded("limit-from-prevalence", limit=limit, last=table.end - 1))
    return _DerivedAges(first, min(last, top - 1), limit, tuple(warnings))


def _population(
    table: LifeTable,
    shares: FloatArray,
    assumptions: Assumptions,
    span: _DerivedAges,
    states: StateSpace,
) -> Population:
    """The inputs from the last listed age at or before the span to the first listed after it."""
    grades = states.living[1:]
    known = listed_ages(shares)
    for sex, own in zip(SEXES, known, strict=True):
        gaps = np.flatnonzero(np.logical_or.accumulate(own) & ~own)
        gaps = gaps[(gaps >= span.first) & (gaps <= span.last + 1)]
        if gaps.size and assumptions.method is not PrevalenceMethod.POCIELLO:
            raise InputError.of(
                f"the {sex} prevalence has no rate at ages {age_runs(gaps)}",
                'List every age; or add a [prevalence.graduation] with method = "linear" if the '
                "ages are points, or an age_to column if they start bands",
            )
    knots = np.flatnonzero(known.any(axis=0))
    start, stop = knots[knots <= span.first][-1], knots[knots > span.last][0]
    return Population(
        ages=np.arange(start, stop, 1.0),
        general=table.rates[:, :, start:stop],
        dependent=assumptions.death_rates(grades, table.rates)[:, :, start:stop],
        shares=shares[:, None, start : stop + 1],
        worsening=assumptions.worsening(grades),
        recovery=np.array([assumptions.recovery.get(grade, 0.0) for grade in grades]),
    )


def _solve(
    population: Population,
    needed: BoolArray,
    assumptions: Assumptions,
    span: _DerivedAges,
    axes: Axes,
) -> tuple[FloatArray, Source]:
    """Valid rates (sex, year, age, from, to) from the first age to the last; NaN with no data."""
    method = assumptions.method
    solve = continuous_intensities if method is PrevalenceMethod.POCIELLO else stationary_matrices
    source = Source(role="incidence", citation=CITATIONS[method], method=method.value)
    if assumptions.incidence is Incidence.FITTED:
        from valuation.bases.prevalence.logistic_incidence import fitted_matrices

        rates, parameters = fitted_matrices(population, axes.states.living[1:])
        source = source.model_copy(update={"parameters": parameters})
    else:
        rates = solve(population)
    wanted = (population.ages >= span.first) & (population.ages <= span.last)
    begun = np.logical_or.accumulate(listed_ages(population.shares), axis=-1)[..., :-1]
    covered = begun & ~np.isnan(population.general)
    checked = covered & wanted & needed[:, population.ages.astype(int)]
    invalid = invalid_cells(population, rates)
    if (invalid & checked).any():
        loadings = valid_loadings(population, solve, checked)
        named = replace(axes, ages=population.ages)
        raise impossible_basis(population, rates, invalid & checked, named, loadings)
    rates = np.where((covered & ~invalid)[..., None, None], np.maximum(rates, 0.0), np.nan)
    return rates[:, :, wanted], source


def _with_trend(
    rates: FloatArray, axes: Axes, trend: Trend, continuous: bool
) -> tuple[FloatArray, Axes]:
    years = projected_years(int(axes.ages[-1]) + 1, trend.base_year)
    first = axes.first_year or years.start
    stop = years.stop if trend.last_year is None else trend.last_year + 1
    years = range(first, max(stop, first + rates.shape[1]))
    rates = rates[:, np.minimum(np.arange(len(years)), rates.shape[1] - 1)]
    certain = rates[..., -1:] >= (CERTAIN_DEATH_FORCE if continuous else 1.0)
    rates = np.where(certain, rates, rates * trend_factors(trend, years, len(axes.states)))
    axes = replace(axes, first_year=first)
    if continuous:
        return rates, axes
    rates = with_staying(rates)
    invalid = (rates < -ROUNDING).any(axis=-1)
    valued = valued_cohorts(years)[:, axes.ages.astype(int), None]
    for year, sex, age, state in np.argwhere((invalid & valued).swapaxes(0, 1)):
        raise InputError.of(
            f"{axes.place(sex, year, 0, age)}: with the trend, the chances of leaving "
            f"{axes.states.names[state]} sum to more than 1",
            f"Set last_year = {years[year] - 1} or earlier, or weaken the trend",
            key="trend",
        )
    rates[invalid.any(axis=-1)] = np.nan
    return np.maximum(rates, 0.0), axes


def _of_intensities(
    axes: Axes, intensities: FloatArray, limit: int, interpolation: Interpolation
) -> Derivation:
    if interpolation is not Interpolation.STEP:
        problem = "Pociello's method gives intensities that are constant over each year of age"
        raise InputError.of(problem, "Remove the interpolation", key="interpolation")
    cells = Cells(np.append(axes.ages, limit), intensities[:, :, None])
    matrices = cells.yearly_matrices()
    certain = intensities[..., :-1, -1] >= CERTAIN_DEATH_FORCE
    matrices[certain.all(axis=-1)] = np.eye(len(axes.states))[-1]
    repairs = tuple(
        Repair(
            method=CERTAIN_DEATH,
            description=f"a force of mortality is held to {CERTAIN_DEATH_FORCE:g} a year",
            sex=SEXES[sex],
            age=axes.ages[age],
        )
        for sex, age in np.argwhere(certain.any(axis=(1, -1)))
    )
    transitions = Transitions(
        axes.states, cells.ages, cells.intensities, matrices, first_year=axes.first_year
    )
    return Derivation(transitions, repairs)


def _old_age_repairs(span: _DerivedAges) -> list[Repair]:
    description = (
        f"survivors move as at age {span.last}, and each state's force of mortality keeps its "
        "ratio to the population's"
    )
    return [
        Repair(method=OLD_AGES, description=description, age=age)
        for age in range(span.last + 1, span.limit)
    ]
