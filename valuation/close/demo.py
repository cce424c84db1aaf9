"""The demonstration: two consecutive quarters of a synthetic portfolio, closed from real files."""

import datetime
from dataclasses import dataclass
from importlib.resources import as_file, files
from pathlib import Path

import polars as pl

from valuation.analysis.synthetic.portfolio import DEMO_PRODUCTS, generate_policies
from valuation.close.period import Closed, analyse_period, value_period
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
#: The generator's premiums suit the papers' basis, whose claims last much longer than the demo's.
PREMIUM_SHARES = {"renta": 0.42, "capital": 0.72, "integral": 0.42}

_SHIPPED = files("valuation.close") / "data" / "demo"


@dataclass(frozen=True)
class Demo:
    """The first quarter is only valued. The second is also analysed against it, and reported."""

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
    return Demo(opening, analyse_period(database, close, valuation, closing, opening.run, step))


def _generate(close: CloseFile, policies: int) -> None:
    premium = pl.col("premium") * pl.col("product").replace_strict(PREMIUM_SHARES)
    book = generate_policies(policies, OPENING, SEED).with_columns(premium.round(2))
    book.write_csv(_written(close, "policies", OPENING))


def _simulate(database: Database, close: CloseFile, opening: Run, policies: int) -> None:
    quarter = simulate_run(database, opening.id, CLOSING, SEED, int(policies * NEW_BUSINESS_SHARE))
    quarter.policies.write_csv(_written(close, "policies", CLOSING))
    quarter.exits.write_csv(_written(close, "exits", CLOSING))


def _written(close: CloseFile, kind: str, date: datetime.date) -> Path:
    """Not the close file's own pattern, which a user may have pointed at real extracts."""
    return close.located(f"synthetic-{kind}-{{date}}.csv", date)
