"""Units, as headings and titles state them."""

import re

from valuation.intake.spec.mapping import Unit

POWERS_OF_TEN = {
    Unit.PERCENT: -2,
    Unit.PER_MILLE: -3,
    Unit.BASIS_POINTS: -4,
    Unit.PER_100000: -5,
    Unit.CENTS: -2,
    Unit.THOUSANDS: 3,
}


def _per(first: str, words: str) -> str:
    """The ways to write "per" a number that is `first` and three noughts, or `words`."""
    number = rf"{first}[.,\s]?000"
    return (
        rf"(?<![0-9.,]){number} ?[x*·]? ?(?=[qm]_?\(?x?\b)|"
        rf"(?:(?:tantos? )?(?:per|por(?: cada)?|pour|x|×)|/) ?(?:{number}|{words})(?![\w.,]\w)\b"
    )


_PER_MILLE = "‰|%o\\b|1[.,]?000 ?[x*·]? ?(?=q)|" + _per("1", "mille|mil|thousand")
_PER_10000 = _per("10", "diez mil|dix mille|ten thousand")
_PER_100000 = _per("100", "cien mil|cent mille|hundred thousand|100k")
# A title may quote a rate or an amount, so only these phrases give its table a unit.
_IN_A_TITLE = {
    Unit.PER_MILLE: _PER_MILLE,
    Unit.PER_100000: _PER_100000,
    Unit.BASIS_POINTS: _PER_10000,
    Unit.PERCENT: r"(?:\(|\b[ei]n |: ?)%|\bporcentajes?\b|\bpercentages?\b|"
    r"\b(?:tantos? por ciento|in per ?cent|en pourcentage|(?:per|por|pour) 100(?![.,\s]?[0-9]))\b",
    Unit.THOUSANDS: r"\b(?:miles de|thousands of) (?:eur|€)|\b(?:en miles|in thousands|k€)",
    Unit.CENTS: r"\b(?:en c[eé]ntimos|in cents)\b",
}

_SPELLINGS = {
    Unit.PER_100000: _PER_100000,
    Unit.PER_MILLE: _PER_MILLE,
    Unit.PERCENT: r"%|(?:pct|percent(?:age)?|porcentaje|"
    r"(?:tanto )?p(?:e|o|ou)r (?:cent|ciento|100))\b",
    Unit.BASIS_POINTS: rf"(?:bps?|basis points)\b|{_PER_10000}",
    Unit.THOUSANDS: r"k€|(?:keur|thousands|miles)\b",
    Unit.CENTS: r"(?:cents|c[eé]ntimos)\b",
    Unit.MONTHLY: r"(?:€|eur\w*) ?/ ?(?:mes|month|mois)\b",
    None: r"(?:€|\$|£|(?:eur|euros|usd|gbp)\b)(?: ?/ ?(?:año|year|an\b))?|"
    r"(?<=[(\[])(?:años|years|ans)\b",
}
_UNITS = {
    unit: re.compile(rf"(?:\b(?:en|in) )?(?:(?<!\w)|(?=\W))(?:{spelling})", re.IGNORECASE)
    for unit, spelling in _SPELLINGS.items()
}
_DATE_PICTURE = r"(?:dd|jj).?mm.?(?:aaaa|yyyy)|(?:aaaa|yyyy).?mm.?(?:dd|jj)"
_NO_UNIT = re.compile(rf"\W*(?:años|years?|{_DATE_PICTURE})?\W*", re.IGNORECASE)
# What is left in brackets: nothing, once the unit is out, or a date's picture.
_ASIDE = re.compile(rf"[(\[]\s*(?:{_DATE_PICTURE})?\s*[)\]]", re.IGNORECASE)


def split_unit(heading: str) -> tuple[str, Unit | None]:
    """A heading without the unit that it states, and that unit.

    >>> split_unit("rate_per_1000")
    ('rate', <Unit.PER_MILLE: 'per-mille'>)
    """
    rest, stated = heading.replace("_", " "), None
    for unit, pattern in _UNITS.items():
        rest, count = pattern.subn("", rest)
        stated = stated or (unit if count else None)
    return _ASIDE.sub("", rest).strip(), stated


def titled_units(titles: str) -> list[Unit]:
    """The units that the titles above a table state."""
    return [unit for unit, phrase in _IN_A_TITLE.items() if re.search(phrase, titles, re.I)]


def is_unit(cell: str) -> bool:
    """Whether a cell holds nothing but a unit, or a dash for none."""
    return bool(_NO_UNIT.fullmatch(split_unit(cell)[0]))
