"""The claims that a life shown out of claim may have, unreported: the integral over their delay.

`course` gives the weight of the claims that began between any two dates, and `fallen_due` what they
have paid. Today's reserve is the engine's. It changes little with the claim's date, so each policy
needs it only at a few dates in each claim state, which are the nodes of Gauss's rule.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from math import ceil

import numpy as np

from valuation.analysis.provisions.course import Course, Sums
from valuation.analysis.provisions.fallen_due import BENEFITS, Claims, annuities_of
from valuation.engine.contract.payments import Contract
from valuation.engine.inputs.batches import CONTINUOUS
from valuation.errors import InputError
from valuation.model.arrays import BoolArray, FloatArray, IntArray
from valuation.model.curve import DAYS_A_YEAR
from valuation.model.ibnr import Ibnr

#: A reserve's second derivative in the duration is up to about 0.3 of it, a year squared. So one
#: node errs by under 0.05% where its share of the weight times its variance is within this.
_SMALL_SPREAD = 0.003 * DAYS_A_YEAR**2
#: The most bands of duration that get nodes of their own. More than these are merged.
_MOST_BANDS = 4


@dataclass(frozen=True, eq=False)
class Claimants:
    """Lives in a claim: each is one of the policies, `row`, with a state, a date and a chance.

    `day` counts from the valuation date. `levels` multiply the policy's `BENEFITS`.
    """

    row: IntArray
    state: IntArray
    lump_sum_paid: BoolArray
    day: FloatArray
    weight: FloatArray
    levels: FloatArray


@dataclass(frozen=True, eq=False)
class Hidden:
    """By policy: the chance of a claim that is not shown, and the benefits expected to be due."""

    chance: FloatArray
    fallen_due: FloatArray
    claimants: list[Claimants]


def unreported_claims(contract: Contract, ibnr: Ibnr) -> Hidden:
    """For a contract whose policies are out of claim today, and which has a claim state."""
    batch, days = contract.batch, ceil(ibnr.longest_delay * DAYS_A_YEAR)
    course = Course(contract, ibnr, min(days, int(-batch.issue.min())))
    waits = _waits(contract)
    delays = -_edges(contract, course.days, [ends for ends, _ in waits]).astype(np.int64)
    claims = Claims(contract, -course.mean_delays(delays))
    covered = np.sum([share * (claims.begun > ends) for ends, share in waits], axis=0)
    covered *= claims.begun < batch.cover_end
    sums = course.between(delays)
    if np.isnan(sums.now).any():
        raise InputError.of(
            f"basis '{batch.basis.name}' has no intensities at some ages, which the delay needs",
            'Give it rates that have them, or use the method "share" or "rossp-41"',
            key="ibnr.method",
        )
    weights, statuses = (sums.now * covered).clip(0), course.statuses
    # The life is either as it is shown, with a weight of 1, or in one of these claims.
    whole, claimants = 1 + weights.sum(axis=(0, 1)), []
    for status, rows, day, weight, levels in _nodes(claims, weights):
        state, paid = (np.full(len(rows), of[status]) for of in (statuses.state, statuses.paid))
        claimants.append(Claimants(rows, state, paid, day, weight / whole[rows], levels))
    fallen_due = (_fallen_due(claims, sums) * covered).sum(axis=0)
    return Hidden(weights.sum(axis=(0, 1)) / whole, fallen_due / whole, claimants)


def _waits(contract: Contract) -> list[tuple[FloatArray, float]]:
    """The end of each waiting period, and its share of the claims."""
    batch = contract.batch
    waits = batch.product.cover.waits(batch.basis.causes)
    whole = sum(share for _, share in waits)
    return [
        (batch.after_issue(batch.column("waiting_months", months).astype(np.int64)), share / whole)
        for months, share in waits
    ]


def _edges(contract: Contract, days: int, waits: list[FloatArray]) -> FloatArray:
    """(edge, policy): falling days, between which all claims are covered and paid alike."""
    batch = contract.batch
    earliest = np.maximum(batch.issue, -days)
    months = batch.months - np.arange(-1, days // 30 + 2)[:, None]
    # A window leaves out an instalment on the day that it opens.
    monthly = batch.after_issue(months) - bool(batch.deferred_months or batch.max_months)
    edges = np.vstack([earliest * 0, earliest, monthly, batch.cover_end, *waits]).clip(earliest, 0)
    edges = -np.sort(-edges, axis=0)
    distinct: FloatArray = edges[np.append(True, np.diff(edges, axis=0).any(axis=1))]
    return distinct


def _fallen_due(claims: Claims, sums: Sums) -> FloatArray:
    """(span, policy): the weight of a span's claims, times the benefits that they have had."""
    then, now = claims.level_then("lump_sum"), claims.level_now("lump_sum")
    lump_sum = claims.contract.batch.column("lump_sum")
    paid = lump_sum * (sums.entry * then + sums.worsening * (then + now) / 2)
    for (amount, _), (first, mean, last) in zip(
        annuities_of(claims.contract), sums.annuities, strict=True
    ):
        instalments, middle, variance = claims.annuity
        # The expected multiple is taken as a parabola, in the share of the claim's course gone.
        age = np.maximum(-claims.begun, 0.5)
        gone, bulge = (1 + middle / age).clip(0, 1), 6 * mean - 3 * (first + last)
        multiple = first + gone * (last - first) + bulge * (gone - gone**2 - variance / age**2)
        paid += amount * instalments * multiple
    return paid


