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
from valuation.reports.standing import superseded_opening


def movement(record: RunRecord, language: Language) -> Iterator[Block]:
    """A waterfall and a table for each stored movement that ends in this run."""
    closing = dict(record.totals.group_by("product").agg(pl.sum("reserve")).iter_rows())
    for stored in record.comparisons("movements"):
        yield from _introduction("movement", stored, record, language)
        bridge = Movement(stored.rows, stored.reserves, closing, ()).bridge()
        rows: list[Row] = [(language.term("step", step), *rest) for step, *rest in bridge.rows()]
        step, total = columns_of(language, step=Unit.PLAIN, total=Unit.DECIMAL)
        bars = [rows[0], *(row for row in rows[1:-1] if row[-1]), rows[-1]]
        steps = [(bar[0], bar[-1]) for bar in bars]
        yield Chart(Shape.WATERFALL, Table(language.say("chart.waterfall"), [step, total], steps))
        products = [Column(name, Unit.DECIMAL) for name in bridge.columns[1:-1]]
        yield Table(language.say("table.movement"), [step, *products, total], rows, (0, -1))
        for parts in record.comparisons("assumption_movements"):
            if parts.run_id == stored.run_id:
                yield from _assumptions(parts.rows, language)


def _assumptions(parts: pl.DataFrame, language: Language) -> Iterator[Table]:
    """The parts that moved the reserve by a cent or more, which add up to that step."""
    moved = parts.filter((pl.col("amount").abs() >= 0.005).any().over("kind", "assumption"))
    if moved.is_empty():
        return
    products = parts["product"].unique(maintain_order=True)
    rows: list[Row] = [
        (language.say(f"assumption.{kind}", name=name), *own["amount"], sum(own["amount"]))
        for (kind, name), own in moved.group_by("kind", "assumption", maintain_order=True)
    ]
    sums = parts.group_by("product", maintain_order=True).agg(pl.sum("amount"))["amount"]
    rows.append((language.term("step", "assumptions"), *sums, sum(sums)))
    first, total = columns_of(language, assumption=Unit.PLAIN, total=Unit.DECIMAL)
    columns = [first, *(Column(name, Unit.DECIMAL) for name in products), total]
    yield Table(language.say("table.assumption_movements"), columns, rows, (-1,))


def experience(record: RunRecord, language: Language) -> Iterator[Block]:
    """By transition, and for the workbook also by sex and age band."""
    for stored in record.comparisons("experience"):
        yield from _introduction("experience", stored, record, language)
        yield from _transitions(stored, language)
        if lives := stored.definition.get("lives"):
            account = pl.DataFrame({"item": list(lives), "lives": list(lives.values())})
            account = translated(language, account.filter(pl.col("lives") > 0), item="account")
            yield table_of(language, "lives", account, total=True)


def _transitions(stored: Comparison, language: Language) -> Iterator[Block]:
    if stored.rows.is_empty():
        yield Text(language.say("experience.empty"))
        return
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


def _introduction(
    key: str, stored: Comparison, record: RunRecord, language: Language
) -> Iterator[Text]:
    words = [language.say(f"{key}.note", run=stored.run_id, start=stored.date, end=record.date)]
    if chain := stored.definition.get("chain"):
        words.append(language.say("experience.chain", runs=", ".join(map(str, chain))))
    if exits := stored.definition.get("exits"):
        words.append(language.say("movement.exits", file=exits))
    yield Text(" ".join(words))
    if stored.replaced_by is not None:
        yield superseded_opening(stored, language)
