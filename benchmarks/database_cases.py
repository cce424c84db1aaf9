"""The work that is timed against a database, and what stocks one for it."""

import shutil
import subprocess
import sysconfig
from functools import partial
from pathlib import Path

from benchmarks.books import BOOKS, NAME
from benchmarks.job import DATE
from benchmarks.timing import Case
from valuation.close.loading import load_policy_file
from valuation.close.valuing import RunRequest, run_valuation
from valuation.close.workers import Workers, run_on
from valuation.model.snapshot import Controls, Extract
from valuation.store.bases import save_basis
from valuation.store.database import open_database
from valuation.store.products import save_product
from valuation.store.runs import runs_at
from valuation.store.signoff import approve_run
from valuation.store.snapshots import save_snapshot
from valuation.store.views import read_view

REQUEST = RunRequest(DATE, NAME)
WARM_UP = RunRequest(DATE, NAME, portfolio="warm-up")


def stock(url: str, book: str, count: int, request: RunRequest = REQUEST) -> None:
    """Store a book's basis, product and policies."""
    stored = BOOKS[book](count)
    extract = Extract(NAME, stored.policies.iter_slices, controls=Controls(count, count))
    with open_database(url) as database:
        save_basis(database, stored.basis)
        save_product(database, stored.products[NAME])
        save_snapshot(database, extract, DATE, request.portfolio)


def store_runs(url: str, count: int) -> None:
    """Run until `count` runs are stored, and approve the last."""
    stored_runs = partial(runs_at, portfolio=REQUEST.portfolio, date=DATE, purpose=REQUEST.purpose)
    with open_database(url) as database:
        while len(runs := stored_runs(database)) < count:
            run_valuation(database, REQUEST)
        approve_run(database, runs[-1].id, "benchmark")


def load(url: str, path: str) -> Case:
    """Read, check and store a policy file."""
    with open_database(url) as database:
        yield partial(load_policy_file, database, Path(path), date=DATE)


def run(url: str) -> Case:
    """A run, from the stored policies to the stored results."""
    with open_database(url) as database:
        run_valuation(database, WARM_UP)
        yield partial(run_valuation, database, REQUEST)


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


def command(*arguments: str) -> Case:
    """A whole `valuation` command, from the start of Python to its exit."""
    program = shutil.which("valuation", path=sysconfig.get_path("scripts")) or "valuation"
    call = partial(subprocess.run, [program, *arguments], stdout=subprocess.DEVNULL, check=True)
    call()
    yield call
