"""What each chart must show, worked out from the views and not from the dashboard's queries."""

import datetime

import polars as pl

from valuation.store.database import Database
from valuation.store.views import read_view

#: A figure by its label, and by its series or column.
Figures = dict[tuple[str, str], float]


def expected(database: Database, purpose: str, date: datetime.date) -> dict[str, Figures]:
    """The figures of the official run of a purpose and date, by the title of their chart."""
    runs = read_view(database, "runs").filter("official", purpose=purpose)
    run_id = runs.filter(valuation_date=date)["run_id"].item()

    def view(name: str) -> pl.DataFrame:
        return read_view(database, f"official_{name}", run_id=run_id)

    provisions, runoff, sides = view("provisions"), view("runoff"), ("gross", "ceded", "net")
    whole = provisions.with_columns(all=pl.lit(""))
    dated = read_view(database, "official_provisions").join(runs, on="run_id")
    moves = view("experience").with_columns(move=pl.format("{} to {}", "from_state", "to_state"))
    flows = runoff.filter(pl.col("period_end") > date)
    return {
        "Booked provision, gross": _sums(whole, "all", "gross"),
        "Ceded to reinsurers": _sums(whole, "all", "ceded"),
        "Booked provision, net": _sums(whole, "all", "net"),
        "Booked provision through time": _sums(dated, "valuation_date", "gross", "net"),
        "Booked provision by item": _sums(provisions, "item", *sides),
        "Gross provision by product": _split(provisions, "product", "item", "gross"),
        "Reserve by state": _split(view("totals"), "state", "product", "reserve"),
        "Reserve by region": _split(view("reserves"), "region", "product", "reserve"),
        "Movement of the booked provision": _sums(view("booked_movements"), "step", *sides),
        "Movement of the reserve": _sums(view("movements"), "step", "amount"),
        "Run-off: cash flows": _sums(flows, "period_end", "premiums", "benefits", "expenses"),
        "Run-off: reserve": _sums(runoff, "period_end", "reserve"),
        "Sensitivities of the reserve": _sums(view("scenarios"), "scenario", "change"),
        "Actual against expected": _sums(moves, "move", "actual", "expected"),
    }


def _sums(rows: pl.DataFrame, by: str, *columns: str) -> Figures:
    sums = rows.group_by(by).agg(pl.sum(*columns))
    return {(str(row[by]), name): row[name] for row in sums.to_dicts() for name in columns}


def _split(rows: pl.DataFrame, by: str, split: str, column: str) -> Figures:
    sums = rows.group_by(by, split).agg(pl.sum(column))
    return {(label, series): amount for label, series, amount in sums.rows()}
