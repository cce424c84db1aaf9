"""What a function has to say besides its result: warnings, how it read a source, and progress."""

import inspect
import logging
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import takewhile
from traceback import walk_stack
from typing import NamedTuple

from valuation.model.warning_order import Earlier, in_order


def _warn(message: str) -> None:
    """Python's warning names the first line outside this package: the one that called it."""
    modules = (
        frame.f_globals.get("__name__", "") for frame, _ in walk_stack(inspect.currentframe())
    )
    ours = takewhile(lambda name: name.startswith(("valuation.", "contextlib")), modules)
    warnings.warn(message, stacklevel=len(list(ours)) + 1)


def _warn_in_order(messages: Iterable[str], earlier: Earlier | None, lead: str) -> None:
    for _, warning in in_order(messages, earlier):
        _warn(lead + warning if lead else warning)


class Listener(NamedTuple):
    """Who hears the notices: by default, Python's warnings and log, and nobody for progress.

    `begin` hears the name of each step of a close, and `progress` the policies done and in all.
    """

    warn: Callable[[str], None] = _warn
    warn_in_order: Callable[[Iterable[str], Earlier | None, str], None] = _warn_in_order
    tell: Callable[[str], None] = logging.getLogger("valuation").info
    begin: Callable[[str], None] = lambda step: None
    progress: Callable[[int, int], None] | None = None


_PROGRAM = Listener()
_listener = ContextVar("listener", default=_PROGRAM)


def listener() -> Listener:
    """Whoever is listening now."""
    return _listener.get()


def warn_of(messages: Iterable[str]) -> None:
    """Warn the caller of a public function."""
    for message in messages:
        listener().warn(message)


def warn_of_run(messages: Iterable[str], earlier: Earlier | None, lead: str = "") -> None:
    """Give a run's warnings: first those that an `earlier` run did not have."""
    listener().warn_in_order(messages, earlier, lead)


def log_decisions(decisions: Iterable[str]) -> None:
    """Say how a source was read."""
    for decision in decisions:
        listener().tell(decision)


@contextmanager
def sent_to(other: Listener) -> Iterator[None]:
    """Hand the notices to another listener, for the length of the block."""
    token = _listener.set(other)
    try:
        yield
    finally:
        _listener.reset(token)
