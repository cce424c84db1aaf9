"""One pass over an extract before it is stored: what it holds, and a digest of that."""

import hashlib
from collections import Counter, defaultdict
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import polars as pl

from valuation.errors import InputError
from valuation.model.policies import AMOUNTS, COLUMNS, KNOWN, REQUIRED, extra_columns
from valuation.model.purposes import column_of, purpose_key, purpose_of, replaced, replacements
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

    `for_purposes` are the columns of the form COLUMN@PURPOSE. They are stored and shown like own
    columns, and `own` lists them too. `by_purpose` has the lines and amounts of each purpose.
    """

    columns: list[str]
    own: dict[str, str]
    lines: list[tuple[str, str | None]]
    amounts: dict[str, dict[str, int]]
    for_purposes: list[str] = field(default_factory=list)
    by_purpose: dict[str, dict[str, Any]] = field(default_factory=dict)

    def seen_by(self, purpose: str) -> Self:
        """The contents, with the lines and amounts of a run for this purpose."""
        if (seen := self.by_purpose.get(purpose_key(purpose))) is None:
            return self
        lines = [(product, basis) for product, basis in seen["lines"]]
        return replace(self, lines=lines, amounts=seen["amounts"])


@dataclass
class _Tally:
    """The lines and amounts of the chunks so far, as one purpose sees them."""

    replacing: dict[str, str]
    lines: set[tuple[str, str | None]] = field(default_factory=set)
    amounts: dict[str, Counter[str]] = field(default_factory=lambda: defaultdict(Counter))

    def add(self, chunk: pl.DataFrame) -> None:
        chunk = replaced(chunk, self.replacing)
        basis = pl.col("basis") if "basis" in chunk.columns else pl.lit(None).alias("basis")
        self.lines.update(chunk.select("product", basis).unique().iter_rows())
        for counts in chunk.group_by("product").agg(holdings(chunk.columns)).to_dicts():
            self.amounts[counts.pop("product")].update(counts)

    def found(self) -> dict[str, Any]:
        counted = {product: dict(+self.amounts[product]) for product in sorted(self.amounts)}
        return {"lines": sorted(self.lines, key=str), "amounts": counted}


def survey(extract: Extract) -> tuple[Contents, str]:
    """The contents and their digest, which ignores the order of rows and of columns."""
    filled: dict[str, bool] = dict.fromkeys(REQUIRED, True)
    named, plain = extract.for_purposes, _Tally({})
    tallies = {purpose_key(one): _Tally(replacements(one, named)) for one in map(purpose_of, named)}
    total, rows = np.zeros(2, np.uint64), 0
    for chunk in extract.chunks():
        for column in chunk.iter_columns():
            filled[column.name] = filled.get(column.name, False) or column.count() > 0
        for tally in (plain, *tallies.values()):
            tally.add(chunk)
        total += _sum_of_hashes(chunk, named)
        rows += chunk.height
    if rows == 0:
        raise InputError.of(
            "there is no policy to store", "Give a file with at least one", file=extract.source
        )
    if rows != extract.controls.accepted:
        raise ValueError(f"the controls count {extract.controls.accepted} policies, not {rows}")
    columns = [name for name, used in filled.items() if used]
    refused = _sum_of_hashes(extract.rejects.select("policy_id", "column", "value", "problem"))
    contents = Contents(
        columns,
        view_names(extra_columns(columns)),
        **plain.found(),
        for_purposes=[name for name in named if name in columns],
        by_purpose={key: tally.found() for key, tally in tallies.items()},
    )
    return contents, digest_of([rows, total.tolist(), refused.tolist()])


def _sum_of_hashes(
    frame: pl.DataFrame, for_purposes: Collection[str] = ()
) -> np.typing.NDArray[np.uint64]:
    """128 bits from each row's filled cells, added up. Polars's own hash varies by release."""
    labels = {name: name for name in frame.columns} | view_names(extra_columns(frame.columns))
    # The same cells mean something else as a column of the user's own.
    labels |= {
        name: f"{column_of(name)}\x1d{purpose_key(purpose_of(name))}" for name in for_purposes
    }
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
