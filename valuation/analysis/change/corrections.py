"""Puts right the opening policies, by what the closing snapshot says of their data."""

from collections.abc import Collection

import polars as pl

from valuation.analysis.ageing import indexed, old_enough, within_limit
from valuation.analysis.books import column, lump_sum_paid
from valuation.analysis.change.ledger import Ledger, Step
from valuation.analysis.change.outcomes import standing
from valuation.analysis.change.pairs import RESERVE, Pair
from valuation.engine.reserves import value_policies
from valuation.model.basis import Basis
from valuation.model.policies import AMOUNTS, KNOWN, state_annuity_columns

#: Rounding is no correction: up to half a cent, a little more once taken back through indexation,
#: and at most this share of the amount, which is well within the promised accuracy.
_HALF_A_CENT, _ROUNDING = 0.0055, 1e-4


def corrected(book: pl.DataFrame, basis: Basis, pair: Pair, ledger: Ledger) -> pl.DataFrame:
    """The policies in force at the opening, corrected and revalued, with their outcomes.

    That is done where nothing has happened to a policy, which is then `as_closed`: its closing row
    is its own, a period on. Any other is corrected on the closing date, after its move, since a
    move can itself change amounts in a file.
    """
    start, products, closing = pair.opening.date, pair.opening.products, pair.closing
    book = book.hstack(standing(book, products, basis, start)).filter("in_force")
    later = closing.policies[book["next_row"]]
    before = book.with_columns(
        paid=lump_sum_paid(book, products), undated=column(book, "claim_date").is_null()
    )
    as_closed = later.select(
        (pl.col("state") == book["state"])
        & (pl.col("product") == book["product"])
        & (book["cause"].is_null() & ~book["made_paid_up"])
        & (pl.col("issue_date") <= start)
        & old_enough(basis, start)
        & (column(later, "paid_up_date") <= start).fill_null(True)
        & (column(later, "claim_date") <= start).fill_null(before["undated"] | ~book["in_claim"])
        & (lump_sum_paid(later, products) == before["paid"])
    ).to_series()
    as_closed = as_closed.fill_null(False)
    was, now = book.filter(as_closed), later.filter(as_closed)
    outcome = was.select("basis", "next_row", "next_state", "cause", "made_paid_up", RESERVE)
    now = indexed(now, products, basis, closing.date, start).with_columns(outcome)
    now = now.with_columns(was.select("in_force", "in_claim"))

    rows = alike(was, now, rounded=True, but=["lump_sum_paid"]).not_().arg_true()
    if len(rows):
        values = value_policies(within_limit(now[rows], basis, start), products, basis, start)
        change = values["reserve"] - was[RESERVE].gather(rows)
        ledger.post(now[rows], {Step.DATA_CORRECTIONS: change.to_numpy()})
        found = {RESERVE: "reserve", "in_force": "in_force", "in_claim": "in_claim"}
        now = now.with_columns(
            now[name].clone().scatter(rows, values[source]) for name, source in found.items()
        )
    both = book.filter(~as_closed), now.filter("in_force")
    marked = (one.with_columns(as_closed=bool(flag)) for flag, one in enumerate(both))
    return pl.concat(marked, how="diagonal", rechunk=True)


def alike(
    first: pl.DataFrame, second: pl.DataFrame, *, rounded: bool = False, but: Collection[str] = ()
) -> pl.Series:
    """Row by row, whether two frames hold the same policy, perhaps with `rounded` amounts."""
    names = {*first.columns, *second.columns}
    annuities = set(state_annuity_columns(names).values())
    amounts = {*AMOUNTS, "premiums_paid", *annuities} if rounded else set()
    same = pl.repeat(True, first.height, eager=True)
    for name in (names & KNOWN.keys() | annuities) - {"policy_id", "basis", *but}:
        if name not in first or name not in second:
            same &= (first if name in first else second)[name].is_null()
        elif name in amounts:
            near = (first[name] - second[name]).abs() <= (first[name] * _ROUNDING).clip(
                0, _HALF_A_CENT
            )
            same &= near.fill_null(False) | first[name].eq_missing(second[name])
        else:
            same &= first[name].eq_missing(second[name])
    return same
