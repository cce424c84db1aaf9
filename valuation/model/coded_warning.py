"""Warnings with a stable code, a count and the amount at stake, which are also plain strings.

The files of `data/warnings` word each code in English and Spanish. The English text holds every
field, so a warning that was stored as text, by this release or an earlier one, gets its code back.
"""

import re
import tomllib
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from importlib.resources import files
from string import Formatter
from typing import Any, Self

import polars as pl

#: The code of a text that no entry words.
OTHER = "other"
#: The fields that say what a warning is about. The rest may change while it stays the same one.
#: With `since`, it is about one period, and so is news each time.
_SUBJECTS = (
    *("basis", "product", "scenario", "role", "column", "name", "state", "move", "sex"),
    "since",
)
#: An entry with this field only puts a heading before another warning, whose code it takes.
_INNER = "warning"
#: The field that names policies, which not every reader may see.
_POLICIES = "policy"
_NAMED = 10
_NUMBER = r"[-+]?\d[\d,]*(?:\.\d+)?(?:e[-+]\d+)?%?"


class CodedWarning(str):
    """A warning in English, with the `key` of its wording and its `fields` as they are shown.

    Its count is called `cases`, since every string has a method `count`.
    """

    key: str
    fields: Mapping[str, str]

    @classmethod
    def _of(cls, text: str, key: str, fields: Mapping[str, str]) -> Self:
        made = cls(text)
        made.key, made.fields = key, fields
        return made

    @property
    def inner(self) -> "CodedWarning | None":
        """The warning that this one only puts a heading before."""
        return recognised(self.fields[_INNER]) if _INNER in self.fields else None

    @property
    def code(self) -> str:
        """The same in every release and language."""
        return self.inner.code if self.inner else self.key.partition(".")[0]

    @property
    def cases(self) -> int:
        """How many policies or rows it is about, or else 1."""
        if self.inner:
            return self.inner.cases
        return int(self.fields.get("count", "1").replace(",", ""))

    @property
    def amount(self) -> float | None:
        """The money at stake, to the cent, if it names any."""
        if self.inner:
            return self.inner.amount
        return float(self.fields["amount"].replace(",", "")) if "amount" in self.fields else None

    @property
    def policies(self) -> str | None:
        """The policies that it names, if any."""
        return self.inner.policies if self.inner else self.fields.get(_POLICIES)

    @property
    def anonymous(self) -> str:
        """Its text without the names of policies."""
        if self.policies is None:
            return str(self)
        hidden = {_INNER: self.inner.anonymous} if self.inner else {_POLICIES: "(not shown)"}
        return filled(wordings()[self.key][0], {**self.fields, **hidden})

    @property
    def topic(self) -> str:
        """What it has in common with the same warning at another date."""
        if self.key == OTHER:
            return re.sub(_NUMBER, "#", self)
        subjects = [self.fields[name] for name in _SUBJECTS if name in self.fields]
        return " / ".join([*subjects, self.inner.topic if self.inner else self.code])


def coded(key: str, **fields: Any) -> CodedWarning:
    """The warning of an entry in `data/warnings`.

    >>> warning = coded("rejected-rows", count=1200)
    >>> warning.code, warning.cases, warning.startswith("The snapshot was loaded")
    ('rejected-rows', 1200, True)
    """
    english = wordings()[key][0]
    shown = {name: format(fields[name], style) for name, style in styles_of(english).items()}
    return CodedWarning._of(filled(english, shown), key, shown)


def recognised(text: str) -> CodedWarning:
    """A warning from its English text. The entry with most words of its own is tried first."""
    if isinstance(text, CodedWarning):
        return text
    readings = (
        CodedWarning._of(text, key, found.groupdict())
        for key, pattern in _patterns()
        if (found := pattern.fullmatch(text))
    )
    return next((one for one in readings if one.code != OTHER), CodedWarning._of(text, OTHER, {}))


def all_recognised(texts: Iterable[str]) -> tuple[CodedWarning, ...]:
    """Each distinct warning once, in order."""
    return tuple(map(recognised, dict.fromkeys(texts)))


def some_of(policies: Sequence[str] | pl.Series) -> str:
    """The first few policies, for the field `policy`.

    >>> some_of(["P1", "P2"]), some_of([f"P{number}" for number in range(12)])[-11:]
    ('P1, P2', 'P8, P9, ...')
    """
    return ", ".join([*policies[:_NAMED], *["..."] * (len(policies) > _NAMED)])


def styles_of(wording: str) -> dict[str, str]:
    """A wording's fields, each with its format. Only numbers have one."""
    return {name: style or "" for _, name, style, _ in Formatter().parse(wording) if name}


def filled(wording: str, shown: Mapping[str, str]) -> str:
    """A wording with its fields, which are text already."""
    parts = Formatter().parse(wording)
    return "".join(words + (shown[name] if name else "") for words, name, _, _ in parts)


@cache
def wordings() -> dict[str, list[str]]:
    """[English, Spanish] by key. A key is a code, or `code.variant` where it has several."""
    folder = files("valuation.model") / "data" / "warnings"
    return {
        key: words
        for file in sorted(folder.iterdir(), key=lambda file: file.name)
        for key, words in tomllib.loads(file.read_text(encoding="utf-8")).items()
    }


@cache
def _patterns() -> list[tuple[str, re.Pattern[str]]]:
    def pattern(english: str) -> re.Pattern[str]:
        parts, seen = [], set[str]()
        for words, name, style, _ in Formatter().parse(english):
            parts.append(re.escape(words))
            if name:
                first = f"(?P<{name}>{_NUMBER if style else '.+?'})"
                parts.append(f"(?P={name})" if name in seen else first)
                seen.add(name)
        return re.compile("".join(parts), re.DOTALL)

    def rank(key: str) -> tuple[bool, bool, int]:
        """A heading with words of its own comes first, lest an entry's first field swallow it."""
        english = wordings()[key][0]
        heading, bare = _INNER in styles_of(english), english.startswith("{")
        own = sum(len(words) for words, *_ in Formatter().parse(english))
        return not (heading and not bare), heading, -own

    return [(key, pattern(wordings()[key][0])) for key in sorted(wordings(), key=rank)]
