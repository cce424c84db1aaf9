"""The work that is timed against a database."""

import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

from benchmarks.databases import NEXT_QUARTER, REQUEST, WARM_UP
from benchmarks.job import DATE
from benchmarks.timing import Case
from valuation import load_policies
from valuation.close.analysing_change import explain_movement
from valuation.close.explaining import run_risk
from valuation.close.period import close_period
from valuation.close.provisioning import provision_from_file
from valuation.close.steps import Result
from valuation.close.studying import compare_experience
from valuation.close.valuing import run_valuation
from valuation.close.workers import Workers, run_on
from valuation.engine.precompile import compile_engine
from valuation.intake.settings.close_file import read_close
from valuation.store.database import open_database
from valuation.store.views import read_view


def load(url: str, path: str) -> Case:
    """Read, check and store a policy file."""
    with open_database(url) as database:
        yield partial(load_policies, database, path, DATE)


def _on_database(work: Callable[..., object], url: str, *arguments: object) -> Case:
    compile_engine()  # This reads every kernel from disk.
    with open_database(url) as database:
        yield partial(work, database, *arguments)


def run(url: str) -> Case:
    """A run, from the stored policies to the stored results."""
    yield from _on_database(run_valuation, url, REQUEST)


def movement(url: str, exits: str) -> Case:
    """From run 1 to run 2."""
    yield from _on_database(explain_movement, url, 1, 2, Path(exits))


def experience(url: str, exits: str) -> Case:
    """From run 1 to run 2."""
    yield from _on_database(compare_experience, url, 1, 2, Path(exits))


def provision(url: str, rules: str) -> Case:
    """Of run 1, from the stored policies and results to the stored provision and journal."""
    yield from _on_database(provision_from_file, url, 1, Path(rules))


def risk(url: str) -> Case:
    """Of the whole of run 1."""
    yield from _on_database(run_risk, url, 1)


def close(path: str, *urls: str) -> Case:
    """The next quarter's close, with each step's seconds. Each repeat takes a new database."""
    compile_engine()
    unused, seconds = list(urls), {}

    def timed(name: str, work: Callable[[], Result]) -> Result:
        start, result = time.perf_counter(), work()
        seconds[name] = time.perf_counter() - start
        return result

    def whole() -> dict[str, float]:
        with open_database(unused.pop()) as database:
            close_period(database, read_close(Path(path)), NEXT_QUARTER, step=timed)
        return seconds

    yield whole


def run_on_new_workers(url: str, workers: int) -> Case:
    """A run that starts and stops its own workers."""
    with open_database(url) as database:
        run_on(Workers(workers), database, WARM_UP)
        yield partial(run_on, Workers(workers), database, REQUEST)


def summaries(url: str) -> Case:
    """Every row of the three summary views, with no warm-up."""
    views = ("bi_runs", "bi_totals", "bi_official_totals")
    with open_database(url) as database:
        yield lambda: tuple(read_view(database, view) for view in views)
