"""A provision, its journal and its movement, as the terminal shows them."""

from collections.abc import Mapping

import polars as pl

from valuation.api.provisions import BookedProvision
from valuation.cli.options import Format
from valuation.cli.output import print_frame, print_text
from valuation.model.provision import SIDES

_CENTS = pl.col(*SIDES).round(2) + 0.0


def print_provision(found: BookedProvision, run_id: int) -> None:
    """The items and their total, the run that it is not below, and each adjustment."""
    items = found.by_item()
    total = items.select(pl.lit("booked provision").alias("item"), pl.sum(*SIDES))
    title = f"Provision of run {run_id}. For each product, use --format csv or bi_provisions."
    print_frame(
        pl.concat([items, total], how="diagonal").with_columns(_CENTS),
        Format.TABLE,
        title,
        whole=True,
    )
    if found.other_run_id is not None:
        print(f"The other basis is that of run {found.other_run_id} ({found.rules.at_least}).")
    for one in found.rules.adjustment:
        print_text(
            f"Adjustment of {one.amount:,.2f} to {one.product}, by {one.author}: {one.reason}"
        )


def print_journal(rows: pl.DataFrame, run_id: int, definition: Mapping[str, object]) -> None:
    """Each entry's two lines, and their totals."""
    opening = definition["opening_run_id"]
    title = f"Journal of run {run_id}, from the provision of run {opening}"
    if opening is None:
        title = f"Journal of run {run_id}. No earlier provision is official, so none is released."
    elif definition["corrects"]:
        title = f"Journal of run {run_id}, which corrects that of run {opening}"
    if rows.is_empty():
        print(f"{title}\nThere is nothing to enter.")
        return
    amounts = (pl.when(pl.col(name) > 0).then(name) for name in ("debit", "credit"))
    lines = rows.select("entry", "entry_date", "account", *amounts, "description")
    total = rows.select(pl.sum("debit", "credit"), description=pl.lit("Total"))
    print_frame(pl.concat([lines, total], how="diagonal"), Format.TABLE, title, whole=True)


def print_booked_movement(bridge: pl.DataFrame) -> None:
    """The two provisions, and the steps between them."""
    title = "Movement of the booked provision. For each product, use bi_booked_movements."
    print_frame(bridge.with_columns(_CENTS), Format.TABLE, title, whole=True)
