"""Policies in batches whose contracts have one shape, and differ only in amounts and dates."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from valuation.engine.inputs.calendar import DAYS_A_MONTH, INSTANT, NEVER, Calendar
from valuation.engine.inputs.portfolio import Portfolio
from valuation.errors import InputError
from valuation.model.arrays import BoolArray, FloatArray, IntArray
from valuation.model.basis import AgeRule, Basis, Time
from valuation.model.curve import DAYS_A_YEAR
from valuation.model.policies import COLUMNS, state_annuity_columns
from valuation.model.product import Frequency, Product
from valuation.model.states import DEAD

#: A frequency, which is otherwise the instalments in a year.
CONTINUOUS = 0
#: A policy's own terms that change the shape of its contract.
_OF_SHAPE = ("premium_frequency", "annuity_frequency", "deferred_months", "max_months")


@dataclass(frozen=True, eq=False)
class Batch:
    """Some `rows` of a portfolio. Each array is by policy, and dates are days from today."""

    portfolio: Portfolio
    rows: IntArray

    def __len__(self) -> int:
        return len(self.rows)

    def only(self, chosen: BoolArray) -> Self:
        """The chosen policies alone."""
        return self if chosen.all() else type(self)(self.portfolio, self.rows[chosen])

    def column(self, name: str, blank: FloatArray | float | None = None) -> FloatArray:
        """A column of the policies, with `blank`, or else the column's default, in its blanks."""
        if blank is None:
            default = COLUMNS[name].default
            blank = np.nan if default is None else default
        if name not in self.portfolio.columns:
            return np.full(len(self), blank, dtype=np.float64)
        cells = self.portfolio.columns[name].take(self.rows)
        if cells.dtype.kind != "f":
            return cells.astype(np.float64)
        np.copyto(cells, blank, where=np.isnan(cells))
        return cells

    def term(self, name: str, blank: float) -> float:
        """A column that `batches` has made the same for every policy of the batch."""
        cells = self.portfolio.columns.get(name)
        return blank if cells is None or np.isnan(cells[self.rows[0]]) else cells[self.rows[0]]

    def by_state(self, amounts: Iterable[tuple[str, float]], key: str) -> FloatArray:
        """A vector by living state, from the part of the product at `key`."""
        states = self.basis.states
        vector = np.zeros(len(states.living))
        for name, amount in amounts:
            if name == DEAD:
                raise self.in_product(
                    InputError.of("nothing falls due after death", "Name a living state", key=key)
                )
            vector[self.state_number(name, key)] = amount
        return vector

    def state_number(self, name: str, key: str) -> int:
        """The position of a state that the product names."""
        try:
            return self.basis.states.index(name, key)
        except InputError as error:
            raise self.in_product(error) from None

    def in_product(self, error: InputError) -> InputError:
        """An error, placed in the batch's product."""
        return error.in_file(f"product '{self.product.name}' on basis '{self.basis.name}'")

    @property
    def basis(self) -> Basis:
        return self.portfolio.basis

    @property
    def calendar(self) -> Calendar:
        return self.portfolio.calendar

    @property
    def annual(self) -> bool:
        return self.basis.time is Time.ANNUAL

    @cached_property
    def product(self) -> Product:
        return self.portfolio.products[int(self.term("product", 0))]

    @cached_property
    def premium_frequency(self) -> int:
        section = self.product.premium
        return self._frequency("premium_frequency", section.frequency if section else None)

    @cached_property
    def annuity_frequency(self) -> int:
        section = self.product.annuity
        return self._frequency("annuity_frequency", section.frequency if section else None)

    def _frequency(self, name: str, given: Frequency | None) -> int:
        usual = CONTINUOUS if given == "continuous" else given or (1 if self.annual else 12)
        return int(self.term(name, usual))

    @cached_property
    def deferred_months(self) -> int:
        annuity = self.product.annuity
        return int(self.term("deferred_months", annuity.deferred_months if annuity else 0))

    @cached_property
    def max_months(self) -> int:
        """0 where there is no maximum."""
        annuity = self.product.annuity
        return int(self.term("max_months", (annuity and annuity.max_months) or 0))

    @cached_property
    def lump_sum_once(self) -> bool:
        usual = self.product.lump_sum is not None and self.product.lump_sum.once
        return bool(self.term("lump_sum_once", usual) and self.term("lump_sum", 0))

    @cached_property
    def is_paid_up(self) -> bool:
        return not np.isnan(self.term("paid_up_date", np.nan))

    @cached_property
    def own_annuities(self) -> dict[str, str]:
        """By state, the columns in which these policies give that state's annuity."""
        columns = state_annuity_columns(self.portfolio.columns)
        return {state: name for state, name in columns.items() if self.term(name, -1) >= 0}

    @cached_property
    def claim_states(self) -> BoolArray:
        """By living state. One with an annuity of the policy's own is a claim state too."""
        own = [state for state, name in self.own_annuities.items() if self.term(name, 0) > 0]
        key = "annuity.multiple" if self.product.annuity else "lump_sum.multiple"
        return self.by_state(((name, 1) for name in [*self.product.claim_states, *own]), key) > 0

    @cached_property
    def medical_loading(self) -> FloatArray:
        return self.column("medical_loading", self.product.cover.medical_loading)

    @cached_property
    def technical_rate(self) -> FloatArray:
        """NaN where the basis's interest applies."""
        return self.column("technical_rate", self.product.technical_rate)

    @cached_property
    def sex(self) -> IntArray:
        return self.portfolio.columns["sex"].take(self.rows).astype(np.int64)

    @cached_property
    def state(self) -> IntArray:
        return self.portfolio.columns["state"].take(self.rows).astype(np.int64)

    @cached_property
    def in_claim(self) -> BoolArray:
        return np.append(self.claim_states, False).take(self.state)

    @cached_property
    def birth(self) -> FloatArray:
        return self.column("birth_date")

    @cached_property
    def birth_year(self) -> IntArray:
        today = self.portfolio.today
        if today is None or self.calendar.ideal:
            ages = np.floor(INSTANT - self.birth / DAYS_A_YEAR).astype(np.int64)
            return (today.year if today else 0) - ages
        return today.year + (self.born[0] - self.calendar.this_month + today.month - 1) // 12

    @cached_property
    def issue(self) -> FloatArray:
        return self.column("issue_date")

    @cached_property
    def born(self) -> tuple[IntArray, FloatArray]:
        """The month and the day of birth, as the calendar numbers them."""
        return self.calendar.place(self.birth)

    @cached_property
    def issued(self) -> tuple[IntArray, FloatArray]:
        """The month and the day of issue, as the calendar numbers them."""
        return self.calendar.place(self.issue)

    def after_issue(self, months: IntArray | int) -> FloatArray:
        """The issue date plus a number of months."""
        return self.calendar.day_in(self.issued[0] + months, self.issued[1])

    def months_run(self, until: FloatArray) -> IntArray:
        """The whole months from issue `until` a day."""
        return self.calendar.months_run(*self.issued, until)

    @cached_property
    def months(self) -> IntArray:
        """The whole months from issue to today."""
        this_month = self.calendar.this_month
        run: IntArray = this_month - self.issued[0]
        return run - (self.calendar.day_in(this_month, self.issued[1]) > 0)

    @cached_property
    def policy_year(self) -> IntArray:
        """The whole years from issue to today."""
        return self.months // 12

    @cached_property
    def months_old_at_issue(self) -> IntArray:
        if self.calendar.ideal:
            return np.floor((self.issue - self.birth) / DAYS_A_MONTH + INSTANT).astype(np.int64)
        return self.calendar.months_run(*self.born, self.issue)

    @cached_property
    def issue_age(self) -> IntArray:
        """By the rule of annual time."""
        return (self.months_old_at_issue + 6 * (self.basis.age_rule is AgeRule.NEAREST)) // 12

    @cached_property
    def limit(self) -> FloatArray:
        """The birthday, or in annual time the anniversary, of the limiting age."""
        if self.annual:
            return self.after_issue(12 * (self.basis.limiting_age - self.issue_age))
        return self.calendar.day_in(self.born[0] + 12 * self.basis.limiting_age, self.born[1])

    @cached_property
    def end(self) -> FloatArray:
        return self.column("end_date", NEVER)

    @cached_property
    def stop(self) -> FloatArray:
        """The day on which every cash flow ends."""
        return np.minimum(self.end, self.limit)

    @cached_property
    def cover_end(self) -> FloatArray:
        return self.column("cover_end_date", NEVER)

    @cached_property
    def premium_end(self) -> FloatArray:
        return np.minimum(self.column("premium_end_date", NEVER), self.cover_end)

    @cached_property
    def claim_start(self) -> FloatArray:
        """When the open claim began. Where there is none, or it has no date, that is today."""
        return np.where(self.in_claim, self.column("claim_date", 0.0), 0.0)

    @cached_property
    def running(self) -> BoolArray:
        """Which policies have neither died nor come to the end of their term or cover."""
        alive = self.state < len(self.basis.states.living)
        running: BoolArray = alive & (self.end > 0) & (self.in_claim | (self.cover_end > 0))
        return running

    @cached_property
    def in_force(self) -> BoolArray:
        """A life that reaches the limiting age today has ended."""
        return self.running & (self.limit > 0)


