"""What the benchmarks are asked for, and the Markdown that they print."""

import os
import platform
import sqlite3
import subprocess
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

from benchmarks.timing import Measured
from valuation.engine.jit.threads import thread_count

MILLION = 1_000_000


@dataclass(frozen=True)
class Settings:
    """`peers` is the Python of the peers' environment. `scale` multiplies the policies.

    Any `books` take the place of each section's own.
    """

    peers: str
    scale: float
    repeats: int
    books: tuple[str, ...] = ()

    @property
    def few_repeats(self) -> int:
        """For the cases that take long."""
        return min(self.repeats, 3)

    @property
    def judged(self) -> bool:
        """The targets are for each section's own books, at their full size."""
        return self.scale >= 1 and not self.books

    def books_or(self, *usual: str) -> tuple[str, ...]:
        """The books asked for, or else a section's own."""
        return self.books or usual

    def size(self, policies: int, least: int = 20) -> int:
        """A count of policies at this scale."""
        return max(round(policies * self.scale), least)


@dataclass(frozen=True)
class Row:
    """A line of a table. `met` is None where there is no target."""

    measure: str
    figure: str
    target: str = ""
    met: bool | None = None


def at_most(measure: str, figure: float, limit: float, unit: str) -> Row:
    """A figure that must not pass `limit`."""
    return Row(measure, f"{short(figure)} {unit}", f"at most {limit:,} {unit}", figure <= limit)


def at_least(measure: str, figure: float, limit: float, unit: str) -> Row:
    """A figure that must reach `limit`."""
    return Row(measure, f"{short(figure)} {unit}", f"at least {limit:,} {unit}", figure >= limit)


def speed(measure: str, policies: int, measured: Measured) -> Row:
    """The time, speed and peak memory of a case."""
    seconds, rate = short(measured.seconds), short(policies / measured.seconds)
    figure = f"{seconds} s; {rate} a second; {measured.megabytes:,.0f} MB"
    return Row(f"{measure}, {policies:,} policies", figure)


def short(figure: float) -> str:
    """Three significant digits, with no exponent."""
    return f"{float(f'{figure:.3g}'):,.10g}"


def table(rows: Iterable[Row], judged: bool) -> Iterator[str]:
    """The lines of a table, each as soon as it is measured."""
    yield "| Measure | Figure | Target | Result |\n|---|---|---|---|"
    for row in rows:
        verdict = ("met" if row.met else "**missed**") if judged else "not judged"
        yield f"| {row.measure} | {row.figure} | {row.target} | {row.target and verdict} |"


def conditions(settings: Settings) -> str:
    """The hardware, the versions and how figures are taken."""
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 1e9
    packages = ("ltc-valuation", "numpy", "numba", "polars", "psycopg", "distributed")
    return (
        f"- {_processor()}, {os.cpu_count()} cores, {memory:.0f} GB, {platform.system()}. "
        f"The load average at the start is {os.getloadavg()[0]:.1f}.\n"
        f"- Python {platform.python_version()}, SQLite {sqlite3.sqlite_version}, "
        f"{', '.join(f'{name} {version(name)}' for name in packages)}.\n"
        f"- Scale {settings.scale:g}; medians of {settings.repeats}, unless marked as once. Set-up "
        "is included; imports and compilation are not. MB is the process's peak memory.\n"
        "- The sides of each ratio are timed in turn, round by round.\n"
        f"- Threads: {thread_count()} for the engine unless marked, and 1 for each peer."
    )


def peer_version(settings: Settings, package: str) -> str:
    """The version of a package in the peers' environment."""
    script = f"from importlib.metadata import version; print(version('{package}'))"
    return subprocess.check_output([settings.peers, "-c", script], text=True).strip()


def _processor() -> str:
    details = Path("/proc/cpuinfo")
    lines = details.read_text().splitlines() if details.exists() else []
    names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return next(names, platform.machine())
