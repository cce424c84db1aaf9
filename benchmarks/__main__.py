"""Measures ltc-valuation against its peers and its targets, and prints Markdown tables."""

import argparse
import shutil
import signal
import sys
import time
from fnmatch import fnmatchcase
from pathlib import Path

from benchmarks import commands, in_memory, provisions, stored
from benchmarks.books import BOOKS
from benchmarks.databases import scratch
from benchmarks.report import Settings, conditions, table
from valuation.engine.precompile import compile_engine

SECTIONS = {
    section.__name__: section
    for section in (
        *(in_memory.valuation, in_memory.runoff, stored.analyses, stored.close, commands.memory),
        *(commands.first, in_memory.scipy, in_memory.cores, stored.intake, stored.database),
        *(stored.workers, commands.startup, stored.bi, provisions.provision),
    )
}
WITH_PEERS = {"valuation", "runoff", "scipy"}


def _arguments() -> tuple[list[str], Settings]:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}; default: all")
    parser.add_argument("--peers", default=".tools/peers/bin/python", help="the peers' Python")
    parser.add_argument("--scale", type=float, default=1, help="a factor on the policies")
    parser.add_argument("--repeats", type=int, default=5, help="how many times to take a median of")
    parser.add_argument(
        "--books",
        nargs="+",
        default=[],
        metavar="NAME",
        help=f"in place of each section's own; * and ? match any text. Of: {', '.join(BOOKS)}",
    )
    given = parser.parse_args()
    names = given.sections or list(SECTIONS)
    if unknown := set(names) - set(SECTIONS):
        parser.error(f"no section is called {min(unknown)}: choose from {', '.join(SECTIONS)}")
    if not (given.scale > 0 and given.repeats > 0):
        parser.error("--scale and --repeats must be above 0")
    books = []
    for pattern in given.books:
        matches = [name for name in BOOKS if fnmatchcase(name, pattern)]
        books += matches or parser.error(f"no book is called {pattern}: --help lists them")
    peers = shutil.which(given.peers)
    if peers is None and WITH_PEERS.intersection(names):
        parser.error(f"there is no Python at {given.peers}: `make bench` installs the peers")
    python = str(Path(peers or given.peers).absolute())
    return names, Settings(python, given.scale, given.repeats, tuple(dict.fromkeys(books)))


def main() -> None:
    """A missed target is reported. Only a failed case, or totals that disagree, is an error."""
    names, settings = _arguments()
    # So that the server is stopped and the files removed, as they are after Ctrl-C.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    print(conditions(settings))
    compile_engine()  # Here, to keep the compiler out of the usual cases' peak memory.
    with scratch:
        for name in names:
            start = time.monotonic()
            print(f"\n## {SECTIONS[name].__doc__}\n")
            for line in table(SECTIONS[name](settings), judged=settings.judged):
                print(line, flush=True)
            print(f"\nSection `{name}` took {time.monotonic() - start:.0f} s.")


if __name__ == "__main__":
    main()
