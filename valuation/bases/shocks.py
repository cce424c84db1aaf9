"""Factors on derived transitions, by state, sex, age, year and claim duration.

A scenario's shocks and a basis's adjustments both act through `scaled`.
"""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from valuation.bases.derivation import age_runs
from valuation.errors import InputError
from valuation.model.arrays import BoolArray, FloatArray
from valuation.model.basis import Basis, Phase, Time
from valuation.model.coded_warning import coded
from valuation.model.scenario import Move, Scenario, Shock
from valuation.model.states import SEXES, StateSpace
from valuation.model.transitions import Transitions

#: A force beyond this, a mean stay of some hours, can only come from a mistaken factor.
MAX_INTENSITY = 2_000.0
#: Rates that had no calendar year start here, once a factor gives them one. A basis does not know
#: the dates that it will value, and every year takes room.
FIRST_YEAR = 2000
_ROUNDING = 1e-12

#: Shocks, each with the (from, to) that it acts on.
Acting = Sequence[tuple[Shock, BoolArray]]


def kinds_of_move(states: StateSpace, claim_states: Collection[str]) -> NDArray[np.str_]:
    """The `Move` of each (from, to), or "" where there is no transition."""
    claim = np.isin(states.names, list(claim_states))
    left, entered = np.indices((len(states), len(states)))
    dead = len(states) - 1
    rules = {
        "": (left == entered) | (left == dead),
        Move.CLAIM_MORTALITY: (entered == dead) & claim[left],
        Move.ACTIVE_MORTALITY: entered == dead,
        Move.INCIDENCE: ~claim[left] & claim[entered],
        Move.RECOVERY: claim[left] & ~claim[entered],
        Move.WORSENING: left < entered,
    }
    return np.select(list(rules.values()), list(map(str, rules)), str(Move.IMPROVEMENT))


def with_shocked_transitions(
    basis: Basis, scenario: Scenario, claim_states: Collection[str]
) -> tuple[Basis, tuple[str, ...]]:
    """The basis with a phase for each span of projection years, and a warning of any cap.

    Where the shocks touch no rate that the basis has, it is returned as it is.
    """
    phases = [Phase(0.0, basis.transitions), *basis.phases]
    annual = basis.time is Time.ANNUAL
    rates = (p.transitions.probabilities if annual else p.transitions.intensities for p in phases)
    used = np.any([(r > 0).reshape(-1, *r.shape[-2:]).any(axis=0) for r in rates], axis=0)
    chosen = [(shock, moves_of(shock, basis.states, claim_states)) for shock in scenario.shocks]
    chosen = [(shock, moves) for shock, moves in chosen if (moves & used).any()]
    if not chosen:
        return basis, ()

    shocks = [shock for shock, _ in chosen]
    times = {time for shock in shocks for time in shock.years if np.isfinite(time)}
    shocked, capped = [], set[float]()
    for start in sorted(times | {phase.start for phase in phases}):
        before = [phase.transitions for phase in phases if phase.start <= start][-1]
        acting = [pair for pair in chosen if pair[0].years[0] <= start < pair[0].years[1]]
        after, ages = scaled(refined(before, basis.time, shocks), basis.time, acting, scenario.cap)
        capped |= ages
        shocked.append(Phase(start, after))
    warning = coded(
        "scenario-capped", scenario=scenario.name, ages=age_runs(capped), basis=basis.name
    )
    result = replace(basis, transitions=shocked[0].transitions, phases=tuple(shocked[1:]))
    return result, (warning,) if capped else ()


def moves_of(shock: Shock, states: StateSpace, claim_states: Collection[str]) -> BoolArray:
    """The (from, to) that a shock acts on. Only a move out of a claim state has a duration."""

    def named(names: Sequence[str] | None, key: str) -> BoolArray:
        positions = [states.index(name, key) for name in names or states.names]
        return np.isin(np.arange(len(states)), positions)

    kinds = kinds_of_move(states, claim_states)
    moves = np.outer(named(shock.origins, "from"), named(shock.targets, "to")) & (kinds != "")
    if not moves.any():
        raise InputError.of(
            "the shock names no transition",
            "Name a living state in `from`, and another state in `to`",
            key="from",
        )
    if shock.goes_by_duration:
        moves &= np.isin(states.names, list(claim_states))[:, None]
    chosen: BoolArray = moves if shock.kind is None else moves & (kinds == shock.kind)
    return chosen


def refined(transitions: Transitions, time: Time, shocks: Sequence[Shock]) -> Transitions:
    """The same rates, on axes that have an edge wherever one of the shocks starts or stops."""
    transitions = _in_years(transitions, _edges(shock.calendar_years for shock in shocks))
    if time is Time.CONTINUOUS:
        transitions = in_bands(transitions, _edges(shock.durations for shock in shocks))
        return _split_at(transitions, _edges(shock.ages for shock in shocks))
    for shock in shocks:
        if shock.goes_by_duration:
            raise InputError.of(
                "the yearly matrix model cannot honour rates that depend on the claim's duration",
                'Use a basis with time = "continuous", or leave out the duration',
                key="from_duration" if shock.from_duration else "to_duration",
            )
    return transitions


def scaled(
    transitions: Transitions, time: Time, acting: Acting, cap: bool
) -> tuple[Transitions, set[float]]:
    """`refined` transitions times the factors, and the ages at which a `cap` held them back.

    The factors act on the rates that the model of time reads. The others become NaN.
    """
    if time is Time.ANNUAL:
        return _on_probabilities(transitions, acting, cap)
    return _on_intensities(transitions, acting), set()


