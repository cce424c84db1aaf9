"""Decides how each column is read, from the census of the whole source."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import partial

from valuation.errors import Fault, InputError, suggest
from valuation.intake.cells import dates, numbers
from valuation.intake.cells.ages import read_age
from valuation.intake.cells.census import Census, Refusal
from valuation.intake.limits import MAX_CODES, check_limit
from valuation.intake.sources.grid import STORED, Grid
from valuation.intake.spec.mapping import SourceMapping, Unit
from valuation.intake.spec.shape import AGES, CODED, NUMERIC
from valuation.intake.structure.header import Found
from valuation.intake.text import codes
from valuation.intake.text.spelling import fold, listed
from valuation.model.kinds import Kind
from valuation.model.states import MAX_STATES

# What exports write for "nothing". "n/a" in an amount may mean "not known", so it is refused there.
_BLANKS = frozenset({"-", "--", "–", "—", "-€", "€-", "null", "\\n", "none"})
_NO_DATE = _BLANKS | {"na", "n/a", "nat", "0", "00000000", "00/00/0000", "0000-00-00"}
# The zero of Excel's dates and the first of many databases', and an end that is for life.
_NO_DATE |= {"00/01/1900", "01/01/0001", "0001-01-01", "vitalicio", "vitalicia", "sinfin"}
_NO_DATE |= {"viager", "viagère", "viagere"}

Readings = dict[str, object]
Known = Mapping[Kind, Collection[str]]


@dataclass
class Conventions:
    """For each column by name, what each form reads as: a value, None for blank, or a Refusal."""

    readings: dict[str, Readings] = field(default_factory=dict)
    mark: str = "."
    decisions: list[str] = field(default_factory=list)


def decide(
    columns: Sequence[Found],
    census: Mapping[str, Census],
    grid: Grid,
    mapping: SourceMapping,
    known: Known,
) -> Conventions:
    """The conventions of a source. Raises InputError with each one that it leaves open."""
    conventions, faults = Conventions(), list[Fault]()

    def by_heading(*kinds: Kind) -> dict[str, Census]:
        return {f.heading.text: census[f.name] for f in columns if f.column.kind in kinds}

    order, decimal = dates.Order(None), numbers.DecimalMark(None)
    try:
        order = dates.decide_order(by_heading(Kind.DATE), mapping.date_order, grid)
    except InputError as error:
        faults += error.faults
    try:
        plain = order.order is None
        decimal = numbers.decide_mark(by_heading(*NUMERIC), mapping.decimal, grid.separator, plain)
    except InputError as error:
        faults += error.faults
    if order.order is not None:
        conventions.decisions.append(f"Dates are {order.order}")
    if decimal.mark is not None:
        conventions.mark = decimal.mark
        conventions.decisions.append(f"Numbers have a decimal {numbers.MARK_NAMES[decimal.mark]}")

    for found in columns:
        forms, kind, said = census[found.name], found.column.kind, list[str]()
        try:
            if kind is Kind.DATE:
                readings = _dates(found, forms, order, grid, said)
            elif kind in NUMERIC:
                readings = _numbers(found, forms, decimal, _unit(found, forms, grid, mapping), said)
            elif kind in AGES:
                readings = {form: read_age(form, kind is Kind.AGE_BAND) for form in forms}
            elif kind in CODED:
                check_limit(len(forms), MAX_CODES, f"codes of {found.name}", grid.name, "Check it")
                readings = _codes(found, forms, known.get(kind, ()), said)
            else:
                continue
        except InputError as error:
            faults += error.faults
            continue
        conventions.readings[found.name] = readings | _blanks(found, forms, readings, said)
        conventions.decisions += [f"{found.name}: {decision}" for decision in said]
    if faults:
        raise InputError(faults).in_file(grid.name)
    return conventions


def _blanks(found: Found, forms: Census, readings: Readings, said: list[str]) -> Readings:
    if found.column.required:
        return {}
    words = _NO_DATE if found.column.kind is Kind.DATE else _BLANKS
    blank = [
        form
        for form, reading in readings.items()
        if reading == date.max
        or (isinstance(reading, Refusal) and "".join(form.lower().split()) in words)
    ]
    if blank:
        said.append(f"{listed([forms[form].text for form in blank])} read as blank")
    return dict.fromkeys(blank)


def _dates(
    found: Found, forms: Census, order: dates.Order, grid: Grid, said: list[str]
) -> Readings:
    epoch = grid.epoch if dates.has_serials(forms, grid) else None
    if epoch is not None:
        said.append("numbers are Excel's dates")
    doubtful = found.heading.text in order.doubtful
    return {form: dates.read_date(form, order.order, doubtful, epoch) for form in forms}


def _unit(found: Found, forms: Census, grid: Grid, mapping: SourceMapping) -> Unit | None:
    """The unit of a column's bare numbers: the mapping's, or else its heading's."""
    given = mapping.units.get(found.name) or mapping.units.get(found.column.name)
    if unit := given or (mapping.unit if found.column.kind is Kind.RATE else None):
        return unit
    stored = [seen for form, seen in forms.items() if form.startswith(STORED) and "%" not in form]
    if stored and grid.percent_cells and found.heading.unit is Unit.PERCENT:
        unclear = Refusal(
            "the header says per cent, and the sheet's cells may already be formatted so",
            f'Give units = {{ {found.name} = "per-one" }} if the cells show a % sign, or "percent"',
        )
        raise InputError([unclear.at(found.heading.text, stored[0])])
    return found.heading.unit


