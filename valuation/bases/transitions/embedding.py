"""Transitions from checked transition matrices, with a record of each repair."""

from dataclasses import dataclass, replace

import numpy as np

from valuation.bases.derivation import Axes, Derivation, age_runs
from valuation.bases.transitions.generators import (
    CERTAIN_DEATH_FORCE,
    Embedding,
    RepairMethod,
    to_intensities,
)
from valuation.bases.transitions.interpolation import Cells, Interpolation, smooth_cells
from valuation.bases.transitions.listed_rates import ListedRates
from valuation.errors import InputError
from valuation.model.arrays import BoolArray, FloatArray
from valuation.model.basis import Repair, Time
from valuation.model.states import SEXES
from valuation.model.transitions import Transitions

CERTAIN_DEATH = "certain-death"
REPAIRS = {
    RepairMethod.NEAREST: "the nearest valid intensities stand in",
    RepairMethod.ZEROING: "it is set to 0 and the diagonal rebalanced",
    RepairMethod.WEIGHTED: "it is set to 0 and the rest of its row shares the difference",
}


@dataclass(frozen=True)
class Conversion:
    """How matrices over `years` become intensities. Annual `time` can do without them."""

    time: Time = Time.CONTINUOUS
    repair: RepairMethod = RepairMethod.NEAREST
    interpolation: Interpolation = Interpolation.STEP
    years: int = 1


def from_matrices(
    axes: Axes, matrices: FloatArray, limiting_age: int, conversion: Conversion
) -> Derivation:
    """Transitions from matrices (sex, year, band, age, from, to), listed at whole `axes.ages`."""
    embedding = to_intensities(matrices, conversion.repair, conversion.years)
    impossible = np.isnan(embedding.distance) & ~np.isnan(matrices).any(axis=(-1, -2))
    warnings = _without_intensities(axes, impossible, conversion)
    # A state whose probabilities are the same at every duration must keep one set of intensities.
    # Those of the first band are right for it, as its new claims start there.
    uniform = (matrices == matrices[:, :, :1]).all(axis=(2, -1), keepdims=True)
    intensities = np.where(uniform, embedding.intensities[:, :, :1], embedding.intensities)
    edges = np.arange(axes.ages[0], limiting_age + 1)
    listed_at = np.searchsorted(axes.ages, edges[:-1], side="right") - 1
    if conversion.interpolation is Interpolation.STEP:
        cells = Cells(edges, intensities[:, :, :, listed_at])
    else:
        cells = _interpolated(axes, intensities, embedding.certain, limiting_age, conversion)
    probabilities = matrices[:, :, -1][:, :, listed_at]
    derived = np.full(len(listed_at), conversion.years > 1)
    if conversion.interpolation is not Interpolation.STEP:
        derived |= ~np.isin(edges[:-1], axes.ages)
    if derived.any():
        implied = cells.yearly_matrices()
        replaced = derived[:, None, None] & ~np.isnan(implied)
        probabilities = np.where(replaced, implied, probabilities)
    transitions = Transitions(
        axes.states,
        cells.ages,
        cells.intensities,
        probabilities,
        cells.slopes,
        axes.first_year,
        axes.durations,
    )
    return Derivation(transitions, tuple(_repairs(axes, embedding, conversion.repair)), warnings)


def _without_intensities(
    axes: Axes, impossible: BoolArray, conversion: Conversion
) -> tuple[str, ...]:
    if not impossible.any():
        return ()
    problem = (
        f"{axes.place(*np.argwhere(impossible)[0])}: the matrix has no real logarithm, so no "
        f"intensities give it (ages {age_runs(axes.ages[impossible.any(axis=(0, 1, 2))])})"
    )
    if conversion.time is Time.ANNUAL and conversion.years == 1:
        return (f"{problem}. Annual time does not need them.",)
    raise InputError.of(
        problem,
        "Check for a state that nobody stays in, or that most leave for another living state; "
        'or use one-year probabilities with time = "annual"',
    )


def _interpolated(
    axes: Axes, intensities: FloatArray, certain: BoolArray, limit: int, conversion: Conversion
) -> Cells:
    """A matrix's intensities are an average over its period, so they stand at the middle of it."""
    as_listed = np.expand_dims(certain.any(axis=-1), (-1, -2)) | np.isnan(intensities)
    knots = ListedRates(
        replace(axes, ages=axes.ages + conversion.years / 2),
        np.where(as_listed, np.nan, intensities),
    )
    edges, starts, slopes = smooth_cells(knots, axes.ages[0], limit, conversion.interpolation)
    listed_at = np.searchsorted(axes.ages, edges[:-1], side="right") - 1
    kept, steps = as_listed[:, :, :, listed_at], intensities[:, :, :, listed_at]
    return Cells(edges, np.where(kept, steps, starts), np.where(kept, steps * 0, slopes))


def _repairs(axes: Axes, embedding: Embedding, method: RepairMethod) -> list[Repair]:
    kinds = [
        (
            embedding.repaired,
            method.value,
            f"the matrix's logarithm holds a negative intensity: {REPAIRS[method]}",
        ),
        (
            embedding.certain.any(axis=-1),
            CERTAIN_DEATH,
            f"a certain death has no finite force: it becomes {CERTAIN_DEATH_FORCE:g} a year",
        ),
    ]
    banded = len(axes.durations) > 1
    return [
        Repair(
            method=name,
            description=f"at duration {axes.durations[band]:g}, {text}" if banded else text,
            sex=SEXES[sex],
            age=axes.ages[age],
            year=axes.year(year),
            distance=np.nan_to_num(embedding.distance[sex, year, band, age]),
        )
        for marked, name, text in kinds
        for sex, year, band, age in np.argwhere(marked).tolist()
    ]
