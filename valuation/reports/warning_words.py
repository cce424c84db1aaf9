"""A stored warning, in a report's language."""

import datetime
import re

from valuation.model.coded_warning import OTHER, CodedWarning, filled, styles_of, wordings
from valuation.reports.language import Language

_DATE = re.compile(r"\d{4}-\d\d-\d\d")
#: The fields that hold a name which the report also translates elsewhere, with its group of words.
_TERMS = {"role": "role", "state": "state", "sex": "sex"}


def worded(warning: CodedWarning, language: Language) -> str:
    """Its own wording, with that language's numbers and dates. One with no code stays as it is."""
    if warning.key == OTHER or language is Language.ENGLISH:
        return str(warning)
    wording = wordings()[warning.key][list(Language).index(language)]

    def shown(name: str, style: str) -> str:
        text = warning.fields[name]
        if style:
            return language.marked(text)
        if name == "warning" and warning.inner is not None:
            return worded(warning.inner, language)
        if name == "repairs":
            return language.reword(
                "repair", re.sub(r"\d+\.\d+", lambda n: language.marked(n[0]), text)
            )
        if _DATE.fullmatch(text):
            return language.show(datetime.date.fromisoformat(text))
        return language.term(_TERMS.get(name, ""), text)

    return filled(wording, {name: shown(name, style) for name, style in styles_of(wording).items()})
