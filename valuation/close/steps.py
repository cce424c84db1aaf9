"""How a step of a close is carried out: by a plain call, or by an orchestrator."""

import time
from collections.abc import Callable
from typing import Protocol, TypeVar

from valuation.store.failures import DatabaseError

Result = TypeVar("Result")


class Step(Protocol):
    """Does some named work, perhaps more than once, and gives its result."""

    def __call__(self, name: str, work: Callable[[], Result]) -> Result: ...


def directly(name: str, work: Callable[[], Result]) -> Result:
    """The `Step` that only calls."""
    return work()


def announced(step: Step, tell: Callable[[str], None]) -> Step:
    """The `Step` that first says what it is about to do, and how long the work has run."""
    began = time.monotonic()

    def announcing(name: str, work: Callable[[], Result]) -> Result:
        tell(f"{time.monotonic() - began:4.0f} s  {name}")
        return step(name, work)

    return announcing


def is_passing(error: object) -> bool:
    """Whether the work that raised this may succeed later, with nothing changed by the user."""
    if isinstance(error, DatabaseError):
        return error.passing
    return isinstance(error, ConnectionError | TimeoutError)
