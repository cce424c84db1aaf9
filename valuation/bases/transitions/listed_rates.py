"""A tidy table of transition rates as an array, with NaN for what it does not list."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import polars as pl

from valuation.bases.derivation import Axes, age_runs
from valuation.bases.rows import refuse_rows
from valuation.errors import InputError, suggest
from valuation.model.arrays import FloatArray, IntArray
from valuation.model.coded_warning import coded
from valuation.model.states import DEAD, SEXES, StateSpace

MOST_YEARS = 400


@dataclass(frozen=True, eq=False)
class ListedRates:
    """`values` is (sex, year, band, listed age, from, to)."""

    axes: Axes
    values: FloatArray

    def below(self, age: float) -> Self:
        """Without the rates listed at `age` or later."""
        kept = self.axes.ages < age
        axes = replace(self.axes, ages=self.axes.ages[kept])
        return replace(self, axes=axes, values=self.values[:, :, :, kept])

    def held(self) -> FloatArray:
        """Each rate held until its next listed age; 0 before its first; NaN before any starts."""
        filled = forward_fill(self.values, axis=3)
        started = ~np.isnan(filled).all(axis=(-1, -2), keepdims=True)
        return np.where(started, np.nan_to_num(filled), np.nan)


def forward_fill(values: FloatArray, axis: int) -> FloatArray:
    """Each NaN replaced by the last number before it along an axis."""
    shape = [-1 if each == axis else 1 for each in range(values.ndim)]
    positions = np.where(np.isnan(values), 0, np.arange(values.shape[axis]).reshape(shape))
    return np.take_along_axis(values, np.maximum.accumulate(positions, axis=axis), axis=axis)


def for_both_sexes(frame: pl.DataFrame) -> pl.DataFrame:
    """The frame with `sex` as a position in `SEXES`. A row with no sex stands for both."""
    if "sex" not in frame.columns:
        frame = frame.with_columns(sex=pl.lit(None))
    frame = frame.with_columns(pl.col("sex").cast(pl.String))
    refuse_rows(
        frame.filter(~pl.col("sex").is_in(SEXES)), "sex", "unknown sex", "Write male or female"
    )
    return pl.concat(
        frame.filter(pl.col("sex").fill_null(sex) == sex).with_columns(sex=pl.lit(index))
        for index, sex in enumerate(SEXES)
    )


def require_columns(frame: pl.DataFrame, *columns: str) -> None:
    """Refuse a frame that is empty, or in which one of `columns` is missing or has a blank."""
    if frame.is_empty():
        raise InputError.of("the table has no rows", "Check the table and any filter on it")
    for column in columns:
        if column not in frame.columns:
            raise InputError.of("a column is missing", "Add it to the table", column=column)
        blank = pl.col(column).is_null()
        if frame.schema[column].is_float():
            blank |= ~pl.col(column).is_finite()
        refuse_rows(frame.filter(blank), column, "a value is missing", "Fill it in")


def year_positions(frame: pl.DataFrame) -> tuple[int | None, IntArray]:
    """The first calendar year, and each row's years after it; 0 for a row with no year."""
    if "year" not in frame.columns or frame["year"].drop_nulls().n_unique() < 2:
        return None, np.zeros(frame.height, dtype=np.int64)
    years = frame["year"].cast(pl.Int64).fill_null(strategy="min").to_numpy()
    if np.ptp(years) > MOST_YEARS:
        problem = f"the years run from {years.min()} to {years.max()}"
        raise InputError.of(problem, "Write calendar years in four digits", column="year")
    return int(years.min()), years - years.min()


