"""The movement between two stored runs."""

from dataclasses import replace
from pathlib import Path

from valuation.analysis.change.movement import Movement, movement
from valuation.analysis.parts import IN_TURN, Pool
from valuation.close.analysing import booked_reserves
from valuation.close.between_runs import doubts_of, exits_between, position_of
from valuation.close.engine_version import is_todays_engine
from valuation.close.inputs import run_inputs
from valuation.close.interest_change import interest_change
from valuation.store.analyses import save_analysis
from valuation.store.analysis_kinds import Kind
from valuation.store.database import Database


def explain_movement(
    database: Database,
    from_run_id: int,
    to_run_id: int,
    exits: Path | None = None,
    pool: Pool = IN_TURN,
) -> Movement:
    """Store and return the steps from one run's reserve to another's."""
    both = earlier, later = run_inputs(database, from_run_id), run_inputs(database, to_run_id)
    causes = exits_between(database, earlier.run, later.run, () if exits is None else [exits])
    first, last = (is_todays_engine(one.run.code_version) for one in both)
    interest, reached = interest_change(earlier, later), booked_reserves(database, to_run_id)
    opening = position_of(earlier, stored=first)
    closing = position_of(interest.closing, stored=last and interest.closing is later)
    booked = booked_reserves(database, from_run_id), interest.before(reached)
    found = movement(opening, closing, causes.rows, booked, (not first, not last), pool)
    found = interest.after(found, reached)
    found = replace(found, warnings=(*doubts_of(*both), *found.warnings))
    save_analysis(
        database,
        Kind.MOVEMENT,
        to_run_id,
        found.steps,
        causes.definition(found.warnings),
        from_run_id=from_run_id,
    )
    save_analysis(
        database, Kind.ASSUMPTION_MOVEMENT, to_run_id, found.assumptions, from_run_id=from_run_id
    )
    return found
