"""Names the policies that cannot be valued, each with its reason and remedy."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import chain

import numpy as np
import polars as pl

from valuation.errors import FAULTS_SHOWN, Fault, InputError, suggest
from valuation.model import policies as columns
from valuation.model.arrays import BoolArray, IntArray
from valuation.model.product import MAX_MONTHS
from valuation.model.states import StateSpace

FREQUENCIES = (1, 2, 4, 12)
RANGES = {
    "waiting_months": (0, MAX_MONTHS),
    "deferred_months": (0, MAX_MONTHS),
    "max_months": (1, MAX_MONTHS),
    "indexation": (-0.99, 0.99),
    "premium_indexation": (-0.99, 0.99),
    "technical_rate": (-0.99, 0.99),
    "medical_loading": (-1, 20),
}


@dataclass(frozen=True, eq=False)
class Refusal:
    """The rows that fail one rule, and the column that shows why."""

    rows: BoolArray
    column: str
    problem: str
    remedy: str


def refuse(
    policies: pl.DataFrame, refusals: Iterable[Refusal], among: IntArray | None = None
) -> None:
    """Raise one error for all the refusals, if any has a row: of the frame, or of those `among`."""
    faults: list[Fault] = []
    count = 0
    for refusal in refusals:
        rows = np.flatnonzero(refusal.rows) if among is None else np.sort(among[refusal.rows])
        count += len(rows)
        for row in rows[:FAULTS_SHOWN]:
            cells = policies.row(int(row), named=True)
            # An entrant who is being priced has an age in place of a birth date.
            priced = refusal.column == "birth_date" and "birth_date" not in cells
            column = "age" if priced else refusal.column
            value = cells.get(column)
            faults.append(
                Fault(
                    refusal.problem,
                    refusal.remedy,
                    policy_id=cells.get("policy_id"),
                    column=column,
                    value=None if value is None else str(value),
                )
            )
    if faults:
        raise InputError(faults, count)


def typed(policies: pl.DataFrame, required: Iterable[str]) -> pl.DataFrame:
    """The frame with each known column in its proper type."""
    for name in required:
        if name not in policies.columns:
            raise InputError.of("the policies lack this column", "Add it", column=name)
    amounts = columns.state_annuity_columns(policies.columns).values()
    for name, kind in (columns.KNOWN | dict.fromkeys(amounts, pl.Float64)).items():
        if name in policies.columns and policies.schema[name] != kind:
            policies = policies.with_columns(_converted(policies[name], kind))
    return policies


def _converted(given: pl.Series, kind: type[pl.DataType]) -> pl.Series:
    remedy = f"Give the column the type {kind}, or read the file with `read_policies`"
    error = InputError.of(f"its type is {given.dtype}", remedy, column=given.name)
    try:
        as_text_date = kind == pl.Date and given.dtype == pl.String
        converted = given.str.to_date("%Y-%m-%d") if as_text_date else given.cast(kind)
    except pl.exceptions.PolarsError:
        raise error from None
    if given.dtype.is_numeric() and (
        kind == pl.Date or (converted.cast(given.dtype) != given).any()
    ):
        raise error
    return converted


def refuse_bad_cells(
    policies: pl.DataFrame,
    strange: Mapping[str, list[str]],
    required: Iterable[str],
    states: StateSpace,
) -> None:
    """Refuse blanks, numbers out of range, and unknown names.

    `strange` has the known names of each column that holds others.
    """
    blanks = (
        Refusal(policies[name].is_null().to_numpy(), name, "it is blank", "Fill it in")
        for name in required
        if policies[name].has_nulls()
    )
    unknown = (_unknown(policies[name], known) for name, known in strange.items())
    refuse(policies, chain(blanks, *unknown, _out_of_range(policies, states)))


def _unknown(given: pl.Series, known: list[str]) -> Iterator[Refusal]:
    shown = given.filter(~given.is_in(known)).unique(maintain_order=True).head(FAULTS_SHOWN)
    problem = f"there is no such {given.name}"
    for name in shown:
        remedy = suggest(name, known) if known else "Load the product first"
        yield Refusal(_rows(given == name), given.name, problem, remedy)
    yield Refusal(_rows(~given.is_in([*known, *shown])), given.name, problem, "Correct it")


def _out_of_range(policies: pl.DataFrame, states: StateSpace) -> Iterator[Refusal]:
    own_annuities = columns.state_annuity_columns(policies.columns)
    for given in policies.get_columns():
        name = given.name
        if name in columns.AMOUNTS or name in own_annuities.values():
            if not _all_amounts(given):
                bad = ~given.is_finite() | (given < 0)
                yield Refusal(_rows(bad), name, "it is not an amount", "Give a number, 0 or more")
        elif name in RANGES:
            low, high = RANGES[name]
            remedy = f"Give a number from {low} to {high}"
            yield Refusal(_rows(~given.is_between(low, high)), name, "it is out of range", remedy)
        elif name in ("premium_frequency", "annuity_frequency"):
            bad = ~given.is_in(FREQUENCIES)
            yield Refusal(_rows(bad), name, "there is no such frequency", "Give 1, 2, 4 or 12")
    for state, name in own_annuities.items():
        if state not in states.living:
            problem = f"the basis has no living state '{state}'"
            given_rows = policies[name].is_not_null().to_numpy()
            yield Refusal(given_rows, name, problem, suggest(state, states.living))


def _all_amounts(given: pl.Series) -> bool:
    """A quick test, which NaN fails too."""
    numbers = given.drop_nulls().to_numpy()
    return bool(numbers.min(initial=0) == 0 and numbers.max(initial=0) < np.inf)


def _rows(condition: pl.Series) -> BoolArray:
    return condition.fill_null(False).to_numpy()
