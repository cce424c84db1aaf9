"""The analyses between two stored runs."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import polars as pl
from pydantic import JsonValue

from valuation.analysis.change.experience import Experience, experience
from valuation.analysis.change.movement import Movement, movement
from valuation.analysis.change.pairs import RESERVE, Position
from valuation.analysis.parts import IN_TURN, PART_ROWS, Pool
from valuation.close.analysing import booked_reserves
from valuation.close.engine_version import is_todays_engine
from valuation.close.inputs import RunInputs, run_inputs
from valuation.close.interest_change import interest_change
from valuation.intake.policies.exits import read_exits
from valuation.model.basis import Basis
from valuation.model.coded_warning import coded
from valuation.store.analyses import save_analysis
from valuation.store.analysis_kinds import Kind
from valuation.store.database import Database
from valuation.store.results import load_reserves


def explain_movement(
    database: Database,
    from_run_id: int,
    to_run_id: int,
    exits: Path | None = None,
    pool: Pool = IN_TURN,
) -> Movement:
    """Store and return the steps from one run's reserve to another's."""
    causes = _causes(exits)
    both = earlier, later = run_inputs(database, from_run_id), run_inputs(database, to_run_id)
    first, last = (is_todays_engine(one.run.code_version) for one in both)
    interest, reached = interest_change(earlier, later), booked_reserves(database, to_run_id)
    opening = _position(earlier, stored=first)
    closing = _position(interest.closing, stored=last and interest.closing is later)
    booked = booked_reserves(database, from_run_id), interest.before(reached)
    found = movement(opening, closing, causes, booked, (not first, not last), pool)
    found = interest.after(found, reached)
    found = replace(found, warnings=(*_doubts(*both), *found.warnings))
    save_analysis(
        database,
        Kind.MOVEMENT,
        to_run_id,
        found.steps,
        _definition(exits, found.warnings),
        from_run_id=from_run_id,
    )
    save_analysis(
        database, Kind.ASSUMPTION_MOVEMENT, to_run_id, found.assumptions, from_run_id=from_run_id
    )
    return found


def compare_experience(
    database: Database,
    from_run_id: int,
    to_run_id: int,
    exits: Path | None = None,
    band_years: int = 10,
    confidence: float = 0.95,
    pool: Pool = IN_TURN,
) -> Experience:
    """Store and return actual against expected, on the earlier run's bases."""
    causes = _causes(exits)
    both = run_inputs(database, from_run_id), run_inputs(database, to_run_id)
    opening, closing = (_position(one, stored=False) for one in both)
    found = experience(opening, closing, causes, band_years, confidence, pool)
    found = replace(found, warnings=(*_doubts(*both), *found.warnings))
    definition = _definition(exits, found.warnings)
    definition |= {"band_years": band_years, "confidence": confidence, "lives": dict(found.lives)}
    save_analysis(
        database, Kind.EXPERIENCE, to_run_id, found.cells, definition, from_run_id=from_run_id
    )
    return found


def _position(inputs: RunInputs, stored: bool) -> Position:
    """A run's portfolio, read as it is needed, and if asked with its `stored` reserves."""

    def books() -> Iterator[tuple[Basis, pl.DataFrame]]:
        for rows in inputs.snapshot.row_ranges(PART_ROWS):
            policies = inputs.read(rows)
            if stored:
                reserves = load_reserves(inputs.database, inputs.run.id, rows)
                policies = policies.hstack([reserves.alias(RESERVE)])
            yield from inputs.split(policies)

    return Position(inputs.date, books(), inputs.products, inputs.snapshot.policies)


def _doubts(earlier: RunInputs, later: RunInputs) -> list[str]:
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


def _causes(exits: Path | None) -> pl.DataFrame | None:
    return None if exits is None else read_exits(exits).frame


def _definition(exits: Path | None, warnings: tuple[str, ...]) -> dict[str, JsonValue]:
    return {"exits": None if exits is None else exits.name, "warnings": [*warnings]}
