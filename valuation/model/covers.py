"""Several covers under one policy number: a row for each product, all on the one life."""

from collections.abc import Callable, Iterable

import numpy as np
import polars as pl

#: The columns that tell one row of a snapshot from every other.
COVER = ("policy_id", "product")
#: The columns that describe the life, on which the covers of a policy must agree.
LIFE = ("sex", "birth_date", "state")


def repeated_hashes(chunks: Iterable[pl.DataFrame]) -> pl.Series:
    """The hashes of the identifiers that may be repeated. Hashes take far less memory than text."""
    hashes = np.concatenate(
        [np.empty(0, np.uint64), *(chunk["policy_id"].hash().to_numpy() for chunk in chunks)]
    )
    hashes.sort()
    return pl.Series("hash", np.unique(hashes[1:][hashes[1:] == hashes[:-1]]))


def suspects(chunk: pl.DataFrame, repeated: pl.Series) -> pl.DataFrame:
    """The rows whose identifier has one of the `repeated_hashes`."""
    return chunk.drop_nulls("policy_id").filter(
        pl.col("policy_id").hash().is_in(repeated.implode())
    )


def further_covers(chunks: Callable[[], Iterable[pl.DataFrame]]) -> int:
    """How many more rows there are than lives."""
    repeated = repeated_hashes(chunks())
    if repeated.is_empty():
        return 0
    shared = pl.concat(suspects(chunk.select("policy_id"), repeated) for chunk in chunks())
    return shared.height - shared["policy_id"].n_unique()


def side_by_side(before: pl.DataFrame, after: pl.DataFrame, suffix: str) -> pl.DataFrame:
    """Each cover of two sets of policies on one row, the later one's columns with a `suffix`.

    Covers match by product. A policy with a single cover in each matches whatever its product.
    """
    shared = pl.concat(
        side["policy_id"].filter(side["policy_id"].is_duplicated()) for side in (before, after)
    )
    is_shared = pl.col("policy_id").is_in(shared.implode())
    product = pl.col("product").cast(pl.String).str.to_lowercase()
    cover = pl.when(is_shared).then(product).otherwise(pl.lit("")).alias("cover")
    earlier, later = before.with_columns(cover), after.with_columns(cover)
    keys = ["policy_id", "cover"]
    return earlier.join(later, on=keys, how="full", coalesce=True, suffix=suffix).drop("cover")
