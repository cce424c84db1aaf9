"""A portfolio's expected lives, cash flows and reserve, period by period until it is extinct."""

from calendar import monthrange
from collections.abc import Callable, Collection, Iterable, Sequence
from datetime import date
from functools import partial

import numpy as np
import polars as pl

from valuation.analysis.books import Books, Products
from valuation.analysis.parts import each_book
from valuation.analysis.provisions.treaties import reinsurers_books
from valuation.analysis.runoff.derived_groups import BAND_YEARS, in_order, with_derived
from valuation.engine.projection import last_date, project_totals
from valuation.errors import InputError
from valuation.model.added_columns import name_beside
from valuation.model.arrays import IntArray
from valuation.model.basis import Basis
from valuation.model.periods import Period
from valuation.model.states import DEAD
from valuation.model.treaty import Treaty

_COUNTS = ("policies", "new_claims", "deaths", "lapses", "expiries")
_KINDS_OF_BENEFIT = ("annuities", "lump_sums", "death_benefits", "other_benefits")
_CASH = ("premiums", *_KINDS_OF_BENEFIT, "benefits", "expenses")
FIGURES = (*_COUNTS, *_CASH, "pv_net_outgo", "reserve")
#: These follow the `FIGURES`, and give way to a user's column of the same name.
PAID_UP = ("paid_up", "made_paid_up")
#: With treaties these come next, each a figure of the reinsurers' own book, and then `NET_RESERVE`.
CEDED = {
    "ceded_premiums": "premiums",
    "ceded_benefits": "benefits",
    "ceded_commission": "expenses",
    "ceded_pv_net_outgo": "pv_net_outgo",
    "ceded_reserve": "reserve",
}
NET_RESERVE = "net_reserve"
MAX_ROWS = 2_000_000


def run_off(
    books: Books,
    products: Products,
    date: date,
    period: Period = Period.YEAR,
    group_by: Sequence[str] = (),
    band_years: int = BAND_YEARS,
    treaties: Sequence[Treaty] = (),
) -> pl.DataFrame:
    """`period_end`, `product`, the `group_by` columns, `state`, the `FIGURES` and `PAID_UP`.

    The first date is the valuation date, with no flows. The figures are those of `Projection`.
    """
    keys = grouping_keys(group_by)

    def rows(basis: Basis, policies: pl.DataFrame) -> pl.DataFrame:
        ends = period_ends(date, last_date(policies, basis, date), period)
        policies = with_derived(policies, keys, date, band_years)
        project = partial(period_rows, dates=[date, *ends], keys=keys)
        return with_ceded(project, policies, products, basis, treaties, keys)

    return added_up(each_book(rows, books), keys, bool(treaties))


def with_ceded(
    project: Callable[[pl.DataFrame, Products, Basis], pl.DataFrame],
    policies: pl.DataFrame,
    products: Products,
    basis: Basis,
    treaties: Sequence[Treaty],
    keys: Sequence[str],
) -> pl.DataFrame:
    """A book's rows, and then those of its `CEDED` part, which are still to be added up."""
    own = project(policies, products, basis)
    if not treaties:
        return own
    names = {name_beside(keys, name): figure for name, figure in CEDED.items()}
    ceded = (
        project(part, products, theirs).select("period_end", *keys, "state", **names)
        for theirs, part in reinsurers_books(policies, products, basis, treaties)
    )
    return pl.concat([own.with_columns(**dict.fromkeys(names, 0.0)), *ceded], how="diagonal")


def period_ends(start: date, last: date, period: Period) -> list[date]:
    """The end of each period from `start`, until `last` is covered. A month's end stays one."""
    at_month_end = start.day == monthrange(start.year, start.month)[1]
    ends: list[date] = []
    while not ends or ends[-1] < last:
        year, month = divmod(
            12 * start.year + start.month - 1 + period.months * (len(ends) + 1), 12
        )
        days = monthrange(year, month + 1)[1]
        ends.append(date(year, month + 1, days if at_month_end else min(start.day, days)))
    return ends


def grouping_keys(group_by: Sequence[str]) -> list[str]:
    """`product` and the columns asked for. Every run-off is by product and state."""
    for name in set(group_by) & {"period_end", *FIGURES}:
        problem = "the run-off has a figure of this name"
        raise InputError.of(problem, "Rename the column when loading the policies", column=name)
    return list(dict.fromkeys(name for name in ("product", *group_by) if name != "state"))


