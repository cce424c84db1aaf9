"""A step of a close as a Prefect task.

A task is given no arguments and keeps no result, so Prefect stores neither frames nor passwords.
"""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

from prefect import State, get_run_logger, task
from prefect.cache_policies import NO_CACHE

from valuation.close.steps import is_passing
from valuation.errors import InputError
from valuation.store.failures import DatabaseError

Result = TypeVar("Result")


@dataclass(frozen=True)
class Tasks:
    """A `Step` that tries again after a passing fault, and never after bad input."""

    retries: int = 2
    retry_seconds: float = 5

    def __call__(self, name: str, work: Callable[[], Result]) -> Result:
        @task(
            name=name,
            # Prefect would take braces in a plain name for fields.
            task_run_name=lambda: name,
            retries=self.retries,
            retry_delay_seconds=self.retry_seconds,
            retry_condition_fn=_may_pass,
            cache_policy=NO_CACHE,
            persist_result=False,
        )
        def step() -> Result:
            return work()

        return step()


def log_progress(done: int, total: int) -> None:
    """A `Progress` that writes to the flow's log."""
    get_run_logger().info(f"Done {done:,} of {total:,} policies")


def _may_pass(_task: object, _run: object, state: State[Any]) -> bool:
    return is_passing(state.data)


def _unless_explained(record: logging.LogRecord) -> bool:
    """Leave out the traceback of an error that says it all. The run's last line quotes it."""
    error = record.exc_info[1] if record.exc_info else None
    return not isinstance(error, InputError | DatabaseError | OSError)


for _logger in ("prefect.flow_runs", "prefect.task_runs"):
    logging.getLogger(_logger).addFilter(_unless_explained)
