"""The report's languages: their words, and how each writes numbers and dates."""

import datetime
import re
import tomllib
from enum import Enum, StrEnum
from functools import cache
from importlib.resources import files

from valuation.errors import InputError

Cell = str | int | float | datetime.date | None

_SPELLINGS = {"english": "en", "spanish": "es", "español": "es", "espanol": "es"}
_SWAPPED_MARKS = str.maketrans(",.", ".,")


class Unit(Enum):
    """How a figure is shown: by Python's format, and by Excel's."""

    PLAIN = ("", "General")
    COUNT = (",.0f", "#,##0")
    DECIMAL = (",.2f", "#,##0.00")
    PERCENT = (",.2%", "0.00%")
    RATE = (".6f", "0.000000")

    def of(self, value: object) -> "Unit":
        """The unit of one cell: a count among amounts has no decimals."""
        return Unit.COUNT if self is Unit.DECIMAL and isinstance(value, int) else self


class Language(StrEnum):
    """In the order of each entry of the lists of words in `data`."""

    ENGLISH = "en"
    SPANISH = "es"

    @classmethod
    def named(cls, name: str) -> "Language":
        """The language of a code, such as `es` or `es-ES`, or of a name."""
        code = re.split("[-_]", name.strip().lower())[0]
        try:
            return cls(_SPELLINGS.get(code, code))
        except ValueError:
            problem = "the report is not written in this language"
            raise InputError.of(problem, f"Use one of: {', '.join(cls)}", value=name) from None

    def say(self, key: str, **fields: Cell) -> str:
        """The phrase `group.name`, with its fields filled in."""
        group, name = key.split(".")
        shown = {field: self.show(value) for field, value in fields.items()}
        return _words(self)[group][name].format_map(shown)

    def term(self, group: str, name: str) -> str:
        """The word for a stored name, such as a step's. A name with no entry stays as it is."""
        return _words(self).get(group, {}).get(name, name)

    def phrases(self, group: str) -> list[str]:
        """All of a group's, in order."""
        return list(_words(self)[group].values())

    def reword(self, group: str, text: str) -> str:
        """A text with each of a group's terms translated, the longest first."""
        terms = _words(self)[group]
        pattern = "|".join(map(re.escape, sorted(terms, key=len, reverse=True)))
        return re.sub(pattern, lambda found: terms[found[0]], text)

    def show(self, value: Cell, unit: Unit = Unit.PLAIN) -> str:
        """A cell as text.

        >>> Language.SPANISH.show(-1234.5, Unit.DECIMAL)
        '-1.234,50'
        """
        if isinstance(value, datetime.datetime):
            return f"{self.show(value.date())} {value:%H:%M} UTC"
        if isinstance(value, datetime.date):
            return value.strftime(self.say("format.date"))
        if isinstance(value, int | float):
            return self._number(value, unit.of(value).value[0])
        return value or ""

    def percent(self, share: float) -> str:
        """A share as a percentage, with just the decimals that it has."""
        return self.exactly(100 * share) + self.say("format.percent")

    def exactly(self, value: float) -> str:
        """A number with just the decimals that it has, up to eight."""
        decimals = len(f"{value:.8f}".rstrip("0").partition(".")[2])
        return self._number(value, f",.{decimals}f")

    def _number(self, value: float, style: str) -> str:
        """A number in one of Python's formats, with this language's marks and no negative zero."""
        return self.marked(format(value, f"z{style}" if style else ""))

    def marked(self, text: str) -> str:
        """A number as Python writes it, with this language's marks."""
        if self is Language.ENGLISH:
            return text
        return text.translate(_SWAPPED_MARKS).replace("%", "\N{NO-BREAK SPACE}%")


@cache
def _words(language: Language) -> dict[str, dict[str, str]]:
    """Each file of `data` has groups of its own."""
    lists = (files("valuation.reports") / "data").iterdir()
    place = list(Language).index(language)
    return {
        group: {name: versions[place] for name, versions in entries.items()}
        for file in lists
        for group, entries in tomllib.loads(file.read_text(encoding="utf-8")).items()
    }
