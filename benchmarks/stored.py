"""The sections that time work against a database."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from statistics import median

import psycopg

from benchmarks.books import NAME
from benchmarks.databases import (
    ENGINES,
    EXITS,
    NEXT_QUARTER,
    POLICIES,
    POSTGRES,
    REQUEST,
    SQLITE,
    approved,
    copy_of,
    new_database,
    policy_file,
    server,
    simulate_quarter,
    stocked,
)
from benchmarks.report import MILLION, Row, Settings, at_least, at_most, short, speed
from benchmarks.timing import Side, in_turn, measure
from valuation import load_policies
from valuation.close.valuing import run_valuation
from valuation.store.database import open_database
from valuation.store.signoff import approve_run

STORED_RUNS = 20
CLOSE_FILE = f"""
[policies]
file = "policies-{{date}}.csv"
exits = "exits-{{date}}.csv"

[[valuation]]
basis = "{NAME}"
runoff = "year"
scenarios = "solvency2"
movement = true
experience = true
report = ["report-{{date}}.xlsx", "report-{{date}}.html"]
"""


def analyses(settings: Settings) -> Iterator[Row]:
    """`movement`, `experience` and `risk` against `run`, on SQLite"""
    count, few = settings.size(300_000), settings.size(30_000)
    for book in settings.books_or("market"):
        url = approved(book, count)
        folder = simulate_quarter(url, count)
        with open_database(url) as database:
            load_policies(database, folder / POLICIES, NEXT_QUARTER)
            run_valuation(database, replace(REQUEST, date=NEXT_QUARTER))
        between = url, str(folder / EXITS)
        sides = {
            "run": (count, (stocked(SQLITE, book, count),)),
            "movement": (count, between),
            "experience": (count, between),
            "risk": (few, (approved(book, few),)),
        }
        cases = (Side(f"database_cases:{name}", given) for name, (_, given) in sides.items())
        taken = dict(zip(sides, in_turn(settings.repeats, *cases), strict=True))
        yield Row("`risk` shares no work among policies", f"so it is timed on only {few:,}")
        for name, (policies, _) in sides.items():
            yield speed(f"{book}: `{name}`", policies, taken[name])
            times = taken[name].seconds / policies / (taken["run"].seconds / count)
            if name != "run":
                yield at_most(f"{book}: `{name}` over `run`, for each policy", times, 4, "times")


def close(settings: Settings) -> Iterator[Row]:
    """A whole close on SQLite, with at most 3 repeats; its steps are those of the last"""
    count, repeats = settings.size(MILLION), settings.few_repeats
    for book in settings.books_or("realistic"):
        url = approved(book, count)
        path = simulate_quarter(url, count) / "close.toml"
        path.write_text(CLOSE_FILE)
        whole = Side("database_cases:close", (str(path), *(copy_of(url) for _ in range(repeats))))
        bare, closed = in_turn(repeats, Side("bare_driver:read_and_write", (url, count)), whole)
        yield speed(f"{book}: bare driver", count, bare)
        yield speed(f"{book}: close", count, closed)
        for step, seconds in closed.figures.items():
            yield Row(f"{book}: {step}", f"{short(seconds)} s")
        yield at_most(f"{book}: close over bare driver", closed.seconds / bare.seconds, 50, "times")


def intake(settings: Settings) -> Iterator[Row]:
    """Loading a CSV file"""
    count = settings.size(MILLION)
    for book, engine in product(settings.books_or("plain"), ENGINES):
        # A file that is already stored is not stored again, so each repeat takes a new database.
        loads = [
            measure("database_cases:load", 1, new_database(engine, book), policy_file(book, count))
            for _ in range(settings.repeats)
        ]
        seconds = median(load.seconds for load in loads)
        largest = max(loads, key=lambda load: load.megabytes)
        yield speed(f"{book}, {engine}", count, replace(largest, seconds=seconds))
        yield at_most(f"{book}, {engine}: time", seconds, 30, "s")


def database(settings: Settings) -> Iterator[Row]:
    """A run, database to database"""
    with psycopg.connect(server().url("postgres")) as connection:
        release = connection.info.parameter_status("server_version")
    yield Row("The PostgreSQL server", f"{release}, on this machine, with `fsync` off")
    count = settings.size(MILLION)
    for book, engine in product(settings.books_or("plain"), ENGINES):
        url, name = stocked(engine, book, count), f"{book}, {engine}"
        driver = Side("bare_driver:read_and_write", (url, count))
        bare, run = in_turn(settings.repeats, driver, Side("database_cases:run", (url,)))
        yield speed(f"{name}: bare driver", count, bare)
        yield speed(f"{name}: run", count, run)
        yield at_most(f"{name}: run over bare driver", run.seconds / bare.seconds, 2, "times")


def workers(settings: Settings) -> Iterator[Row]:
    """A run on Dask workers and PostgreSQL, start-up included, with at most 3 repeats"""
    count = settings.size(MILLION)
    for book in settings.books_or("realistic"):
        url = stocked(POSTGRES, book, count)
        sides = [Side("database_cases:run_on_new_workers", (url, number)) for number in (1, 2)]
        one, two = (run.seconds for run in in_turn(settings.few_repeats, *sides))
        yield Row(f"{book}, {count:,} policies", f"one worker {short(one)} s; two {short(two)} s")
        yield at_least(f"{book}: speed of two over one", one / two, 1.6, "times")


def bi(settings: Settings) -> Iterator[Row]:
    """Summary totals: all of `bi_runs`, `bi_totals` and `bi_official_totals`"""
    count = settings.size(MILLION)
    for book, engine in product(settings.books_or("plain"), ENGINES):
        url = stocked(engine, book, count)
        with open_database(url) as opened:
            runs = [run_valuation(opened, REQUEST) for _ in range(STORED_RUNS)]
            approve_run(opened, runs[-1].id, "benchmark")
        name = f"{book}, {engine}, once, with {STORED_RUNS} runs of {count:,} policies"
        yield at_most(name, measure("database_cases:summaries", 1, url).seconds, 1, "s")
