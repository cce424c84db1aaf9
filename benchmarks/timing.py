"""Times each case in a process of its own. The peers run this too, so it needs no package.

A case is a generator function. It prepares its inputs, runs once on a few policies so that imports
and compilation are over, and yields the work to time. The work may return figures by name.
"""

import json
import os
import resource
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, redirect_stdout
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from pkgutil import resolve_name
from statistics import median

Case = Iterator[Callable[[], object]]


@dataclass(frozen=True)
class Measured:
    """The median time, the process's peak memory, and the figures of the last repeat."""

    seconds: float
    megabytes: float
    figures: dict[str, float]


@dataclass(frozen=True)
class Side:
    """A case, named as `module:function` within this package, and how it is run."""

    case: str
    arguments: tuple[object, ...]
    python: str = sys.executable
    environment: Mapping[str, str] = field(default_factory=dict)


def measure(case: str, repeats: int, *arguments: object) -> Measured:
    """Time one case."""
    return in_turn(repeats, Side(case, arguments))[0]


def in_turn(repeats: int, *sides: Side) -> list[Measured]:
    """Time each side once in every round, so that a slow spell of the machine falls on them all."""
    with ExitStack() as stack:
        timers = [stack.enter_context(_timer(side)) for side in sides]
        rounds = [[timer() for timer in timers] for _ in range(repeats)]
    return [
        replace(taken[-1], seconds=median(one.seconds for one in taken))
        for taken in zip(*rounds, strict=True)
    ]


@contextmanager
def _timer(side: Side) -> Iterator[Callable[[], Measured]]:
    """Starts a side's process, which prepares, and then does its work once for each call."""
    failed = f"The case {side.case} failed."
    with subprocess.Popen(
        [side.python, "-m", __name__, json.dumps([side.case, side.arguments])],
        cwd=Path(__file__).parents[1],
        env={**os.environ, **side.environment},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    ) as process:

        def answer() -> str:
            return process.stdout.readline() or sys.exit(failed)

        def once() -> Measured:
            print(file=process.stdin, flush=True)
            return Measured(*json.loads(answer()))

        answer()
        yield once
    if process.returncode:
        sys.exit(failed)


def _peak_megabytes() -> float:
    if sys.platform == "darwin":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    # On Linux, getrusage would count the memory of the parent too.
    status = Path("/proc/self/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e6


def _time_case(case: str, arguments: list[object]) -> None:
    say = partial(print, file=sys.stdout, flush=True)
    prepared = contextmanager(resolve_name(f"benchmarks.{case}"))
    with redirect_stdout(sys.stderr), prepared(*arguments) as work:
        say("ready")
        for _ in sys.stdin:
            start = time.perf_counter()
            result = work()
            seconds = time.perf_counter() - start
            say(json.dumps([seconds, _peak_megabytes(), result if type(result) is dict else {}]))


if __name__ == "__main__":
    _time_case(*json.loads(sys.argv[1]))
