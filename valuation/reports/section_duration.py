"""The reserve's sensitivity to interest."""

from collections.abc import Iterator

import polars as pl

from valuation.reports.document import Block, Column, Row, Table, Text, columns_of
from valuation.reports.language import Language, Unit
from valuation.reports.record import RunRecord

_MEASURES = ("dv01", "duration", "convexity")


def duration(record: RunRecord, language: Language) -> Iterator[Block]:
    """The duration and convexity of each product, and the whole reserve's key rates."""
    products, key_rates = record.single("durations"), record.single("key_rates")
    if products is None or key_rates is None:
        return
    total = products.definition.get("total", {})
    measures = [Column(language.say(f"duration.{name}"), Unit.DECIMAL) for name in _MEASURES]
    columns = columns_of(language, product=Unit.PLAIN, reserve=Unit.DECIMAL)
    whole = [language.say("column.total"), *map(total.get, ("reserve", *_MEASURES))]
    rows: list[Row] = [*products.rows.rows(), whole]
    yield Table(language.say("analysis.durations"), [*columns, *measures], rows, [-1])
    summed = key_rates.rows.group_by("maturity", maintain_order=True).agg(pl.sum("dv01"))
    rows = [(language.exactly(maturity), dv01) for maturity, dv01 in summed.rows()]
    columns = [*columns_of(language, maturity=Unit.PLAIN), measures[0]]
    yield Table(language.say("analysis.key_rates"), columns, rows)
    yield Text(language.say("duration.note"))
