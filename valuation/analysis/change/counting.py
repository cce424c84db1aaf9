"""Where the lives of one part went in one period, and where their basis expected them."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import polars as pl

from valuation.analysis.books import Products, column
from valuation.analysis.change.credibility import VARIANCE
from valuation.analysis.change.expectation import expectation
from valuation.analysis.change.observation import Account, observed
from valuation.analysis.change.outcomes import Doubts, with_outcomes
from valuation.analysis.change.pairs import KEPT, Pair
from valuation.analysis.change.study import WEIGHT, Study
from valuation.model.basis import Basis
from valuation.model.exits import Cause
from valuation.model.states import DEAD

LAPSED, EXIT = "lapsed", "exit"
#: A lapse that is known without a file of exits.
PAID_UP = "made paid-up"
SUMS = ("years", "lives", "actual", "expected", VARIANCE)
#: The lives kept in each state of each basis, to try other rates on.
SAMPLE_LIVES = 4000
DRAW, _OF_LIFE = f"{KEPT}draw", f"{KEPT}weight of life"
_DESTINATIONS = {Cause.DEATH: DEAD, Cause.LAPSE: LAPSED, Cause.OTHER: EXIT, Cause.UNKNOWN: EXIT}


@dataclass(frozen=True, eq=False)
class Counted:
    """`counts` has the `SUMS` by `basis`, `from_state`, `to_state` and the study's labels.

    `vanished` lives left with no known cause. `given_back` claims were reported late, and count
    for an earlier period. `exits` are the numbers of the exits that belong to this period.
    """

    counts: list[pl.DataFrame]
    doubts: Doubts
    vanished: int
    account: Counter[str]
    given_back: int
    exits: list[int]
    sample: list[pl.DataFrame]


def count_part(
    study: Study, dates: Sequence[date], renewals: Mapping[str, float], pair: Pair
) -> Counted:
    """`dates` are those of all the snapshots of the study."""
    used = []
    if pair.exits is not None and len(dates) > 2:
        exits = _of_leavers(pair.exits, pair)
        pair, used = replace(pair, exits=exits), exits["line"].to_list()
    policies, doubts = with_outcomes(pair)
    books = [observed(book, basis, pair, renewals) for basis, book in pair.opening.books(policies)]
    if not books:
        return Counted([], doubts, 0, Counter(), 0, used, [])
    destinations = {str(cause): state for cause, state in _DESTINATIONS.items()}
    covers = pl.concat(books).with_columns(
        from_state="state",
        to_state=pl.when("expired")
        .then(pl.lit(EXIT))
        .when("made_paid_up")
        .then(pl.lit(PAID_UP))
        .otherwise(pl.col("next_state").fill_null(pl.col("cause").replace(destinations))),
        cause=pl.when(~pl.col("expired")).then("cause"),
        of_life=pl.min("account").over("policy_id"),
    )
    account = Counter(dict(covers.unique("policy_id").group_by("of_life").len().iter_rows()))
    followed = covers.filter(account=Account.COUNTED.value, of_life=Account.COUNTED.value)
    late = _began_within(covers.filter("late"), pair, dates)
    if study.weight is None:
        followed, late = _one_row_a_life(followed), _one_row_a_life(late)
    vanished = followed.filter(cause=Cause.UNKNOWN.value)["policy_id"].n_unique()
    followed, late = (one.filter(pl.col(WEIGHT) > 0) for one in (followed, late))
    # The covers of one life move together, so their amounts vary as one.
    followed = followed.with_columns(pl.sum(WEIGHT).over("policy_id").alias(_OF_LIFE))

    groups, weight = ["basis", "from_state", *study.labels], pl.col(WEIGHT)
    actual = pl.concat([followed, late], how="diagonal").group_by(*groups, "to_state")
    counts = [
        actual.agg(
            years=(pl.col("years") * weight).sum(),
            lives=pl.col("policy_id").n_unique().cast(pl.Float64),
            actual=weight.sum(),
        )
    ]
    span = pair.opening.date, pair.closing.date
    for basis, book in pair.opening.books(followed):
        counts.append(expected_moves(book, pair.opening.products, basis, span, groups))
    draw = pl.concat_str("policy_id", "product", pl.lit(str(span[0]))).hash().alias(DRAW)
    sample = sampled(followed.drop(study.labels).with_columns(draw))
    return Counted(counts, doubts, vanished, account, late["policy_id"].n_unique(), used, [sample])


def sampled(lives: pl.DataFrame) -> pl.DataFrame:
    """Those with the lowest `DRAW`, so that a sample of samples is the sample of the whole."""
    return lives.filter(pl.col(DRAW).rank("ordinal").over("basis", "from_state") <= SAMPLE_LIVES)


def expected_moves(
    book: pl.DataFrame,
    products: Products,
    basis: Basis,
    span: tuple[date, date],
    groups: Sequence[str],
) -> pl.DataFrame:
    """`expected` and its `VARIANCE`, by some `groups` and `to_state`."""
    ahead = expectation(*_lives_only(book, products), basis, *span)
    lapses = ahead.made_paid_up.sum(axis=1), ahead.lapses
    chances = np.column_stack([ahead.lives - ahead.made_paid_up, *lapses, ahead.expiries])
    amounts = chances * book[WEIGHT].to_numpy()[:, None]
    both = np.hstack([amounts, amounts * book[_OF_LIFE].to_numpy()[:, None]])
    sums = book.select(groups).hstack(pl.DataFrame(both, orient="row")).group_by(groups).sum()
    targets = [*basis.states.names, PAID_UP, LAPSED, EXIT]
    by_target = (
        sums.select(
            *groups,
            pl.nth(place + len(targets)).alias(VARIANCE),
            expected=pl.nth(place),
            to_state=pl.lit(target),
        )
        for place, target in enumerate(targets, len(groups))
    )
    return pl.concat(by_target).filter(pl.col("expected") > 0)


def _of_leavers(exits: pl.DataFrame, pair: Pair) -> pl.DataFrame:
    """Among the exits of several periods, those of the covers that leave in this one."""
    later = pair.closing.policies
    ended = (column(later, "end_date") <= pair.closing.date).fill_null(False)
    staying = later.filter(pl.col("state") != DEAD, ~ended)
    cover = ["policy_id", "product"]
    gone = pair.opening.policies.filter(pl.col("state") != DEAD).join(staying, on=cover, how="anti")
    wholly = gone.join(staying, on="policy_id", how="anti")
    lines = [exits.join(gone, on=cover, how="semi"), exits.join(wholly, on="policy_id", how="semi")]
    # A policy may be listed when it is made paid-up, and again when it leaves.
    latest_first = pl.concat(lines).unique("line").sort("date", "line", descending=True)
    return latest_first.unique(cover, keep="first", maintain_order=True)


def _began_within(late: pl.DataFrame, pair: Pair, dates: Sequence[date]) -> pl.DataFrame:
    """The late claims of lives that an earlier period of the study counted as having none."""
    closing = pair.closing.policies
    began = pl.lit(closing.select(column(closing, "claim_date"))[late["next_row"]].to_series())
    exposed = ((pl.col("issue_date") <= start) & (began > start) for start in dates)
    return late.filter(pl.any_horizontal(exposed)).with_columns(to_state="next_state", years=0.0)


def _one_row_a_life(covers: pl.DataFrame) -> pl.DataFrame:
    """A life's oldest cover that lasts and is not paid-up: its outcome is the one expected of it.

    If that has gone with no known cause, the life is where another of its covers shows it.
    """
    shared = covers["policy_id"].is_duplicated()
    paid_up = column(covers, "paid_up_date").is_not_null()
    several = covers.filter(shared).with_columns(paid_up=paid_up)
    several = several.sort(-pl.col("years"), "paid_up", "issue_date", "product")
    seen = pl.col("next_state").drop_nulls().first().over("policy_id")
    found = pl.col("cause").eq_missing(Cause.UNKNOWN.value) & seen.is_not_null()
    lives = several.with_columns(
        to_state=pl.when(found).then(seen).otherwise("to_state"),
        cause=pl.when(~found).then("cause"),
    ).filter(pl.col("policy_id").is_first_distinct())
    return pl.concat([covers.filter(~shared), lives.select(covers.columns)])


def _lives_only(book: pl.DataFrame, products: Products) -> tuple[pl.DataFrame, Products]:
    """Without the payments that move no life, which take most of a projection's time."""
    plain, unlimited = dict(products), {"deferred_months": 0, "max_months": None}
    for name, product in products.items():
        if product.annuity is not None:
            annuity = product.annuity.model_copy(update=unlimited)
            plain[name] = product.model_copy(update={"annuity": annuity})
    bare = book.drop("annuity", "lump_sum", "death_benefit", *unlimited, strict=False)
    return bare.with_columns(premium_frequency=1), plain
