"""What a function has to say besides its result: its warnings, and how it read a source."""

import logging
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import NamedTuple


class _Listener(NamedTuple):
    warn: Callable[[str], None]
    tell: Callable[[str], None]


# Three levels up from `warn_of` is the line that called the public function.
_PROGRAM = _Listener(partial(warnings.warn, stacklevel=3), logging.getLogger("valuation").info)
_listener = ContextVar("listener", default=_PROGRAM)


def warn_of(messages: Iterable[str]) -> None:
    """Warn the caller of a public function."""
    for message in messages:
        _listener.get().warn(message)


def log_decisions(decisions: Iterable[str]) -> None:
    """Say how a source was read."""
    for decision in decisions:
        _listener.get().tell(decision)


@contextmanager
def sent_to(warn: Callable[[str], None], tell: Callable[[str], None]) -> Iterator[None]:
    """Hand the notices to these functions, in place of Python's warnings and log."""
    token = _listener.set(_Listener(warn, tell))
    try:
        yield
    finally:
        _listener.reset(token)
