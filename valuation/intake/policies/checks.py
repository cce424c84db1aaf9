"""The faults that no single cell shows: dates out of order, negative amounts and such."""

from collections.abc import Sequence
from datetime import date

import polars as pl

from valuation.intake.cells.conversion import FAULT_SCHEMA
from valuation.intake.sources.grid import LINE, as_written
from valuation.intake.structure.header import Found
from valuation.intake.structure.rows import MISFIT
from valuation.intake.text.codes import BOTH
from valuation.model.kinds import Kind
from valuation.model.policies import DATES, HISTORY
from valuation.model.purposes import column_of

EARLIEST_BIRTH = date(1870, 1, 1)

_OR_LATER = "Correct it, or take the policies at a later date"
_CORRECT = "Correct one of the dates"


def row_faults(
    policies: pl.DataFrame, cells: pl.DataFrame, columns: Sequence[Found], snapshot_date: date
) -> pl.DataFrame:
    """The faults of typed rows, each with its text from `cells`."""
    headings = {found.name: found.heading.text or found.name for found in columns}
    amounts = [found.name for found in columns if found.column.kind is Kind.MONEY]
    dates = [name for name in headings if column_of(name) in DATES]
    issue, birth = pl.col("issue_date"), pl.col("birth_date")
    late = f"after the snapshot's date, {snapshot_date}"
    rules = [
        ("sex", pl.col("sex") == BOTH, "a policy is on one life", "Write male or female"),
        ("birth_date", birth < EARLIEST_BIRTH, "nobody alive was born then", "Correct the date"),
        ("birth_date", birth > issue, "the insured is born after the issue date", _CORRECT),
        ("issue_date", issue > snapshot_date, f"it is issued {late}", _OR_LATER),
        *(
            (name, pl.col(name) > snapshot_date, f"this is {late}", _OR_LATER)
            for name in dates
            if column_of(name) in HISTORY
        ),
        *(
            (name, pl.col(name) < issue, "this is before the issue date", _CORRECT)
            for name in dates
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
