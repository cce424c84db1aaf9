"""The booked provision: its make-up, rules, treaties, movement and journal."""

from collections.abc import Iterator

import polars as pl

from valuation.analysis.provisions.booked_movement import bridge
from valuation.analysis.provisions.totals import Provision
from valuation.analysis.runoff.in_force import reinsured_columns
from valuation.model.ibnr import Ibnr
from valuation.model.provision import SIDES, Item, ProvisionRules
from valuation.model.treaty import Treaty
from valuation.reports.document import (
    Block,
    Column,
    Facts,
    Row,
    Table,
    Text,
    columns_of,
    crossed,
    translated,
)
from valuation.reports.language import Language, Unit
from valuation.reports.record import RunRecord, Stored
from valuation.reports.section_runoff import in_force_only
from valuation.reports.standing import superseded_opening

_RUNOFF_YEARS = (0, 1, 2, 5, 10, 20, 30, 40)


def booked_headline(record: RunRecord, language: Language) -> Table | None:
    """The figures that a report opens with, if its run has a provision."""
    if (stored := record.single("provisions")) is None:
        return None
    found = Provision(stored.rows, ())
    columns = _columns(language, total=Unit.DECIMAL)
    if stored.definition["rules"].get("treaty"):
        columns += _columns(language, reinsurers=Unit.DECIMAL, net_total=Unit.DECIMAL)
        others = [found.ceded, found.net]
    else:
        columns += columns_of(language, reserve=Unit.DECIMAL, in_force=Unit.COUNT)
        others = [record.total("reserve"), record.total("in_force")]
    return Table(language.say("booked.total"), columns, [[found.gross, *others]])


def make_up(record: RunRecord, language: Language) -> Iterator[Table]:
    """The items that add up to the booked figure."""
    if (stored := record.single("provisions")) is not None:
        items = translated(language, Provision(stored.rows, ()).by_item(), item="item")
        total = language.say("booked.total"), *items.select(pl.sum(*SIDES)).row(0), None
        columns = [*_sides(language, "item"), *_columns(language, policies=Unit.COUNT)]
        yield Table(language.say("booked.make_up"), columns, [*items.rows(), total], (-1,))


def provision(record: RunRecord, language: Language) -> Iterator[Block]:
    """All that stands behind the booked figure."""
    if (stored := record.single("provisions")) is None:
        return
    rules = ProvisionRules.model_validate(stored.definition["rules"])
    items = translated(language, stored.rows, item="item")
    totals = items.group_by("product", maintain_order=True).agg(pl.sum("gross"))
    cells: list[Row] = [*items.select("item", "product", "gross").rows()]
    cells += [(language.say("booked.total"), *row) for row in totals.rows()]
    product, item = columns_of(language, product=Unit.PLAIN, item=Unit.PLAIN)
    table = crossed(language.say("booked.by_product"), item, cells, Unit.DECIMAL)
    yield Table(table.title, table.columns, table.rows, (-1,))
    rows, columns = items.drop("policies").rows(), [product, *_sides(language, "item")]
    yield Table(language.say("booked.detail"), columns, rows, detail=True)
    yield Facts(language.say("booked.rules"), _rules(rules, stored, language))
    if rules.adjustment:
        columns = columns_of(language, product=Unit.PLAIN, amount=Unit.DECIMAL)
        columns += _columns(language, reason=Unit.PLAIN, author=Unit.PLAIN)
        listed = [(one.product, one.amount, one.reason, one.author) for one in rules.adjustment]
        yield Table(language.say("booked.adjustments"), columns, listed)
    if rules.treaty:
        yield _treaties(rules.treaty, language)
    yield from _movements(record, language)
    yield from _journal(record, language)
    if rules.treaty:
        yield from _net_analyses(record, language)


def in_words(entries: pl.DataFrame, language: Language) -> pl.DataFrame:
    """A journal's rows, with their descriptions in a language."""
    words = [language.reword("entry", text) for text in entries["description"]]
    return entries.with_columns(description=pl.Series(words, dtype=pl.String))


def _rules(rules: ProvisionRules, stored: Stored, language: Language) -> dict[str, str]:
    say = language.say
    lines = {Item.FLOOR: say("booked.floor" if rules.floor else "booked.no_floor")}
    if rules.at_least:
        other = stored.definition["other_run_id"]
        lines[Item.OTHER_BASIS] = say("booked.other", run=other, purpose=rules.at_least)
    if rules.pending:
        count = language.show(len(rules.pending.claims), Unit.COUNT)
        lines[Item.PENDING_CLAIMS] = say("booked.pending", file=rules.pending.file, count=count)
    if rules.ibnr:
        lines[Item.IBNR] = _method(rules.ibnr, language)
    if rules.handling:
        lines[Item.HANDLING] = say("booked.handling", share=language.percent(rules.handling.share))
    return {language.term("item", item): words for item, words in lines.items()}


