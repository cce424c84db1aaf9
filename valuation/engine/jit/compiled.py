"""How the engine's inner loops are compiled (numba) and kept on disk."""

import hashlib
import logging
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from filelock import FileLock
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

_ENGINE = "valuation.engine"
#: A cache may be shared, so whoever can write to its folder may take its locks.
_ANY_USER = 0o666
_compile: Any = partial(numba.njit, error_model="numpy", fastmath={"contract"})


def _digest(function: Callable[..., Any]) -> str:
    """Of the folders that a kernel can be built from: its own, and those below it."""
    own = Path(function.__code__.co_filename).parent
    folders = (own, *(own.parent / name for name in ("contract", "inputs", "jit")))
    sources = (path.read_bytes() for folder in folders for path in sorted(folder.glob("*.py")))
    return hashlib.sha256(b"".join(sources)).hexdigest()[:16]


class _FirstUse(event.Listener):
    """Explains the wait, once, when a kernel is not yet on disk."""

    told, kept = False, True

    def on_start(self, started: Any) -> None:
        if not self.told and started.data["dispatcher"].__module__.startswith(_ENGINE):
            self.told = True
            logging.getLogger(_ENGINE).warning(
                "Compiling the part of the engine that this job needs, for this machine. %s",
                "`valuation compile` does all of it, once."
                if self.kept
                else "No folder can keep it, so every command will do this again. "
                "Set NUMBA_CACHE_DIR to a folder that you can write to.",
            )

    def on_end(self, _ended: Any) -> None:
        """Nothing more is said."""


event.register("numba:compile", _FirstUse())  # type: ignore[no-untyped-call]


def kernel(function: Function) -> Function:
    """An entry point from Python: compiled on first use, kept on disk, and free of the GIL."""
    # numba's cache notices a change only in the kernel's own file, but it goes by this name.
    function.__qualname__ += f"_{_digest(function)}"
    try:
        compiled = _compile(function, nogil=True, cache=True, no_cfunc_wrapper=True)
    except RuntimeError:  # No folder can be written to, so each process compiles for itself.
        _FirstUse.kept = False
        return cast(Function, _compile(function, nogil=True, no_cfunc_wrapper=True))
    load_or_compile = compiled.compile

    def in_turn(signature: Any) -> Any:
        """Processes that start together, such as workers, wait for the first one's result."""
        with FileLock(Path(compiled.stats.cache_path, f"{function.__name__}.lock"), mode=_ANY_USER):
            return load_or_compile(signature)

    compiled.compile = in_turn
    return cast(Function, compiled)


def _compile_part(function: Function, **options: bool) -> Function:
    compiled = _compile(function, no_cpython_wrapper=True, no_cfunc_wrapper=True, **options)
    for_call, general = compiled.get_call_template, cast(Any, numba.types.unliteral)
    # Otherwise numba compiles a part again for each constant that it is called with.
    compiled.get_call_template = lambda args, named: for_call(tuple(map(general, args)), named)
    return cast(Function, compiled)


def routine(function: Function) -> Function:
    """A part of a kernel that may allocate arrays."""
    return _compile_part(function)


def part(function: Function) -> Function:
    """A part of a kernel that allocates nothing, and so need not count references."""
    return _compile_part(function, _nrt=False)


def inlined(function: Function) -> Function:
    """A small `part`, which is copied into its callers."""
    return _compile_part(function, _nrt=False, forceinline=True)
