"""How the engine's inner loops are compiled (numba) and spread over the cores."""

import hashlib
import logging
import os
import sys
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.caching import FunctionCache
from numba.core.runtime.nrt import rtsys
from numba.extending import register_jitable

from valuation.errors import InputError

Function = TypeVar("Function", bound=Callable[..., Any])
Item = TypeVar("Item")
Result = TypeVar("Result")

_compile: Any = partial(numba.njit, error_model="numpy", fastmath={"contract"})
_compile_part: Any = partial(_compile, no_cpython_wrapper=True, no_cfunc_wrapper=True)

# numba's cache notices a change only in a kernel's own file. Every kernel's argument types carry
# this digest, so that a change to any file of the engine compiles it afresh.
SOURCES_DIGEST = hashlib.sha256(
    b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py")))
).hexdigest()[:16]


class _FirstUse(event.Listener):
    """Explains the wait, once, when a kernel is not yet on disk."""

    told = False

    def on_start(self, started: Any) -> None:
        if not self.told and started.data["dispatcher"].__module__.startswith(__package__):
            self.told = True
            logging.getLogger(__package__).warning(
                "Compiling the engine for this machine. This is done once, and can take a minute."
            )

    def on_end(self, _ended: Any) -> None:
        """Nothing more is said."""


event.register("numba:compile", _FirstUse())  # type: ignore[no-untyped-call]


_Cache: Any = FunctionCache


class _Stored(_Cache):  # type: ignore[misc]
    """numba's cache, which here loads a kernel without first setting up the whole compiler.

    That set-up would take a third of a short run's time. Of all that it provides, a compiled kernel
    needs only the allocator, so long as it hashes nothing.
    """

    def load_overload(self, signature: Any, context: Any) -> Any:
        """The kernel for these types, or None if it is not on disk."""
        cast(Any, rtsys).initialize(context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)


def kernel(function: Function) -> Function:
    """An entry point from Python: compiled on first use, kept on disk, and free of the GIL."""
    compiled = _compile(function, nogil=True)
    try:
        compiled._cache = _Stored(function)
    except RuntimeError:  # No folder can be written to, so each process compiles for itself.
        return cast(Function, compiled)
    load_or_compile = compiled.compile

    def in_turn(signature: Any) -> Any:
        """Processes that start together, such as workers, wait for the first one's result."""
        with Path(compiled.stats.cache_path, f"{function.__name__}.lock").open("w") as lock:
            if sys.platform != "win32":
                import fcntl

                fcntl.flock(lock, fcntl.LOCK_EX)
            return load_or_compile(signature)

    compiled.compile = in_turn
    return cast(Function, compiled)


def routine(function: Function) -> Function:
    """A part of a kernel that may allocate arrays."""
    return cast(Function, _compile_part(function))


def inlined(function: Function) -> Function:
    """A part of a kernel that allocates nothing, and so need not count references."""
    return cast(Function, _compile_part(function, _nrt=False, forceinline=True))


def apart(function: Function) -> Function:
    """Like `inlined`, for a large part that is called from several places."""
    return cast(Function, _compile_part(function, _nrt=False))


def spliced(function: Function) -> Function:
    """A part that is copied into its caller, as one must be that returns a record in a tuple."""
    return cast(Function, _compile(function, inline="always"))


def shared(function: Function) -> Function:
    """A formula that kernels apply to numbers, and Python to arrays."""
    register: Any = register_jitable
    return cast(Function, register(forceinline=True, _nrt=False, error_model="numpy")(function))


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


def in_threads(work: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """The result of `work` on each item, in order."""
    with ThreadPoolExecutor(thread_count()) as pool:
        return list(pool.map(work, items))
