"""Spreads work over the cores. Kernels and NumPy release the interpreter's lock."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from valuation.errors import InputError

Item = TypeVar("Item")
Result = TypeVar("Result")


def thread_count() -> int:
    """`VALUATION_THREADS`, or else the cores that this process may use."""
    given = os.environ.get("VALUATION_THREADS")
    if given is None:
        usable = getattr(os, "sched_getaffinity", None)
        return len(usable(0)) if usable else os.cpu_count() or 1
    if not given.isdecimal() or int(given) < 1:
        raise InputError.of(
            "not a number of threads", "Set it to 1 or more", key="VALUATION_THREADS", value=given
        )
    return int(given)


def in_threads(work: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """The result of `work` on each item, in order."""
    threads = min(thread_count(), len(items))
    if threads < 2:
        return list(map(work, items))
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(work, items))