def _numbers(
    found: Found, forms: Census, decimal: numbers.DecimalMark, unit: Unit | None, said: list[str]
) -> Readings:
    signs = [sign for sign in "%‰" if any(sign in form for form in forms)]
    if signs or unit not in (None, Unit.PER_ONE):
        said.append(f"converted from {unit or ' and '.join(signs)}")
    doubtful = found.heading.text in decimal.doubtful
    return {**numbers.read_numbers(forms, found.column.kind, unit, decimal.mark or ".", doubtful)}


def _codes(found: Found, forms: Census, known: Collection[str], said: list[str]) -> Readings:
    kind, name = found.column.kind, found.column.name
    meanings: Mapping[str, object]
    if kind is Kind.SEX:
        meanings, choices = _sexes(found, forms), ["male", "female"]
    elif kind is Kind.BOOLEAN:
        meanings = {form: codes.BOOLEANS.get(fold(form)) for form in forms}
        choices = ["yes", "no"]
    elif kind is Kind.FREQUENCY:
        meanings = {form: codes.FREQUENCIES.get(fold(form)) for form in forms}
        choices = ["1", "2", "4", "12"]
    else:
        meanings, choices = _names(found, forms, known), sorted(known)
    changed = [
        f"{form} is {meaning}"
        for form, meaning in sorted(meanings.items())
        if meaning is not None and form.lower() != str(meaning).lower()
    ]
    if changed:
        said.append(listed(changed))

    def unknown(form: str) -> Refusal:
        options = f"{suggest(form, choices)}; or load" if choices else "Load"
        loaded = "its product file first" if name == "product" else "its basis first"
        first = f"{options} {loaded}" if kind in (Kind.NAME, Kind.STATE) else suggest(form, choices)
        return Refusal(f"this {name} is not known", f"{first}; or map it under [codes.{name}]")

    return {form: unknown(form) if meanings.get(form) is None else meanings[form] for form in forms}


def _sexes(found: Found, forms: Census) -> dict[str, str]:
    sexes = codes.sexes_of(forms)
    if sexes is None:
        form = next(form for letter in "mh" for form in forms if fold(form) == letter)
        doubt = "male or mujer" if fold(form) == "m" else "hombre or hembra"
        unclear = Refusal(
            f"{form} could be {doubt}, and the column's codes ({listed(sorted(forms))}) "
            "do not settle it",
            f'Say which in a mapping (--mapping FILE): codes.sex = {{ {form} = "female" }}',
        )
        raise InputError([unclear.at(found.heading.text, forms[form])])
    return sexes


def _names(found: Found, forms: Census, known: Collection[str]) -> Mapping[str, str | None]:
    state_of = partial(codes.state_of, french=found.column.french_states)
    match = state_of if found.column.kind is Kind.STATE else codes.name_of
    names = {form: match(form, known) for form in forms}
    if not known:
        unchecked = {
            form: seen.cells
            for form, seen in forms.items()
            if names[form] is None and codes.GRADE_JOIN not in form and form.lower() not in _BLANKS
        }
        names |= codes.one_spelling(unchecked)
    if found.column.kind is Kind.STATE and len(set(names.values()) - {None}) > MAX_STATES:
        raise InputError.of(
            f"it holds more than the limit of {MAX_STATES} states",
            "Check the column, or group its codes in the mapping",
            column=found.heading.text,
        )
    return names
