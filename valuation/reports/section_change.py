"""What happened since another run: the movement of the reserve, and actual against expected."""

from collections.abc import Iterator
from dataclasses import replace

import polars as pl

from valuation.analysis.change.experience import by_transition
from valuation.analysis.change.movement import Movement
from valuation.reports.document import (
    Block,
    Chart,
    Column,
    Row,
    Shape,
    Table,
    Text,
    columns_of,
    table_of,
    translated,
)
from valuation.reports.language import Language, Unit
from valuation.reports.record import Comparison, RunRecord


def movement(record: RunRecord, language: Language) -> Iterator[Block]:
    """A waterfall and a table for each stored movement that ends in this run, the newest first."""
    if not record.comparisons("movements"):
        yield _missing("movement", record, language)
    closing = dict(record.totals.group_by("product").agg(pl.sum("reserve")).iter_rows())
    for stored in record.comparisons("movements"):
        yield Text(_introduction("movement", stored, record, language))
        bridge = Movement(stored.rows, stored.reserves, closing, ()).bridge()
        rows: list[Row] = [(language.term("step", step), *rest) for step, *rest in bridge.rows()]
        step, total = columns_of(language, step=Unit.PLAIN, total=Unit.DECIMAL)
        bars = [rows[0], *(row for row in rows[1:-1] if row[-1]), rows[-1]]
        steps = [(bar[0], bar[-1]) for bar in bars]
        yield Chart(Shape.WATERFALL, Table(language.say("chart.waterfall"), [step, total], steps))
        products = [Column(name, Unit.DECIMAL) for name in bridge.columns[1:-1]]
        yield Table(language.say("table.movement"), [step, *products, total], rows, (0, -1))


def experience(record: RunRecord, language: Language) -> Iterator[Block]:
    """By transition, and for the workbook also by sex and age band."""
    if not record.comparisons("experience"):
        yield _missing("experience", record, language)
    for stored in record.comparisons("experience"):
        yield Text(_introduction("experience", stored, record, language))
        if stored.rows.is_empty():
            yield Text(language.say("experience.empty"))
            continue
        confidence = stored.definition.get("confidence", 0.95)
        cells = translated(language, stored.rows, from_state="state", to_state="state", sex="sex")
        totals = by_transition(cells, confidence)
        outside = (totals["lower"] > 1) | (totals["upper"] < 1)
        unforeseen = (totals["expected"] == 0) & (totals["actual"] > 0)
        marked = (outside | unforeseen).arg_true().to_list()
        yield replace(table_of(language, "experience", totals), totals=marked)
        level = language.percent(confidence)
        yield Text(language.say("experience.limits", confidence=level))
        yield table_of(language, "experience_cells", cells, detail=True, run=stored.run_id)


def _missing(command: str, record: RunRecord, language: Language) -> Text:
    line = f"valuation {command} {record.previous or 'FROM_RUN'} {record.run_id}"
    return Text(language.say(f"missing.{command}"), line)


def _introduction(key: str, stored: Comparison, record: RunRecord, language: Language) -> str:
    words = language.say(f"{key}.note", run=stored.run_id, start=stored.date, end=record.date)
    if exits := stored.definition.get("exits"):
        return f"{words} {language.say('movement.exits', file=exits)}"
    return words
