"""Continuous time: follow the life forwards a day at a time, and enter what happens."""

from typing import NamedTuple

import numpy as np

from tests.reference.claims import claims_in_payment, lives_by_band, walk
from tests.reference.dates import YEAR, add_months, days_between, discount
from tests.reference.days import Steps
from tests.reference.ledger import When
from tests.reference.weights import BENEFITS, Weights


class Track(NamedTuple):
    """Lives by (step, band, status) at each step's start, their `years` in each status during it,
    and the lives by (step, status) at its end."""

    starts: np.ndarray
    years: np.ndarray
    ends: np.ndarray

    @classmethod
    def of(cls, starts, matrices):
        years, ends = (
            np.einsum("nbi,nbij->nbj", starts, part) for part in (matrices.years, matrices.chances)
        )
        return cls(starts, years, ends.sum(axis=1))


def follow_in_continuous_time(contract, ledger):
    basis = contract.basis
    limit = int(days_between(contract.date, add_months(contract.birth, 12 * basis.limiting_age)))
    last = min(contract.end, limit)
    if last == 0:
        return
    steps = Steps(contract, last)
    count = _lives(contract, steps, steps.anywhere, steps.unbroken)
    tracks = {"count": count}
    tracks |= {name: _weighted(Weights(contract, name), steps, count) for name in BENEFITS}

    def when(days, moments):
        return When(days, moments / YEAR, discount(contract.curve, moments / YEAR))

    during, days, moments = when(steps.days + 1, steps.middles), steps.days, steps.middles
    years = count.years.sum(axis=1)
    ledger.moves(during, days, moments, steps.moves, {n: at.years for n, at in tracks.items()})
    ledger.lapses(during, days, moments, years * steps.leaving, years * steps.made_paid_up)
    ledger.running_expenses(during, years)

    each_day = when(np.arange(1, last + 1), np.arange(1, last + 1))
    at_day_ends = {name: track.ends[steps.ends_a_day] for name, track in tracks.items()}
    ledger.survivors(each_day, at_day_ends, 1.0, limit)

    def pay(enter, name, frequency, until):
        if frequency == "continuous":
            enter(during, days, tracks[name].years.sum(axis=1))
        else:
            due = contract.due_days(frequency)
            due = due[(due > 0) & (due <= until)]
            enter(each_day.at(due - 1), due, at_day_ends[name][due - 1] / frequency)

    pay(ledger.premiums, "count", contract.premium_frequency, last - 1)
    pay(ledger.annuities, "annuity", contract.annuity_frequency, last - (not contract.in_arrears))


def _lives(contract, steps, anywhere, unbroken):
    """The track of a life that starts in the policy's status."""
    if anywhere.chances.shape[1] > 1 and contract.claim.any():
        return Track.of(
            lives_by_band(contract, steps, anywhere.chances, unbroken.chances), anywhere
        )
    starts, lives = np.zeros(anywhere.chances.shape[:-1]), np.eye(len(contract.state))
    starts[:, 0] = walk(lives[contract.status], anywhere.chances[:, 0])[:-1]
    return Track.of(starts, anywhere)


def _weighted(weights, steps, count):
    """The track of one benefit. That of the annuity has only the claims that are being paid."""
    contract, claim = weights.contract, weights.contract.claim
    is_annuity = weights.benefit == "annuity"
    if not (contract.annuity.any() if is_annuity else contract.policy.get(weights.benefit)):
        return count
    track, unbroken = count, steps.unbroken
    if weights.is_cut:
        cuts = weights.cuts(steps.days)
        unbroken = unbroken.times(cuts[:, claim][..., claim])
        track = _lives(contract, steps, steps.anywhere.times(cuts), unbroken)
    track = Track(*(part * weights.after_recovery for part in track))
    windowed = is_annuity and contract.has_window
    if not claim.any() or not (
        windowed or (weights.rise != 1).any() or weights.after_recovery != 1
    ):
        return track

    # Take out the claims that were under way when each step began, and put back those that are
    # paid, with the rises that they have had.
    under_way = Track.of(track.starts[..., claim], unbroken)
    on_anniversary = steps.ends_a_day & np.isin(steps.days + 1, contract.anniversaries)
    rises = np.where(on_anniversary[:, None], weights.rise[claim], 1)
    rising = unbroken._replace(chances=unbroken.chances * rises[:, None, None])
    entered = (track.ends[:, claim] - under_way.ends) * rises
    paid = Track.of(claims_in_payment(contract, steps, rising.chances, entered, windowed), rising)
    # No window takes in the day of the claim itself.
    track.years[..., claim] = paid.years + (track.years[..., claim] - under_way.years) * (
        not windowed
    )
    track.ends[:, claim] = paid.ends + entered * (not windowed)
    return track
