"""The exits between two snapshots: those of some files, or else those stored with them."""

from collections.abc import Sequence
from pathlib import Path

import polars as pl

from valuation.analysis.books import column
from valuation.intake.policies.exits import read_exits
from valuation.intake.text.codes import state_of
from valuation.model.exits import Cause
from valuation.model.states import DEAD
from valuation.store.database import Database
from valuation.store.exits import stored_exits
from valuation.store.products import product_names
from valuation.store.snapshots import Snapshot, policy_chunks


def listed_exits(
    database: Database, opening: Snapshot, closing: Snapshot, files: Sequence[Path] = ()
) -> tuple[pl.DataFrame | None, list[str]]:
    """Those of `files`, or else of each stored list between the two dates; and the files' names."""
    if files:
        frames = [read_exits(file).frame for file in files]
        return pl.concat(frames, how="diagonal_relaxed"), [file.name for file in files]
    stored = stored_exits(database, closing.portfolio, opening.date, closing.date)
    if stored is None or opening.portfolio != closing.portfolio:
        return None, []
    return _still_gone(database, stored[0], closing), stored[1]


def _still_gone(database: Database, listed: pl.DataFrame, closing: Snapshot) -> pl.DataFrame:
    """A policy may have come back since its exit was listed, or the snapshot been restated."""
    listed, back = listed.with_row_index("row"), []
    for held in policy_chunks(database, closing, ["policy_id", "product", "state", "end_date"]):
        dead = [name for name in held["state"].unique() if state_of(name, [DEAD])]
        running = (column(held, "end_date") > closing.date).fill_null(True)
        alive = held.filter(running, ~pl.col("state").is_in(dead))
        back.append(listed.join(alive, on="policy_id", suffix="_held"))
    named, held_as = (pl.col(name).str.to_lowercase() for name in ("product", "product_held"))
    # The exit of one cover leaves the policy's others in force. Any other code is the user's own.
    of_another = (named != held_as) & named.is_in(
        [name.lower() for name in product_names(database)]
    )
    undone = pl.concat(back).filter(
        ~of_another.fill_null(False) | (pl.col("cause") == Cause.DEATH.value)
    )
    return listed.join(undone, on="row", how="anti", maintain_order="left").drop("row")
