"""The figures of the templates S.12.01 and S.13.01, for health business similar to life.

The codes are those of Implementing Regulation (EU) 2015/2450, before EIOPA's taxonomy 2.8.
"""

from collections.abc import Mapping
from math import inf

import polars as pl

from valuation.analysis.stress.solvency import DEFAULT_ADJUSTMENT, RECOVERABLES, RISK_MARGIN

_S12_01 = {
    "R0030": "Gross best estimate",
    "R0040": "Recoverables from reinsurance, before the adjustment for default",
    "R0080": "Recoverables from reinsurance, after the adjustment for default",
    "R0090": "Best estimate minus recoverables",
    "R0100": "Risk margin",
    "R0200": "Technical provisions",
    "R0210": "Technical provisions minus recoverables",
    "R0230": "Best estimate of future benefits",
    "R0260": "Best estimate of future expenses",
    "R0270": "Best estimate of future premiums",
    "R0300": "Surrender value",
}
#: The first and last year of each row of S.13.01. Their codes count in tens from R0010.
_S13_01 = (*((year, year) for year in range(1, 31)), (31, 40), (41, 50), (51, inf))
_FLOWS = ("benefits", "expenses", "premiums", "recoverables")


def technical_provisions(
    totals: Mapping[str, float], capital: pl.DataFrame, surrender_value: float
) -> pl.DataFrame:
    """S.12.01 as `code`, `item` and `amount`, from a run's `totals` and its `capital_table`.

    The risk margin is the net one, since treaties go with the policies (art. 38).
    """
    sides = [name for name in ("net", "amount") if name in capital]
    items = dict(capital.select("item", pl.coalesce(sides)).iter_rows())
    gross, risk_margin = totals["reserve"], items[RISK_MARGIN]
    recoverables = items.get(RECOVERABLES, 0.0)
    adjusted = recoverables + items.get(DEFAULT_ADJUSTMENT, 0.0)
    amounts = {
        "R0030": gross,
        "R0040": recoverables,
        "R0080": adjusted,
        "R0090": gross - adjusted,
        "R0100": risk_margin,
        "R0200": gross + risk_margin,
        "R0210": gross + risk_margin - adjusted,
        "R0230": totals["pv_benefits"],
        "R0260": totals["pv_expenses"],
        "R0270": totals["pv_premiums"],
        "R0300": surrender_value,
    }
    rows = [(code, item, float(amounts[code])) for code, item in _S12_01.items()]
    return pl.DataFrame(rows, ["code", "item", "amount"], orient="row")


def future_cash_flows(yearly: pl.DataFrame) -> pl.DataFrame:
    """S.13.01 as `code`, `years` and the undiscounted flows, from those of each `year`."""
    rows = []
    for number, (first, last) in enumerate(_S13_01, 1):
        years = f"{first}" + {first: "", inf: " and later"}.get(last, f"-{last}")
        sums = yearly.filter(pl.col("year").is_between(first, last)).select(pl.sum(*_FLOWS))
        rows.append((f"R{10 * number:04}", years, *sums.row(0)))
    return pl.DataFrame(rows, ["code", "years", *_FLOWS], orient="row")
