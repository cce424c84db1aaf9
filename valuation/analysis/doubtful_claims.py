"""Claims that contradict their cover. Each is valued as it is given, and its holder is told."""

from collections.abc import Iterator
from datetime import date
from enum import StrEnum

import polars as pl

from valuation.analysis.accuracy import CENT, SHARE
from valuation.analysis.books import Products, column, in_claim, shortest_wait
from valuation.engine.reserves import value_policies
from valuation.model.basis import Basis
from valuation.model.coded_warning import coded, some_of

SCHEMA = pl.Schema(
    {"row_number": pl.Int64}
    | dict.fromkeys(("finding", "policy_id", "product"), pl.String)
    | {"claim_date": pl.Date, "against": pl.Date, "reserve": pl.Float64, "at_stake": pl.Float64}
)


class Doubt(StrEnum):
    """Each is also the code of its warning."""

    AFTER_COVER = "claim-after-cover"
    IN_WAITING = "claim-in-waiting"
    CUT_OFF = "claim-cut-off"


def doubtful_claims(
    policies: pl.DataFrame, values: pl.DataFrame, products: Products, basis: Basis, on: date
) -> pl.DataFrame:
    """A row for each doubt about some numbered policies, whose `values` match them row by row.

    `against` is the date that the claim contradicts. `at_stake` is the reserve of a claim that may
    not be due, or what one that `end_date` cuts off would add if only the cover ended there.
    """
    chosen = policies.select(in_claim(products)).to_series()
    claims, valued = policies.filter(chosen), values.filter(chosen)
    if claims.is_empty():
        return SCHEMA.to_frame()
    began, cover_end = column(claims, "claim_date"), column(claims, "cover_end_date")
    months = shortest_wait(claims, products)
    waited = pl.col("issue_date").dt.offset_by(pl.format("{}mo", months))
    reserve, in_force = valued["reserve"], valued["in_force"]
    more = _beyond_the_end(claims, valued, products, basis, on)
    rules = {
        Doubt.AFTER_COVER: (pl.lit(in_force) & (began > cover_end), cover_end, reserve),
        Doubt.IN_WAITING: (pl.lit(in_force) & (months > 0) & (began <= waited), waited, reserve),
        Doubt.CUT_OFF: (pl.lit(more > 0), column(claims, "end_date"), more),
    }
    found = (
        claims.with_columns(
            finding=pl.lit(doubt.value),
            claim_date=began,
            against=against,
            reserve=reserve,
            at_stake=amount,
        )
        .filter(wrong)
        .select(SCHEMA.names())
        for doubt, (wrong, against, amount) in rules.items()
    )
    return pl.concat(found).cast(SCHEMA)


def claim_warnings(doubts: pl.DataFrame) -> Iterator[str]:
    """A warning for each kind of doubt, which names the policies with most at stake."""
    for doubt in Doubt:
        rows = doubts.filter(finding=doubt.value).sort(-pl.col("at_stake").abs(), "row_number")
        if rows.height:
            named, amount = some_of(rows["policy_id"]), rows["at_stake"].sum()
            yield coded(doubt.value, count=rows.height, amount=amount, policy=named)


def _beyond_the_end(
    claims: pl.DataFrame, values: pl.DataFrame, products: Products, basis: Basis, on: date
) -> pl.Series:
    """What each claim's annuity and its expenses would add, if it outlasted its `end_date`."""
    more, end = pl.zeros(claims.height, eager=True), column(claims, "end_date")
    rows = claims.with_columns(end_date=end)["end_date"].is_not_null().arg_true()
    if rows.is_empty():
        return more
    lasting = claims[rows].with_columns(
        cover_end_date=pl.min_horizontal(end, column(claims, "cover_end_date"))
    )
    freed = value_policies(lasting.drop("end_date", "row_number"), products, basis, on)
    names = ("reserve", "pv_annuities", "pv_other_benefits")
    change = freed.select(names) - values[rows].select(names)
    # A maturity benefit goes with the end_date, and is no part of the claim.
    added = pl.col("reserve") - pl.col("pv_other_benefits")
    matters = pl.col("pv_annuities") > CENT + SHARE * freed["pv_annuities"]
    return more.scatter(
        rows, change.select(pl.when(matters).then(added).otherwise(0.0)).to_series()
    )
