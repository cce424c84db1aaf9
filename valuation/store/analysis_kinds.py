"""The one description of each kind of stored analysis.

Saving, loading, pruning, the kind's view and a report's record of a run all follow from it.
"""

from enum import Enum

import polars as pl
import sqlalchemy as sa

from valuation.store import schema
from valuation.store.bulk import frame_schema

GROUPED_BY = "grouped_by"


class Kind(Enum):
    """Each has a `table` of rows, whose name is stored as its kind, and the view `bi_` that name.

    One that is `between_runs` leads from an earlier run to its own. A run may hold several of a
    kind that is `named_by` a column. A table that has `grouped_by` takes the user's own columns.
    """

    CONTROLS = (schema.controls, False, None)
    RUNOFF = (schema.runoff, False, None)
    SOLVENCY = (schema.solvency, False, None)
    S12_01 = (schema.s12_01, False, None)
    S13_01 = (schema.s13_01, False, None)
    DURATION = (schema.durations, False, None)
    KEY_RATES = (schema.key_rates, False, None)
    SCENARIO = (schema.scenarios, False, "scenario")
    MOVEMENT = (schema.movements, True, None)
    ASSUMPTION_MOVEMENT = (schema.assumption_movements, True, None)
    EXPERIENCE = (schema.experience, True, None)
    PROVISION = (schema.provisions, False, None)
    JOURNAL = (schema.journal, False, None)
    BOOKED_MOVEMENT = (schema.booked_movements, True, None)

    def __init__(self, table: sa.Table, between_runs: bool, named_by: str | None) -> None:
        self.table, self.between_runs, self.named_by = table, between_runs, named_by

    def __str__(self) -> str:
        return self.table.name

    @classmethod
    def stored_as(cls, name: str) -> "Kind":
        """The kind whose table has this name."""
        return {str(kind): kind for kind in cls}[name]

    @property
    def is_grouped(self) -> bool:
        """Whether its rows can be split by columns of the user's choice."""
        return GROUPED_BY in self.table.c

    @property
    def content(self) -> list[schema.Column]:
        """The columns of its table that are not the store's own."""
        return [c for c in self.table.c if not c.primary_key and c.name != GROUPED_BY]

    @property
    def added(self) -> list[str]:
        """The columns that its released view lacked. They may share a name with a user's own."""
        names = self.table.c.keys()
        if self.is_grouped:
            return names[names.index(GROUPED_BY) + 1 :]
        return [*self.reinsured, *(one.name for one in self.table.c if one.info.get("added"))]

    @property
    def reinsured(self) -> list[str]:
        """The columns that its frame has only if the run has treaties."""
        return [column.name for column in self.table.c if column.info.get("reinsured")]

    @property
    def outlives_its_run(self) -> bool:
        """Whether, once signed, it stays official after a restatement, which only corrects it."""
        return self is Kind.JOURNAL

    @property
    def columns(self) -> pl.Schema:
        """The columns that its frame has."""
        return frame_schema(sa.select(*self.content))

    @property
    def name_column(self) -> list[sa.Label[str]]:
        """The column that it is `named_by`, if any."""
        return [schema.analyses.c.name.label(self.named_by)] if self.named_by else []
