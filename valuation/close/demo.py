"""The demonstration: two consecutive quarters of a synthetic portfolio, closed from real files."""

import datetime
from dataclasses import dataclass
from functools import partial
from importlib.resources import as_file, files
from pathlib import Path

import polars as pl

from valuation.analysis.synthetic.portfolio import DEMO_PRODUCTS, generate_policies
from valuation.close.period import Closed, analyse_period, value_period
from valuation.close.period_provision import provide
from valuation.close.simulating import simulate_run
from valuation.close.steps import Step, directly
from valuation.intake.settings.close_file import CloseFile, read_close
from valuation.intake.settings.products import read_product
from valuation.store.database import Database
from valuation.store.products import load_product, product_names
from valuation.store.runs import Run

OPENING, CLOSING = datetime.date(2026, 9, 30), datetime.date(2026, 12, 31)
CLOSE_FILE = "close.toml"
SEED = 2026
NEW_BUSINESS_SHARE = 0.015
ONE_PENDING_IN = 400

_SHIPPED = files("valuation.close") / "data" / "demo"


@dataclass(frozen=True)
class Demo:
    """Both quarters are valued and provided for. The second is also analysed, and reported."""

    opening: Closed
    closing: Closed


def lay_out(folder: Path) -> CloseFile:
    """Copy the basis, the products and the close file to `folder`, sparing any that is there."""
    folder.mkdir(parents=True, exist_ok=True)
    for shipped in _SHIPPED.iterdir():
        if not (folder / shipped.name).exists():
            (folder / shipped.name).write_bytes(shipped.read_bytes())
    return read_close(folder / CLOSE_FILE)


def products_at_risk(database: Database, folder: Path) -> list[str]:
    """The user's own products that the demonstration's, of the same names, would supersede."""
    at_risk = []
    for name in sorted(set(DEMO_PRODUCTS) & set(product_names(database))):
        with as_file(_SHIPPED / f"{name}.toml") as shipped:
            ours = [
                read_product(path) for path in (shipped, folder / shipped.name) if path.exists()
            ]
        if load_product(database, name) not in ours:
            at_risk.append(name)
    return at_risk


def run_demo(database: Database, folder: Path, policies: int, step: Step = directly) -> Demo:
    """Close both quarters. No run is approved, so nothing synthetic becomes official."""
    close = lay_out(folder)
    step("generate synthetic policies", lambda: _generate(close, policies))
    opening = value_period(database, close, OPENING, step=step)[0]
    step("simulate the next quarter", lambda: _simulate(database, close, opening.run, policies))
    closing = value_period(database, close, CLOSING, step=step)[0]
    valuation = close.settings.valuation[0]
    if valuation.provision is not None:
        book = partial(provide, database, close, valuation, opening.run)
        step("work out the opening provision", book)
    return Demo(opening, analyse_period(database, close, valuation, closing, opening.run, step))


def _generate(close: CloseFile, policies: int) -> None:
    book = generate_policies(policies, OPENING, SEED)
    book.write_csv(_written(close, "policies", OPENING))
    _write_pending(close, book, OPENING)


def _simulate(database: Database, close: CloseFile, opening: Run, policies: int) -> None:
    quarter = simulate_run(database, opening.id, CLOSING, SEED, int(policies * NEW_BUSINESS_SHARE))
    quarter.policies.write_csv(_written(close, "policies", CLOSING))
    quarter.exits.write_csv(_written(close, "exits", CLOSING))
    _write_pending(close, quarter.policies, CLOSING)


def _write_pending(close: CloseFile, book: pl.DataFrame, date: datetime.date) -> None:
    """Claims of the last three months, on a few of the older active lives."""
    lasting = pl.min_horizontal(pl.col("^(cover_)?end_date$"), datetime.date.max) > date
    lives = book.filter(
        lasting,
        pl.col("state") == "active",
        pl.col("birth_date").dt.year() < date.year - 70,
        pl.col("issue_date").dt.year() < date.year - 2,
    ).gather_every(ONE_PENDING_IN, date.month)
    days = pl.duration(days=pl.int_range(pl.len()) * 37 % 90)
    claims = lives.select(
        "policy_id", claim_date=pl.lit(date) - days, state=pl.lit("grade2"), acceptance=0.8
    )
    claims.write_csv(_written(close, "pending", date))


def _written(close: CloseFile, kind: str, date: datetime.date) -> Path:
    """Not the close file's own pattern, which a user may have pointed at real extracts."""
    return close.located(f"synthetic-{kind}-{{date}}.csv", date)
