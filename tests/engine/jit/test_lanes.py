"""Arithmetic on lanes is NumPy's."""

import numba
import numpy as np
import pytest

from valuation.engine.jit import lanes
from valuation.engine.jit.lanes import WIDTH, add, load, store

A, B = np.random.default_rng(0).normal(0, 10, (2, WIDTH))
# A tie, and a whole number, which rounding up must leave alone.
A[3] = B[3] = -2.0


def test_each_lane_has_its_own_result():
    @numba.njit
    def work(given, found):
        a, b = load(given, 0), load(given, 1)
        results = (
            *(a + b, a - b, a * b, a / b, a + 2, a * 0.5, a * True, lanes.same(1.5)),
            *(lanes.size(a), lanes.ceiling(a), lanes.lesser(a, b), lanes.greater(a, 0.0)),
            *(lanes.below(a, b), lanes.below(1, b), a),
        )
        for slot, result in enumerate(results):
            store(found, slot, result)
        add(found, len(results) - 1, b)

    expected = [
        *(A + B, A - B, A * B, A / B, A + 2, A * 0.5, A, np.full(WIDTH, 1.5)),
        *(np.abs(A), np.ceil(A), np.minimum(A, B), np.maximum(A, 0)),
        *(np.less(A, B), np.less(1, B), A + B),
        np.full(WIDTH, 7.0),  # The slot after the last is left as it was.
    ]
    found = np.full((len(expected), WIDTH), 7.0)
    work(np.array([A, B]), found)
    np.testing.assert_array_equal(found, expected)


def test_every_lane_counts_in_a_total_and_in_the_extremes():
    @numba.njit
    def across(given, slot):
        row = load(given, slot)
        return lanes.total(row), lanes.least(row), lanes.greatest(row)

    turned = np.array([np.roll(A, places) for places in range(WIDTH)])
    for slot in range(WIDTH):
        assert across(turned, slot) == (pytest.approx(A.sum(), rel=1e-12), A.min(), A.max())
