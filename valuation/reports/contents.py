"""The report's sections in order, and its first page."""

from collections.abc import Callable, Iterator

import polars as pl

from valuation.model.controls import Result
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
from valuation.reports.section_close import name_of, outcomes_of, warnings_of
from valuation.reports.section_controls import checks, controls
from valuation.reports.section_duration import duration
from valuation.reports.section_inputs import bases, inputs
from valuation.reports.section_provision import booked_headline, make_up, provision
from valuation.reports.section_reserves import reserves
from valuation.reports.section_runoff import runoff
from valuation.reports.section_stress import sensitivities, solvency
from valuation.reports.signed_files import JOINT
from valuation.reports.standing import mark_of, stamps, standing_notices


def report_of(record: RunRecord, language: Language) -> Document:
    """Everything that the page and the workbook say."""
    writers = (
        *(summary, controls, provision, reserves, runoff, sensitivities),
        *(solvency, duration, movement, experience, inputs, bases),
    )
    sections = [section for part in writers for section in _section(part, record, language)]
    subtitle = language.say(
        "report.subtitle", portfolio=record.portfolio, purpose=record.purpose, date=record.date
    )
    marks = [
        language.say("report.run", run=record.run_id, version=record.version),
        *stamps(record, language),
        *[language.say("stamp.synthetic")] * bool(record.synthetic),
    ]
    headline = record.totals.select(pl.sum("reserve", "reserve_floored", "in_force"))
    return Document(
        language=language,
        title=language.say("report.title"),
        subtitle=subtitle,
        footer=JOINT.join([language.show(record.date), *marks]),
        notices=[*_notices(record, language)],
        headline=booked_headline(record, language) or table_of(language, "headline", headline),
        sections=sections,
    )


def _section(
    part: Callable[[RunRecord, Language], Iterator[Block]], record: RunRecord, language: Language
) -> Iterator[Section]:
    """A writer's section, marked by the analyses that it shows. With nothing to show, none."""
    watched, shown = record.watching()
    if blocks := [*part(watched, language)]:
        title = language.say(f"section.{part.__name__}")
        yield Section(part.__name__, title, blocks, mark_of(shown, record, language))


def summary(record: RunRecord, language: Language) -> Iterator[Block]:
    """How any booked provision and the reserve are made up, and who answers for them."""
    yield from make_up(record, language)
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

    def act(done: Act) -> str:
        return f"{done.by}, {language.show(done.at)}"

    sign_off, made = record.sign_off, [check.passes for check in checks(record, language)]
    results = [one.result for one in outcomes_of(record) if one.result is not Result.NOT_CHECKED]
    made += [result is Result.PASSED for result in results]
    facts = {
        "run": language.say("report.run", run=record.run_id, version=record.version),
        "prepared": act(sign_off.prepared),
        "approved": "; ".join(map(act, sign_off.approvals)) or language.say("fact.nobody"),
        "digest" if sign_off.recorded else "digest_today": sign_off.digest,
        "reason": sign_off.reason,
        "controls": language.say(
            "summary.controls",
            passed=sum(made),
            checks=len(made),
            warnings=len(warnings_of(record)),
        ),
        "written": language.show(record.written_at),
    }
    lines = {language.say(f"fact.{name}"): words for name, words in facts.items() if words}
    yield Facts(language.say("table.sign_off"), lines)
    yield Signatures([language.say("summary.sign_preparer"), language.say("summary.sign_approver")])


def _notices(record: RunRecord, language: Language) -> Iterator[Text]:
    yield from standing_notices(record, language)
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
    if doubted := [
        name_of(one, language) for one in outcomes_of(record) if one.result.needs_attention
    ]:
        yield Text(language.say("notice.attention", controls="; ".join(doubted)), alert=True)
