"""A file of claims, each with the date on which it began and that on which it was reported."""

from pathlib import Path

import polars as pl

from valuation.intake.spec.mapping import SourceMapping
from valuation.intake.spec.shape import Column, Shape, spellings
from valuation.intake.tables import Table, read_table
from valuation.model.kinds import Kind

_BEGAN = (
    "date of claim, claim start date, incurred date, date incurred, occurrence date, onset date, "
    "date of loss, fecha de siniestro, f siniestro, fecha de ocurrencia, fecha de dependencia"
)
_REPORTED = (
    "reported date, date reported, date of report, reported on, reporting date, notification date, "
    "fecha de declaración, f declaración, fecha de comunicación, fecha de notificación"
)
_REPORTS = Shape(
    (
        Column("claim_date", Kind.DATE, spellings(_BEGAN), weak=("incurred", "occurred", "onset")),
        Column("report_date", Kind.DATE, spellings(_REPORTED), weak=("reported", "notified")),
        Column("count", Kind.NUMBER, spellings("number of claims, casos"), required=False),
    )
)


def read_claim_reports(path: Path, mapping: SourceMapping | None = None) -> Table:
    """`claim_date, report_date, count`. With no count, each row is one claim."""
    table = read_table(path, _REPORTS, mapping)
    table.refuse(
        pl.col("report_date") < pl.col("claim_date"),
        "report_date",
        "the claim is reported before it began",
        "Correct one of its two dates",
    )
    if "count" not in table.frame.columns:
        return table.changed(table.frame.with_columns(count=1.0))
    table.refuse(pl.col("count").is_null(), "count", "this cell is blank", "Fill it in")
    return table
