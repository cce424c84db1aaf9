"""The versions that a run pinned, its products' terms, and its bases with their curves."""

import json
from collections.abc import Iterator
from itertools import permutations

import numpy as np

from valuation.bases.review.audit import adjustment_table, repair_table
from valuation.model.basis import EXPENSE_AMOUNTS, Basis, Expenses, Time
from valuation.model.run_interest import curve_date
from valuation.model.states import SEXES
from valuation.reports.chart_style import PALETTE
from valuation.reports.document import (
    Block,
    Chart,
    Column,
    Facts,
    Row,
    Shape,
    Table,
    Text,
    columns_of,
    crossed,
)
from valuation.reports.language import Language, Unit
from valuation.reports.record import RunRecord

# Below this a one-year probability is rounding, and would flatten a logarithmic chart.
NEGLIGIBLE = 1e-9


def inputs(record: RunRecord, language: Language) -> Iterator[Block]:
    """Enough to find every input again, and the command that repeats the run from them."""
    pinned, say = record.inputs, language.say
    rows: list[Row] = [
        (say("input.policies"), str(pinned.snapshot_version), pinned.source),
        *((say("input.basis"), str(version), basis.name) for basis, version in pinned.bases),
        *((say("column.product"), str(version), one.name) for one, version in pinned.products),
        *((say("input.column"), "", name) for name in pinned.columns),
        *(
            (say(f"input.{key.replace(' ', '_')}"), "", said)
            for key, said in pinned.interest.items()
        ),
        (say("input.code"), pinned.code_version, "ltc-valuation"),
    ]
    headings = columns_of(language, input=Unit.PLAIN, version=Unit.PLAIN, name=Unit.PLAIN)
    yield Table(say("table.versions"), headings, rows)
    yield Text(say("input.reproduce"), f"valuation runs reproduce {record.run_id}")
    terms = [
        (product.name, key, _as_in_its_file(value).removeprefix("{").removesuffix("}"))
        for product, _ in pinned.products
        for key, value in product.model_dump(mode="json", exclude_defaults=True).items()
        if key != "name"
    ]
    headings = columns_of(language, product=Unit.PLAIN, item=Unit.PLAIN, terms=Unit.PLAIN)
    yield Table(say("table.terms"), headings, terms)


def bases(record: RunRecord, language: Language) -> Iterator[Block]:
    """Each basis's assumptions, sources and curves."""
    yield Text(language.say("basis.own_terms"))
    for basis, version in record.inputs.bases:
        title = language.say("basis.title", name=basis.name, version=version)
        yield Facts(title, _assumptions(basis, language))
        if sources := basis.provenance.sources:
            headings = columns_of(language, input=Unit.PLAIN, source=Unit.PLAIN)
            rows = [(language.term("role", one.role), one.citation) for one in sources]
            yield Table(language.say("table.sources"), headings, rows)
        if basis.provenance.adjustments:
            yield _adjustments(basis, language)
        if basis.provenance.repairs:
            yield _repairs(basis, language)
        yield from _curves(basis, record, language)
        if not basis.curve.is_flat:
            columns = columns_of(language, maturity=Unit.PLAIN, spot=Unit.PERCENT)
            spots = list(zip(basis.curve.maturities, basis.curve.spots, strict=True))
            yield Chart(Shape.LINES, Table(language.say("chart.spots"), columns, spots))


def _as_in_its_file(value: object) -> str:
    if not isinstance(value, dict):
        return json.dumps(value, ensure_ascii=False)
    return "{" + ", ".join(f"{key} = {_as_in_its_file(part)}" for key, part in value.items()) + "}"


def _adjustments(basis: Basis, language: Language) -> Table:
    rows = [
        (name, language.exactly(factor), *words)
        for name, factor, *words in adjustment_table(basis.provenance.adjustments).rows()
    ]
    names = ("adjustment", "factor", "conditions", "description")
    headings = columns_of(language, **dict.fromkeys(names, Unit.PLAIN))
    return Table(language.say("table.basis_adjustments", basis=basis.name), headings, rows)


def _repairs(basis: Basis, language: Language) -> Table:
    names = ("method", "sex", "year", "age", "distance", "description")
    repairs = repair_table(basis.provenance.repairs).select(names)
    headings = columns_of(language, **dict.fromkeys(names, Unit.PLAIN))
    return Table(
        language.say("table.repairs", basis=basis.name), headings, repairs.rows(), detail=True
    )


