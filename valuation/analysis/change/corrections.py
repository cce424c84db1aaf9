"""Puts right the opening policies, by what the closing snapshot says of them."""

from collections.abc import Sequence

import polars as pl

from valuation.analysis.ageing import indexed, old_enough, within_limit
from valuation.analysis.books import column, lump_sum_paid
from valuation.analysis.change.ledger import Ledger, Step
from valuation.analysis.change.outcomes import standing
from valuation.analysis.change.pairs import RESERVE, Pair
from valuation.analysis.change.reasons import ENDS, alike, amended
from valuation.engine.reserves import value_policies
from valuation.model.basis import Basis, Time

_LIFE = ("sex", "birth_date")
_OUTCOME = ("basis", "next_row", "next_state", "cause", "made_paid_up", "late")
_FOUND = {RESERVE: "reserve", "in_force": "in_force", "in_claim": "in_claim"}


def corrected(book: pl.DataFrame, basis: Basis, pair: Pair, ledger: Ledger) -> pl.DataFrame:
    """The policies in force at the opening, as they are now known to have been, with outcomes.

    A life's sex and birth date are corrected, and a cover that was renewed runs on. Where nothing
    else has happened in the period, a policy is then `as_closed`: its closing row is its own, a
    period on. So is a claim that was reported late. Any other difference is taken on the closing
    date, after the policy's move, since a move can itself change amounts in a file.
    """
    start, products, closing = pair.opening.date, pair.opening.products, pair.closing
    book = book.hstack(standing(book, products, basis, start))
    book = book.filter(pl.col("in_force") | pl.col("renewed") | pl.col("late"))
    later = closing.policies[book["next_row"]]

    def revalued(rows: pl.DataFrame, chosen: pl.Series, step: Step) -> pl.DataFrame:
        if not len(places := chosen.arg_true()):
            return rows
        values = value_policies(within_limit(rows[places], basis, start), products, basis, start)
        change = values["reserve"] - rows[RESERVE].gather(places)
        ledger.post(rows[places], {step: change.to_numpy()})
        return rows.with_columns(
            rows[name].clone().scatter(places, values[source]) for name, source in _FOUND.items()
        )

    valid = later.select(old_enough(basis, start) & (pl.col("birth_date") <= book["issue_date"]))
    mistaken = ~alike(book.select(_LIFE), later.select(_LIFE)) & valid.to_series().fill_null(False)
    book = revalued(_taking(book, later, _LIFE, mistaken), mistaken, Step.DATA_CORRECTIONS)
    runs_on = book["renewed"] & _keeps_anniversary(book, later, basis)
    book = _taking(book, later, (*ENDS, "premium_end_date"), runs_on)
    book = revalued(book, runs_on, Step.RENEWALS)

    settled = _settled(book, later, basis, pair)
    was, now = book.filter(settled), later.filter(settled)
    back = indexed(now, products, basis, closing.date, start)
    back = back.with_columns(was.select(*_OUTCOME, *_FOUND))
    same_contract = was["late"] | ~amended(was, now, back)
    was, back = was.filter(same_contract), back.filter(same_contract)
    wrong = ~was["late"] & ~alike(was, back, rounded=True, but=["lump_sum_paid"])
    back = revalued(revalued(back, wrong, Step.DATA_CORRECTIONS), was["late"], Step.LATE_CLAIMS)

    others = book.filter(~settled.clone().scatter(settled.arg_true(), same_contract))
    both = others.with_columns(as_closed=False), back.with_columns(as_closed=True)
    return pl.concat(both, how="diagonal", rechunk=True).filter("in_force")


def _settled(book: pl.DataFrame, later: pl.DataFrame, basis: Basis, pair: Pair) -> pl.Series:
    """Whether each life has been, all through the period, as its closing row shows it."""
    start, products = pair.opening.date, pair.opening.products
    before = book.with_columns(
        paid=lump_sum_paid(book, products), undated=column(book, "claim_date").is_null()
    )
    unmoved = (
        (pl.col("state") == book["state"])
        & (column(later, "claim_date") <= start).fill_null(before["undated"] | ~book["in_claim"])
        & (lump_sum_paid(later, products) == before["paid"])
    )
    settled = later.select(
        (unmoved | pl.col("state").is_in(basis.states.living) & book["late"])
        & (pl.col("product") == book["product"])
        & (book["cause"].is_null() & ~book["made_paid_up"])
        & (pl.col("issue_date") <= start)
        & old_enough(basis, start)
        & (column(later, "paid_up_date") <= start).fill_null(True)
    )
    return settled.to_series().fill_null(False)


def _taking(
    book: pl.DataFrame, later: pl.DataFrame, names: Sequence[str], chosen: pl.Series
) -> pl.DataFrame:
    """The chosen rows with their later cells in some columns."""
    return book.with_columns(
        pl.when(chosen)
        .then(later.get_column(name, default=None))
        .otherwise(column(book, name))
        .alias(name)
        for name in names
        if name in book or name in later
    )


def _keeps_anniversary(book: pl.DataFrame, later: pl.DataFrame, basis: Basis) -> pl.Series:
    """Annual time values only ends that fall on an anniversary of the issue."""
    before, after = (one["issue_date"].dt.strftime("%m%d") for one in (book, later))
    return before.eq_missing(after) | (basis.time is Time.CONTINUOUS)
