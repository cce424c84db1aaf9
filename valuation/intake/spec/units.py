"""Units, as headings and titles state them."""

import re

from valuation.intake.spec.mapping import Unit

POWERS_OF_TEN = {
    Unit.PERCENT: -2,
    Unit.PER_MILLE: -3,
    Unit.BASIS_POINTS: -4,
    Unit.CENTS: -2,
    Unit.THOUSANDS: 3,
}

_PER_MILLE = (
    r"1[.,]?000 ?[x*·]? ?(?=q)|"
    r"‰|%o\b|(?:tantos? )?(?:per|por|x) ?(?:1[.,]?000|mille|mil|thousand)(?![\w.,]\w)\b"
)
# A title may quote a rate or an amount, so only these phrases give its table a unit.
_IN_A_TITLE = {
    Unit.PER_MILLE: _PER_MILLE,
    Unit.PERCENT: r"(?:\(|\b[ei]n |: ?)%|\bporcentajes?\b|\bpercentages?\b|"
    r"\b(?:tantos? por ciento|in per ?cent)\b",
    Unit.THOUSANDS: r"\b(?:miles de|thousands of) (?:eur|€)|\b(?:en miles|in thousands|k€)",
    Unit.CENTS: r"\b(?:en c[eé]ntimos|in cents)\b",
}

_SPELLINGS = {
    Unit.PER_MILLE: _PER_MILLE,
    Unit.PERCENT: r"%|(?:pct|percent(?:age)?|porcentaje|(?:tanto )?p[eo]r (?:cent|ciento|100))\b",
    Unit.BASIS_POINTS: r"(?:bps?|basis points)\b",
    Unit.THOUSANDS: r"k€|(?:keur|thousands|miles)\b",
    Unit.CENTS: r"(?:cents|c[eé]ntimos)\b",
    Unit.MONTHLY: r"(?:€|eur\w*) ?/ ?(?:mes|month)\b",
    None: r"(?:€|\$|£|(?:eur|euros|usd|gbp)\b)(?: ?/ ?(?:año|year))?|(?<=[(\[])(?:años|years)\b",
}
_UNITS = {
    unit: re.compile(rf"(?:\b(?:en|in) )?(?:(?<!\w)|(?=\W))(?:{spelling})", re.IGNORECASE)
    for unit, spelling in _SPELLINGS.items()
}
_DATE_PICTURE = r"dd.?mm.?(?:aaaa|yyyy)|(?:aaaa|yyyy).?mm.?dd"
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
