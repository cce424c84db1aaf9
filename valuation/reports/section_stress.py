"""The sensitivities, and Solvency II."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import polars as pl

from valuation.analysis.stress.scenario_sets import LEUNG_16, STANDARD
from valuation.analysis.stress.solvency import TOTAL
from valuation.analysis.stress.solvency_rules import PREFIX, RULES_2016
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
from valuation.reports.record import RunRecord, Stored

TORNADO_BARS = 16
_BUILT_IN = {(one.name, one.description) for one in (*STANDARD, *LEUNG_16, *RULES_2016.scenarios)}
_REGULATORY = {one.name for one in RULES_2016.scenarios}
_SIDES = ("gross", "ceded", "net")
_SIGN = re.compile(r"(?<!\w)[+-](?=\d)")


@dataclass(frozen=True)
class _Outcome:
    """A scenario in words, after its `tag` where its name is not those words."""

    tag: str
    words: str
    rows: pl.DataFrame

    @property
    def label(self) -> str:
        return f"{self.tag}: {self.words}" if self.tag else self.words

    @property
    def change(self) -> float:
        return float(self.rows["change"].sum())


def sensitivities(record: RunRecord, language: Language) -> Iterator[Block]:
    """Every stored scenario but those that the Solvency II section shows."""
    scenarios = record.by_name("scenarios")
    shown_apart = _regulatory(scenarios) if record.single("solvency") else {}
    chosen = {name: one for name, one in scenarios.items() if name not in shown_apart}
    if not chosen:
        return
    outcomes = _outcomes(chosen, language)
    if bars := _tornado(outcomes):
        series = dict.fromkeys(("shock_up", "shock_down", "shock_other"), Unit.DECIMAL)
        columns = columns_of(language, scenario=Unit.PLAIN, **series)
        used = [place for place in range(len(columns)) if any(bar[place] for bar in bars)]
        rows = [[bar[place] for place in used] for bar in bars[:TORNADO_BARS]]
        title = language.say("chart.tornado_largest" if bars[TORNADO_BARS:] else "chart.tornado")
        yield Chart(Shape.TORNADO, Table(title, [columns[place] for place in used], rows))
    yield from _tables(outcomes, record, language)


def solvency(record: RunRecord, language: Language) -> Iterator[Block]:
    """The capital by risk, and the scenarios that it comes from."""
    stored, scenarios = record.single("solvency"), record.by_name("scenarios")
    if stored is None:
        return
    capital, terms = stored.rows, stored.definition
    named = translated(language, capital, item="capital")
    table = table_of(language, "capital", named["item", "amount"])
    if "net" in capital:
        sides = [Column(language.say(f"solvency.{side}"), Unit.DECIMAL) for side in _SIDES]
        table = replace(table, columns=[table.columns[0], *sides], rows=named.rows())
    yield replace(table, totals=(capital["item"] == TOTAL).arg_true().to_list())
    if "rules" in terms:
        rate = language.percent(terms["cost_of_capital"])
        words = [
            language.say("solvency.note", rules=language.reword("law", terms["rules"]), rate=rate)
        ]
        if terms["taper"] != 1:
            words.append(language.say("solvency.taper", taper=terms["taper"]))
        if terms["fixed"]:
            words.append(language.say("solvency.fixed", products=", ".join(terms["fixed"])))
        if chance := terms.get("default_probability"):
            words.append(language.say("solvency.default", probability=language.percent(chance)))
        yield Text(" ".join(words))
    if provisions := record.single("s12_01"):
        rows = [
            (f"{code} {language.term('s12_01', code)}", amount)
            for code, amount in provisions.rows["code", "amount"].rows()
        ]
        columns = columns_of(language, item=Unit.PLAIN, amount=Unit.DECIMAL)
        yield Table(language.say("analysis.s12_01"), columns, rows)
    if chosen := _regulatory(scenarios):
        yield from _tables(_outcomes(chosen, language), record, language)


def _regulatory(scenarios: Mapping[str, Stored]) -> dict[str, Stored]:
    """A user's scenario may have taken the name of one of the regulation's."""
    return {
        name: one
        for name, one in scenarios.items()
        if name in _REGULATORY and (name, one.definition.get("description")) in _BUILT_IN
    }


def _outcomes(scenarios: Mapping[str, Stored], language: Language) -> list[_Outcome]:
    outcomes = []
    for name, stored in scenarios.items():
        words = stored.definition.get("description") or name
        tag = "" if words == name else name
        if (name, words) in _BUILT_IN:
            tag, words = "" if name.startswith(PREFIX) else tag, language.reword("shock", words)
        outcomes.append(_Outcome(tag, words, stored.rows))
    return outcomes


def _tables(outcomes: list[_Outcome], record: RunRecord, language: Language) -> Iterator[Table]:
    rows = pl.concat(one.rows.with_columns(scenario=pl.lit(one.label)) for one in outcomes)
    size = abs(record.total("reserve"))
    totals = pl.DataFrame(
        {
            "scenario": [one.label for one in outcomes],
            "reserve": [float(one.rows["reserve"].sum()) for one in outcomes],
            "change": [one.change for one in outcomes],
            "share": [one.change / size if round(size, 2) else None for one in outcomes],
        }
    )
    yield table_of(language, "scenarios", totals)
    by_product = rows.select("scenario", "product", "reserve", "change")
    yield table_of(language, "scenarios_by_product", by_product, detail=True)


def _tornado(outcomes: list[_Outcome]) -> list[Row]:
    """(label, up, down, other), widest first. Scenarios that differ only in a sign share a bar."""
    alike: dict[tuple[bool, str], list[_Outcome]] = {}
    for one in outcomes:
        alike.setdefault((bool(one.tag), _SIGN.sub("±", one.words)), []).append(one)
    bars: list[tuple[str, float | None, float | None, float | None]] = []
    for (tagged, words), group in alike.items():
        group.sort(key=lambda one: _SIGN.findall(one.words))
        if [_SIGN.findall(one.words) for one in group] == [["+"], ["-"]]:
            up, down = group
            label = f"{up.tag}, {down.tag}: {words}" if tagged else words
            bars.append((label, up.change, down.change, None))
        else:
            bars += [(one.label, None, None, one.change) for one in group]
    widths = {bar: max(abs(change or 0) for change in bar[1:]) for bar in bars}
    return [bar for bar in sorted(bars, key=lambda bar: -widths[bar]) if round(widths[bar], 2)]
