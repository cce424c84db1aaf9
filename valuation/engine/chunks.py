"""Spreads work on a portfolio over the cores, in chunks of like policies."""

from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import numpy as np
import polars as pl
from numpy.typing import NDArray

from valuation.engine.columns import Codes
from valuation.engine.compiled import in_threads
from valuation.engine.portfolio import Portfolio
from valuation.errors import InputError
from valuation.model.arrays import FloatArray, IntArray

Result = TypeVar("Result")

#: Enough policies to outweigh the interpreter's share, and few enough to stay in the cache.
CHUNK_ROWS = 32_768
#: So that a few slow policies still keep every core busy.
_LEAST_CHUNKS, _LEAST_ROWS = 16, 64
#: The columns that tell kinds of policy apart, from the costliest change to the cheapest.
_OF_RATES = ("medical_loading", "lump_sum_once")
_OF_VALUES = (
    "premium_frequency",
    "annuity_frequency",
    "technical_rate",
    "indexation",
    "premium_indexation",
    "deferred_months",
    "max_months",
)


def like_together(
    portfolio: Portfolio, ages: FloatArray | None = None, groups: IntArray | None = None
) -> IntArray:
    """The rows in an order in which the kernels can reuse their work.

    It goes by any `groups`, then by kind, then by any `ages`, which are below 65,536. No
    policy's value depends on it, though which policies a run-off pools may.
    """
    columns = portfolio.columns
    keys: list[NDArray[Any]] = [] if groups is None else [groups >> 16, groups]
    keys += [columns.product * 2 + columns.sex, *map(_digest, np.sign(columns.state_annuities))]
    keys += [_digest(getattr(columns, name)) for name in _OF_RATES]
    if portfolio.basis.transitions.first_year is not None:
        keys.append(columns.birth_year)
    keys += [_digest(getattr(columns, name)) for name in _OF_VALUES]
    keys += [] if ages is None else [ages.astype(np.int32, copy=False)]
    short = _packed(keys)
    order = np.argsort(short.pop(), kind="stable") if short else np.arange(len(portfolio))
    for key in reversed(short):
        order = order.take(np.argsort(key.take(order), kind="stable"))
    return order


def in_chunks(
    work: Callable[[IntArray], Result], order: IntArray, most: int = CHUNK_ROWS
) -> list[Result]:
    """The result of `work` on each chunk of the rows. One error holds every chunk's faults."""

    def attempt(rows: IntArray) -> Result | InputError:
        try:
            return work(rows)
        except InputError as error:
            return error

    size = min(most, max(len(order) // _LEAST_CHUNKS + 1, _LEAST_ROWS))
    chunks = _split(order, size)
    outcomes = in_threads(attempt, chunks)
    failed = [
        rows for rows, one in zip(chunks, outcomes, strict=True) if isinstance(one, InputError)
    ]
    if failed:
        # Once more in the order of the rows, which is that in which their owner will mend them.
        outcomes = in_threads(attempt, _split(np.sort(np.concatenate(failed)), most))
        raise InputError.combined([one for one in outcomes if isinstance(one, InputError)])
    return [one for one in outcomes if not isinstance(one, InputError)]


def _packed(keys: Iterable[NDArray[Any]]) -> list[Codes]:
    """The same order in the fewest keys of 16 bits, which NumPy sorts in linear time."""
    packed: list[Codes] = []
    room = 0
    for key in (key.astype(np.uint16, copy=False) for key in keys if len(key)):
        least = key.min()
        span = int(key.max() - least) + 1
        if 1 < span <= room:
            packed[-1], room = packed[-1] * span + (key - least), room // span
        elif span > 1:
            packed.append(key - least)
            room = 2**16 // span
    return packed


def _split(rows: IntArray, size: int) -> list[IntArray]:
    return [rows[first : first + size] for first in range(0, len(rows), size)]


def _digest(column: FloatArray) -> Codes:
    """Equal for equal numbers, and seldom for others."""
    if len(column) == 0:
        return np.zeros(0, dtype=np.uint16)
    return pl.Series(column).hash().to_numpy().astype(np.uint16)
