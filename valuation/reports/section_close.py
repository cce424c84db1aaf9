"""The parts of the section on controls that tell of the close: its controls, and the warnings."""

import datetime
from collections.abc import Iterator

import polars as pl

from valuation.model.coded_warning import CodedWarning
from valuation.model.controls import Control, Outcome, Result
from valuation.model.warning_order import Standing, in_order
from valuation.reports.document import Block, Row, Table, Text, columns_of, table_of, translated
from valuation.reports.language import Language, Unit
from valuation.reports.record import RunRecord
from valuation.reports.warning_words import worded


def outcomes_of(record: RunRecord) -> list[Outcome]:
    """The controls of the close that made the run, if one did."""
    stored = record.single("controls")
    return [
        Outcome(Control(row.pop("control")), Result(row.pop("result")), **row)
        for row in (stored.rows.to_dicts() if stored else ())
    ]


def name_of(outcome: Outcome, language: Language) -> str:
    """A control in words."""
    name = language.term("control", outcome.control)
    return f"{name}: {language.term('amount', outcome.subject)}" if outcome.subject else name


def close_controls(record: RunRecord, language: Language) -> Iterator[Block]:
    """Each control with its figures, and the reconciliation with the last snapshot."""
    if (stored := record.single("controls")) is None:
        return
    outcomes, told = outcomes_of(record), stored.definition
    columns = columns_of(
        language,
        check=Unit.PLAIN,
        compared_with=Unit.DECIMAL,
        found=Unit.DECIMAL,
        proportion=Unit.PERCENT,
        allowed=Unit.PERCENT,
        at_stake=Unit.DECIMAL,
        result=Unit.PLAIN,
    )
    marked = [row for row, one in enumerate(outcomes) if one.result.needs_attention]
    rows = [_row(one, language) for one in outcomes]
    yield Table(language.say("table.close_controls"), columns, rows, marked)
    if told.get("accepted"):
        yield Text(language.say("check.accepted", reason=told["accepted"]), alert=True)
    if told.get("by_state"):
        states = translated(language, pl.DataFrame(told["by_state"]), state="state")
        since = datetime.date.fromisoformat(told["since"])
        yield table_of(language, "since_snapshot", states, total=True, date=since)
    if gone := told.get("gone"):
        causes = pl.DataFrame({"cause": list(gone), "lives": list(gone.values())})
        yield table_of(language, "gone", translated(language, causes, cause="cause"), total=True)


def warnings_of(record: RunRecord) -> list[tuple[Standing, CodedWarning]]:
    """Each distinct warning of the run and its analyses, the new ones first."""
    stored = (one for analyses in record.analyses.values() for one in analyses)
    texts = [*record.warnings, *(text for one in stored for text in one.warnings)]
    return in_order(texts, record.earlier_warnings)


def warnings(record: RunRecord, language: Language) -> Iterator[Block]:
    """With an earlier approved run, those that it did not have are in bold."""
    if not (rated := warnings_of(record)):
        yield Text(language.say("check.no_warnings"))
        return
    earlier, title = record.earlier_warnings, language.say("table.warnings")
    units = {
        "code": Unit.PLAIN,
        "warning": Unit.PLAIN,
        "cases": Unit.COUNT,
        "at_stake": Unit.DECIMAL,
    }
    rows = [[one.code, worded(one, language), one.cases, one.amount] for _, one in rated]
    if earlier is None:
        yield Table(title, columns_of(language, **units), rows)
        return
    standings = [standing for standing, _ in rated]
    yield Table(
        title,
        columns_of(language, **units, standing=Unit.PLAIN),
        [[*row, language.term("standing", one)] for row, one in zip(rows, standings, strict=True)],
        [row for row, one in enumerate(standings) if one is not Standing.STANDING],
    )
    yield Text(language.say("check.since", run=earlier.run_id))


def _row(outcome: Outcome, language: Language) -> Row:
    is_money = outcome.control is Control.CHANGE or outcome.subject not in (None, "policies")
    figures = (
        figure if is_money or figure is None else round(figure)
        for figure in (outcome.expected, outcome.found)
    )
    result = language.term("result", outcome.result)
    shares = outcome.share, outcome.allowed
    return [name_of(outcome, language), *figures, *shares, outcome.amount or None, result]
