"""A policy file's columns: ours, each state's annuity, each purpose's, and the user's own."""

import re
from collections.abc import Collection, Iterable
from dataclasses import replace
from math import inf

from valuation.errors import Fault, InputError
from valuation.intake.policies import french
from valuation.intake.policies.purposes import for_purpose, named_column
from valuation.intake.spec.mapping import SourceMapping
from valuation.intake.spec.shape import Column, Shape, spellings
from valuation.intake.spec.units import split_unit
from valuation.intake.structure.header import Found, Header, Heading, heading_key, heading_named
from valuation.intake.structure.lookalikes import alike, lookalike_fault
from valuation.intake.text.codes import state_of
from valuation.intake.text.spelling import words
from valuation.model.kinds import Kind
from valuation.model.policies import (
    COLUMNS,
    KNOWN,
    STATE_ANNUITY_PREFIX,
    PolicyColumn,
    own_name,
    state_annuity_columns,
)
from valuation.model.purposes import column_of, is_for_a_purpose, purpose_of, replacements

GRADE = "grade"
# Keeps the user's own columns apart from ours while a source is read.
EXTRA_PREFIX = "extra:"

_STATE_ANNUITY = re.compile(r"(?:annuity|renta)_(?:anual_)?(.+)")


def _wanted(column: PolicyColumn) -> Column:
    low, high = column.plausible or column.bounds or (-inf, inf)
    return Column(
        column.name,
        column.kind,
        spellings(column.headers),
        column.required,
        weak=spellings(column.weak_headers),
        # A negative amount is read, so that it counts in the control totals, and rejected later.
        bounds=(-high if column.kind is Kind.MONEY else low, high),
        exact_name=column.exact_name,
    )


def _state_annuity(name: str) -> Column:
    return _wanted(replace(COLUMNS["annuity"], name=name, headers="", weak_headers=""))


def _text(name: str, headers: str = "") -> Column:
    return Column(name, Kind.TEXT, spellings(headers), required=False)


POLICIES = Shape(
    (
        *map(_wanted, COLUMNS.values()),
        _text(GRADE, "grado, grado de dependencia, dependency grade"),
    )
)

# Words that make a header suspect, where the column that they suggest is absent.
_END = r"\b(end|fin|until|hasta|expiry|expiration|vencimiento|vto|termino|termination)\b"
_DATE = r"\b(date|fecha|fec|f)\b"
_AMOUNT = "benefit|sum|amount|capital|cap|suma|importe|prestacion|indemnizacion"
_SUSPECTS = {
    "premium_end_date": rf"(?=.*{_END}).*\b(premiums?|primas?|pago)\b|\bultimo recibo\b",
    "cover_end_date": rf"(?=.*{_END}).*\b(cover|coverage|cobertura)\b",
    "end_date": rf"{_END}|\b(fecha|date)\b.*\b(baja|anulacion)\b|\b(lapse|cancellation) date\b",
    "claim_date": rf"(?=.*{_DATE}).*\b(claim|onset|siniestro|ocurrencia|prestacion)|"
    r"^fecha.* reconocimiento$",
    "death_benefit": rf"^death$|(?=.*\b(death|fallec|muerte)).*\b({_AMOUNT})\b",
    "premium": r"\b(prem|premiums?|primas?)\b",
    "annuity": r"\b(annuity|rentas?|pension)\b|^(?:an+ual |yearly |monthly |importe )?"
    r"(benefit|prestacion)( anual| mensual| amount)?$",
    "lump_sum": r"\b(lump|capital|sum insured|sum assured|suma asegurada|indemnizacion|"
    r"pago unico|tanto alzado)\b",
    "waiting_months": r"\b(waiting|carencia)\b",
    "deferred_months": r"\b(deferred|franquicia)\b",
    "max_months": r"\b(max|maximum|benefit) (benefit )?(months|period|years)\b",
    "medical_loading": r"^(loading|recargo|sobreprima)$",
    "technical_rate": r"^(interest|interes|interest rate|tipo de interes)$",
    "lump_sum_once": r"^once$",
    "maturity_benefit": r"^maturity( amount| sum| value)?$",
    "surrender_value": r"^surrender( amount)?$",
}


def policy_shape(mapping: SourceMapping) -> Shape:
    """The policy columns, with each state's own annuity and each purpose's that the mapping has."""
    own = state_annuity_columns(mapping.columns).values()
    for_purposes = [
        Column(name, like.kind, required=False, bounds=like.bounds, exact_name=True)
        for name in filter(is_for_a_purpose, mapping.columns | mapping.constants)
        for like in [_wanted(COLUMNS.get(column_of(name), COLUMNS["annuity"]))]
    ]
    columns = [c for c in POLICIES.columns if not (c.name == "policy_id" and mapping.number_rows)]
    # A grade may stand in for the state, so the reader asks for one or the other.
    lenient = (replace(c, required=False) if c.name == "state" else c for c in columns)
    return Shape((*lenient, *map(_state_annuity, own), *for_purposes))


