"""The sections that use a database. They share their files, loads and PostgreSQL server."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import psycopg

from benchmarks.books import NAME, policy_frame
from benchmarks.database_cases import WARM_UP, stock, store_runs
from benchmarks.job import DATE
from benchmarks.report import MILLION, Row, Settings, at_least, at_most, short, speed
from benchmarks.timing import Measured, Side, in_turn, measure
from tests.databases import PostgresServer, server_programs

SQLITE, POSTGRES = ENGINES = ("SQLite", "PostgreSQL")
FILE_CHUNK_ROWS = 250_000
WARM_UP_POLICIES = 20
STORED_RUNS = 20

#: Closing it stops the server and removes every file.
scratch = ExitStack()


@dataclass(frozen=True)
class Loaded:
    """A database of plain policies, and what loading them took."""

    url: str
    measured: Measured


def intake(settings: Settings) -> Iterator[Row]:
    """Loading a CSV file"""
    for engine in ENGINES:
        loaded = _loaded(settings, engine, MILLION).measured
        yield speed(engine, settings.size(MILLION), loaded)
        yield at_most(f"{engine}: time", loaded.seconds, 30, "s")
    loaded = _loaded(settings, SQLITE, 10 * MILLION).measured
    yield speed(f"{SQLITE}, once", settings.size(10 * MILLION), loaded)
    yield at_most("The larger file: peak memory", loaded.megabytes, 2_000, "MB")


def database(settings: Settings) -> Iterator[Row]:
    """Database to database"""
    with psycopg.connect(_server().url("postgres")) as connection:
        release = connection.info.parameter_status("server_version")
    yield Row("The PostgreSQL server", f"{release}, on this machine, with `fsync` off")
    count = settings.size(MILLION)
    for engine in ENGINES:
        url = _loaded(settings, engine, MILLION).url
        driver = Side("bare_driver:read_and_write", (url, count))
        bare, run = in_turn(settings.repeats, driver, _run(settings, engine, MILLION))
        yield speed(f"{engine}, bare driver", count, bare)
        yield speed(f"{engine}, run", count, run)
        yield at_most(f"{engine}: run over bare driver", run.seconds / bare.seconds, 2, "times")


def scale(settings: Settings) -> Iterator[Row]:
    """Ten times the policies, on SQLite, with at most 3 repeats"""
    runs = [_run(settings, SQLITE, count) for count in (MILLION, 10 * MILLION)]
    small, large = in_turn(settings.few_repeats, *runs)
    yield speed("Run", settings.size(MILLION), small)
    yield speed("Run", settings.size(10 * MILLION), large)
    yield at_most(
        "The larger run: time over the smaller", large.seconds / small.seconds, 11, "times"
    )
    yield at_most("The larger run: peak memory", large.megabytes, 1_500, "MB")


def workers(settings: Settings) -> Iterator[Row]:
    """Dask workers on PostgreSQL, with rates by claim duration"""
    url, count = _new_database(POSTGRES, "rates by duration"), settings.size(20_000)
    stock(url, "rates by duration", count)
    sides = [Side("database_cases:run_on_new_workers", (url, number)) for number in (1, 2)]
    one, two = (run.seconds for run in in_turn(settings.few_repeats, *sides))
    name = f"{count:,} policies, start-up included, at most 3 repeats"
    yield Row(name, f"one worker {short(one)} s; two {short(two)} s")
    yield at_least("Speed of two over one", one / two, 1.6, "times")


def startup(settings: Settings) -> Iterator[Row]:
    """Whole commands, imports included"""
    url = _new_database(SQLITE, "plain")
    stock(url, "plain", 1_000)
    run = ["run", "--date", str(DATE), "--basis", NAME, "--db", url, "--no-flow"]
    for name, arguments, limit in (
        ("`valuation run` on 1,000 policies", run, 2),
        ("`valuation --help`", ["--help"], 0.5),
    ):
        seconds = measure("database_cases:command", settings.repeats, *arguments).seconds
        yield at_most(name, seconds, limit, "s")


def bi(settings: Settings) -> Iterator[Row]:
    """Summary totals: all of `bi_runs`, `bi_totals` and `bi_official_totals`"""
    for engine in ENGINES:
        url = _loaded(settings, engine, MILLION).url
        store_runs(url, STORED_RUNS)
        name = f"{engine}, once, with {STORED_RUNS} runs of {settings.size(MILLION):,} policies"
        yield at_most(name, measure("database_cases:summaries", 1, url).seconds, 1, "s")


def _run(settings: Settings, engine: str, policies: int) -> Side:
    return Side("database_cases:run", (_loaded(settings, engine, policies).url,))


@cache
def _loaded(settings: Settings, engine: str, policies: int) -> Loaded:
    """Each repeat takes a new database, since a file that is already stored is not stored again."""
    path = str(_policy_file(settings.size(policies)))
    repeats = 1 if policies > MILLION else settings.repeats
    urls = [_new_database(engine, "plain") for _ in range(repeats)]
    loads = [measure("database_cases:load", 1, url, path) for url in urls]
    largest = max(loads, key=lambda load: load.megabytes)
    return Loaded(urls[0], replace(largest, seconds=median(load.seconds for load in loads)))


@cache
def _policy_file(count: int) -> Path:
    path = _new_folder() / "policies.csv"
    with path.open("wb") as file:
        for first in range(0, count, FILE_CHUNK_ROWS):
            chunk = policy_frame(min(FILE_CHUNK_ROWS, count - first), first)
            chunk.write_csv(file, include_header=first == 0)
    return path


def _new_database(engine: str, book: str) -> str:
    """One that holds a book's basis and product, and a few policies to warm up on."""
    url = _server().new_database() if engine == POSTGRES else str(_new_folder() / "valuation.db")
    stock(url, book, WARM_UP_POLICIES, WARM_UP)
    return url


@cache
def _server() -> PostgresServer:
    programs = server_programs()
    if programs is None:
        sys.exit("This section needs PostgreSQL's server programs (initdb, pg_ctl). Install them.")
    server = PostgresServer(programs, _new_folder())
    server.start()
    scratch.callback(server.stop)
    return server


def _new_folder() -> Path:
    return Path(scratch.enter_context(TemporaryDirectory(prefix="valuation-bench-")))
