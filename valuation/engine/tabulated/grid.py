"""The steps that a cohort shares. They follow its birthdays, since rates change on those."""

import math

import numpy as np

from valuation.engine.contract.records import Record, Records, record_type
from valuation.engine.inputs.rates import YEARS_A_DAY, Rates, year_of
from valuation.engine.jit.compiled import part, routine
from valuation.engine.tabulated.resolutions import POINTS, Resolution
from valuation.model.arrays import FloatArray
from valuation.model.curve import DAYS_A_YEAR

#: A step runs from `low` to `high` within a `year` since the cohort's last birthday. It has a
#: `place` in that year, and `repeats` the last step that had it, or not. The even dates of its
#: instalments begin at `first`, which is earlier only in the first step. The claims of the steps
#: from `oldest` on are told apart in it, and those from `kept` on after it. `speed` bounds the
#: force of exit in claim. Bit k of `echoes` says that claims from k steps back begin, or reach an
#: edge of their window, in this one. The other fields weigh its errors: see `values`.
STEP = record_type(
    "year place repeats phase oldest kept echoes", "low high first speed ratio kink slip drift"
)
#: Any more steps in a year share the last place.
PLACES = 4

#: The grid ends once even the longest-lived have less than this chance of being alive.
_EXTINCT = 1e-9
ECHOES = 63
#: A rate that changes by more than this share within a year of age ends a step there.
_JUMP = 0.03
#: The limiting birthday, and the even date of an instalment due on it, are within this many years
#: of the limiting age. The steps on either side are that short, to read the last survivors exactly.
_SPARE = 0.01
_MOST_STEPS, _MOST_REACH, _TINY = 1000, 3.0, 1e-6


@routine
def grid_of(
    rates: Rates, resolution: Resolution, durations: Records, cohort: Record, horizon: float
) -> tuple[Records, float]:
    """The steps, for `horizon` years at least; and how far they hold, if rates or room run out."""
    steps, count = np.zeros(_MOST_STEPS, STEP), 0
    year, low, cell, phase, oldest = 0, 0.0, 0, 0, 0
    alive, in_claim, lasts = 1.0, 1.0, np.zeros(PLACES, np.int64)
    memory = durations[-1].start if len(durations) else 0.0
    limit = rates.limiting_age - cohort.age + _SPARE
    while year + low < min(horizon, limit - _TINY) and alive > _EXTINCT:
        birthday = (cohort.age + year) * DAYS_A_YEAR
        while rates.cell_starts[cell + 1] <= birthday + (low + _TINY) * DAYS_A_YEAR:
            cell += 1
        while _switch(rates, cohort, phase) <= year + low + _TINY:
            phase += 1
        high = min(_switch(rates, cohort, phase) - year, limit - year, 1.0)
        if low + _TINY < limit - 2 * _SPARE - year < high:
            high = limit - 2 * _SPARE - year
        for duration in durations:
            # Where instalments are few, each needs the chance of being paid on its very day.
            edge = duration.start % 1
            if cohort.sparse and duration.edge >= 0 and low + 0.02 < edge < high - 0.02:
                high = edge
        later = cell
        while rates.cell_starts[later + 1] < birthday + (high - _TINY) * DAYS_A_YEAR:
            if _jumps(rates, cohort, later):
                high = (rates.cell_starts[later + 1] - birthday) * YEARS_A_DAY
            else:
                later += 1
        free, claims, dying, ending = _speeds(rates, cohort, cell, later)
        too_young = rates.cell_starts[cell] > birthday + (low + _TINY) * DAYS_A_YEAR
        if math.isnan(free + claims) or too_young or count == _MOST_STEPS:
            return steps[:count], year + low

        # What accrues month by month is taken as even, which fails if many leave within a month.
        hurried = (free / 12) ** 3 / 40
        free = max(free + cohort.lapse, claims / 2 * cohort.sparse)
        # The error of a step counts only for those who are left.
        allowed = min(resolution.reach * alive ** (-0.5 / POINTS), _MOST_REACH)
        longest = min(allowed / max(free, _TINY), resolution.longest)
        if cohort.open and in_claim > _EXTINCT:
            allowed = min(resolution.reach * in_claim ** (-0.5 / POINTS), _MOST_REACH)
            longest = min(longest, allowed / max(claims, _TINY))
        if year + low < cohort.settling:
            longest = min(longest, resolution.longest_at_first / (1 + cohort.open))
        step, parts = steps[count], math.ceil((high - low) / longest - _TINY)
        step.year, step.phase, step.oldest, step.speed = year, phase, oldest, claims
        step.low = step.first = low
        step.high = high if parts <= 1 else low + (high - low) / parts
        step.place = min(steps[count - 1].place + 1, PLACES - 1) if low else 0
        last, lasts[step.place] = lasts[step.place], count
        step.repeats = last > 0 and steps[last].low == low and steps[last].high == step.high
        while oldest <= count and _end(steps[oldest]) + memory <= _end(step) + _TINY:
            oldest += 1
        step.kept, step.echoes, length = oldest, 1, step.high - low
        for back in range(min(count + 1 - step.oldest, ECHOES)):
            earlier = steps[count - back]
            for duration in durations:
                if (
                    duration.edge >= 0
                    and year + low - _end(earlier)
                    < duration.start
                    < _end(step) - earlier.year - earlier.low
                ):
                    step.echoes |= 1 << back
        _weigh_errors(rates, cohort, cell, max(free, claims * cohort.open) * length, step)
        step.slip += hurried
        if year:  # Today can be anywhere in the first year.
            alive *= math.exp(-dying * length)
            in_claim *= math.exp(-ending * length)
        count += 1
        year, low = (year + 1, 0.0) if step.high > 1 - _TINY else (year, step.high)
    if count:
        steps[0].first = -1.0
    return steps[:count], math.inf


