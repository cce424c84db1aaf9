"""A basis against the tables that it was built from."""

import numpy as np
import polars as pl

from valuation.bases.prevalence.derive import OLD_AGES
from valuation.bases.prevalence.population import life_table, prevalence_table, with_active
from valuation.bases.review.claim_clock import Chain, rates_by_step
from valuation.bases.review.expectancies import sullivan
from valuation.bases.review.tabulation import year_position
from valuation.errors import InputError
from valuation.model.arrays import FloatArray
from valuation.model.basis import Basis
from valuation.model.states import SEXES
from valuation.model.transitions import Transitions


def implied_prevalence(basis: Basis, year: int | None = None) -> pl.DataFrame:
    """`sex, age, state, implied, given, difference`, under the rates of one calendar year.

    A cohort starts at the first age with the given prevalence, or else all in the first state.
    `given` is null where the basis was not derived from one, as at ages after `last_age`. Rates
    by duration count it from the day on which a life leaves the first state.
    """
    transitions, ages = basis.transitions, basis.transitions.whole_ages
    position = year_position(basis, year)
    matrices = transitions.probabilities[:, position, :, :-1, :-1]
    grades = basis.states.living[1:]
    frames = []
    for sex, own, given in zip(SEXES, matrices, _given_shares(basis), strict=True):
        implied = np.full_like(given, np.nan)
        for first in np.flatnonzero(~np.isnan(own).any(axis=(1, 2)))[:1]:
            implied[first] = np.nan_to_num(given[first])
            if len(transitions.durations) > 1:
                place = SEXES.index(sex), position
                implied[first:] = _shares_by_duration(transitions, place, first, implied[first])
                continue
            for age in range(first, len(ages) - 1):
                lives = with_active(implied[age]) @ own[age]
                implied[age + 1] = lives[1:] / (lives.sum() or np.nan)
        columns = {
            "age": np.repeat(ages, len(grades)),
            "state": pl.Series(grades * len(ages), dtype=pl.String),
            "implied": implied.ravel(),
            "given": given.ravel(),
            "difference": (implied - given).ravel(),
        }
        frames.append(pl.DataFrame(columns).select(pl.lit(sex).alias("sex"), pl.all()))
    return pl.concat(frames).fill_nan(None).drop_nulls("implied")


def _shares_by_duration(
    transitions: Transitions, place: tuple[int, int], first: int, start: FloatArray
) -> FloatArray:
    """(whole age, grade) from the position `first` on, for the sex and year at `place`."""
    slopes = None if transitions.slopes is None else transitions.slopes[place]
    rates = rates_by_step(transitions.ages, transitions.intensities[place], slopes)
    grades = np.isin(transitions.states.names, transitions.states.living[1:])
    chain = Chain.of(rates, transitions.durations, grades)
    lives = chain.lives(np.append(with_active(start), 0), first)[:, :-1]
    alive = lives.sum(axis=1, keepdims=True)
    return lives[:, 1:] / np.where(alive > 0, alive, np.nan)


def population_expectancies(basis: Basis, year: int | None = None) -> pl.DataFrame:
    """Sullivan's expectancies at each age, from the mortality and prevalence given to a basis.

    After the last age that the basis takes from the prevalence, the prevalence stays level.
    """
    if "prevalence" not in basis.provenance.inputs:
        raise InputError.of(
            "Sullivan's method needs the mortality and the prevalence of a population",
            "Use a basis with a [prevalence] section",
        )
    table = life_table(basis.provenance.inputs["mortality"])
    position = 0 if table.first_year is None else year_position(basis, year)
    general = table.rates[:, min(position, table.rates.shape[1] - 1)]
    ages = basis.transitions.whole_ages
    frames = []
    for sex, q, shares in zip(SEXES, general, _given_shares(basis).sum(axis=-1), strict=True):
        # The prevalence is at exact ages, and Sullivan's is the average over each year of age.
        level = pl.col("share").fill_nan(None).interpolate().forward_fill()
        frame = pl.DataFrame({"age": ages, "qx": q[ages], "share": shares}).select(
            pl.lit(sex).alias("sex"),
            "age",
            pl.col("qx").fill_nan(None),
            prevalence=((level + level.shift(-1).forward_fill()) / 2).clip(upper_bound=1),
        )
        frames.append(frame.drop_nulls())
    return sullivan(pl.concat(frames), open_ended=False)


def _given_shares(basis: Basis) -> FloatArray:
    """(sex, whole age, grade); NaN where the derivation took no prevalence."""
    ages = basis.transitions.whole_ages
    if "prevalence" not in basis.provenance.inputs:
        return np.full((len(SEXES), len(ages), len(basis.states) - 2), np.nan)
    shares = prevalence_table(basis.provenance.inputs["prevalence"])[:, ages]
    carried = [each.age or 0 for each in basis.provenance.repairs if each.method == OLD_AGES]
    shares[:, ages > min(carried, default=np.inf)] = np.nan
    return shares
