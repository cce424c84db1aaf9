"""The faults that no single cell shows: dates out of order, repeated identifiers and such."""

from collections.abc import Sequence
from datetime import date

import numpy as np
import polars as pl

from valuation.intake.cells.conversion import FAULT_SCHEMA
from valuation.intake.policies.spool import Spool
from valuation.intake.sources.grid import LINE, as_written
from valuation.intake.structure.header import Found
from valuation.intake.structure.rows import MISFIT
from valuation.intake.text.codes import BOTH
from valuation.model.kinds import Kind
from valuation.model.policies import DATES, HISTORY

EARLIEST_BIRTH = date(1870, 1, 1)

_ID = pl.col("policy_id")
_OR_LATER = "Correct it, or take the policies at a later date"
_CORRECT = "Correct one of the dates"


def row_faults(
    policies: pl.DataFrame, cells: pl.DataFrame, columns: Sequence[Found], snapshot_date: date
) -> pl.DataFrame:
    """The faults of typed rows, each with its text from `cells`."""
    headings = {found.name: found.heading.text or found.name for found in columns}
    amounts = [found.name for found in columns if found.column.kind is Kind.MONEY]
    issue, birth = pl.col("issue_date"), pl.col("birth_date")
    late = f"after the snapshot's date, {snapshot_date}"
    rules = [
        ("sex", pl.col("sex") == BOTH, "a policy is on one life", "Write male or female"),
        ("birth_date", birth < EARLIEST_BIRTH, "nobody alive was born then", "Correct the date"),
        ("birth_date", birth > issue, "the insured is born after the issue date", _CORRECT),
        ("issue_date", issue > snapshot_date, f"it is issued {late}", _OR_LATER),
        *(
            (name, pl.col(name) > snapshot_date, f"this is {late}", _OR_LATER)
            for name in DATES
            if name in HISTORY
        ),
        *(
            (name, pl.col(name) < issue, "this is before the issue date", _CORRECT)
            for name in DATES
        ),
        *((name, pl.col(name) < 0, "this is negative", "Correct the amount") for name in amounts),
    ]
    rules = [rule for rule in rules if rule[0] in headings]
    broken = policies.select(wrong.alias(str(n)) for n, (_, wrong, _, _) in enumerate(rules))
    faults = [
        cells.filter(wrong, pl.col(MISFIT).is_null()).select(
            LINE,
            column=pl.lit(headings[name]),
            value=as_written(pl.col(name)),
            problem=pl.lit(problem),
            remedy=pl.lit(remedy),
        )
        for wrong, (name, _, problem, remedy) in zip(broken, rules, strict=True)
        if wrong.any()
    ]
    return pl.concat([FAULT_SCHEMA.to_frame(), *faults])


def repeated_identifiers(batches: Spool) -> pl.DataFrame:
    """`line` and `other`, a line with the same identifier, for each row to be rejected.

    Of rows that are the same throughout, the first stands. Rows that differ are all rejected,
    since nothing says which is right. Hashes find the suspects, so that few identifiers are held.
    """
    hashes = np.concatenate(
        [ids.to_series().hash().to_numpy() for ids in batches.select("policy_id")]
    )
    hashes.sort()
    repeated = pl.DataFrame({"hash": np.unique(hashes[1:][hashes[1:] == hashes[:-1]])})
    if repeated.is_empty():
        return pl.DataFrame(schema={LINE: pl.Int64, "other": pl.Int64})
    suspects = pl.concat(
        batch.select(LINE, _ID, hash=_ID.hash(), content=pl.struct(pl.exclude(LINE)).hash())
        .drop_nulls("policy_id")
        .join(repeated, on="hash", how="semi")
        for batch in batches
    )
    line, content = pl.col(LINE), pl.col("content")
    first, last = line.min().over(_ID), line.max().over(_ID)
    differ = content.min().over(_ID) != content.max().over(_ID)
    other = pl.when(line == first).then(last).otherwise(first)
    return suspects.with_columns(other=other).filter(differ | (line != first)).select(LINE, "other")


def repeat_faults(cells: pl.DataFrame, repeats: pl.DataFrame, heading: str) -> pl.DataFrame:
    """The faults of those rows of a batch that are among `repeats`."""
    nearby = repeats.filter(pl.col(LINE).is_between(cells[LINE][0], cells[LINE][-1]))
    return cells.join(nearby, on=LINE).select(
        LINE,
        column=pl.lit(heading),
        value=_ID,
        problem=pl.format("this identifier is a duplicate of the one on line {}", "other"),
        remedy=pl.lit(
            "Keep one row for each policy; if the source has no identifiers, set `number_rows`"
        ),
    )
