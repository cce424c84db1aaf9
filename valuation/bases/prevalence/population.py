"""A population's mortality and prevalence as arrays, from tidy tables."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from valuation.bases.derivation import OLDEST_AGE, age_runs
from valuation.bases.rows import refuse_rows
from valuation.bases.transitions.listed_rates import for_both_sexes, require_columns, year_positions
from valuation.errors import InputError
from valuation.model.arrays import BoolArray, FloatArray
from valuation.model.states import SEXES

# A projected table starts in FIRST_YEAR and ends when those born in LAST_BIRTH_YEAR have died.
# Its rates must be valid from FIRST_VALUED_YEAR on; a fault before then only leaves a gap.
FIRST_YEAR = 1990
FIRST_VALUED_YEAR = 2010
LAST_BIRTH_YEAR = 2040
NOT_GRADES = ("sex", "age", "age_to", "line", "exposure", "year")


@dataclass(frozen=True, eq=False)
class LifeTable:
    """`rates` is q by (sex, year, age from 0 to `OLDEST_AGE`); NaN where the table has none.

    Once q reaches 1 it stays there. `end` is the year after the last age that the table covers.
    `needed` (year, age) marks the cohorts that may be valued.
    """

    rates: FloatArray
    first_year: int | None
    end: int
    needed: BoolArray


@dataclass(frozen=True, eq=False)
class Population:
    """The inputs of a method of deriving incidence, over a run of whole ages.

    `general` is q by (sex, year, age), and `dependent` the grades' by (sex, year, age, grade).
    `shares` is the prevalence (sex, 1, age, grade), with one age more; NaN at an age not listed.
    `worsening` (grade, grade) is the multiple of the incidence of the second grade at which the
    first moves to it. `recovery` (grade) is the yearly chance of moving to the state before.
    """

    ages: FloatArray
    general: FloatArray
    dependent: FloatArray
    shares: FloatArray
    worsening: FloatArray
    recovery: FloatArray

    def moves(self, incidence: FloatArray, recovery: FloatArray, death: FloatArray) -> FloatArray:
        """Rates (..., from, to) with a zero diagonal; `death` is by living state."""
        count = len(recovery)
        rates = np.zeros((*incidence.shape[:-1], count + 2, count + 2))
        rates[..., 0, 1:-1] = incidence
        rates[..., 1:-1, 1:-1] = self.worsening * incidence[..., None, :]
        rates[..., np.arange(1, count + 1), np.arange(count)] = recovery
        rates[..., :-1, -1] = death
        return rates


def with_active(shares: FloatArray) -> FloatArray:
    """Shares of the grades (..., grade), with the active share put first."""
    return np.concatenate([1 - shares.sum(axis=-1, keepdims=True), shares], axis=-1)


def listed_ages(shares: FloatArray) -> BoolArray:
    """Where shares (..., age, grade) are given."""
    return np.asarray(~np.isnan(shares).any(axis=-1))


def projected_years(limiting_age: int, base_year: int) -> range:
    """The calendar years over which a table with a base year is projected."""
    return range(min(FIRST_YEAR, base_year), LAST_BIRTH_YEAR + limiting_age)


def valued_cohorts(years: range) -> BoolArray:
    """(year, age): whether a life that may be valued can be that age in that year."""
    calendar = np.array(years)[:, None]
    born = calendar - np.arange(OLDEST_AGE + 1)
    valued: BoolArray = (calendar >= FIRST_VALUED_YEAR) & (born <= LAST_BIRTH_YEAR)
    return valued


def life_table(mortality: pl.DataFrame) -> LifeTable:
    """The array of `[sex], age, qx`, with `year` or with `improvement` and `base_year`."""
    require_columns(mortality, "age", "qx")
    frame = _by_whole_age(mortality, ["qx"], ["year"])
    refuse_rows(
        frame.filter(pl.col("qx") > 1), "qx", "a probability above 1", "Check the table's unit"
    )
    first_year, years = year_positions(frame)
    index = (frame["sex"].to_numpy(), years, frame["age"].to_numpy())
    rates = np.full((len(SEXES), years.max() + 1, OLDEST_AGE + 1), np.nan)
    rates[index] = frame["qx"].to_numpy()
    _refuse_gaps(~np.isnan(rates))
    for year in np.setdiff1d(np.arange(rates.shape[1]), years):
        rates[:, year] = rates[:, year - 1]
    end = _end(rates)
    closed = np.logical_or.accumulate(rates == 1, axis=-1)
    needed = np.ones(rates.shape[1:], dtype=bool)
    if "improvement" in frame.columns:
        require_columns(frame, "improvement", "base_year")
        improvement, base = np.zeros_like(rates), np.zeros_like(rates)
        improvement[index], base[index] = frame["improvement"], frame["base_year"]
        span = projected_years(end, int(base[index].min()))
        rates = rates * np.exp(-improvement * (np.array(span)[:, None] - base))
        first_year, needed = span.start, valued_cohorts(span)
    return LifeTable(np.where(closed, 1.0, rates), first_year, end, needed)


def grades_of(prevalence: pl.DataFrame) -> list[str]:
    """The columns of a prevalence table that are grades, mildest first."""
    return [name for name in prevalence.columns if name not in NOT_GRADES]


def prevalence_table(prevalence: pl.DataFrame) -> FloatArray:
    """(sex, age from 0 to `OLDEST_AGE` + 1, grade), with NaN at the ages not listed."""
    grades = grades_of(prevalence)
    if not grades:
        raise InputError.of("the prevalence has no grade", "Give it one, and list it in any states")
    require_columns(prevalence, "age", *grades)
    if "age_to" in prevalence.columns:
        banded = pl.col("age_to").fill_null(pl.col("age")) != pl.col("age")
        refuse_rows(
            prevalence.filter(banded), "age", "a band of ages", "Graduate it to single ages"
        )
    frame = _by_whole_age(prevalence, grades, [])
    shares = np.full((len(SEXES), OLDEST_AGE + 2, len(grades)), np.nan)
    shares[frame["sex"].to_numpy(), frame["age"].to_numpy()] = frame.select(grades).to_numpy()
    return shares


def _by_whole_age(frame: pl.DataFrame, rates: list[str], keys: list[str]) -> pl.DataFrame:
    odd = (pl.col("age") % 1 != 0) | ~pl.col("age").is_between(0, OLDEST_AGE)
    refuse_rows(frame.filter(odd), "age", "not an age", f"List whole ages from 0 to {OLDEST_AGE}")
    for column in rates:
        refuse_rows(frame.filter(pl.col(column) < 0), column, "a negative rate", "Give 0 or more")
    frame = for_both_sexes(frame).with_columns(pl.col("age").cast(pl.Int64))
    repeated = ~pl.struct("sex", "age", *set(keys) & set(frame.columns)).is_first_distinct()
    remedy = "Keep one row for each sex and age, with a filter if the file holds several tables"
    refuse_rows(frame.filter(repeated), "age", "an age is listed twice", remedy)
    return frame


def _refuse_gaps(listed: BoolArray) -> None:
    begun = np.logical_or.accumulate(listed, axis=-1)
    unfinished = np.logical_or.accumulate(listed[..., ::-1], axis=-1)[..., ::-1]
    for sex, missing in zip(SEXES, begun & unfinished & ~listed, strict=True):
        gaps = missing.any(axis=0)
        if gaps.any():
            raise InputError.of(
                f"the {sex} mortality has no rate at ages {age_runs(np.flatnonzero(gaps))}",
                "List every age, or fill the gaps with a [mortality.graduation]",
            )


def _end(rates: FloatArray) -> int:
    """A sex whose table stops short of q = 1 cannot be valued beyond it; a closed one can."""
    ends = [
        (int(np.flatnonzero(~np.isnan(own).all(axis=0))[-1]) + 1, bool((own == 1).any()))
        for own in rates
        if not np.isnan(own).all()
    ]
    return min((end for end, closed in ends if not closed), default=max(ends)[0])
