"""Each policy's part of the provision, gross and ceded."""

from datetime import date
from functools import partial

import numpy as np
import polars as pl

from valuation.analysis.books import Products
from valuation.analysis.provisions.hidden_claims import HiddenClaims
from valuation.analysis.provisions.treaties import Cession
from valuation.engine.dispatch import BATCH_ROWS
from valuation.engine.inputs.batches import Batch, batches
from valuation.engine.inputs.portfolio import Portfolio
from valuation.model.arrays import BoolArray, FloatArray
from valuation.model.basis import Basis
from valuation.model.provision import Item, ProvisionRules

#: The items that are found policy by policy.
OF_POLICIES = (
    Item.ACTIVE_LIVES,
    Item.CLAIMS_IN_PAYMENT,
    Item.FLOOR,
    Item.OTHER_BASIS,
    Item.PENDING_CLAIMS,
    Item.IBNR,
)


def gross_column(item: Item) -> str:
    """The name of an item's column in `policy_items`."""
    return item.name.lower()


def ceded_column(item: Item) -> str:
    """The name of the column of its ceded part."""
    return f"ceded_{gross_column(item)}"


def policy_items(
    policies: pl.DataFrame,
    values: pl.DataFrame,
    products: Products,
    basis: Basis,
    date: date,
    rules: ProvisionRules,
    other: pl.DataFrame | None = None,
    pending: pl.DataFrame | None = None,
) -> pl.DataFrame:
    """A row for each policy, in order, with the gross and ceded column of each of `OF_POLICIES`.

    `values` has the run's results, `other` those of the `at_least` run, and `pending` the claims as
    `pending_claims` gives them: all three match the policies row by row.

    The result also has `policy_id`, `product`, `in_claim`, what `binds`, the `ceded_share`, the
    `commission` on the ceded premiums, and the sums `gross`, `ceded` and `net`. For a life with a
    pending or late claim, `claim_chance` is its chance, and `claim_value` what it would be worth.
    """
    portfolio, worth = (
        Portfolio.in_force(policies, products, basis, date),
        partial(_worth, floor=rules.floor),
    )
    cession, claiming = Cession.of(portfolio.policies, rules.treaty), _in_claim(portfolio)
    hidden = HiddenClaims(portfolio, date, pending, rules.ibnr)
    (chance, expected), reported = hidden.expected(cession, worth), hidden.reported
    reserve = cession.sides(values)
    floored = booked = worth(values, cession)
    if other is not None:
        theirs = worth(other, cession)
        booked = np.where(theirs[0] > floored[0], theirs, floored)
    strain = expected - chance * booked
    items = {
        Item.ACTIVE_LIVES: reserve * ~claiming,
        Item.CLAIMS_IN_PAYMENT: reserve * claiming,
        Item.FLOOR: floored - reserve,
        Item.OTHER_BASIS: booked - floored,
        Item.PENDING_CLAIMS: strain * reported,
        Item.IBNR: strain * ~reported,
    }
    gross, ceded = booked + strain
    binds = np.where(booked[0] > floored[0], 2, floored[0] > reserve[0])
    found = pl.DataFrame(
        {
            "in_claim": claiming,
            "binds": pl.Series(["reserve", str(Item.FLOOR), str(Item.OTHER_BASIS)]).gather(binds),
            # Adding 0 turns -0, which a negative reserve times False is, into 0.
            **{gross_column(item): both[0] + 0.0 for item, both in items.items()},
            **{ceded_column(item): both[1] + 0.0 for item, both in items.items()},
            "gross": gross,
            "ceded": ceded + 0.0,
            "net": gross - ceded,
            "ceded_share": cession.share,
            "commission": cession.commission,
            "claim_chance": chance,
            "claim_value": expected[0],
        }
    )
    found = found.with_columns(
        pl.when(pl.col(whole) > 0).then(pl.col(part) / pl.col(whole)).alias(part)
        for part, whole in (("commission", "ceded_share"), ("claim_value", "claim_chance"))
    )
    return policies.select("policy_id", "product").hstack(found)


def _in_claim(portfolio: Portfolio) -> BoolArray:
    """As the engine has it, since a run of an earlier release did not store it."""
    found = np.zeros(len(portfolio), dtype=bool)
    for rows in batches(portfolio, BATCH_ROWS):
        batch = Batch(portfolio, rows)
        found[rows] = batch.in_claim & batch.in_force
    return found


def _worth(values: pl.DataFrame, cession: Cession, *, floor: bool) -> FloatArray:
    """(2, policy): some results as they are booked, gross and ceded."""
    if floor:
        return np.stack([values["reserve_floored"].to_numpy(), cession.value(values).clip(0)])
    return cession.sides(values)
