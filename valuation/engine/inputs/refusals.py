"""Names the policies that cannot be valued, each with its reason and remedy."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import chain

import numpy as np
import polars as pl

from valuation.errors import FAULTS_SHOWN, Fault, InputError, suggest
from valuation.model import policies as columns
from valuation.model.arrays import BoolArray, IntArray
from valuation.model.kinds import Kind
from valuation.model.states import StateSpace

#: The columns in which an entrant gives, in years, what a policy gives as a date.
TERMS_IN_YEARS = {
    "end_date": "term",
    "premium_end_date": "premium_term",
    "cover_end_date": "cover_term",
}
_OF_ENTRANTS = {"birth_date": "age", **TERMS_IN_YEARS}


@dataclass(frozen=True, eq=False)
class Refusal:
    """The rows that fail one rule, and the column that shows why."""

    rows: BoolArray
    column: str
    problem: str
    remedy: str


def refuse(policies: pl.DataFrame, refusals: Iterable[Refusal]) -> None:
    """Raise one error for all the refusals, if any has a row of the frame."""
    refuse_among(policies, [(np.arange(0), refusals)])


def refuse_among(
    policies: pl.DataFrame, parts: Iterable[tuple[IntArray, Iterable[Refusal]]]
) -> None:
    """As `refuse`, for the refusals of some parts of the frame, each given with its rows.

    Faults are told rule by rule, and then in the order in which their owner will mend them.
    """
    by_rule: dict[tuple[str, str, str], list[IntArray]] = defaultdict(list)
    for among, refusals in parts:
        for one in refusals:
            rows = among[one.rows] if len(among) else np.flatnonzero(one.rows)
            by_rule[one.column, one.problem, one.remedy].append(rows)
    faults: list[Fault] = []
    count = 0
    for (column, problem, remedy), found in by_rule.items():
        rows = np.sort(np.concatenate(found))
        count += len(rows)
        # An entrant who is being priced has an age and terms in place of dates.
        name = column if "birth_date" in policies else _OF_ENTRANTS.get(column, column)
        for cells in policies[rows[:FAULTS_SHOWN]].iter_rows(named=True) if len(rows) else ():
            value = None if cells.get(name) is None else str(cells[name])
            policy = cells.get("policy_id")
            faults.append(Fault(problem, remedy, policy_id=policy, column=name, value=value))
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
        column = columns.COLUMNS.get("annuity" if name in own_annuities.values() else name)
        if column is None or not given.dtype.is_numeric():
            continue
        if column.bounds and not _all_within(given, *column.bounds):
            low, high = column.bounds
            bad = _rows(~(given.is_finite() & given.is_between(low, high)))
            if column.kind is Kind.MONEY:
                yield Refusal(bad, name, "it is not an amount", "Give a number, 0 or more")
            else:
                remedy = f"Give a number from {low} to {high}"
                yield Refusal(bad, name, "it is out of range", remedy)
        if column.choices:
            *others, last = map(str, column.choices)
            problem, remedy = "there is no such frequency", f"Give {', '.join(others)} or {last}"
            yield Refusal(_rows(~given.is_in(column.choices)), name, problem, remedy)
    for state, name in own_annuities.items():
        if state not in states.living:
            problem = f"the basis has no living state '{state}'"
            given_rows = policies[name].is_not_null().to_numpy()
            yield Refusal(given_rows, name, problem, suggest(state, states.living))


def _all_within(given: pl.Series, low: float, high: float) -> bool:
    """A quick test, which NaN and infinity fail too."""
    numbers = given.drop_nulls().to_numpy()
    most = min(high, np.finfo(float).max)
    return len(numbers) == 0 or bool(low <= numbers.min() and numbers.max() <= most)


def _rows(condition: pl.Series) -> BoolArray:
    return condition.fill_null(False).to_numpy()
