"""The sections that need no database: the engine against its peers, and the analyses."""

import sys
from collections.abc import Iterator
from functools import cache, partial

from benchmarks.report import MILLION, Row, Settings, at_least, at_most, peer_version, short, speed
from benchmarks.timing import Measured, measure

BATCH_SIZES = (4_000, 8_000, 16_000, 32_000)
# A peer's small matrices gain nothing from threads, and can lose much.
ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "POLARS_MAX_THREADS", "VALUATION_THREADS"), "1")
# On totals. A monthly grid misses this policy by policy, but its errors cancel over thousands.
TOLERANCE = 0.0005
# The name, the book, its policies and the target, as a multiple of heavylight's plain speed.
AGAINST_HEAVYLIGHT = (
    ("Plain", "plain", MILLION, 100),
    ("Yield curve and generational table", "generational", MILLION, 50),
    ("Market-style", "market", MILLION, 20),
    ("Market-style on the yield curve", "market_on_curve", MILLION, None),
    ("With end dates and lapses", "with_terms", MILLION, None),
    ("Annual time", "annual", MILLION, None),
    ("Rates by claim duration", "by_duration", 1_000, None),
)


def memory(settings: Settings) -> Iterator[Row]:
    """Valuation in memory"""
    on_peer = partial(measure, python=settings.peers, environment=ONE_THREAD)
    count = settings.size(96_000, least=BATCH_SIZES[0])

    def heavylight(repeats: int, batch: int) -> Measured:
        return on_peer("peers.heavylight_job:valuation", repeats, count, batch)

    batches = [batch for batch in BATCH_SIZES if batch <= count]
    best = min(batches, key=lambda batch: heavylight(1, batch).seconds)
    peer = heavylight(settings.repeats, best)
    yield _agreement("heavylight", count, peer)
    name = f"heavylight {peer_version(settings, 'heavylight')}, best in batches of {best:,}"
    yield speed(name, count, peer)
    peer_speed = count / peer.seconds

    count = settings.size(48, least=4)
    peer = on_peer("peers.scipy_job:valuation", settings.repeats, count)
    yield _agreement("SciPy", count, peer)
    yield speed(f"SciPy {peer_version(settings, 'scipy')} loop", count, peer)

    for name, book, policies, target in AGAINST_HEAVYLIGHT:
        count = settings.size(policies)
        valued = _valuation(settings.repeats, book, count)
        yield speed(name, count, valued)
        name, times = f"{name}: against heavylight's plain job", count / valued.seconds / peer_speed
        yield (
            at_least(name, times, target, "times") if target else Row(name, f"{short(times)} times")
        )

    count = settings.size(MILLION)
    alone = measure(
        "engine_cases:valuation", settings.repeats, "plain", count, environment=ONE_THREAD
    )
    yield speed("Plain, on one thread", count, alone)
    plain, varied = (_valuation(settings.repeats, book, count) for book in ("plain", "varied"))
    yield speed("Varied book", count, varied)
    yield at_most("Varied book: time over the plain", varied.seconds / plain.seconds, 5, "times")


def analyses(settings: Settings) -> Iterator[Row]:
    """Analyses in memory"""
    for name, case, book, policies, target in (
        ("Yearly run-off", "yearly_run_off", "plain", MILLION, 3),
        ("Sixteen scenarios", "sixteen_scenarios", "plain", MILLION, 16),
        ("Yearly run-off with end dates and lapses", "yearly_run_off", "with_terms", MILLION, None),
        (
            "Yearly run-off on a curve and by generation",
            "yearly_run_off",
            "generational",
            MILLION,
            None,
        ),
        ("Monthly run-off", "monthly_run_off", "plain", MILLION, None),
        ("Market-style yearly run-off", "yearly_run_off", "market", 50_000, None),
        ("Yearly run-off in annual time", "yearly_run_off", "annual", 200_000, None),
    ):
        count = settings.size(policies)
        analysed = measure(f"engine_cases:{case}", settings.repeats, book, count)
        yield speed(name, count, analysed)
        valued = _valuation(settings.repeats, book, count)
        name = f"{name}: time over the valuation's {short(valued.seconds)} s"
        times = analysed.seconds / valued.seconds
        yield (
            at_most(name, times, target, "times") if target else Row(name, f"{short(times)} times")
        )


@cache
def _valuation(repeats: int, book: str, count: int) -> Measured:
    return measure("engine_cases:valuation", repeats, book, count)


def _agreement(name: str, count: int, peer: Measured) -> Row:
    """Stop unless the totals of benefits and of premiums each agree, on the same policies."""
    ours = _valuation(1, "plain", count).totals
    gaps = [abs(theirs / our - 1) for theirs, our in zip(peer.totals, ours, strict=True)]
    if not all(gap <= TOLERANCE for gap in gaps):
        sys.exit(f"{name} finds {peer.totals} and the engine {ours}: over {TOLERANCE:.2%} apart.")
    figure = f"benefits {gaps[0]:.5%}; premiums {gaps[1]:.5%}"
    return Row(f"Totals: {name} against the engine", figure, f"within {TOLERANCE:.2%}", True)