def _method(ibnr: Ibnr, language: Language) -> str:
    if ibnr.unreported:
        pairs = (
            f"{language.exactly(at)}: {language.percent(left)}" for at, left in ibnr.unreported
        )
        return language.say("booked.delay", shares="; ".join(pairs))
    if ibnr.late_claims:
        return language.say("booked.rossp")
    items = ", ".join(language.term("item", item) for item in ibnr.of)
    return language.say("booked.share", share=language.percent(ibnr.share), items=items)


def _treaties(treaties: tuple[Treaty, ...], language: Language) -> Table:
    def takes(treaty: Treaty) -> str:
        if treaty.retention is None:
            return language.say("booked.quota", share=language.percent(treaty.share or 0))
        words = language.say("booked.surplus", retention=language.exactly(treaty.retention))
        if treaty.capacity is not None:
            words += language.say("booked.capacity", capacity=language.exactly(treaty.capacity))
        return words

    names = ("treaty", "takes", "commission", "products", "issued_from", "issued_to")
    columns = _columns(language, **dict.fromkeys(names, Unit.PLAIN) | {"commission": Unit.PERCENT})
    rows: list[Row] = [
        (one.name, takes(one), one.commission, products, one.issued_from, one.issued_to)
        for one in treaties
        for products in [", ".join(one.products or [language.say("booked.all")])]
    ]
    return Table(language.say("booked.treaties"), columns, rows)


def _movements(record: RunRecord, language: Language) -> Iterator[Block]:
    for stored in record.comparisons("booked_movements"):
        if stored.replaced_by is not None:
            yield superseded_opening(stored, language)
        steps = bridge(stored.rows, stored.definition["opening"])
        rows: list[Row] = [
            (language.term("item", language.term("step", step)), *sides)
            for step, *sides in steps.rows()
        ]
        title = language.say("booked.movement", run=stored.run_id, date=stored.date)
        yield Table(title, _sides(language, "step"), rows, (0, -1))


def _journal(record: RunRecord, language: Language) -> Iterator[Block]:
    stored = record.single("journal")
    if stored is None or stored.rows.is_empty():
        yield Text(language.say("booked.no_entries"))
        return
    units = dict.fromkeys(("description", "entry_date", "account"), Unit.PLAIN)
    amounts = [pl.when(pl.col(name) > 0).then(name) for name in ("debit", "credit")]
    lines = in_words(stored.rows, language).select(*units, *amounts)
    sums = lines.select(pl.sum("debit", "credit")).row(0)
    total = language.say("column.total"), None, None, *sums
    columns = _columns(language, **units, debit=Unit.DECIMAL, credit=Unit.DECIMAL)
    yield Table(language.say("booked.journal"), columns, [*lines.rows(), total], (-1,))


def _net_analyses(record: RunRecord, language: Language) -> Iterator[Table]:
    """The run-off and the scenarios, where they were stored with treaties."""
    runoff = record.single("runoff")
    if runoff is not None and (names := reinsured_columns(runoff.rows)):
        sums = pl.sum("reserve", names["ceded_reserve"], names["net_reserve"])
        dates = in_force_only(runoff).group_by("period_end").agg(sums).sort("period_end")
        month, year = pl.col("period_end").dt.month(), pl.col("period_end").dt.year()
        shown = dates.filter(month == month.first(), (year - year.first()).is_in(_RUNOFF_YEARS))
        yield Table(language.say("booked.runoff"), _sides(language, "period_end"), shown.rows())
    changes: list[Row] = [
        (name, *stored.rows.select(pl.sum("change", "ceded_change", "net_change")).row(0))
        for name, stored in record.by_name("scenarios").items()
        if "net_change" in stored.rows and not stored.rows["net_change"].has_nulls()
    ]
    if changes:
        yield Table(language.say("booked.scenarios"), _sides(language, "scenario"), changes)


def _sides(language: Language, first: str) -> list[Column]:
    sides = _columns(language, **dict.fromkeys(SIDES, Unit.DECIMAL))
    return [*columns_of(language, **{first: Unit.PLAIN}), *sides]


def _columns(language: Language, **units: Unit) -> list[Column]:
    return [Column(language.say(f"booked.{name}"), unit) for name, unit in units.items()]
