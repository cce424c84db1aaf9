"""The sections that need no database: the engine against its peers, and the analyses."""

import sys
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from benchmarks.report import MILLION, Row, Settings, at_least, at_most, peer_version, short, speed
from benchmarks.timing import Measured, Side, in_turn

BATCH_SIZES = (4_000, 8_000, 16_000, 32_000)
# A peer's small matrices gain nothing from threads, and can lose much.
ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "POLARS_MAX_THREADS", "VALUATION_THREADS"), "1")
# On totals. A monthly grid misses this policy by policy, but its errors cancel over thousands.
TOLERANCE = 0.0005
# The name, the book, its policies and the target, as a multiple of heavylight's plain speed.
AGAINST_HEAVYLIGHT = (
    ("Plain", "plain", MILLION, 100),
    ("Yield curve and generational table", "realistic", MILLION, 50),
    ("Market-style", "market", MILLION, 20),
    ("Market-style on the yield curve", "deferred period", MILLION, None),
    ("With end dates and lapses", "end date", MILLION, None),
    ("Annual time", "annual", MILLION, None),
    ("Rates by claim duration", "rates by duration", 1_000, None),
)


def memory(settings: Settings) -> Iterator[Row]:
    """Valuation in memory"""
    on_peer = partial(Side, python=settings.peers, environment=ONE_THREAD)
    count, few = settings.size(96_000, least=BATCH_SIZES[0]), settings.size(48, least=4)
    batches = [batch for batch in BATCH_SIZES if batch <= count]
    batched = [on_peer("peers.heavylight_job:valuation", (count, batch)) for batch in batches]
    tried = in_turn(settings.few_repeats, *batched)
    best = min(range(len(batches)), key=lambda number: tried[number].seconds)
    yield _agreement("heavylight", count, tried[best])
    (loop,) = in_turn(settings.repeats, on_peer("peers.scipy_job:valuation", (few,)))
    yield _agreement("SciPy", few, loop)
    yield speed(f"SciPy {peer_version(settings, 'scipy')} loop", few, loop)

    million = settings.size(MILLION)
    peer, alone, varied, *books = in_turn(
        settings.repeats,
        batched[best],
        replace(_valuation("plain", million), environment=ONE_THREAD),
        _valuation("varied", million),
        *(_valuation(book, settings.size(policies)) for _, book, policies, _ in AGAINST_HEAVYLIGHT),
    )
    name = f"heavylight {peer_version(settings, 'heavylight')}"
    yield speed(f"{name}, best in batches of {batches[best]:,}", count, peer)
    for (name, _, policies, target), valued in zip(AGAINST_HEAVYLIGHT, books, strict=True):
        yield speed(name, settings.size(policies), valued)
        times = settings.size(policies) / valued.seconds / (count / peer.seconds)
        name = f"{name}: against heavylight's plain job"
        yield (
            at_least(name, times, target, "times") if target else Row(name, f"{short(times)} times")
        )
    yield speed("Plain, on one thread", million, alone)
    yield speed("Varied book", million, varied)
    yield at_most("Varied book: time over the plain", varied.seconds / books[0].seconds, 5, "times")


def analyses(settings: Settings) -> Iterator[Row]:
    """Analyses in memory"""
    for name, case, book, policies, target in (
        ("Yearly run-off", "yearly_run_off", "plain", MILLION, 3),
        ("Sixteen scenarios", "sixteen_scenarios", "plain", MILLION, 16),
        ("Yearly run-off with end dates and lapses", "yearly_run_off", "end date", MILLION, None),
        (
            "Yearly run-off on a curve and by generation",
            "yearly_run_off",
            "realistic",
            MILLION,
            None,
        ),
        ("Monthly run-off", "monthly_run_off", "plain", MILLION, None),
        ("Market-style yearly run-off", "yearly_run_off", "market", 50_000, None),
        ("Yearly run-off in annual time", "yearly_run_off", "annual", 200_000, None),
    ):
        count = settings.size(policies)
        analysis = Side(f"engine_cases:{case}", (book, count))
        analysed, valued = in_turn(settings.repeats, analysis, _valuation(book, count))
        yield speed(name, count, analysed)
        name = f"{name}: time over the valuation's {short(valued.seconds)} s"
        times = analysed.seconds / valued.seconds
        yield (
            at_most(name, times, target, "times") if target else Row(name, f"{short(times)} times")
        )


def _valuation(book: str, count: int) -> Side:
    return Side("engine_cases:valuation", (book, count))


def _agreement(name: str, count: int, peer: Measured) -> Row:
    """Stop unless the totals of benefits and of premiums each agree, on the same policies."""
    ours = in_turn(1, _valuation("plain", count))[0].totals
    gaps = [abs(theirs / our - 1) for theirs, our in zip(peer.totals, ours, strict=True)]
    if not all(gap <= TOLERANCE for gap in gaps):
        sys.exit(f"{name} finds {peer.totals} and the engine {ours}: over {TOLERANCE:.2%} apart.")
    figure = f"benefits {gaps[0]:.5%}; premiums {gaps[1]:.5%}"
    return Row(f"Totals: {name} against the engine", figure, f"within {TOLERANCE:.2%}", True)
