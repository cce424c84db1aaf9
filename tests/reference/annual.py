"""Annual time: follow the life from one anniversary to the next. Each year lasts exactly a year.

The reserve is interpolated within the year under way. That is the same as two lives: a share
1 - s has all that year still to come, and a share s is already at its end, just as it is today.
"""

import numpy as np

from tests.reference.dates import discount, whole_months
from tests.reference.days import year_positions
from tests.reference.ledger import Moves, When
from tests.reference.weights import BENEFITS, Weights
from valuation.model.basis import AgeRule


def age_at_issue(birth, issue, rule):
    return (whole_months(birth, issue) + (6 if rule is AgeRule.NEAREST else 0)) // 12


def follow_in_annual_time(contract, ledger):
    basis = contract.basis
    age = age_at_issue(contract.birth, contract.issue, basis.age_rule)
    limit = contract.anniversaries[basis.limiting_age - age]
    last = min(contract.end, limit)
    if last == 0:
        return
    years = np.arange(contract.years_completed(0), contract.years_completed(last))
    starts, ends = contract.anniversaries[years], contract.anniversaries[years + 1]
    elapsed = -starts[0] / (ends[0] - starts[0])
    times = np.arange(len(years)) + 1 - elapsed

    moves = Moves.of(contract, _matrices(contract, age + years, times - 1)[:, None], starts)
    lapse_rates = contract.lapse_rates(starts) * (ends < last)
    factors = discount(contract.curve, times)
    # The year under way is discounted at the mean force up to its end.
    this_year, factors = factors[0] ** (1 / times[0]), factors / factors[0]
    when = When(ends, times, this_year * factors)
    _follow(contract, ledger, 1 - elapsed, when, starts, moves, lapse_rates, limit)

    moves, lapse_rates = Moves(*(part.copy() for part in moves)), lapse_rates.copy()
    for part in (*moves, lapse_rates):
        part[0] = 0
    moves.kept[0] = np.eye(len(contract.state))
    when = When(ends, times, factors)
    _follow(contract, ledger, elapsed, when, starts, moves, lapse_rates, limit)


def _follow(contract, ledger, share, when, starts, moves, lapse_rates, limit):
    ends, paid_by = when.days, starts + 0.5
    leaving, made_paid_up = (lapse_rates[:, None] * part for part in contract.lapsing(ends))
    staying = (1 - leaving - made_paid_up)[:, :, None] * np.eye(len(contract.state))
    lapsing = staying + made_paid_up[:, :, None] * contract.twins
    in_force = contract.claim | (ends < contract.cover_end)[:, None]

    def track(lapsing, rise=1.0, after_recovery=1.0):
        """(year, status), thrice: at each year's start, before its lapses, and after them."""
        now = share * np.eye(len(contract.state))[contract.status]
        no_claim, rows = now * after_recovery, []
        for year, kept in enumerate(moves.kept[:, 0]):
            no_claim_moved = no_claim @ kept
            claiming = np.where(contract.claim, now, no_claim) @ kept * rise
            moved = np.where(contract.claim, claiming, no_claim_moved)
            rows.append((now, moved, moved @ lapsing[year]))
            now = rows[-1][-1] * in_force[year]
            no_claim = no_claim_moved @ lapsing[year] * in_force[year]
        return np.array(rows).swapaxes(0, 1)

    tracks = {"count": track(lapsing)}
    for benefit in BENEFITS:
        weights = Weights(contract, benefit)
        tracks[benefit] = track(lapsing * weights.cuts(ends), weights.rise, weights.after_recovery)
    opening, moved, closing = ({name: at[n] for name, at in tracks.items()} for n in range(3))

    ledger.moves(when, starts, paid_by, moves, {name: at[:, None] for name, at in opening.items()})
    ledger.lapses(when, ends, paid_by, moved["count"] * leaving, moved["count"] * made_paid_up)
    ledger.survivors(when, closing, share, limit)
    renewals = when.at(slice(-1))
    ledger.premiums(renewals, renewals.days, opening["count"][1:])
    ledger.running_expenses(renewals, opening["count"][1:])
    if contract.in_arrears:
        ledger.annuities(when, ends, moved["annuity"])
    else:
        ledger.annuities(renewals, renewals.days, opening["annuity"][1:])


def _matrices(contract, ages, times):
    """A phase counts for its share of what lies ahead of each year that starts at `times`."""
    grid = contract.basis.transitions
    years = year_positions(contract, ages, grid.probabilities.shape[1])
    place = (contract.sex, years, ages - grid.whole_ages[0])
    matrices = earlier = grid.probabilities[place]
    for phase in contract.basis.phases:
        share = np.clip((times + 1 - phase.start) / np.minimum(times + 1, 1), 0, 1)
        later = phase.transitions.probabilities[place]
        matrices, earlier = matrices + share[:, None, None] * (later - earlier), later
    return matrices