def _assumptions(basis: Basis, language: Language) -> dict[str, str]:
    say, percent, expenses, curve = language.say, language.percent, basis.expenses, basis.curve
    lapses = "; ".join(map(percent, basis.lapse.rates))
    dated = curve_date(basis.provenance.sources)
    facts = {
        "description": str(basis.provenance.settings.get("description") or ""),
        "extends": "; ".join(map(str, basis.provenance.parents)),
        "time": say(
            f"basis.annual_{basis.age_rule}" if basis.time is Time.ANNUAL else "basis.thiele"
        ),
        "states": ", ".join(language.term("state", name) for name in basis.states.names),
        "limiting_age": str(basis.limiting_age),
        "interest": say("basis.flat", rate=percent(curve.spots[0]))
        if curve.is_flat
        else say("basis.curve") + (f" ({dated})" if dated else ""),
        "lapses": say("basis.by_year" if basis.lapse.rates[1:] else "basis.a_year", rate=lapses),
        "paid_up_share": percent(basis.lapse.paid_up_share) * (basis.lapse.paid_up_share != 1),
        "causes": "; ".join(f"{cause} {percent(share)}" for cause, share in basis.causes.items()),
        "expenses": _expenses(expenses, language),
    }
    return {say(f"fact.{name}"): words for name, words in facts.items() if words} | {
        say("fact.product_expenses", product=name): _expenses(expenses.of(name), language)
        for name in expenses.products
    }


def _expenses(expenses: Expenses, language: Language) -> str:
    say, percent = language.say, language.percent
    parts = [
        say(
            "basis.expenses",
            per_policy=language.show(expenses.per_policy, Unit.DECIMAL),
            inflation=percent(expenses.inflation),
            premiums=percent(expenses.premium_share),
            annuities=percent(expenses.annuity_share),
        )
    ]
    if expenses.first_year_share is not None:
        parts.append(say("basis.first_year_share", share=percent(expenses.first_year_share)))
    for name in EXPENSE_AMOUNTS:
        if name != "per_policy" and (amount := getattr(expenses, name)):
            parts.append(say(f"basis.{name}", amount=language.show(amount, Unit.DECIMAL)))
    return "; ".join(parts)


def _curves(basis: Basis, record: RunRecord, language: Language) -> Iterator[Block]:
    """One-year probabilities from the youngest insured's age: a chart a kind of move and sex."""
    rates, dead = basis.transitions, len(basis.states) - 1
    place = max(int(rates.year_index(np.array(record.date.year))), 0)
    reached = rates.whole_ages >= record.ages["first_age"][0]
    ages, chances = rates.whole_ages[reached], np.nan_to_num(rates.probabilities[:, place, reached])
    names = [language.term("state", name) for name in basis.states.names]
    notes = [language.say("basis.curves")]
    if rates.first_year is not None:
        notes.append(language.say("basis.generational", year=rates.first_year + place))
    if len(rates.durations) > 1:
        notes.append(language.say("basis.durations"))
    yield Text(" ".join(notes))
    kinds = {
        "incidence": [(0, to) for to in range(1, dead)],
        "mortality": [(origin, dead) for origin in range(dead)],
        "other_moves": [move for move in permutations(range(dead), 2) if move[0]],
    }
    axis = Column(language.say("column.age"))
    for kind, moves in kinds.items():
        sizes = {move: chances[..., move[0], move[1]].sum() for move in moves}
        possible = [move for move in moves if sizes[move] > NEGLIGIBLE]
        drawn = sorted(sorted(possible, key=lambda move: -sizes[move])[: len(PALETTE)])
        for sex, matrices in zip(SEXES, chances, strict=True):
            cells = [
                (int(age), f"{names[origin]} → {names[to]}", _plotted(matrix[origin, to]))
                for age, matrix in zip(ages, matrices, strict=True)
                for origin, to in drawn
            ]
            if any(chance for *_, chance in cells):
                title = f"{language.say(f'chart.{kind}')}: {language.term('sex', sex).lower()}"
                yield Chart(Shape.LOG_LINES, crossed(title, axis, cells, Unit.RATE), half=True)
        if len(drawn) < len(possible):
            yield Text(language.say("basis.largest", drawn=len(drawn), moves=len(possible)))


def _plotted(chance: float) -> float | None:
    return float(chance) if chance > NEGLIGIBLE else None
