"""The work that is timed in memory."""

from collections.abc import Callable
from functools import partial

from benchmarks.books import BOOKS, Book
from benchmarks.job import DATE, TOTALS
from benchmarks.timing import Case
from valuation.analysis.runoff.in_force import run_off
from valuation.analysis.stress.scenario_sets import LEUNG_16
from valuation.analysis.stress.scenarios import stress
from valuation.engine.reserves import value_policies
from valuation.model.periods import Period


def _totals(book: Book) -> dict[str, float]:
    """With the number of policies that took each method."""
    values = value_policies(book.policies, book.products, book.basis, DATE)
    methods = dict(values["method"].drop_nulls().value_counts().iter_rows())
    return values.select(TOTALS).sum().row(0, named=True) | methods


def _run_off(period: Period, book: Book) -> object:
    return run_off([(book.basis, book.policies)], book.products, DATE, period)


def _scenarios(book: Book) -> object:
    return stress([(book.basis, book.policies)], book.products, DATE, LEUNG_16)


def _case(work: Callable[[Book], object], book: str, count: int) -> Case:
    work(BOOKS[book](min(count, 200)))  # Enough to load every kernel that it will need.
    yield partial(work, BOOKS[book](count))


valuation = partial(_case, _totals)
yearly_run_off = partial(_case, partial(_run_off, Period.YEAR))
monthly_run_off = partial(_case, partial(_run_off, Period.MONTH))
sixteen_scenarios = partial(_case, _scenarios)
