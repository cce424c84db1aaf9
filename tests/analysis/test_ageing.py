from datetime import date

import polars as pl
import pytest

from valuation.analysis.ageing import plus_months


@pytest.mark.parametrize(
    ("day", "months", "later"),
    [
        (date(2024, 1, 31), 1, date(2024, 2, 29)),
        (date(2024, 2, 29), 12, date(2025, 2, 28)),
        (date(2025, 2, 28), 1, date(2025, 3, 28)),
        (date(2025, 3, 31), -13, date(2024, 2, 29)),
        (date(1980, 2, 29), 1440, date(2100, 2, 28)),
        (date(2025, 3, 31), None, None),
        (None, 1, None),
    ],
)
def test_months_on_from_a_date_keep_its_day_or_stop_at_the_months_end(day, months, later):
    moved = plus_months(pl.lit(day, pl.Date), pl.lit(months, pl.Int32))
    assert pl.select(moved).item() == later