def period_rows(
    policies: pl.DataFrame,
    products: Products,
    basis: Basis,
    dates: Sequence[date],
    keys: Sequence[str],
) -> pl.DataFrame:
    """One book's rows, valued on the first of `dates`. `dead` holds each period's deaths."""
    for name in set(keys) - set(policies.columns):
        raise InputError.of("the policies have no such column", "Group by another", column=name)
    groups, codes = _numbered(policies.select(pl.col(keys).cast(pl.String)))
    _check_size(groups.height * len(dates) * len(basis.states))
    projection = project_totals(policies, products, basis, dates[0], dates[1:], codes)
    figures = {name: np.array(getattr(projection, name)) for name in FIGURES}
    figures |= {column: getattr(projection, name) for name, column in _paid_up(keys).items()}
    figures["policies"][..., -1] = np.diff(figures["policies"][..., -1], prepend=0)
    places = groups.join(
        pl.DataFrame({"period_end": dates}), how="cross", maintain_order="left_right"
    ).join(pl.DataFrame({"state": basis.states.names}), how="cross", maintain_order="left_right")
    return places.hstack(pl.DataFrame({name: figures[name].ravel() for name in figures}))


def added_up(
    parts: Iterable[pl.DataFrame], keys: Sequence[str], reinsured: bool = False
) -> pl.DataFrame:
    """The sum of several books' `period_rows`, with every group at every date."""
    place = ["period_end", *keys, "state"]
    schema = dict.fromkeys(place, pl.String) | {"period_end": pl.Date}
    figures = [*FIGURES, *_paid_up(keys).values()]
    figures += [name_beside(keys, name) for name in CEDED if reinsured]
    total = pl.DataFrame(schema=pl.Schema(schema | dict.fromkeys(figures, pl.Float64)))
    for part in parts:
        both = pl.concat([total, part.select(total.columns)])
        total = both.group_by(place, maintain_order=True).sum()
        _check_size(total.height)
    dead = pl.col("state") == DEAD
    series = total.select(place[1:]).unique(maintain_order=True)
    series = series.sort(*map(in_order, keys), dead, maintain_order=True, nulls_last=True)
    dates = total.select(pl.col("period_end").unique().sort())
    whole = dates.join(series, how="cross", maintain_order="left_right").join(
        total, on=place, how="left", nulls_equal=True, maintain_order="left"
    )
    so_far = pl.col("policies").cum_sum().over(place[1:])
    whole = whole.with_columns(pl.col(figures).fill_null(0))
    if reinsured:
        net = pl.col("reserve") - pl.col(name_beside(keys, "ceded_reserve"))
        whole = whole.with_columns(net.alias(name_beside(keys, NET_RESERVE)))
    return whole.with_columns(policies=pl.when(dead).then(so_far).otherwise("policies"))


def by_period(runoff: pl.DataFrame, group_by: Sequence[str] = ()) -> pl.DataFrame:
    """A row for each date and group: the policies in each state, and the main totals."""
    keys = dict.fromkeys(name for name in ("period_end", *group_by) if name != "state")
    lives = [
        pl.col("policies").filter(pl.col("state") == state).sum().alias(f"in {state}")
        for state in runoff["state"].unique(maintain_order=True)
    ]
    totals = pl.sum(*(name for name in FIGURES[1:] if name not in _KINDS_OF_BENEFIT))
    added = map(pl.sum, (paid_up_columns(runoff) | reinsured_columns(runoff)).values())
    # By their places, as polars would take an own column named * for every column.
    places = [pl.nth(runoff.get_column_index(name)) for name in keys]
    return runoff.group_by(places, maintain_order=True).agg(*lives, totals, *added)


def reinsured_columns(runoff: pl.DataFrame) -> dict[str, str]:
    """The column of each of `CEDED` and of `NET_RESERVE`, if the run-off has treaties."""
    labels = [column.name for column in runoff if column.dtype == pl.String]
    columns = {name: name_beside(labels, name) for name in (*CEDED, NET_RESERVE)}
    return columns if columns[NET_RESERVE] in runoff.columns else {}


def paid_up_columns(runoff: pl.DataFrame) -> dict[str, str]:
    """The column of each of `PAID_UP`, if the run-off has any paid-up life."""
    columns = _paid_up([column.name for column in runoff if column.dtype == pl.String])
    return columns if any((runoff[column] > 0).any() for column in columns.values()) else {}


def _paid_up(keys: Collection[str]) -> dict[str, str]:
    return {name: name_beside(keys, name) for name in PAID_UP}


def _numbered(labels: pl.DataFrame) -> tuple[pl.DataFrame, IntArray]:
    """The distinct rows in the order in which they first appear, and each row's number."""
    first = labels.head(1)
    if all(column.eq_missing(first[column.name]).all() for column in labels):
        return first, np.zeros(labels.height, dtype=np.int64)
    groups = labels.unique(maintain_order=True)
    numbered = groups.with_row_index("\0group")
    found = labels.join(
        numbered, on=labels.columns, how="left", nulls_equal=True, maintain_order="left"
    )
    return groups, found["\0group"].to_numpy().astype(np.int64)


def _check_size(rows: int) -> None:
    if rows > MAX_ROWS:
        raise InputError.of(
            f"the run-off would have more than {MAX_ROWS:,} rows",
            "Group by columns with fewer values, or use longer periods",
        )
