"""Dates as people write them: ISO, day or month first, yyyymmdd, by name, and Excel's numbers."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date, timedelta

import polars as pl

from valuation.errors import InputError
from valuation.intake.cells.census import Census, Refusal, first_with, vote
from valuation.intake.sources.grid import Grid, as_written
from valuation.intake.spec.mapping import DateOrder
from valuation.intake.text.spelling import words

OPTION = "day-first or month-first, as `date_order` in the mapping; for policies, also --date-order"
NO_END_YEAR = 9999

_YEAR_FIRST = re.compile(r"([0-9]{4})[-/.]([0-9]{1,2})[-/.]([0-9]{1,2})")
_COMPACT = re.compile(r"((?:1[89]|2[0-9]|99)[0-9]{2})(0[0-9]|1[0-2])([0-9]{2})(?:\.0+)?")
_YEAR_LAST = re.compile(
    r"([0-9]{1,2})[-/. ]([0-9]{1,2})[-/. ]([0-9]{4})|([0-9]{2})([0-9]{2})((?:19|2[01]|99)[0-9]{2})"
)
_SHORT_YEAR = re.compile(r"[0-9]{1,2}[-/. ]\w+[-/. ][0-9]{2}|[0-9]{6}")
# Smaller numbers could be years.
_SERIAL = re.compile(r"(2[2-9][0-9]{2}|[3-9][0-9]{3}|[1-9][0-9]{4}|2958465)(?:[.,][0-9]+)?")
_MONTH_NAMES = (
    "january enero janvier", "february febrero fevrier", "march marzo mars", "april abril avril",
    "may mayo mai", "june junio juin", "july julio juillet", "august agosto aout",
    "september septiembre setiembre septembre", "october octubre octobre",
    "november noviembre novembre", "december diciembre decembre",
)  # fmt: skip
_MONTHS = {
    name[:letters]: number
    for number, names in enumerate(_MONTH_NAMES, start=1)
    for name in names.split()
    for letters in (3, 4, None)
    if name[:letters] != "jui"
}
_NOT_A_DATE = Refusal("this is not a date", "Write it as 2026-12-31 or 31/12/2026")
_EITHER_WAY = Refusal(
    "this date could be either way round, and no other settles it", f"State the order ({OPTION})"
)
_EVE_IN_UTC = r"2[23]:00:00(?:\.0+)?(?:Z|\+00:?00| UTC)$"
_SHIFTED = Refusal(
    "this is the next day's midnight in Spain, so the day is in doubt",
    "Export dates with no time zone",
)
_TWO_DIGITS = Refusal("a two-digit year does not give the century", "Export four-digit years")


@dataclass(frozen=True)
class Order:
    """A file's order of day and month, or None where no cell needs one.

    In the `doubtful` columns most telling cells are the other way round.
    """

    order: DateOrder | None
    doubtful: frozenset[str] = frozenset()


def day_part(cells: pl.Expr) -> pl.Expr:
    """The form of each date: the cell, without any time of day that leaves its day in no doubt."""
    text = as_written(cells)
    day = text.str.replace(r"(?:[T:]| +)[0-9]{1,2}:[0-9]{2}.*$", "")
    return pl.when(text.str.contains(_EVE_IN_UTC)).then(text).otherwise(day)


def decide_order(columns: Mapping[str, Census], given: DateOrder | None, grid: Grid) -> Order:
    """One order of day and month for all of a file's dates."""
    if grid.sheet is not None:
        _check_not_half_converted(columns)
    if given is not None:
        return Order(given)
    open_to_doubt = {
        name: {form: seen for form, seen in census.items() if _YEAR_LAST.fullmatch(form)}
        for name, census in columns.items()
    }
    result = vote(open_to_doubt, _only_order, DateOrder.DAY_FIRST)
    if result.winner is None and (cell := first_with(open_to_doubt, _either_way)):
        raise InputError([_EITHER_WAY.at(*cell)])
    return Order(result.winner, result.dissenters)