def _edges(spans: Iterable[tuple[float, float]]) -> list[float]:
    return [edge for span in spans for edge in span if np.isfinite(edge)]


def _factors(acting: Acting, transitions: Transitions, ages: FloatArray) -> FloatArray:
    """(sex, year, band, age, from, to), with one entry on an axis that no shock tells apart."""

    def within(points: FloatArray, span: tuple[float, float]) -> BoolArray:
        inside = (span[0] <= points) & (points < span[1])
        return inside[:1] if inside.all() else inside

    years = (transitions.first_year or 0) + np.arange(float(transitions.intensities.shape[1]))
    factors: FloatArray = np.ones((1,) * 6)
    for shock, moves in acting:
        sex, year, band, age = np.meshgrid(
            [shock.sex in (None, sex) for sex in SEXES],
            within(years, shock.calendar_years),
            within(transitions.durations, shock.durations),
            within(ages, shock.ages),
            indexing="ij",
        )
        met = (sex & year & band & age)[..., None, None] & moves
        factors = factors * np.where(met, shock.factor, 1.0)
    return factors


def _in_years(transitions: Transitions, edges: Sequence[float]) -> Transitions:
    """The same rates, for calendar years that reach the last of `edges`."""
    if not edges:
        return transitions
    first = transitions.first_year or min(FIRST_YEAR, int(min(edges)) - 1)
    last = max(first + transitions.intensities.shape[1] - 1, int(max(edges)))
    years, slopes = transitions.year_index(np.arange(first, last + 1)), transitions.slopes
    return replace(
        transitions,
        intensities=transitions.intensities[:, years],
        probabilities=transitions.probabilities[:, years],
        slopes=None if slopes is None else slopes[:, years],
        first_year=first,
    )


def in_bands(transitions: Transitions, edges: Sequence[float]) -> Transitions:
    """The same rates, in bands of duration of which one starts at each of `edges`."""
    durations, slopes = np.union1d(transitions.durations, edges), transitions.slopes
    if len(durations) == len(transitions.durations):
        return transitions
    bands = np.searchsorted(transitions.durations, durations, side="right") - 1
    return replace(
        transitions,
        intensities=transitions.intensities[:, :, bands],
        slopes=None if slopes is None else slopes[:, :, bands],
        durations=durations,
    )


def _split_at(transitions: Transitions, edges: Sequence[float]) -> Transitions:
    """The same rates, in cells of which one starts at each of `edges`."""
    old = transitions.ages
    ages = np.union1d(old, [edge for edge in edges if old[0] < edge < old[-1]])
    if len(ages) == len(old):
        return transitions
    cells = np.searchsorted(old, ages[:-1], side="right") - 1
    intensities, slopes = transitions.intensities[:, :, :, cells], transitions.slopes
    if slopes is not None:
        slopes = slopes[:, :, :, cells]
        intensities = intensities + slopes * (ages[:-1] - old[cells])[:, None, None]
    return replace(transitions, ages=ages, intensities=intensities, slopes=slopes)


def _on_intensities(before: Transitions, acting: Acting) -> Transitions:
    factors = _factors(acting, before, before.ages[:-1])
    intensities = before.intensities * factors
    absurd = (intensities > MAX_INTENSITY) & (factors > 1)
    if absurd.any():
        sex, _, _, cell, left, entered = place = np.argwhere(absurd)[0]
        names = before.states.names
        raise InputError.of(
            f"the intensity from {names[left]} to {names[entered]} would be "
            f"{intensities[tuple(place)]:,.0f} a year ({SEXES[sex]}, age {before.ages[cell]:g})",
            "Lower the factor: 1.1 is a rise of 10%",
            key="factor",
        )
    return replace(
        before,
        intensities=intensities,
        slopes=None if before.slopes is None else before.slopes * factors,
        probabilities=np.broadcast_to(np.nan, before.probabilities.shape),
    )


def _on_probabilities(
    before: Transitions, acting: Acting, cap: bool
) -> tuple[Transitions, set[float]]:
    """Staying takes up the difference. A cap scales back all the rises of a row alike."""
    ages, identity = before.whole_ages.astype(np.float64), np.eye(len(before.states))
    factors = _factors(acting, before, ages)[:, :, 0]
    moves = before.probabilities * factors * (1 - identity)
    excess = moves.sum(axis=-1) - 1
    impossible = excess > _ROUNDING
    at_ages = ages[impossible.any(axis=(0, 1, 3))]
    if impossible.any() and not cap:
        sex, _, age, left = place = np.argwhere(impossible)[0]
        raise InputError.of(
            f"the probability of leaving {before.states.names[left]} would be "
            f"{1 + excess[tuple(place)]:.6g} ({SEXES[sex]}, age {ages[age]:g}); "
            f"a probability would pass 1 at ages {age_runs(at_ages)}",
            "Lower the factor, end it sooner with `to_age`, or set `cap = true`",
            key="factor",
        )
    rises = (before.probabilities * np.maximum(factors - 1, 0))[impossible]
    moves[impossible] -= rises * (excess[impossible] / rises.sum(axis=-1))[:, None]
    staying = np.maximum(1 - moves.sum(axis=-1, keepdims=True), 0)
    unread = np.broadcast_to(np.nan, before.intensities.shape)
    after = replace(before, probabilities=moves + identity * staying, intensities=unread)
    return after, set(at_ages)
