"""One pass over an extract before it is stored: what it holds, and a digest of that."""

import hashlib
from collections import Counter, defaultdict
from dataclasses import dataclass

import numpy as np
import polars as pl

from valuation.errors import InputError
from valuation.model.policies import AMOUNTS, COLUMNS, KNOWN, REQUIRED, extra_columns
from valuation.model.snapshot import Extract
from valuation.model.unpaid import holdings
from valuation.store.own_columns import view_names
from valuation.store.versions import digest_of

BLANK_IS_ZERO = frozenset(name for name in AMOUNTS if COLUMNS[name].default == 0)


@dataclass(frozen=True)
class Contents:
    """What a snapshot holds, so that a run can pin its inputs without reading a policy.

    `columns` are those with a value in some row. `own` gives each own column's name in the views.
    `lines` are the pairs of product and policy's own basis that occur. `amounts` has each
    product's `holdings`.
    """

    columns: list[str]
    own: dict[str, str]
    lines: list[tuple[str, str | None]]
    amounts: dict[str, dict[str, int]]


def survey(extract: Extract) -> tuple[Contents, str]:
    """The contents and their digest, which ignores the order of rows and of columns."""
    filled: dict[str, bool] = dict.fromkeys(REQUIRED, True)
    lines: set[tuple[str, str | None]] = set()
    amounts: dict[str, Counter[str]] = defaultdict(Counter)
    total, rows = np.zeros(2, np.uint64), 0
    for chunk in extract.chunks():
        for column in chunk.iter_columns():
            filled[column.name] = filled.get(column.name, False) or column.count() > 0
        basis = pl.col("basis") if "basis" in chunk.columns else pl.lit(None).alias("basis")
        lines.update(chunk.select("product", basis).unique().iter_rows())
        for counts in chunk.group_by("product").agg(holdings(chunk.columns)).to_dicts():
            amounts[counts.pop("product")].update(counts)
        total += _sum_of_hashes(chunk)
        rows += chunk.height
    if rows == 0:
        raise InputError.of(
            "there is no policy to store", "Give a file with at least one", file=extract.source
        )
    if rows != extract.controls.accepted:
        raise ValueError(f"the controls count {extract.controls.accepted} policies, not {rows}")
    columns = [name for name, used in filled.items() if used]
    refused = _sum_of_hashes(extract.rejects.select("policy_id", "column", "value", "problem"))
    counted = {product: dict(+amounts[product]) for product in sorted(amounts)}
    contents = Contents(
        columns, view_names(extra_columns(columns)), sorted(lines, key=str), counted
    )
    return contents, digest_of([rows, total.tolist(), refused.tolist()])


def _sum_of_hashes(frame: pl.DataFrame) -> np.typing.NDArray[np.uint64]:
    """128 bits from each row's filled cells, added up. Polars's own hash varies by release."""
    labels = {name: name for name in frame.columns} | view_names(extra_columns(frame.columns))
    cells = []
    for name in sorted(labels, key=labels.__getitem__):
        cell = pl.nth(frame.get_column_index(name)).cast(KNOWN.get(name, frame.schema[name]))
        if name in BLANK_IS_ZERO:
            cell = pl.when(cell != 0).then(cell)
        cells.append(pl.lit(f"{labels[name]}\x1e") + cell.cast(pl.String))
    texts = frame.select(pl.concat_str(cells, separator="\x1f", ignore_nulls=True)).to_series()
    hashes = b"".join(
        hashlib.blake2b(text, digest_size=16).digest() for text in texts.cast(pl.Binary).to_list()
    )
    total: np.typing.NDArray[np.uint64] = np.frombuffer(hashes, "<u8").reshape(-1, 2).sum(axis=0)
    return total