def has_serials(census: Census, grid: Grid) -> bool:
    """Whether a column's bare numbers are Excel's dates: in a sheet, or where most cells are."""
    serials = sum(seen.cells for form, seen in census.items() if _SERIAL.fullmatch(form))
    dated = (seen.cells for form, seen in census.items() if not _open_ended(form))
    return serials > 0 and (grid.sheet is not None or 2 * serials > sum(dated))


def read_date(
    form: str, order: DateOrder | None, doubtful: bool, epoch: date | None
) -> date | Refusal:
    """The date of one form. With no `epoch`, a bare number is not a date."""
    if found := _YEAR_FIRST.fullmatch(form) or _COMPACT.fullmatch(form):
        return _date(*map(int, found.groups()))
    if parts := _year_last(form):
        first, second, year = parts
        if year == NO_END_YEAR:
            return date.max
        if doubtful and _either_way(form):
            return _EITHER_WAY
        if order is not None and _only_order(form) not in (None, order):
            return Refusal(
                f"this date is not {order}, as the file's others are",
                f"Write every date the same way, or state the order ({OPTION})",
            )
        day, month = (second, first) if order is DateOrder.MONTH_FIRST else (first, second)
        return _date(year, month, day)
    if epoch is not None and (found := _SERIAL.fullmatch(form)):
        return date.max if len(found[1]) > 5 else epoch + timedelta(int(found[1]))
    if re.search(_EVE_IN_UTC, form):
        return _SHIFTED
    return _TWO_DIGITS if _SHORT_YEAR.fullmatch(form) else _with_month_name(form)


def _open_ended(form: str) -> bool:
    return str(NO_END_YEAR) in form or not form.strip("0-/")


def _date(year: int, month: int, day: int) -> date | Refusal:
    if year == NO_END_YEAR:
        return date.max
    if year < 100:
        return _TWO_DIGITS
    try:
        return date(year, month, day)
    except ValueError:
        return Refusal("there is no such day in the calendar", "Correct the date")


def _year_last(form: str) -> tuple[int, int, int] | None:
    found = _YEAR_LAST.fullmatch(form)
    if found is None or _COMPACT.fullmatch(form):
        return None
    first, second, year = (int(part) for part in found.groups() if part)
    return first, second, year


def _only_order(form: str) -> DateOrder | None:
    """The order that a date must be in. 31/12/9999 is a code, and tells nothing of the others."""
    first, second, year = _year_last(form) or (0, 0, NO_END_YEAR)
    if year == NO_END_YEAR or not 1 <= min(first, second) <= 12 < max(first, second) <= 31:
        return None
    return DateOrder.DAY_FIRST if first > second else DateOrder.MONTH_FIRST


def _either_way(form: str) -> bool:
    first, second, year = _year_last(form) or (0, 0, NO_END_YEAR)
    return year != NO_END_YEAR and first != second and 1 <= first <= 12 and 1 <= second <= 12


def _with_month_name(form: str) -> date | Refusal:
    parts = re.findall(r"[0-9]+|[a-z]+", " ".join(word for word in words(form) if word != "de"))
    months = [_MONTHS[part] for part in parts if part in _MONTHS]
    numbers = sorted((part for part in parts if part.isdigit()), key=len)
    if len(parts) != 3 or len(months) != 1 or len(numbers) != 2 or len(numbers[1]) > 4:
        return _NOT_A_DATE
    return _date(int(numbers[1]), months[0], int(numbers[0]))


def _check_not_half_converted(columns: Mapping[str, Census]) -> None:
    """Refuse the mark of a CSV file opened in the wrong locale.

    Excel then swaps day and month wherever it can, and leaves the other dates as text.
    """
    forms = [form for census in columns.values() for form in census]
    days = [int(found[3]) for form in forms if (found := _YEAR_FIRST.fullmatch(form))]
    cell = first_with(columns, _only_order)
    if cell and len(days) > 2 and 1 < max(days) <= 12 and not any(map(_either_way, forms)):
        swapped = Refusal(
            "dates after the 12th are text and the rest are not, so Excel has probably swapped "
            "their days and months",
            "Load the original CSV file, or import it into Excel again in the right date order",
        )
        raise InputError([swapped.at(*cell)])
