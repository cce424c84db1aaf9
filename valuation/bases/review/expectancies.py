"""Years of life in each state, and the lifetime chance of dependency."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from valuation.bases.review.claim_clock import STEPS, Chain, differ_by_duration, rates_by_step
from valuation.bases.rows import refuse_rows
from valuation.bases.transitions.interpolation import yearly_exponentials
from valuation.bases.transitions.listed_rates import require_columns
from valuation.errors import InputError
from valuation.model.arrays import BoolArray, FloatArray
from valuation.model.basis import Time
from valuation.model.states import SEXES
from valuation.model.transitions import Transitions, generator


def expectancies(
    transitions: Transitions,
    ages: Sequence[int],
    *,
    time: Time = Time.CONTINUOUS,
    year: int | None = None,
    dependent: Sequence[str] | None = None,
    start: str | None = None,
    duration: float = 0.0,
) -> pl.DataFrame:
    """A row for each sex and age, for a life in the state `start` (by default, the first).

    The columns are `life_expectancy`, its parts `healthy_years` and `dependent_years`,
    `lifetime_chance` of ever being in a `dependent` state (by default, any living state but the
    first), and `years_<state>`. Rates that change follow the cohort of that age in `year`. In
    annual time, moves come on average at mid-year.

    A claim lasts while the life is in a dependent state, or in one whose rates go by duration. One
    that is open at the start has lasted `duration` years.
    """
    states = transitions.states
    origin = 0 if start is None else states.index(start, "state")
    claims = np.zeros(len(states), dtype=bool)
    claims[[states.index(name, "dependent") for name in dependent or states.living[1:]]] = True
    varying = differ_by_duration(transitions) & (np.arange(len(states)) > 0)
    if not 0 <= duration < np.inf or (duration and not (claims | varying)[origin]):
        remedy = "Give the years since the claim began, with the state that the claimant is in"
        problem = f"a life in {states.names[origin]} cannot have this duration"
        raise InputError.of(problem, remedy, key="duration", value=f"{duration:g}")
    whole = transitions.whole_ages
    rows = []
    for sex, name in enumerate(SEXES):
        life = None
        for age in ages:
            if age not in whole:
                remedy = f"Give ages from {whole[0]} to {whole[-1]}"
                raise InputError.of("the basis has no such age", remedy, value=str(age))
            if life is None or transitions.first_year is not None:
                cohort = _cohort(transitions, sex, (year or transitions.first_year or 0) - age)
                if varying.any():
                    youngest = age if transitions.first_year is not None else whole[0]
                    clocked = claims | varying
                    life = _lifetimes_by_duration(cohort, claims, clocked, duration, youngest)
                else:
                    life = _lifetimes(cohort, time, claims)
            stays, chances = (each[age - transitions.limiting_age, origin] for each in life)
            if not np.isnan(chances):
                split = stays[~claims[:-1]].sum(), stays[claims[:-1]].sum()
                rows.append((name, age, stays.sum(), *split, chances, *stays))
    measures = ["life_expectancy", "healthy_years", "dependent_years", "lifetime_chance"]
    measures += [f"years_{state}" for state in states.living]
    schema = {"sex": pl.String, "age": pl.Int64} | dict.fromkeys(measures, pl.Float64)
    return pl.DataFrame(rows, schema=schema, orient="row")


def sullivan(table: pl.DataFrame, *, open_ended: bool = True) -> pl.DataFrame:
    """Sullivan's expectancies of a population, from `[sex], age, qx, prevalence` at each age.

    Deaths come at mid-year. If `open_ended`, the last age stands for all later ones, at its rate.

    >>> table = pl.DataFrame({"age": [90, 91], "qx": [0.5, 1.0], "prevalence": [0.25, 0.25]})
    >>> sullivan(table).row(0)
    (90, 1.0, 0.75, 0.25)
    """
    require_columns(table, "age", "qx", "prevalence")
    if "sex" in table.columns:
        return pl.concat(
            sullivan(rows.drop("sex"), open_ended=open_ended).select(pl.lit(sex).alias("sex"), "*")
            for (sex,), rows in table.group_by("sex", maintain_order=True)
        )
    table = table.sort("age")
    refuse_rows(
        table.filter(pl.col("age").diff() != 1), "age", "not the next age", "List each age once"
    )
    for column in ("qx", "prevalence"):
        outside = ~pl.col(column).is_between(0, 1)
        refuse_rows(table.filter(outside), column, "not between 0 and 1", "Check the unit")
    q, shares = table["qx"].to_numpy(), table["prevalence"].to_numpy()
    lived = 1 - q / 2
    if open_ended:
        refuse_rows(
            table[-1].filter(pl.col("qx") == 0), "qx", "nobody dies", "End with a rate above 0"
        )
        lived[-1] /= q[-1]
    years = np.column_stack([lived, lived * (1 - shares), lived * shares])
    for age in reversed(range(len(q) - 1)):
        years[age] += (1 - q[age]) * years[age + 1]
    names = ["life_expectancy", "healthy_years", "dependent_years"]
    return table.select("age").hstack(pl.DataFrame(years, schema=names))


def _cohort(transitions: Transitions, sex: int, birth_year: int) -> Transitions:
    """The rates met by those born in a year: (band, cell, from, to) and (age, from, to) alone."""

    def along(rates: FloatArray, ages: FloatArray) -> FloatArray:
        years = transitions.year_index(birth_year + np.floor(ages).astype(np.int64))
        met = np.moveaxis(rates, 0, -4)[..., np.maximum(years, 0), np.arange(len(ages)), :, :]
        return np.where(years[:, None, None] < 0, np.nan, met)

    cells, slopes = transitions.ages[:-1], transitions.slopes
    return replace(
        transitions,
        intensities=along(transitions.intensities[sex], cells),
        slopes=None if slopes is None else along(slopes[sex], cells),
        probabilities=along(transitions.probabilities[sex], transitions.whole_ages.astype(float)),
    )


def _lifetimes(cohort: Transitions, time: Time, claims: BoolArray) -> tuple[FloatArray, FloatArray]:
    """The future years (age, from, living state), and the chance (age, from) of any of `claims`."""
    size = len(claims)
    identity = np.eye(size)
    if time is Time.ANNUAL:
        moves = cohort.probabilities
        stays = (identity + moves) / 2
        stopped = np.where(claims[:, None], identity, moves)
    else:
        levels = generator(cohort.intensities[-1])
        slopes = generator(np.zeros_like(levels) if cohort.slopes is None else cohort.slopes[-1])
        # With a clock for each state beside it, the chain also accumulates the time spent there.
        padding = ((0, 0), (0, size), (0, size))
        clocked = np.pad(levels, padding) + np.eye(2 * size, k=size)
        solved = yearly_exponentials(cohort.ages, clocked, np.pad(slopes, padding))
        moves, stays = solved[:, :size, :size], solved[:, :size, size:]
        free = ~claims[:, None]
        stopped = yearly_exponentials(cohort.ages, levels * free, slopes * free)
    years = np.zeros((len(moves) + 1, size, size))
    chances = np.tile(claims.astype(float), (len(moves) + 1, 1))
    for age in reversed(range(len(moves))):
        years[age] = stays[age] + moves[age] @ years[age + 1]
        chances[age] = stopped[age] @ chances[age + 1]
    return years[:-1, :, :-1], chances[:-1]


def _lifetimes_by_duration(
    cohort: Transitions, dependent: BoolArray, claims: BoolArray, duration: float, youngest: int
) -> tuple[FloatArray, FloatArray]:
    """As `_lifetimes` from the `youngest` age on, where time in the `claims` is counted."""
    rates, each = rates_by_step(cohort.ages, cohort.intensities, cohort.slopes), np.eye(len(claims))
    rates = rates[(youngest - cohort.limiting_age) * STEPS :]
    years = Chain.of(rates, cohort.durations, claims, duration).values(0 * each, each)[..., :-1]
    if (claims == dependent).all():
        # No duration has begun to run before the first entry.
        return years, _lifetimes(cohort, Time.CONTINUOUS, dependent)[1]
    stopped = Chain.of(rates * ~dependent[:, None], cohort.durations, claims, duration)
    reached = dependent[:, None].astype(np.float64)
    return years, stopped.values(reached, 0 * reached)[..., 0]
