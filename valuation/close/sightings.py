"""When each claim first and last shows in a portfolio's stored snapshots."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass

import polars as pl

from valuation.analysis.books import column
from valuation.errors import InputError
from valuation.intake.text.codes import name_of, state_of
from valuation.model.coded_warning import coded
from valuation.model.product import Product
from valuation.model.states import DEAD, StateSpace
from valuation.store.database import Database
from valuation.store.products import load_product, product_names
from valuation.store.snapshots import Snapshot, find_snapshot, list_snapshots, policy_chunks

#: The first shows which claims are old, and a claim must show in two others to tell of its delay.
_LEAST_SNAPSHOTS = 3


@dataclass(frozen=True, eq=False)
class Sightings:
    """`claims` has each `claim_date`, and the snapshots' dates `unseen`, `first_seen`, `last_seen`.

    A claim is a life's unbroken stay in claim that began after the first snapshot.
    """

    claims: pl.DataFrame
    date: datetime.date
    warnings: tuple[str, ...]


def sightings(
    database: Database, portfolio: str, since: datetime.date | None, until: datetime.date | None
) -> Sightings:
    """From the current snapshot at each date, with only the claims of two of them in memory."""
    stored = snapshot_dates(database, portfolio)
    dates = [day for day in stored if until is None or day <= until]
    if since is not None:
        dates = dates[max(sum(day < since for day in dates) - 1, 0) :]
    if len(dates) < _LEAST_SNAPSHOTS:
        raise InputError.of(
            f"the delay needs snapshots at {_LEAST_SNAPSHOTS} dates, and {database.location} has "
            f"{len(dates)} of portfolio '{portfolio}' to use",
            "Load more with `valuation policies load`, or give a file of claim and report dates",
        )
    products = {name: load_product(database, name) for name in product_names(database)}
    found, later = [], pl.DataFrame(schema={"policy_id": pl.String, "last_seen": pl.Date})
    for date in reversed(dates):
        snapshot = find_snapshot(database, date, portfolio)
        claims, held = _claims(database, snapshot, products, later["policy_id"])
        if date != dates[-1]:
            new = later.join(claims, on="policy_id", how="anti")
            found.append(
                new.with_columns(unseen=date, held=pl.col("policy_id").is_in(held.implode()))
            )
        later = claims.join(later.select("policy_id", "last_seen"), on="policy_id", how="left")
        later = later.with_columns(pl.col("last_seen").fill_null(date), first_seen=date)

    claims, began = pl.concat(found), pl.col("claim_date")
    if since is not None:
        claims = claims.filter((began >= since).fill_null(True))
    warnings = []
    for code, unusable in (
        ("delay-undated", began.is_null()),
        ("delay-strangers", ~pl.col("held") & (began <= pl.col("unseen"))),
        ("delay-before-first", began <= dates[0]),
    ):
        if count := claims.filter(unusable).height:
            warnings.append(coded(code, count=count, date=dates[0]))
        claims = claims.filter(~unusable)
    return Sightings(claims, dates[-1], tuple(warnings))


def snapshot_dates(database: Database, portfolio: str) -> list[datetime.date]:
    """The dates at which a portfolio has a snapshot, in order."""
    return sorted(set(list_snapshots(database).filter(portfolio=portfolio)["valuation_date"]))


def claims_in(policies: pl.DataFrame, products: Mapping[str, Product]) -> pl.DataFrame:
    """The covers that are in claim, with a `claim_date` even if it is blank."""
    kinds = policies["product", "state"].unique()
    paying = kinds.filter([_is_claim(product, state, products) for product, state in kinds.rows()])
    claims = policies.join(paying, on=["product", "state"], how="semi")
    return claims.with_columns(claim_date=column(claims, "claim_date"))


def _claims(
    database: Database, snapshot: Snapshot, products: Mapping[str, Product], wanted: pl.Series
) -> tuple[pl.DataFrame, pl.Series]:
    """Each life in claim with its `claim_date`, and those of the `wanted` lives that are held."""
    claims, held = [], []
    for chunk in policy_chunks(database, snapshot, ["policy_id", "product", "state", "claim_date"]):
        claims.append(claims_in(chunk, products))
        held.append(chunk["policy_id"].filter(chunk["policy_id"].is_in(wanted.implode())))
    lives = pl.concat(claims).group_by("policy_id").agg(pl.col("claim_date").min())
    return lives, pl.concat(held)


def _is_claim(product: str, state: str, products: Mapping[str, Product]) -> bool:
    """Under a product that is not loaded, any state of the living but `active` is a claim."""
    if (name := name_of(product, products)) is None:
        return state_of(state) not in (StateSpace().names[0], DEAD)
    claim_states = products[name].claim_states
    return state_of(state, claim_states) in claim_states
