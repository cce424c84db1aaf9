"""Which lives an experience study can follow through a period, and for how long.

A cover that ends in the period is followed to its end, or throughout if it was renewed. Only the
living are seen to renew, so where most covers of a product do, those who died, lapsed or claimed
first are taken as renewing too: to follow only survivors would understate every rate.
"""

from collections.abc import Iterable, Mapping
from enum import StrEnum

import polars as pl

from valuation.analysis.ageing import limit_date
from valuation.analysis.books import column, in_claim
from valuation.analysis.change.outcomes import with_outcomes
from valuation.analysis.change.pairs import Pair
from valuation.analysis.change.reasons import ENDS
from valuation.model.basis import Basis
from valuation.model.curve import DAYS_A_YEAR
from valuation.model.exits import Cause
from valuation.model.states import DEAD


class Account(StrEnum):
    """Where each life of the opening snapshot goes. The first that fits any of its covers holds."""

    LATE = "late-reported claim"
    COUNTED = "counted"
    TERM = "term ends"
    LIMIT = "limiting age"
    ENDED = "not in force"


def renewal_rates(pairs: Iterable[Pair]) -> dict[str, float]:
    """For each product that is seen to renew, the share of its covers due that did."""
    counts = [pl.DataFrame(schema={"product": pl.String, "renewed": pl.Boolean, "len": pl.UInt32})]
    for pair in pairs:
        end = _end(pair.opening.policies, pair)
        due = end.is_between(pair.opening.date, pair.closing.date) & (pl.col("state") != DEAD)
        if pair.opening.policies.filter(due).height:
            policies = with_outcomes(pair)[0].filter(due)
            decided = pl.col("renewed") | _declined(pair) | (pl.col("cause") == Cause.UNKNOWN.value)
            counts.append(policies.filter(decided).group_by("product", "renewed").len())
    rate = pl.col("len").filter("renewed").sum() / pl.sum("len")
    rates = pl.concat(counts).group_by("product").agg(rate=rate).filter(pl.col("rate") > 0)
    return dict(rates.iter_rows())


def observed(
    book: pl.DataFrame, basis: Basis, pair: Pair, renewals: Mapping[str, float]
) -> pl.DataFrame:
    """Policies `with_outcomes`, each with its `account`, `years` of exposure and whether `expired`.

    Those taken as renewed lose their ends, so that they are expected to go on.
    """
    start, close, end = pair.opening.date, pair.closing.date, _end(book, pair)
    rate = pl.col("product").replace_strict(renewals, default=0.0, return_dtype=pl.Float64)
    left_later = (pl.col("exit_date") > end).fill_null(False)
    presumed = (rate > 0) & left_later | (rate >= 0.5) & ~_declined(pair)
    goes_on = (pl.col("renewed") | end.is_between(start, close) & presumed).fill_null(False)
    pays_on = goes_on & (column(book, "premium_end_date") >= end).fill_null(False)
    book = book.with_columns(
        *(pl.when(~goes_on).then(name) for name in ENDS if name in book),
        *(pl.when(~pays_on).then(name) for name in ["premium_end_date"] if name in book),
    )
    due = (end <= close).fill_null(False)
    # Past its end_date a policy shows no claim, whereas a claim outlasts the end of cover.
    unseen = (column(book, "end_date") <= close).fill_null(False)
    left = pl.col("cause").is_in([Cause.DEATH.value, Cause.LAPSE.value]) & ~left_later
    stays = (pl.col("next_state") == DEAD) | _claiming(pair) & ~unseen
    account = (
        pl.when("late")
        .then(pl.lit(Account.LATE.value))
        .when((pl.col("state") == DEAD) | (end <= start))
        .then(pl.lit(Account.ENDED.value))
        .when(limit_date(basis) <= close)
        .then(pl.lit(Account.LIMIT.value))
        .when(unseen & (rate == 0))
        .then(pl.lit(Account.TERM.value))
        .otherwise(pl.lit(Account.COUNTED.value))
    )
    return book.with_columns(
        account=account.cast(pl.Enum(Account)),
        years=(pl.min_horizontal(end, close) - start).dt.total_days() / DAYS_A_YEAR,
        expired=due & ~(left.fill_null(False) | stays.fill_null(False)),
    )


def _end(policies: pl.DataFrame, pair: Pair) -> pl.Expr:
    """The day on which a policy ends if its life stays as it is, or null."""
    cover = pl.when(~in_claim(pair.opening.products)).then(column(policies, "cover_end_date"))
    return pl.min_horizontal(column(policies, "end_date"), cover)


def _claiming(pair: Pair) -> pl.Expr:
    """Whether the closing snapshot holds the life in one of its product's claim states."""
    claims = (
        (pl.col("product") == name) & pl.col("next_state").is_in(list(product.claim_states))
        for name, product in pair.opening.products.items()
        if product.claim_states
    )
    return pl.any_horizontal(pl.repeat(False, pl.len()), *claims).fill_null(False)


def _declined(pair: Pair) -> pl.Expr:
    """Whether a cover that was due is known to have run out with its life as before."""
    causes = [Cause.OTHER.value, *[Cause.UNKNOWN.value] * (pair.exits is not None)]
    claimed = _claiming(pair) & ~in_claim(pair.opening.products)
    ran_out = pl.col("cause").is_in(causes).fill_null(pl.col("next_state").ne(DEAD) & ~claimed)
    return ran_out.fill_null(False) & ~pl.col("renewed")
