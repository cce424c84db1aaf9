"""What a report says of its own standing: signed, unsigned, superseded or restated."""

from collections.abc import Iterable, Iterator

from valuation.reports.document import Text
from valuation.reports.language import Language, Unit
from valuation.reports.record import Comparison, RunRecord, Stored

#: The characters of the digest that the foot of each page shows.
SHORT_DIGEST = 12


def stamps(record: RunRecord, language: Language) -> list[str]:
    """The words for the foot of each page, after the run's name."""
    standing, digest = _standing(record), record.sign_off.digest
    names = ["partly" if standing == "approved" and _unsigned(record) else standing]
    names += ["partly"] * (standing == "superseded" and bool(_unsigned(record)))
    names += ["altered"] * record.sign_off.is_altered
    names += ["restated"] * (record.sign_off.restates is not None)
    names += ["opening"] * bool(stale_comparisons(record))
    sealed = [language.say("stamp.digest", digest=digest[:SHORT_DIGEST])] if digest else []
    return [*sealed, *(language.say(f"stamp.{name}") for name in names)]


def standing_notices(record: RunRecord, language: Language) -> Iterator[Text]:
    """The paragraphs that open the report."""
    sign_off, standing, unsigned = record.sign_off, _standing(record), _unsigned(record)
    partly = standing == "approved" and bool(unsigned)
    words = [language.say(f"notice.{'partly' if partly else standing}", official=sign_off.official)]
    if standing == "draft" and sign_off.official is not None:
        words.append(language.say("notice.other_official", official=sign_off.official))
    if sign_off.latest not in (record.run_id, sign_off.official):
        words.append(language.say("notice.later", latest=sign_off.latest))
    if unsigned:
        words.append(_not_signed(unsigned, language))
    yield Text(" ".join(words), alert=standing != "approved" or partly)
    if sign_off.is_altered:
        yield Text(language.say("notice.altered"), alert=True)
    if sign_off.restates is not None:
        run, reserve = sign_off.restates
        change = language.show(record.total("reserve") - reserve, Unit.DECIMAL)
        said = language.say("notice.restates", run=run, change=change)
        yield Text(f"{said} {sign_off.reason or ''}".strip(), alert=True)
    stale = (superseded_opening(one, language) for one in stale_comparisons(record))
    yield from dict.fromkeys(stale)


def mark_of(shown: Iterable[Stored], record: RunRecord, language: Language) -> Text:
    """Whether a section is signed, by the analyses whose figures it shows."""
    if not record.sign_off.approvals:
        return Text(language.say("mark.draft"))
    if unsigned := [one for one in shown if not one.signed]:
        return Text(_not_signed(unsigned, language), alert=True)
    last = record.sign_off.approvals[-1]
    key = "mark.signed" if _standing(record) == "approved" else "mark.superseded"
    return Text(language.say(key, by=last.by, at=last.at))


def stale_comparisons(record: RunRecord) -> list[Comparison]:
    """Those from a run that another has replaced, unless there is one from that run too."""
    return [
        one
        for kind in record.analyses
        for one in record.comparisons(kind)
        if one.replaced_by is not None
        and one.replaced_by[0] not in [other.run_id for other in record.comparisons(kind)]
    ]


def superseded_opening(comparison: Comparison, language: Language) -> Text:
    """The alert for a comparison whose opening run is not the official one of its date."""
    official, _ = comparison.replaced_by or (None, None)
    run, date = comparison.run_id, comparison.date
    return Text(language.say("notice.opening", run=run, date=date, official=official), alert=True)


def _standing(record: RunRecord) -> str:
    if not record.sign_off.approvals:
        return "draft"
    return "approved" if record.sign_off.official == record.run_id else "superseded"


def _unsigned(record: RunRecord) -> list[Stored]:
    stored = (one for analyses in record.analyses.values() for one in analyses)
    return [one for one in stored if not one.signed] if record.sign_off.approvals else []


def _not_signed(analyses: list[Stored], language: Language) -> str:
    names = dict.fromkeys(language.say(f"analysis.{one.kind}") for one in analyses)
    words = language.say("mark.unsigned", analyses=", ".join(names))
    if any(one.displaces for one in analyses):
        return f"{words} {language.say('mark.displaces')}"
    return words