def other_columns(
    header: Header, mapping: SourceMapping, states: Collection[str], is_french: bool
) -> list[Found]:
    """Each state's annuity, each purpose's columns and the user's own.

    A misspelling of ours is refused.
    """
    ignored = {heading_named(name, header.headings, "ignore") for name in mapping.ignore}
    kept = {heading_named(name, header.headings, "keep") for name in mapping.keep}
    absent = [
        column
        for column in (french.in_french(POLICIES) if is_french else POLICIES).columns
        if not (column.required or header.has(column.name) or column.name in mapping.constants)
    ]
    found: dict[str, Found] = {}
    faults = []
    for heading in (heading for heading in header.others if heading not in ignored):
        ours = None if heading in kept else _further_column(heading, states)
        if is_french and heading not in kept:
            ours = ours or _french_annuity(heading, states)
        suspects = [*(french.SUSPECTS.items() if is_french else ()), *_SUSPECTS.items()]
        meant = None if heading in kept or ours else _meant(heading, absent, suspects)
        column = ours or _text(EXTRA_PREFIX + _own_name(heading))
        name = column.name
        shown = name.removeprefix(EXTRA_PREFIX).casefold()
        if meant is not None:
            otherwise = f'If it is your own: keep = ["{heading.text}"], or --keep'
            faults.append(lookalike_fault(heading, meant, header.line, otherwise))
        elif shown in found or header.has(name):
            remedy = "Rename or remove one of them"
            faults.append(
                Fault(
                    "two columns have this header", remedy, None, header.line, column=heading.text
                )
            )
        found[shown] = Found(column, heading)
    if faults:
        raise InputError(faults)
    names = [*(one.name for one in (*header.found, *found.values())), *mapping.constants]
    for name in filter(is_for_a_purpose, names):
        replacements(purpose_of(name), names)  # It refuses two spellings of one purpose.
    return sorted(found.values(), key=lambda one: one.name)


def namesakes(own: Iterable[str], present: Collection[str]) -> list[str]:
    """A word on each own column that names an absent one of ours, in French or not exactly."""
    absent = {
        heading_key(name): column.name
        for column in french.in_french(POLICIES).columns
        if column.name not in (*present, GRADE)
        for name in (column.name, *column.aliases)
    }
    return [
        f"'{header}' is not valued. If it is {name}, head it so, or map it under `columns`"
        for header in own
        if (name := absent.get(heading_key(header)))
    ]


def _further_column(heading: Heading, states: Collection[str]) -> Column | None:
    """A state's own annuity, or any column for a purpose."""
    if column_of(heading.text) == heading.text:
        state = _annuity_state(heading, states)
        return _state_annuity(STATE_ANNUITY_PREFIX + state) if state else None
    stem = replace(heading, text=column_of(heading.text).strip())
    column = named_column(stem, POLICIES.columns) or _further_column(stem, states)
    return column and for_purpose(column, heading.text)


def _annuity_state(heading: Heading, states: Collection[str]) -> str | None:
    """The state whose own annuity this column gives. With no states known, any name may be one."""
    name = "_".join(words(split_unit(heading.text)[0]))
    parts = _STATE_ANNUITY.fullmatch(name)
    if parts is None:
        return None
    state = state_of(parts[1], states)
    unchecked = not states and name.startswith(STATE_ANNUITY_PREFIX)
    if state is None and unchecked and not _alike(heading, POLICIES.columns, but="annuity"):
        return parts[1]
    return state


def _french_annuity(heading: Heading, states: Collection[str]) -> Column | None:
    parts = french.STATE_ANNUITY.fullmatch("_".join(words(split_unit(heading.text)[0])))
    state = parts and state_of(parts[1], states, french=True)
    return _state_annuity(STATE_ANNUITY_PREFIX + state) if state else None


def _alike(heading: Heading, columns: Collection[Column], but: str = "") -> str | None:
    return alike(heading, (c for c in columns if c.name not in (but, GRADE, "basis")))


def _meant(heading: Heading, absent: list[Column], signs: list[tuple[str, str]]) -> str | None:
    """Our column that a heading may be meant for."""
    if not heading.text or heading.text in KNOWN:
        return None
    phrase = " ".join(words(split_unit(heading.text)[0]))
    suspects = (name for name, sign in signs if re.search(sign, phrase))
    suspect = next(suspects, None)
    if suspect not in [column.name for column in absent]:
        suspect = None
    # "Capital asegurado" is the amount, though it is spelt more like "Capital pagado".
    if suspect == "lump_sum":
        return suspect
    if meant := _alike(heading, absent) or suspect:
        return meant
    if re.match(r"(annuity|renta) (anual )?gr", phrase):
        return f"{STATE_ANNUITY_PREFIX}STATE"
    return None


def _own_name(heading: Heading) -> str:
    """The heading as written, unless it is blank or would be taken for one of ours."""
    return own_name(" ".join(heading.text.split()) or f"column_{int(heading.position) + 1}")