def list_rates(rates: pl.DataFrame, states: StateSpace) -> ListedRates:
    """The array of a frame `[sex], age, from, to, rate, [year], [duration]`.

    A transition that a year or a duration does not list keeps the rates of the one before.
    """
    require_columns(rates, "age", "from", "to", "rate")
    rates = for_both_sexes(rates.with_columns(pl.col("from", "to").cast(pl.String)))
    _check_rows(rates, states)
    first_year, years = year_positions(rates)
    durations, bands = np.unique(_durations(rates), return_inverse=True)
    ages, cells = np.unique(rates["age"].cast(pl.Float64).to_numpy(), return_inverse=True)
    positions = {name: index for index, name in enumerate(states.names)}
    origins, targets = (rates[end].replace_strict(positions).to_numpy() for end in ("from", "to"))
    index = (rates["sex"].to_numpy(), years, bands, cells, origins, targets)
    shape = (len(SEXES), years.max() + 1, len(durations), len(ages), len(states), len(states))
    refuse_rows(
        rates.filter(~pl.lit(pl.Series(np.ravel_multi_index(index, shape))).is_first_distinct()),
        "rate",
        "a transition is listed twice",
        "Keep one row for each sex, age and transition",
    )
    values = np.full(shape, np.nan)
    values[index] = rates["rate"].to_numpy()
    for axis in (1, 2):
        _inherit(np.moveaxis(values, axis, 0))
    return ListedRates(Axes(states, ages, first_year, durations), values)


def coverage_warnings(
    listed: ListedRates, limiting_age: int, beyond: str, years: int = 1
) -> list[str]:
    """What the table leaves unsaid; `beyond` says what stands in for the ages after its last.

    Each listed rate spans `years`.
    """
    axes, known = listed.axes, ~np.isnan(listed.values)
    warnings: list[str] = []
    for sex, name in enumerate(SEXES):
        ages = axes.ages[known[sex].any(axis=(0, 1, 3, 4))]
        if not ages.size:
            warnings.append(coded("sex-missing", sex=name))
        elif ages[-1] + years < limiting_age:
            warnings.append(
                f"The table ends at age {ages[-1]:g}: {beyond} up to the limiting age, "
                f"{limiting_age}."
            )
    listings = np.asarray(known.any(axis=(0, 1, 2)))
    for origin, target in np.argwhere(listings.any(axis=0) & ~np.eye(len(axes.states), dtype=bool)):
        own = listings[:, origin, target]
        if not own[0]:
            first = axes.ages[own][0]
            warnings.append(coded("rate-starts-late", move=axes.move(origin, target), age=first))
        elif own.sum() > 1 and not own.all():
            warnings.append(
                coded(
                    "rate-has-gaps", move=axes.move(origin, target), ages=age_runs(axes.ages[~own])
                )
            )
    deaths = np.asarray(listings[:, :-1, -1].any(axis=0))
    warnings += [
        coded("no-deaths", state=state)
        for state, dies in zip(axes.states.living, deaths, strict=True)
        if not dies
    ]
    return list(dict.fromkeys(warnings))


def _check_rows(rates: pl.DataFrame, states: StateSpace) -> None:
    for end in ("from", "to"):
        for name in rates[end].unique(maintain_order=True):
            if name not in states.names:
                remedy = f"{suggest(name, states.names)}; or add it to `states`"
                refuse_rows(rates.filter(pl.col(end) == name), end, "unknown state", remedy)
    moves = pl.col("from") != pl.col("to")
    refuse_rows(rates.filter(pl.col("age") < 0), "age", "a negative age", "Start at age 0 or later")
    refuse_rows(
        rates.filter(moves & (pl.col("rate") < 0)), "rate", "a negative rate", "Give 0 or more"
    )
    revived = moves & (pl.col("from") == DEAD) & (pl.col("rate") != 0)
    refuse_rows(
        rates.filter(revived), "from", f"a move out of {DEAD}", "Remove it, or swap from and to"
    )


def _durations(rates: pl.DataFrame) -> FloatArray:
    if "duration" not in rates.columns:
        return np.zeros(rates.height)
    refuse_rows(
        rates.filter((pl.col("duration") == pl.col("duration").min()) & (pl.col("duration") != 0)),
        "duration",
        "the first duration is not 0",
        "Give the years since the claim began, from 0",
    )
    return rates["duration"].cast(pl.Float64).fill_null(0.0).to_numpy()


def _inherit(layers: FloatArray) -> None:
    """In place: a transition with no rate at any age in a layer takes the layer before's."""
    for layer in range(1, len(layers)):
        unlisted = np.isnan(layers[layer]).all(axis=-3, keepdims=True)
        np.copyto(layers[layer], layers[layer - 1], where=unlisted)
