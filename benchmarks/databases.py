"""The files and databases that the sections share. None of this is timed."""

import shutil
import sys
from contextlib import ExitStack
from datetime import date
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.books import BOOKS, NAME
from benchmarks.job import DATE
from tests.databases import PostgresServer, server_programs
from valuation.close.simulating import write_simulation
from valuation.close.valuing import RunRequest, run_valuation
from valuation.model.snapshot import Controls, Extract
from valuation.reports.export import export_rows
from valuation.store.bases import save_basis
from valuation.store.database import open_database
from valuation.store.products import save_product
from valuation.store.signoff import approve_run
from valuation.store.snapshots import save_snapshot

SQLITE, POSTGRES = ENGINES = ("SQLite", "PostgreSQL")
NEXT_QUARTER = date(2027, 3, 31)
REQUEST = RunRequest(DATE, NAME)
WARM_UP = RunRequest(DATE, NAME, portfolio="warm-up")
WARM_UP_POLICIES = 20
NEW_BUSINESS_SHARE = 0.015
#: The files of the next quarter.
POLICIES, EXITS = f"policies-{NEXT_QUARTER}.csv", f"exits-{NEXT_QUARTER}.csv"

#: Closing it stops the server and removes every file.
scratch = ExitStack()


def new_folder() -> Path:
    """An empty one, which lasts as long as the benchmarks."""
    return Path(scratch.enter_context(TemporaryDirectory(prefix="valuation-bench-")))


def new_database(engine: str, book: str) -> str:
    """One that holds a book's basis and products, and a few policies to warm up on."""
    url = server().new_database() if engine == POSTGRES else str(new_folder() / "valuation.db")
    _stock(url, book, WARM_UP_POLICIES, WARM_UP)
    return url


def stocked(engine: str, book: str, count: int) -> str:
    """A new database that holds the book's policies too."""
    url = new_database(engine, book)
    _stock(url, book, count, REQUEST)
    return url


def approved(book: str, count: int) -> str:
    """A new SQLite database in which the book is valued and approved, as run 1."""
    url = stocked(SQLITE, book, count)
    with open_database(url) as database:
        approve_run(database, run_valuation(database, REQUEST).id, "benchmark")
    return url


def simulate_quarter(url: str, count: int) -> Path:
    """A folder with the `POLICIES` and `EXITS` of the quarter after run 1."""
    folder, sold = new_folder(), int(count * NEW_BUSINESS_SHARE)
    with open_database(url) as database:
        _, exits = write_simulation(database, 1, NEXT_QUARTER, 1, sold, folder / POLICIES)
    export_rows([exits], folder / EXITS)
    return folder


def copy_of(url: str) -> str:
    """Of a SQLite database that nothing has open."""
    return str(shutil.copy(url, new_folder()))


@cache
def policy_file(book: str, count: int) -> str:
    """A book's policies as CSV."""
    path = new_folder() / "policies.csv"
    BOOKS[book](count).policies.write_csv(path)
    return str(path)


@cache
def server() -> PostgresServer:
    """It starts when first needed."""
    programs = server_programs()
    if programs is None:
        sys.exit("This section needs PostgreSQL's server programs (initdb, pg_ctl). Install them.")
    started = PostgresServer(programs, new_folder())
    started.start()
    scratch.callback(started.stop)
    return started


def _stock(url: str, book: str, count: int, request: RunRequest) -> None:
    stored = BOOKS[book](count)
    extract = Extract(NAME, stored.policies.iter_slices, controls=Controls(count, count))
    with open_database(url) as database:
        save_basis(database, stored.basis)
        for product in stored.products.values():
            save_product(database, product)
        save_snapshot(database, extract, DATE, request.portfolio)