def _nodes(
    claims: Claims, weights: FloatArray
) -> Iterator[tuple[int, IntArray, FloatArray, FloatArray, FloatArray]]:
    """Each status, with some policies, and a claim's day, weight and levels for each."""
    pieces, place, stepped, smooth = _pieces(claims)
    levels = np.stack([claims.level_now(name) for name in BENEFITS])
    rises, whole = (levels != 1).any(), weights.sum(axis=(0, 1))
    for piece in range(int(pieces.max(initial=0)) + 1):
        inside = pieces == piece
        spans = inside.any(axis=1)
        steps, curves = ((inside & varies).any(axis=0) for varies in (stepped, smooth))
        for status, all_spans in enumerate(weights):
            weight = all_spans[spans] * inside[spans]
            rows = np.flatnonzero(weight.any(axis=0))
            total = weight.sum(axis=0)[rows]
            shares, begun = weight[:, rows] / total, claims.begun[spans][:, rows]
            level = np.ones((len(BENEFITS), len(rows)))
            if rises:
                level = (shares * levels[:, spans][:, :, rows]).sum(axis=1)
            mean = (shares * begun).sum(axis=0)
            spread = (shares * (begun - mean) ** 2).sum(axis=0) * total / whole[rows]
            two = steps[rows] | curves[rows] & (spread > _SMALL_SPREAD)
            yield status, rows[~two], np.ceil(mean[~two]), total[~two], level[:, ~two]
            if two.any():
                for span, share in _two_spans(shares[:, two], place[spans][:, rows[two]]):
                    used = np.flatnonzero(two)[share > 0]
                    day = np.ceil(begun[span[share > 0], used])
                    yield status, rows[used], day, total[used] * share[share > 0], level[:, used]


def _pieces(claims: Claims) -> tuple[IntArray, FloatArray, BoolArray, BoolArray]:
    """(span, policy): the pieces, in each of which the reserve is a smooth function of a place.

    Then that place; whether the reserve steps with it, from one instalment to the next; and whether
    it curves with the duration. A piece with neither has one reserve.
    """
    batch, place = claims.contract.batch, claims.begun
    bands = batch.basis.transitions.durations[:0:-1] * DAYS_A_YEAR
    band = np.searchsorted(bands[:: ceil(len(bands) / _MOST_BANDS) or 1][::-1], -claims.begun)
    keys: list[IntArray | BoolArray] = [band]
    smooth = -claims.begun < bands.max(initial=0)
    stepped = np.zeros_like(smooth)
    if batch.product.annuity and (batch.deferred_months or batch.max_months):
        opens, closes = claims.window[0], np.minimum(claims.window[1], batch.stop)
        a_year, limited = batch.annuity_frequency, claims.window[1] < batch.stop
        if a_year == CONTINUOUS:
            deferring, paying, place = opens > 0, closes > 0, opens
        else:
            first, last, now = map(claims.instalments_by, (opens, closes, np.zeros(len(batch))))
            deferring, paying, place = first > now, last > now, first.astype(np.float64)
        if a_year in (CONTINUOUS, 12) or not (len(bands) or batch.max_months % (12 // a_year)):
            keys += [deferring, paying, limited]
            stepped = deferring | paying & limited
        else:
            keys += [np.maximum(first, now), np.maximum(last, now)]
            place = claims.begun
        place = np.where(stepped, place, claims.begun)
    changes = np.any([np.diff(key, axis=0, prepend=key[:1]) != 0 for key in keys], axis=0)
    return changes.cumsum(axis=0), place, stepped, smooth


def _two_spans(shares: FloatArray, place: FloatArray) -> list[tuple[IntArray, FloatArray]]:
    """The spans nearest to the nodes of Gauss's rule, with shares that keep the mean place."""
    place = place - (shares * place).sum(axis=0)
    variance = (shares * place**2).sum(axis=0)
    skew = (shares * place**3).sum(axis=0) / np.maximum(2 * variance, 1e-12)
    reach, policies = np.sqrt(variance + skew**2), np.arange(place.shape[1])
    low, high = (
        np.where(
            (shares > 0) & (side * place > -1e-6), abs(place - skew - side * reach), np.inf
        ).argmin(axis=0)
        for side in (-1, 1)
    )
    below, above = (-place[low, policies]).clip(0), place[high, policies].clip(0)
    upper = np.divide(below, below + above, out=np.zeros_like(below), where=below + above > 1e-6)
    return [(low, 1 - upper), (high, upper)]
