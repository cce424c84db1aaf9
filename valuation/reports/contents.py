"""The report's sections in order, and its first page."""

from collections.abc import Iterator

import polars as pl

from valuation.reports.document import (
    Block,
    Document,
    Facts,
    Row,
    Section,
    Signatures,
    Table,
    Text,
    columns_of,
    table_of,
)
from valuation.reports.language import Language, Unit
from valuation.reports.record import Act, RunRecord
from valuation.reports.section_change import experience, movement
from valuation.reports.section_controls import checks, controls, warnings_of
from valuation.reports.section_inputs import bases, inputs
from valuation.reports.section_reserves import reserves
from valuation.reports.section_runoff import runoff
from valuation.reports.section_stress import sensitivities, solvency


def report_of(record: RunRecord, language: Language) -> Document:
    """Everything that the page and the workbook say."""
    writers = (
        *(summary, controls, reserves, runoff, sensitivities),
        *(solvency, movement, experience, inputs, bases),
    )
    sections = [
        Section(part.__name__, language.say(f"section.{part.__name__}"), [*part(record, language)])
        for part in writers
    ]
    subtitle = language.say(
        "report.subtitle", portfolio=record.portfolio, purpose=record.purpose, date=record.date
    )
    marks = [
        language.say("report.run", run=record.run_id, version=record.version),
        language.say(f"stamp.{_standing(record)}"),
        *[language.say("stamp.synthetic")] * bool(record.synthetic),
    ]
    headline = record.totals.select(pl.sum("reserve", "reserve_floored", "in_force"))
    return Document(
        language=language,
        title=language.say("report.title"),
        subtitle=subtitle,
        footer=" · ".join([language.show(record.date), *marks]),
        notices=[*_notices(record, language)],
        headline=table_of(language, "headline", headline),
        sections=sections,
    )


def summary(record: RunRecord, language: Language) -> Iterator[Block]:
    """How the reserve is made up, and who answers for it."""
    say, reserve = language.say, record.total("reserve")
    rows: list[Row] = [
        (say("summary.pv_benefits"), record.total("pv_benefits")),
        (say("summary.pv_expenses"), record.total("pv_expenses")),
        (say("summary.pv_premiums"), -record.total("pv_premiums")),
        (say("summary.reserve"), reserve),
    ]
    total = len(rows) - 1
    if record.has("reserve_in_claim"):
        claims = record.total("reserve_in_claim")
        rows += [(say("summary.active"), reserve - claims), (say("summary.in_claim"), claims)]
    for earlier in record.comparisons("movements")[:1]:
        opening = sum(earlier.reserves.values())
        rows.append((say("summary.opening", run=earlier.run_id, date=earlier.date), opening))
        rows.append((say("column.change"), reserve - opening))
    headings = columns_of(language, item=Unit.PLAIN, amount=Unit.DECIMAL)
    yield Table(say("table.make_up"), headings, rows, [total])
    yield Text(language.say("summary.note"))

    def act(done: Act | None) -> str:
        return f"{done.by}, {language.show(done.at)}" if done else language.say("fact.nobody")

    sign_off, made = record.sign_off, checks(record, language)
    facts = {
        "run": language.say("report.run", run=record.run_id, version=record.version),
        "prepared": act(sign_off.prepared),
        "approved": act(sign_off.approved),
        "reason": sign_off.reason,
        "controls": language.say(
            "summary.controls",
            passed=sum(check.passes for check in made),
            checks=len(made),
            warnings=len(warnings_of(record, language)),
        ),
        "written": language.show(record.written_at),
    }
    lines = {language.say(f"fact.{name}"): words for name, words in facts.items() if words}
    yield Facts(language.say("table.sign_off"), lines)
    yield Signatures([language.say("summary.sign_preparer"), language.say("summary.sign_approver")])


def _standing(record: RunRecord) -> str:
    if record.sign_off.approved is None:
        return "draft"
    return "approved" if record.sign_off.official == record.run_id else "superseded"


def _notices(record: RunRecord, language: Language) -> Iterator[Text]:
    sign_off, standing = record.sign_off, _standing(record)
    words = [language.say(f"notice.{standing}", official=sign_off.official)]
    if standing == "draft" and sign_off.official is not None:
        words.append(language.say("notice.other_official", official=sign_off.official))
    if sign_off.latest not in (record.run_id, sign_off.official):
        words.append(language.say("notice.later", latest=sign_off.latest))
    yield Text(" ".join(words), alert=standing != "approved")
    if record.synthetic:
        policies = record.total("policies")
        key = "notice.synthetic" if record.synthetic == policies else "notice.partly_synthetic"
        counts = {"count": record.synthetic, "policies": policies}
        shown = {name: language.show(count, Unit.COUNT) for name, count in counts.items()}
        yield Text(language.say(key, **shown), alert=True)
    if rejected := record.inputs.controls.rejected:
        count = language.show(rejected, Unit.COUNT)
        yield Text(language.say("notice.rejected", count=count), alert=True)
    if failed := [check.name for check in checks(record, language) if not check.passes]:
        yield Text(language.say("notice.failed", checks="; ".join(failed)), alert=True)
