"""A basis's own adjustments: shocks that are made once, and stored in its rates."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from valuation.bases.derivation import Derivation, age_runs
from valuation.bases.shocks import Acting, moves_of, refined, scaled
from valuation.bases.transitions.generators import to_intensities
from valuation.bases.transitions.interpolation import MOST_ENTRIES, Cells
from valuation.errors import InputError
from valuation.model.adjustment import Adjustment
from valuation.model.arrays import BoolArray, FloatArray
from valuation.model.basis import Time
from valuation.model.coded_warning import coded
from valuation.model.transitions import Transitions


def adjusted(transitions: Transitions, time: Time, adjustments: Sequence[Adjustment]) -> Derivation:
    """The transitions after the adjustments, with intensities and probabilities that agree.

    Factors that overlap multiply. A fault has the key `adjustment.N`, by the place in the list.
    """
    if not adjustments:
        return Derivation(transitions)
    before, warnings = transitions, []
    for place, adjustment in enumerate(adjustments):
        with _naming(place, adjustment):
            _check_duration(adjustment, transitions)
            before = refined(before, time, [adjustment])
            _check_size(before)
            if _is_idle(adjustment, before, time):
                warnings.append(coded("adjustment-idle", name=adjustment.name))
    try:
        after, capped = with_factors(before, time, adjustments)
    except InputError:
        # Only the whole must be possible. The blame goes to the first that makes it not so.
        for place, adjustment in enumerate(adjustments):
            with _naming(place, adjustment):
                with_factors(before, time, adjustments[: place + 1])
        raise
    if capped:
        warnings.append(coded("adjustment-capped", ages=age_runs(capped)))
    whole = _with_intensities(after) if time is Time.ANNUAL else _with_probabilities(before, after)
    return Derivation(whole, warnings=tuple(warnings))


def with_factors(
    transitions: Transitions, time: Time, adjustments: Sequence[Adjustment]
) -> tuple[Transitions, set[float]]:
    """Only the rates that a valuation reads, and the ages at which they were capped."""
    transitions, capped = refined(transitions, time, adjustments), set[float]()
    for cap in (False, True):
        if chosen := [one for one in adjustments if one.cap is cap]:
            transitions, capped = scaled(transitions, time, _acting(chosen, transitions), cap)
    return transitions, capped


def _acting(adjustments: Sequence[Adjustment], transitions: Transitions) -> Acting:
    states = transitions.states
    return [(one, moves_of(one, states, one.claims(states))) for one in adjustments]


@contextmanager
def _naming(place: int, adjustment: Adjustment) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(
            replace(
                fault,
                problem=f"in adjustment '{adjustment.name}', {fault.problem}",
                key=f"adjustment.{place}.{fault.key}",
            )
            for fault in error.faults
        ) from None


def _check_duration(adjustment: Adjustment, transitions: Transitions) -> None:
    claims = adjustment.claims(transitions.states)
    for name in adjustment.origins or ():
        transitions.states.index(name, "from")
        if adjustment.goes_by_duration and name not in claims:
            problem = "a life in this state has no claim, and so no duration"
            remedy = f"Give a duration only to moves from {', '.join(claims)}"
            raise InputError.of(problem, remedy, key="from", value=name)


def _check_size(transitions: Transitions) -> None:
    if transitions.intensities.size > MOST_ENTRIES:
        raise InputError.of(
            "the basis would have too many years, durations and ages",
            'Use fewer years or durations, or interpolation = "step"',
            key="factor",
        )


def _is_idle(adjustment: Adjustment, transitions: Transitions, time: Time) -> bool:
    """Whether no rate meets its conditions, whatever its factor."""
    erased, _ = with_factors(transitions, time, [adjustment.model_copy(update={"factor": 0.0})])
    moves = ~np.eye(len(transitions.states), dtype=bool)
    before, after = (
        one.probabilities if time is Time.ANNUAL else one.intensities
        for one in (transitions, erased)
    )
    return not (_differ(before, after) & moves).any()


def _differ(before: FloatArray, after: FloatArray) -> BoolArray:
    changed: BoolArray = (before != after) & ~np.isnan(before)
    return changed


def _with_probabilities(before: Transitions, after: Transitions) -> Transitions:
    """A year of age whose forces are untouched keeps its matrix, which may be a published one."""
    cells = _differ(before.intensities[:, :, -1], after.intensities[:, :, -1]).any(axis=(-1, -2))
    years = np.logical_or.reduceat(cells, np.searchsorted(after.ages, after.whole_ages), axis=-1)
    matrices = Cells(after.ages, after.intensities, after.slopes).yearly_matrices()
    return replace(
        after, probabilities=np.where(years[..., None, None], matrices, before.probabilities)
    )


def _with_intensities(after: Transitions) -> Transitions:
    """Constant over each year of age. Annual time does not read them, but its tables show them."""
    return replace(
        after,
        ages=np.append(after.whole_ages, after.limiting_age).astype(np.float64),
        intensities=to_intensities(after.probabilities[:, :, None]).intensities,
        slopes=None,
    )
