"""The transitions of a basis as a tidy table."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from valuation.bases.derivation import Derivation
from valuation.bases.review.audit import repair_table
from valuation.bases.shocks import FIRST_YEAR
from valuation.bases.transitions.generators import RepairMethod
from valuation.bases.transitions.interpolation import Cells
from valuation.errors import InputError
from valuation.model.basis import Basis
from valuation.model.scenario import CALENDAR_YEARS
from valuation.model.states import DEAD, SEXES
from valuation.model.transitions import Transitions, generator


def reference_year(basis: Basis) -> int | None:
    """The calendar year to show where none is asked for: the base year, or else the first.

    Where adjustments alone give the rates their years, it is the first year that they name.
    """
    first = basis.transitions.first_year
    trend = basis.provenance.settings.get("trend")
    mortality = basis.provenance.inputs.get("mortality", pl.DataFrame())
    if first is not None and isinstance(trend, dict):
        return max(first, int(str(trend["base_year"])))
    if first is not None and "base_year" in mortality.columns:
        return int(mortality["base_year"][0])
    named = [
        year
        for one in basis.provenance.adjustments
        for year in (one.from_year, one.to_year)
        if year in CALENDAR_YEARS
    ]
    if first is not None and first <= FIRST_YEAR and named:
        return max(first, min(filter(None, named)))
    return first


def year_position(basis: Basis, year: int | None) -> int:
    """A calendar year's place on the year axis; by default, that of the reference year."""
    transitions = basis.transitions
    year = (reference_year(basis) or 0) if year is None else year
    if transitions.first_year is not None and year < transitions.first_year:
        remedy = f"Give {transitions.first_year} or later"
        raise InputError.of("the basis has no rates for this year", remedy, value=str(year))
    return int(transitions.year_index(np.array(year)))


def transition_table(transitions: Transitions, years: Sequence[int] | None = None) -> pl.DataFrame:
    """`sex, [year], [duration], age, from, to, probability, intensity`, for every pair of states.

    `probability` is over the year from that whole age, and `intensity` is the force at its start;
    the diagonal makes a row sum to 1 and to 0. `years` are calendar years: by default, all.
    """
    first = transitions.first_year or 0
    if years is None or transitions.first_year is None:
        years = range(first, first + transitions.intensities.shape[1])
    chosen = transitions.year_index(np.array(years))
    if chosen.min() < 0:
        raise InputError.of(f"the basis has no rates before {first}", f"Give {first} or later")
    slopes = None if transitions.slopes is None else transitions.slopes[:, chosen]
    cells = Cells(transitions.ages, transitions.intensities[:, chosen], slopes)
    earlier = [cells.yearly_matrices(band) for band in range(len(transitions.durations) - 1)]
    probabilities = np.stack([*earlier, transitions.probabilities[:, chosen]], axis=2)
    at_whole_ages = np.searchsorted(transitions.ages, transitions.whole_ages)
    names = transitions.states.names
    labels = {
        "sex": SEXES,
        "year": years,
        "duration": transitions.durations,
        "age": transitions.whole_ages,
        "from": names,
        "to": names,
    }
    positions = np.indices(probabilities.shape).reshape(len(labels), -1)
    frame = pl.DataFrame(
        pl.Series(name, list(values)).gather(index)
        for (name, values), index in zip(labels.items(), positions, strict=True)
    ).with_columns(
        probability=probabilities.ravel(),
        intensity=generator(cells.intensities[:, :, :, at_whole_ages]).ravel(),
    )
    unused = ["year"] * (transitions.first_year is None) + ["duration"] * (not earlier)
    return frame.drop(unused).fill_nan(None).drop_nulls("probability")


def possible_moves(table: pl.DataFrame) -> pl.DataFrame:
    """A transition table without the moves that never happen, nor the row of the dead."""
    happens = ((pl.col("probability") > 0) | (pl.col("intensity") > 0)).any().over("from", "to")
    return table.filter(happens, pl.col("from") != DEAD)


def listed_intensities(derived: Derivation, rates: pl.DataFrame) -> pl.DataFrame:
    """The moves at the ages and years that `rates` lists, with the `distance` of each repair.

    Where there are several durations, the distance is the greatest among them.
    """
    table = possible_moves(transition_table(derived.transitions))
    keys = [name for name in ("sex", "year", "age") if name in table.columns]
    distances = (
        repair_table(derived.repairs)
        .filter(pl.col("method").is_in([method.value for method in RepairMethod]))
        .cast({"age": pl.Int64})
        .group_by(keys)
        .agg(pl.col("distance").max())
    )
    listed = [pl.col(key).is_in(rates[key].cast(pl.Int64).implode()) for key in keys[1:]]
    table = (
        table.filter(*listed, pl.col("from") != pl.col("to"))
        .join(distances, on=keys, how="left", maintain_order="left")
        .with_columns(pl.col("distance").fill_null(0.0))
    )
    return table if "sex" in rates.columns else table.filter(sex=SEXES[0]).drop("sex")