def batches(portfolio: Portfolio, most: int, groups: IntArray | None = None) -> list[IntArray]:
    """The rows of batches of `most` at most, in order of any `groups`, then of sex and age.

    No policy's value depends on the order. It only lets like policies share their tables.
    """
    if len(portfolio) == 0:
        return []
    columns = portfolio.columns
    shapes, _ = numbered(_shape_keys(portfolio))
    # NumPy sorts 16 bits far faster than more, and they hold any life's days.
    order = np.argsort(np.clip(-columns["birth_date"], 0, 2**16 - 1).astype(np.uint16), stable=True)
    codes, count = numbered([shapes, *(() if groups is None else (groups,)), columns["sex"]])
    codes = codes.astype(np.min_scalar_type(len(count)))
    order = order.take(np.argsort(codes.take(order), stable=True))
    edges = np.append(0, np.bincount(shapes).cumsum())
    return [
        rows
        for first, last in pairwise(edges)
        for rows in np.array_split(order[first:last], -((first - last) // most))
    ]


def numbered(keys: Iterable[NDArray[Any]]) -> tuple[IntArray, IntArray]:
    """Each row's number among the distinct rows, in their order; and one row with each number."""
    codes, span = None, 1
    for key in keys:
        if key.dtype.kind == "f":
            key = np.unique(key, return_inverse=True)[1] if key.min() != key.max() else key > NEVER
        low, high = int(key.min()), int(key.max())
        if codes is None:
            codes, span = key.astype(np.int64) - low, high - low + 1
        elif high > low:
            codes *= high - low + 1
            codes += key
            codes -= low
            span *= high - low + 1
        if span > max(4 * len(key), 2**16):
            distinct, codes = np.unique(codes, return_inverse=True)
            span = len(distinct)
    assert codes is not None
    rows = np.full(span, -1)
    rows[codes] = np.arange(len(codes))
    present = rows >= 0
    return codes if present.all() else (present.cumsum() - 1).take(codes), rows[present]


def _shape_keys(portfolio: Portfolio) -> Iterator[NDArray[Any]]:
    """All that `Batch.term` reads, and whatever else would change how a policy is valued."""
    columns = portfolio.columns
    yield columns["product"]
    yield columns["state"] > 0  # Most of these are in claim, and so take another table.
    for name in (*_OF_SHAPE, "lump_sum_once"):
        if name in columns:
            yield np.nan_to_num(columns[name], nan=-1).astype(np.int64)
    # Of these, only whether they are blank, 0 or something else matters.
    for name in ("indexation", "premium_indexation", *state_annuity_columns(columns).values()):
        if name in columns:
            yield (columns[name] != 0).view(np.int8) + np.isnan(columns[name])
    for name in ("paid_up_date", "cover_end_date"):
        if name in columns:
            yield np.isnan(columns[name].astype(np.float64))
    once = any(product.lump_sum and product.lump_sum.once for product in portfolio.products)
    if "lump_sum" in columns and (once or "lump_sum_once" in columns):
        yield columns["lump_sum"] > 0
