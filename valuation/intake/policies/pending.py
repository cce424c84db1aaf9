"""Reads a file of pending claims: those that are reported, and await assessment."""

from pathlib import Path

import polars as pl

from valuation.intake.policies.columns import POLICIES
from valuation.intake.spec.mapping import SourceMapping
from valuation.intake.spec.shape import Column, Shape, spellings
from valuation.intake.tables import Table, read_table
from valuation.model.kinds import Kind

_OF_POLICIES = {column.name: column for column in POLICIES.columns}
_PENDING = Shape(
    (
        _OF_POLICIES["policy_id"],
        Column("claim_date", Kind.DATE, _OF_POLICIES["claim_date"].aliases),
        Column("state", Kind.TEXT, spellings("grade, grado, grado solicitado, estado")),
        Column(
            "acceptance",
            Kind.RATE,
            spellings("probability, probabilidad, aceptación, probabilidad de aceptación"),
            bounds=(0, 1),
        ),
        Column("product", Kind.TEXT, spellings("producto"), required=False),
    ),
    key=("policy_id", "product"),
    may_be_empty=True,
)


def read_pending(path: Path, mapping: SourceMapping | None = None) -> Table:
    """`policy_id`, `claim_date`, `state`, `acceptance` and any `product`. It may have no rows."""
    table = read_table(path, _PENDING, mapping)
    if "product" in table.frame.columns:
        table.refuse(
            pl.col("product").is_null() & pl.col("policy_id").is_duplicated(),
            "policy_id",
            "this claim is on every cover of a policy that has another row",
            "Name its product, or keep one row",
        )
    return table
