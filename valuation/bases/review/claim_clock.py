"""Follows lives in steps of half a month, where rates depend on how long a claim has lasted.

A track holds the claims that began in one step, and moves on by one at each step; the last track
holds all that have reached the last band. Within a step the chain is solved exactly, at the rates
averaged over that step's ages and durations, so the error falls with the square of the step.
"""

from dataclasses import dataclass

import numpy as np

from valuation.bases.matrices import exponential
from valuation.model.arrays import BoolArray, FloatArray, IntArray
from valuation.model.transitions import Transitions, generator

STEPS = 24
STEP = 1 / STEPS


def differ_by_duration(transitions: Transitions) -> BoolArray:
    """For each state, whether any rate out of it differs between the bands."""
    differ = np.zeros(len(transitions.states), dtype=bool)
    for rates in (transitions.intensities, transitions.slopes):
        if rates is not None:
            same = np.isclose(rates, rates[:, :, -1:], rtol=1e-9, atol=1e-12, equal_nan=True)
            differ |= ~same.all(axis=(0, 1, 2, 3, 5))
    return differ


def rates_by_step(edges: FloatArray, levels: FloatArray, slopes: FloatArray | None) -> FloatArray:
    """(step, band, from, to) from the first whole age, of (band, cell, from, to) in cells."""
    slopes = np.zeros_like(levels) if slopes is None else slopes
    starts = np.arange(np.ceil(edges[0]) * STEPS, edges[-1] * STEPS + 1) / STEPS
    points = np.union1d(starts, edges[edges > starts[0]])
    middles = (points[:-1] + points[1:]) / 2
    cells = np.searchsorted(edges, middles) - 1
    rates = levels[:, cells] + slopes[:, cells] * (middles - edges[cells])[:, None, None]
    shares = np.round(np.diff(points) * STEPS, 12)[:, None, None]
    return np.add.reduceat(rates * shares, np.searchsorted(points, starts[:-1]), 1).swapaxes(0, 1)


@dataclass(frozen=True, eq=False)
class Chain:
    """Each step's moves on each track, as `matrices[kinds[step], tracks[track]]`.

    A row is a state at the step's start. The columns are the states at its end, then those again
    for a claim that began within it, then the years spent in each.
    """

    matrices: FloatArray
    kinds: IntArray
    tracks: IntArray
    following: IntArray
    #: The track of a claim that has lasted exactly the duration asked for.
    own: int

    @classmethod
    def of(
        cls, rates: FloatArray, bands: FloatArray, claims: BoolArray, duration: float = 0.0
    ) -> "Chain":
        """From `rates_by_step`. Outside the `claims`, the last band's rates apply."""
        count = int(np.ceil(bands[-1] * STEPS)) + 1
        begun = np.arange(count)[:, None] * STEP
        # A step's claims are spread evenly over it, so the durations that they pass through in
        # the next step form a triangle. Within the step in which they begin, it is half of one.
        reach = np.clip((bands - begun) * STEPS, 0, 2)
        spread = np.where(reach < 1, reach**2 / 2, 1 - (2 - reach) ** 2 / 2)
        exact = np.clip((bands - begun - duration) * STEPS, 0, 1)
        fresh = np.diff(1 - (1 - np.minimum(bands * STEPS, 1)) ** 2, append=1)
        shares = np.diff(np.concatenate([spread, exact]), append=1).round(12)
        weights, tracks = np.unique(shares, axis=0, return_inverse=True)
        distinct, kinds = np.unique(np.nan_to_num(rates), axis=0, return_inverse=True)

        size, inside = len(claims), claims[:, None]
        old = np.where(inside, np.einsum("wb,kbij->kwij", weights, distinct), distinct[:, -1:])
        new = (np.einsum("b,kbij->kij", fresh, distinct) * inside)[:, None]
        moves = np.zeros((*old.shape[:2], 3 * size, 3 * size))
        first, second, years = (slice(part * size, (part + 1) * size) for part in range(3))
        moves[..., first, first] = old * (inside | ~claims)
        moves[..., first, second] = old * (~inside & claims)
        moves[..., second, first], moves[..., second, second] = new * ~claims, new * claims
        moves = generator(moves)
        moves[..., first, years] = moves[..., second, years] = np.eye(size)
        matrices = exponential(moves * STEP)[..., first, :]
        missing = np.full_like(matrices[:1], np.nan)
        onward = np.minimum(np.arange(count) + 1, count - 1)
        return cls(
            np.concatenate([matrices, missing]),
            np.where(np.isnan(rates).any(axis=(1, 2, 3)), -1, kinds.ravel()),
            tracks.ravel(),
            np.concatenate([onward, onward + count]),
            count,
        )

    def values(self, at_the_end: FloatArray, a_year: FloatArray) -> FloatArray:
        """(whole age, state, measure) on the `own` track, of (state, measure) amounts."""
        size, found = len(at_the_end), []
        values = np.broadcast_to(at_the_end, (len(self.tracks), *at_the_end.shape))
        for step in reversed(range(len(self.kinds))):
            moves = self.matrices[self.kinds[step]]
            rest = moves[..., size:] @ np.concatenate([values[0], a_year])
            values = moves[self.tracks, :, :size] @ values[self.following] + rest[self.tracks]
            if step % STEPS == 0:
                found.append(values[self.own])
        return np.stack(found[::-1])

    def lives(self, start: FloatArray, first_age: int) -> FloatArray:
        """(whole age, state) from a position among the ages on. Claims at the start are old."""
        size, count = len(start), self.own
        lives, found = np.zeros((count, size)), []
        lives[-1] = start
        for step in range(first_age * STEPS, len(self.kinds)):
            if step % STEPS == 0:
                found.append(lives.sum(axis=0))
            moves = self.matrices[self.kinds[step], self.tracks[:count]]
            moved = np.einsum("ti,tij->tj", lives, moves)
            lives = np.zeros_like(lives)
            np.add.at(lives, self.following[:count], moved[:, :size])
            lives[0] += moved[:, size : 2 * size].sum(axis=0)
        return np.stack(found)