@part
def _end(step: Record) -> float:
    return float(step.year + step.high)


@part
def _switch(rates: Rates, cohort: Record, phase: int) -> float:
    """When the cohort's claims are taken to leave a phase."""
    end: float = rates.phase_ends[phase]
    return end * YEARS_A_DAY + cohort.switch if end > 0 else 0.0


@part
def _jumps(rates: Rates, cohort: Record, cell: int) -> bool:
    """Whether some rate jumps or turns at a cell's end."""
    year, states = max(year_of(rates, cohort.birth_year, cell), 0), rates.forces.shape[-1]
    length = (rates.cell_starts[cell + 1] - rates.cell_starts[cell]) * YEARS_A_DAY
    for phase in range(len(rates.phase_ends)):
        for move in range(states * (states - 1)):
            this = phase, cohort.sex, year, 0, cell, move // states, move % states
            later = phase, cohort.sex, year, 0, cell + 1, move // states, move % states
            jump, turn = rates.forces[later] - rates.forces[this], 0.0
            if rates.slopes.size:
                jump -= rates.slopes[this] * length
                turn = rates.slopes[later] - rates.slopes[this]
            if abs(jump) + abs(turn) / 4 > _JUMP * max(rates.forces[this], rates.forces[later]):
                return True
    return False


@part
def _speeds(
    rates: Rates, cohort: Record, first: int, last: int
) -> tuple[float, float, float, float]:
    """The greatest exit out of claim and in claim; the least death, and end of a claim."""
    year, states = year_of(rates, cohort.birth_year, first), rates.forces.shape[-1]
    free = claims = 0.0
    dying = ending = math.inf
    for cell in range(first, last + 1, max(last - first, 1)):
        for phase in range(len(rates.phase_ends)):
            for band in range(len(rates.band_starts)):
                for state in range(states - 1):
                    in_claim, leaving, ends = cohort.claims >> state & 1, 0.0, 0.0
                    for entered in range(states):
                        force = rates.forces[phase, cohort.sex, year, band, cell, state, entered]
                        if year < 0 or math.isnan(force):
                            return math.nan, math.nan, 0.0, 0.0
                        begins = cohort.claims >> entered & 1
                        leaving += force * (cohort.loading if begins > in_claim else 1.0)
                        ends += force * (1 - begins)
                    dying = min(dying, force)
                    if in_claim:
                        claims, ending = max(claims, leaving), min(ending, ends)
                    else:
                        free = max(free, leaving)
    return free, claims, dying, ending


