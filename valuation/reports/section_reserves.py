"""The reserves by product, state and age."""

from collections.abc import Iterator

import polars as pl

from valuation.reports.document import (
    Block,
    Chart,
    Shape,
    Text,
    columns_of,
    crossed,
    table_of,
    translated,
)
from valuation.reports.language import Language, Unit
from valuation.reports.record import AGE_BAND_YEARS, RunRecord

FIGURES = ("in_force", "pv_benefits", "pv_expenses", "pv_premiums", "reserve", "reserve_floored")
BY_KIND = ("pv_annuities", "pv_lump_sums", "pv_death_benefits", "pv_other_benefits")


def reserves(record: RunRecord, language: Language) -> Iterator[Block]:
    """A table for each way of dividing the total, and two charts."""
    totals = record.totals.sort(pl.col("state").cast(pl.Enum(record.states)), "product")
    totals = translated(language, totals, state="state")
    band = pl.format("{}–{}", "first_age", pl.col("first_age") + AGE_BAND_YEARS - 1)
    ages = translated(language, record.ages.with_columns(age=band), sex="sex")

    def by(frame: pl.DataFrame, *keys: str) -> pl.DataFrame:
        return frame.group_by(keys, maintain_order=True).agg(pl.sum(*FIGURES))

    def chart(key: str, frame: pl.DataFrame, axis: str, series: str) -> Chart:
        cells = frame.select(axis, series, "reserve").rows()
        heading = columns_of(language, **{axis: Unit.PLAIN})[0]
        table = crossed(language.say(f"chart.{key}"), heading, cells, Unit.DECIMAL)
        return Chart(Shape.COLUMNS, table)

    yield Text(language.say("reserves.note"))
    yield table_of(language, "by_product", by(totals, "product").sort("product"), total=True)
    yield from _apart(record, language)
    yield table_of(language, "by_state", by(totals, "state"), total=True)
    yield chart("by_state", totals, "state", "product")
    yield chart("by_age", ages, "age", "sex")
    yield table_of(language, "by_age", by(ages, "age"), total=True)
    both = by(totals, "product", "state").sort("product", maintain_order=True)
    yield table_of(language, "by_product_and_state", both, total=True, detail=True)
    yield table_of(language, "by_age_and_sex", by(ages, "age", "sex"), total=True, detail=True)


def _apart(record: RunRecord, language: Language) -> Iterator[Block]:
    """By product: active lives beside claims in payment, and each kind of benefit."""
    products = record.totals.drop("state").group_by("product", maintain_order=True).sum()
    if record.has("in_claim"):
        lives = products.select(
            "product",
            (pl.col("in_force") - pl.col("in_claim")).alias("active_lives"),
            (pl.col("reserve") - pl.col("reserve_in_claim")).alias("reserve_active"),
            *("in_claim", "reserve_in_claim", "reserve"),
        )
        yield table_of(language, "by_claim", lives, total=True)
    if record.has(BY_KIND[0]):
        kinds = products.select("product", *BY_KIND, "pv_benefits")
        yield table_of(language, "by_kind", kinds, total=True)
    else:
        yield Text(language.say("reserves.no_kinds"))
