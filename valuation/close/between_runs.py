"""What every analysis between two stored runs starts from."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import polars as pl
from pydantic import JsonValue

from valuation.analysis.change.pairs import RESERVE, Position
from valuation.analysis.parts import PART_ROWS
from valuation.close.exits import listed_exits
from valuation.close.inputs import RunInputs
from valuation.model.basis import Basis
from valuation.model.coded_warning import coded
from valuation.store.database import Database
from valuation.store.results import load_reserves
from valuation.store.runs import Run
from valuation.store.snapshots import snapshot_by_id


@dataclass(frozen=True, eq=False)
class Exits:
    """The causes of exits, if any are known, and the names of their `files`."""

    rows: pl.DataFrame | None
    files: Sequence[str]

    def definition(self, warnings: Sequence[str]) -> dict[str, JsonValue]:
        """What is stored with an analysis that used them."""
        return {"exits": ", ".join(self.files) or None, "warnings": [*warnings]}


def exits_between(database: Database, earlier: Run, later: Run, files: Sequence[Path]) -> Exits:
    """The exits that some files list, in their order, or else those stored for the period."""
    opening, closing = (snapshot_by_id(database, run.snapshot_id) for run in (earlier, later))
    return Exits(*listed_exits(database, opening, closing, files))


def position_of(inputs: RunInputs, stored: bool = False, columns: Sequence[str] = ()) -> Position:
    """A run's portfolio, read as it is needed, with any `stored` reserves and own `columns`."""

    def books() -> Iterator[tuple[Basis, pl.DataFrame]]:
        for rows in inputs.snapshot.row_ranges(PART_ROWS):
            policies = inputs.read(rows, columns)
            if stored:
                reserves = load_reserves(inputs.database, inputs.run.id, rows)
                policies = policies.hstack([reserves.alias(RESERVE)])
            yield from inputs.split(policies)

    return Position(inputs.date, books(), inputs.products, inputs.snapshot.policies)


def doubts_of(earlier: RunInputs, later: RunInputs) -> list[str]:
    """What would make the comparison of two runs mislead."""
    doubts: list[str] = [
        coded(f"runs-differ.{name}", first=first, second=second)
        for name, first, second in (
            ("portfolio", earlier.run.portfolio, later.run.portfolio),
            ("purpose", earlier.run.purpose, later.run.purpose),
        )
        if first != second
    ]
    if earlier.snapshot.id != later.snapshot.id:
        doubts += [
            coded(f"rejected-at-{end}", run=inputs.run.id, count=rejected)
            for inputs, end in ((earlier, "opening"), (later, "closing"))
            if (rejected := inputs.snapshot.controls.rejected)
        ]
    return doubts
