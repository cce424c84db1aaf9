"""The sections that run whole commands, on SQLite: their memory, and how soon they start."""

from collections.abc import Iterator

from benchmarks.books import NAME, policy_frame
from benchmarks.databases import (
    EXITS,
    NEXT_QUARTER,
    POLICIES,
    SQLITE,
    new_database,
    new_folder,
    policy_file,
    stocked,
)
from benchmarks.job import DATE
from benchmarks.provisions import rules_file
from benchmarks.report import MILLION, Row, Settings, at_most, short
from benchmarks.timing import Measured, measure

SIZES = (300_000, 3 * MILLION)
#: Memory counts as flat if ten times the policies take at most this many times as much.
FLAT, MOST_MEGABYTES = 1.25, 1_000


def memory(settings: Settings) -> Iterator[Row]:
    """Peak memory of each command, once, with its time"""
    counts = [settings.size(size) for size in SIZES]
    for book in settings.books_or("plain"):
        yield Row(f"{book}: policies", f"{counts[0]:,}, and then {counts[1]:,}")
        for (name, small), (_, large) in zip(*(_a_close(book, n) for n in counts), strict=True):
            yield _growth(f"{book}: `{name}`", small, large)


def first(settings: Settings) -> Iterator[Row]:
    """The first `run` after an install, with compiling, and at most 3 repeats"""
    count = settings.size(10_000)
    for book in settings.books_or("plain", "realistic"):
        run = *_run(DATE), "--db", stocked(SQLITE, book, count)
        taken = measure("command_cases:first_command", settings.few_repeats, *run)
        yield at_most(f"{book}, {count:,} policies", taken.seconds, 20, "s")


def startup(settings: Settings) -> Iterator[Row]:
    """Small commands, imports included"""
    count = settings.size(1_000)
    for book in settings.books_or("plain"):
        url = stocked(SQLITE, book, count)
        taken = measure("command_cases:command", settings.repeats, *_run(DATE), "--db", url)
        yield at_most(f"{book}: `valuation run` on {count:,} policies", taken.seconds, 2, "s")
    taken = measure("command_cases:command", settings.repeats, "--help")
    yield at_most("`valuation --help`", taken.seconds, 0.5, "s")


def _a_close(book: str, count: int) -> Iterator[tuple[str, Measured]]:
    """The commands of two quarters, each measured as it is asked for."""
    url, folder, later = new_database(SQLITE, book), new_folder(), ("--date", NEXT_QUARTER)
    policies, exits, run = folder / POLICIES, ("--exits", folder / EXITS), ("--run", 1)
    generate = "policies", "generate", count, "--date", DATE, "-o", folder / "new.parquet"
    yield "policies generate", _once(url, *generate)
    yield "policies load", _once(url, "policies", "load", policy_file(book, count), "--date", DATE)
    yield "run", _once(url, *_run(DATE))
    simulate = "policies", "simulate", *run, *later, "-o", policies, *exits
    yield "policies simulate", _once(url, *simulate)
    _once(url, "policies", "load", policies, *later)
    _once(url, *_run(NEXT_QUARTER))
    for name, arguments in {
        "policies compare": later,
        "project": run,
        "stress": (*run, "--scenarios", "solvency2"),
        "duration": run,
        "risk": (*run, "--by-policy"),
        "movement": (1, 2, *exits),
        "experience": (1, 2, *exits),
        # After the analyses, which would otherwise follow the reinsurers' books too.
        "provision": (*run, "--rules", rules_file(book, count)),
        "journal": run,
        "backtest": (1, 2),
        "explain": (policy_frame(1)["policy_id"][0], *run),
        "report": (*run, "-o", folder / "report.xlsx"),
        "export": ("bi_reserves", *run, "-o", folder / "reserves.parquet"),
        "runs diff": (1, 2),
        "runs reproduce": (1,),
        "runs controls": (1, "--claims"),
        "runs approve": (1, "--by", "benchmark"),
    }.items():
        yield name, _once(url, *name.split(), *arguments)


def _run(date: object) -> tuple[str, ...]:
    return "run", "--date", str(date), "--basis", NAME, "--no-flow"


def _once(url: str, *arguments: object) -> Measured:
    return measure("command_cases:in_this_process", 1, *map(str, arguments), "--db", url)


def _growth(name: str, small: Measured, large: Measured) -> Row:
    figures = (f"{one.megabytes:,.0f} MB in {short(one.seconds)} s" for one in (small, large))
    return Row(
        name,
        ", and then ".join(figures),
        f"at most {MOST_MEGABYTES:,} MB, and {FLAT} times the first",
        large.megabytes <= min(MOST_MEGABYTES, FLAT * small.megabytes),
    )