@part
def _weigh_errors(rates: Rates, cohort: Record, cell: int, reach: float, step: Record) -> None:
    length, now = step.high - step.low, step.year + step.low
    turns = 0.0
    for piece in range(len(rates.interest) - 1):
        if now - 1 < rates.interest_ends[piece] * YEARS_A_DAY < now + length:
            turns += abs(rates.interest[piece + 1] - rates.interest[piece])
    # Legendre's coefficients of exp(r·u) fall by r / (4p − 2). A corner that turns a slope by t has
    # a coefficient of up to t / 6, and Gauss's rule misses its integral by up to t / 50.
    step.ratio = max(reach, step.speed * length / 2) / (4 * POINTS - 2)
    step.kink = turns * length / 6 / (POINTS - 1)
    step.slip = (reach / (2 * POINTS + 1.2)) ** (2 * POINTS) + turns * length / 50 / (POINTS - 1)
    year, states = year_of(rates, cohort.birth_year, cell), rates.forces.shape[-1]
    for phase in range(len(rates.phase_ends) - 1):
        # Those in claim on that date have the wrong rates for up to half a part of a year, and the
        # next two years' payments stand for their value. New claims can be in the wrong states.
        if (
            rates.phase_ends[phase] > 0
            and now - 2 < _switch(rates, cohort, phase) < now + 2 * length
        ):
            for state in range(states - 1):
                before = rates.forces[phase, cohort.sex, year, 0, cell, state]
                after = rates.forces[phase + 1, cohort.sex, year, 0, cell, state]
                in_claim, change, entries, later_entries = (
                    cohort.claims >> state & 1,
                    0.0,
                    _TINY,
                    _TINY,
                )
                for entered in range(states):
                    entries += before[entered] * (cohort.claims >> entered & 1)
                    later_entries += after[entered] * (cohort.claims >> entered & 1)
                for entered in range(states):
                    if in_claim:
                        change += abs(after[entered] - before[entered]) / 2
                    elif cohort.claims >> entered & 1:
                        change += (
                            abs(after[entered] / later_entries - before[entered] / entries) / 4
                        )
                step.drift = max(step.drift, change)


@part
def fit_lines(rates: Rates, cohort: Record, step: Record, lines: FloatArray) -> None:
    """Fill (phase, band, from, to, 2) with each rate's best line in u: its start and rise."""
    start = (cohort.age + step.year + step.low) * DAYS_A_YEAR
    length, states = (step.high - step.low) * DAYS_A_YEAR, rates.forces.shape[-1]
    cell = min(max(cohort.age + step.year - rates.first_age, 0), len(rates.cell_years) - 1)
    while rates.cell_starts[cell + 1] <= start + _TINY:
        cell += 1
    year, low = year_of(rates, cohort.birth_year, cell), 0.0
    while low < 1 - _TINY:
        high = min((rates.cell_starts[cell + 1] - start) / length, 1.0)
        share, middle = high - low, (low + high) / 2
        into_cell = (start + middle * length - rates.cell_starts[cell]) * YEARS_A_DAY
        for phase in range(len(lines)):
            for band in range(lines.shape[1]):
                for state in range(states - 1):
                    for entered in range(states):
                        place = phase, cohort.sex, year, band, cell, state, entered
                        slope = rates.slopes[place] if rates.slopes.size else 0.0
                        mean = (rates.forces[place] + slope * into_cell) * share
                        rise = 12 * mean * (middle - 0.5) + slope * length * YEARS_A_DAY * share**3
                        if low > 0:
                            mean += lines[phase, band, state, entered, 0]
                            mean += lines[phase, band, state, entered, 1] / 2
                            rise += lines[phase, band, state, entered, 1]
                        lines[phase, band, state, entered, 0] = mean - rise / 2
                        lines[phase, band, state, entered, 1] = rise
        cell, low = cell + 1, high
