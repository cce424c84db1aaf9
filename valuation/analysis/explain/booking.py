"""From one cover's reserve to the amount at which a provision books it."""

from collections.abc import Mapping
from typing import Any

import polars as pl

from valuation.analysis.provisions.by_policy import OF_POLICIES, ceded_column, gross_column
from valuation.model.provision import RESERVE_ITEMS, Item, ProvisionRules

RESERVE = "reserve"


def booked_items(booked: Mapping[str, Any]) -> pl.DataFrame:
    """`item, gross, ceded, net`, from the cover's row of `policy_items`. They add up to it."""
    parts = {RESERVE: RESERVE_ITEMS} | {
        str(item): (item,) for item in OF_POLICIES if item not in RESERVE_ITEMS
    }
    rows = [
        {
            "item": name,
            "gross": sum(booked[gross_column(item)] for item in items),
            "ceded": sum(booked[ceded_column(item)] for item in items),
        }
        for name, items in parts.items()
    ]
    return pl.DataFrame(rows).with_columns(net=pl.col("gross") - pl.col("ceded"))


def booking_facts(
    booked: Mapping[str, Any], rules: ProvisionRules, floor: float, items: pl.DataFrame
) -> dict[str, Any]:
    """What the items follow from. `items` are those of the whole provision, by product."""
    facts = {"binds": booked["binds"], "floor": floor if rules.floor else None}
    if rules.ibnr is not None:
        facts["ibnr.method"] = rules.ibnr.method
    if booked["claim_chance"]:
        facts |= {name: booked[name] for name in ("claim_chance", "claim_value")}
    if booked["ceded_share"]:
        facts |= {name: booked[name] for name in ("ceded_share", "commission")}
    shared = [Item.HANDLING, Item.ADJUSTMENT, *[Item.IBNR] * (facts.get("ibnr.method") != "delay")]
    own = items.filter(pl.col("product") == booked["product"], pl.col("gross") != 0)["item"]
    facts["booked_by_product_only"] = ", ".join(item for item in shared if str(item) in own) or None
    return {name: value for name, value in facts.items() if value is not None}
