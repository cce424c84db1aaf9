"""Lays out the workspace in which a plan's policies are walked."""

import numpy as np

from valuation.engine.contract.records import Records
from valuation.engine.tabulated.grid import PLACES
from valuation.engine.tabulated.plan import BY_PLACE, OWN, SLOTS, Plan
from valuation.engine.tabulated.resolutions import POINTS


def slots_of(plan: Plan) -> Records:
    """The `SLOTS` for each place in a year."""
    walked, readings = len(plan.start), len(plan.readings)
    largest = int((plan.circles["beyond"] - plan.circles["first"]).max()) * POINTS
    sizes = dict.fromkeys(OWN.split(), 1) | {
        "growth": POINTS + 1,
        "timings": 2 * len(plan.timings) * (POINTS + 1),
        "weights": len(plan.weights) * (POINTS + 1),
        "cornered": 2,
        "discounts": POINTS,
        "bounds": 2 * len(plan.pieces),
        "shifts": len(plan.timings),
        "levels": 2 * len(plan.levels),
        "amounts": readings,
        "sums": readings,
        "errors": readings,
        "held": walked,
        "flows": len(plan.flows) * POINTS,
        "matrix": largest**2,
        "moments": 2 * (POINTS + 1),
        "occupancy": walked * POINTS,
        "carried": 0,
    }
    counts = {
        "rates": _count(plan.rate_parts, "rate"),
        "features": _count(plan.feature_parts, "feature"),
        "inner": _count(plan.inner_moves, "origin"),
        "ways": _count(plan.channels, "way"),
        "blocks": _count(plan.channels, "block"),
        "walked": walked,
        "outputs": walked + readings,
        "most_channels": np.bincount(plan.channels["block"], minlength=1).max(),
    }
    slots, first = np.zeros(PLACES, SLOTS), 0
    for name, count in counts.items():
        slots[name] = count
    for name, size in sizes.items():
        copies = np.arange(PLACES if name in BY_PLACE.split() else 1)
        slots[name], first = first + size * copies, first + size * len(copies)
    return slots


def _count(records: Records, field: str) -> int:
    return int(records[field].max(initial=-1)) + 1
