"""The section that times a provision against a valuation, and weighs it against a run."""

from collections.abc import Iterator

import polars as pl

from benchmarks.books import BOOKS
from benchmarks.databases import SQLITE, approved, new_folder, stocked
from benchmarks.job import DATE
from benchmarks.report import MILLION, Row, Settings, at_most, speed
from benchmarks.timing import Side, in_turn

ONE_PENDING_IN = 500
RULES = """
pending.file = "pending.csv"
ibnr = {{ method = "delay", unreported = [[0.5, 0.4], [2, 0]] }}
handling.share = 0.03
adjustment = [{{ product = "{product}", amount = 1000, reason = "A benchmark" }}]
treaty = [
    {{ name = "surplus", retention = 12000, capacity = 36000, commission = 0.15 }},
    {{ name = "quota", share = 0.3, commission = 0.1 }},
]
"""


def provision(settings: Settings) -> Iterator[Row]:
    """A provision with two years of delay and two treaties, on SQLite, with at most 3 repeats"""
    count = settings.size(MILLION)
    for book in settings.books_or("plain", "market"):
        sides = (
            Side("engine_cases:valuation", (book, count)),
            Side("database_cases:run", (stocked(SQLITE, book, count),)),
            Side("database_cases:provision", (approved(book, count), rules_file(book, count))),
        )
        valued, run, booked = in_turn(settings.few_repeats, *sides)
        yield speed(f"{book}: valuation in memory", count, valued)
        yield speed(f"{book}: run", count, run)
        yield speed(f"{book}: provision", count, booked)
        times = booked.seconds / valued.seconds
        yield at_most(f"{book}: provision over valuation in memory", times, 20, "times")
        yield at_most(
            f"{book}: its memory over a run's", booked.megabytes / run.megabytes, 1, "times"
        )


def rules_file(book: str, count: int) -> str:
    """The `RULES`, beside pending claims on some of a book's lives."""
    folder, policies = new_folder(), BOOKS[book](count).policies
    lives = policies.filter(state="active").gather_every(ONE_PENDING_IN)
    began = pl.max_horizontal("issue_date", pl.lit(DATE).dt.offset_by("-2mo"))
    claims = lives.select("policy_id", claim_date=began, state=pl.lit("grade2"), acceptance=0.8)
    claims.write_csv(folder / "pending.csv")
    (folder / "rules.toml").write_text(RULES.format(product=policies["product"][0]))
    return str(folder / "rules.toml")
