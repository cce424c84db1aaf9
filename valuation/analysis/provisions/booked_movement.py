"""From one booked provision to the next: the reserve's steps, and then each other item's change."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np
import polars as pl

from valuation.model.arrays import FloatArray
from valuation.model.provision import RESERVE_ITEMS, SIDES, Item

#: The change in the ceded reserve that no step of the reserve accounts for.
TREATIES = "treaties"
_SCHEMA = pl.Schema({"step": pl.String, "product": pl.String} | dict.fromkeys(SIDES, pl.Float64))


def booked_movement(
    steps: pl.DataFrame, opening: pl.DataFrame, closing: pl.DataFrame, ceded: pl.DataFrame | None
) -> pl.DataFrame:
    """`step`, `product`, `gross`, `ceded` and `net`, between the items of two provisions.

    `steps` has the movement of the reserve by `step` and `product`, as an `amount`. `ceded` has the
    same for the reinsurers' part, if that is known.
    """
    amounts: dict[tuple[str, str], FloatArray] = defaultdict(lambda: np.zeros(2))
    for step, product, amount in steps.select("step", "product", "amount").iter_rows():
        amounts[step, product][0] += amount
    for step, product, amount in () if ceded is None else ceded.iter_rows():
        if amount or (step, product) in amounts:
            amounts[step, product][1] += amount
    names = list(dict.fromkeys(step for step, _ in amounts))
    for (_, product), (_, explained) in list(amounts.items()):
        amounts[TREATIES, product][1] -= explained
    for items, sign in ((opening, -1), (closing, 1)):
        for product, item, *sides in items.select("product", "item", "gross", "ceded").iter_rows():
            if item in RESERVE_ITEMS:
                item, sides = TREATIES, [0.0, sides[1]]
            amounts[item, product] += sign * np.array(sides)
    if any(abs(ceded) >= 0.005 for (step, _), (_, ceded) in amounts.items() if step == TREATIES):
        names.append(TREATIES)
    names += [str(item) for item in Item if item not in RESERVE_ITEMS]
    rows = [
        (step, product, gross, theirs, gross - theirs)
        for step in names
        for product in sorted({product for _, product in amounts})
        for gross, theirs in [amounts[step, product]]
    ]
    return pl.DataFrame(rows, _SCHEMA, orient="row")


def bridge(steps: pl.DataFrame, opening: Mapping[str, float]) -> pl.DataFrame:
    """From the `opening` sides to the closing, by the steps that move a cent in all."""
    first = pl.DataFrame([{"step": "opening provision"} | {side: opening[side] for side in SIDES}])
    moves = steps.group_by("step", maintain_order=True).agg(pl.sum(*SIDES))
    last = pl.concat([first, moves]).sum().with_columns(step=pl.lit("closing provision"))
    shown = moves.filter(pl.any_horizontal(pl.col(*SIDES).abs() >= 0.005))
    return pl.concat([first, shown, last])
