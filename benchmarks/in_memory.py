"""The sections that need no database: the engine against its peers, and the analyses."""

import sys
from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial

from benchmarks.books import BOOKS, LADDER, RANDOM
from benchmarks.job import TOTALS
from benchmarks.report import MILLION, Row, Settings, at_least, at_most, peer_version, short, speed
from benchmarks.timing import Measured, Side, in_turn
from valuation.engine.dispatch import Method

POLICIES = MILLION // 2
#: A run-off shares no work among policies, so more would take longer and tell nothing new.
PROJECTED = 20_000
#: heavylight is given as many policies as the engine, up to enough for several of any batch.
PEER_POLICIES, BATCH_SIZES = 96_000, (4_000, 8_000, 16_000, 32_000)
#: Each book has a process of its own, so only this many take turns with the peer at once.
BOOKS_AT_ONCE = 5
# A peer's small matrices gain nothing from threads, and can lose much.
ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "POLARS_MAX_THREADS", "VALUATION_THREADS"), "1")
# On totals. A monthly grid misses this policy by policy, but its errors cancel over thousands.
TOLERANCE = 0.0005


def valuation(settings: Settings) -> Iterator[Row]:
    """Valuation in memory, one core each, against heavylight's plain job"""
    yield from _against_heavylight(settings, "valuation", POLICIES, slowest=3, plain=30)


def runoff(settings: Settings) -> Iterator[Row]:
    """Yearly run-off in memory, one core each, against heavylight's plain job"""
    yield from _against_heavylight(settings, "yearly_run_off", PROJECTED, slowest=1)


def scipy(settings: Settings) -> Iterator[Row]:
    """The plain job in SciPy, one policy at a time"""
    count = settings.size(48, least=4)
    (loop,) = in_turn(settings.repeats, _peer(settings, "scipy_job", count))
    yield _agreement("SciPy", count, loop)
    yield speed(f"SciPy {peer_version(settings, 'scipy')} loop", count, loop)


def cores(settings: Settings) -> Iterator[Row]:
    """Valuation and analyses in memory, on every core"""
    count, few = settings.size(POLICIES), settings.size(PROJECTED)
    for book in settings.books_or("plain", "realistic"):
        cases = {"valuation": count, "sixteen_scenarios": count, "monthly_run_off": few}
        sides = (_ours(case, book, size) for case, size in cases.items())
        valued, stressed, projected = in_turn(settings.repeats, *sides)
        yield speed(f"{book}: valuation", count, valued)
        yield speed(f"{book}: monthly run-off", few, projected)
        yield speed(f"{book}: sixteen scenarios", count, stressed)
        times = stressed.seconds / valued.seconds
        yield at_most(f"{book}: sixteen scenarios over the valuation", times, 16, "times")


def _against_heavylight(
    settings: Settings, case: str, policies: int, slowest: float, plain: float | None = None
) -> Iterator[Row]:
    """Each book's speed as a multiple of the peer's in the same rounds, and then the targets."""
    peer, agreement = _heavylight(settings)
    (peer_count, batch), count = peer.arguments, settings.size(policies)
    name = f"heavylight {peer_version(settings, 'heavylight')}, best in batches of {batch:,}"
    yield agreement
    books, times = settings.books_or(*BOOKS), {}
    for first in range(0, len(books), BOOKS_AT_ONCE):
        some = books[first : first + BOOKS_AT_ONCE]
        sides = (replace(_ours(case, book, count), environment=ONE_THREAD) for book in some)
        theirs, *ours = in_turn(settings.repeats, peer, *sides)
        yield speed(name, peer_count, theirs)
        for book, measured in zip(some, ours, strict=True):
            times[book] = count / measured.seconds / (peer_count / theirs.seconds)
            row, ratio = speed(book, count, measured), f"{short(times[book])} times"
            yield replace(row, figure="; ".join([ratio, row.figure, *_methods(measured)]))
    if rivals := [book for book in books if book in LADDER | RANDOM]:
        last = min(rivals, key=times.__getitem__)
        measure = f"The slowest of {len(rivals)} ladder and random books: {last}"
        yield at_least(measure, times[last], slowest, "times")
    if plain and "plain" in times:
        yield at_least("The plain book", times["plain"], plain, "times")


def _methods(measured: Measured) -> list[str]:
    """The share of the policies in force that took each method, if the case counts them."""
    counts = {method: count for method in Method if (count := measured.figures.get(method))}
    return [f"{count / sum(counts.values()):.3%} {method}" for method, count in counts.items()]


@cache
def _heavylight(settings: Settings) -> tuple[Side, Row]:
    """The peer at its best size of batch, and how well its totals agree with the engine's."""
    count = min(settings.size(POLICIES, least=BATCH_SIZES[0]), PEER_POLICIES)
    batched = partial(_peer, settings, "heavylight_job", count)
    sides = [batched(batch) for batch in BATCH_SIZES if batch <= count]
    tried = zip(sides, in_turn(settings.few_repeats, *sides), strict=True)
    best, measured = min(tried, key=lambda pair: pair[1].seconds)
    return best, _agreement("heavylight", count, measured)


def _peer(settings: Settings, module: str, *arguments: int) -> Side:
    return Side(f"peers.{module}:valuation", arguments, settings.peers, ONE_THREAD)


def _ours(case: str, book: str, count: int) -> Side:
    return Side(f"engine_cases:{case}", (book, count))


def _agreement(name: str, count: int, peer: Measured) -> Row:
    """Stop unless the totals of benefits and of premiums each agree, on the same policies."""
    ours = in_turn(1, _ours("valuation", "plain", count))[0].figures
    gaps = {total: abs(peer.figures[total] / ours[total] - 1) for total in TOTALS}
    if not all(gap <= TOLERANCE for gap in gaps.values()):
        sys.exit(f"{name} finds {peer.figures} and the engine {ours}: over {TOLERANCE:.2%} apart.")
    figure = "; ".join(f"{total} {gap:.5%}" for total, gap in gaps.items())
    return Row(f"Totals: {name} against the engine", figure, f"within {TOLERANCE:.2%}", True)
