"""An earlier provision for claims not yet reported, against the late claims that then emerged."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from valuation.analysis.books import Products
from valuation.analysis.change.pairs import Holding, Pair
from valuation.analysis.change.reasons import reported_late
from valuation.analysis.provisions.by_policy import gross_column, policy_items
from valuation.analysis.provisions.pending import pending_claims
from valuation.engine.projection import project_policies
from valuation.intake.text.codes import respell
from valuation.model.basis import Basis
from valuation.model.ibnr import Ibnr
from valuation.model.provision import Item, ProvisionRules

COVER = ["policy_id", "product"]
#: A claim on a cover, as it was first `seen`. Its `acceptance` is 1 unless it is still pending.
SEEN = pl.Schema(
    dict.fromkeys((*COVER, "state"), pl.String())
    | {"claim_date": pl.Date(), "seen": pl.Date(), "acceptance": pl.Float64()}
)
_CLAIMS = pl.Schema(SEEN | dict.fromkeys(("cost", "survival"), pl.Float64()))


@dataclass(frozen=True, eq=False)
class Backtest:
    """Gross amounts, at the earlier date and on its basis.

    `claims` has each late claim: its `cost` over what was booked for the life as active, and its
    chance of `survival` in claim until it was seen. `by_product` has the `ibnr`, the `claims` and
    the cost that `emerged`, the estimates `ended_unseen` and `still_to_come`, their sum
    as the `outcome`, and the `surplus` of the IBNR over it.
    """

    by_product: pl.DataFrame
    claims: pl.DataFrame
    warnings: tuple[str, ...] = ()

    @property
    def totals(self) -> dict[str, float]:
        """The sums of `by_product`."""
        return self.by_product.drop("product").sum().row(0, named=True)


def late_claims(
    opening: Holding,
    values: pl.DataFrame,
    other: pl.DataFrame | None,
    seen: pl.DataFrame,
    rules: ProvisionRules,
) -> pl.DataFrame:
    """Those claims `seen` of which a book on one basis knew nothing, each with its cost.

    `values` and `other` are as for `policy_items`. A claim costs what it would have added to the
    provision, had it been pending and sure to be accepted.
    """
    (basis,), products, date = opening.bases.values(), opening.products, opening.date
    seen = respell(seen, products, basis.states.names)
    claims = opening.policies.select(COVER).with_row_index("row").join(seen, on=COVER)
    before = opening.policies[claims["row"]]
    is_late = reported_late(before, claims, Pair(opening, replace(opening, policies=claims), None))
    if rules.pending is not None:
        is_late &= pending_claims(before, basis, date, rules.pending)["state"].is_null()
    claims = claims.filter(is_late).sort("seen").unique("row", keep="first").sort("row")
    if claims.is_empty():
        return _CLAIMS.to_frame()
    rows, plain = claims["row"], rules.model_copy(update={"ibnr": None})
    policies, theirs = opening.policies[rows], None if other is None else other[rows]
    items = policy_items(policies, values[rows], products, basis, date, plain, theirs, claims)
    claimants = policies.with_columns(claims["state"], claims["claim_date"])
    return claims.select(
        *SEEN,
        cost=items[gross_column(Item.PENDING_CLAIMS)],
        survival=_survival(replace(opening, policies=claimants), products, basis, claims["seen"]),
    )


def backtest_of(
    items: pl.DataFrame, parts: Iterable[pl.DataFrame], ibnr: Ibnr, years: float
) -> Backtest:
    """From a provision's `items`, and the `late_claims` of each book so many years on."""
    claims = pl.concat([_CLAIMS.to_frame(), *parts]).sort("seen", *COVER)
    booked = items.filter(item=str(Item.IBNR)).select("product", ibnr="gross")
    cost = pl.col("cost")
    # For each claim that lasted until it was seen, others like it had ended by then.
    emerged = claims.group_by("product").agg(
        claims=pl.len().cast(pl.Int64),
        emerged=cost.sum(),
        ended_unseen=(cost / pl.col("survival") - cost).sum(),
    )
    by_product = (
        booked.join(emerged, on="product", how="full", coalesce=True)
        .fill_null(0)
        .with_columns(still_to_come=pl.col("ibnr") * _share_to_come(ibnr, years))
        .with_columns(outcome=pl.sum_horizontal("emerged", "ended_unseen", "still_to_come"))
        .with_columns(surplus=pl.col("ibnr") - pl.col("outcome"))
    )
    return Backtest(by_product.sort("product"), claims)


def _survival(claimants: Holding, products: Products, basis: Basis, seen: pl.Series) -> pl.Series:
    """The chance of being in claim on the day seen. It is 1 where the terms give it none."""
    policies, days = claimants.policies, seen.unique().sort()
    rows = np.arange(policies.height)
    lives = project_policies(
        policies, products, basis, claimants.date, days.to_list(), rows, reserves=False
    ).policies[rows, days.search_sorted(seen).to_numpy() + 1]
    names = basis.states.names
    paying = [np.isin(names, list(products[name].claim_states)) for name in policies["product"]]
    chances = (lives * paying).sum(axis=1)
    return pl.Series(np.where(chances > 0, chances, 1.0))


def _share_to_come(ibnr: Ibnr, years: float) -> float:
    """Of the claims unreported on a day, the share still so some years on, if they come evenly."""
    if years >= ibnr.longest_delay:
        return 0.0
    points = np.unique([0, years, *(point for point, _ in ibnr.unreported or ())])
    shares = ibnr.unreported_after(points)
    areas = np.diff(points) * (shares[1:] + shares[:-1])
    return float(areas[points[:-1] >= years].sum() / areas.sum())
