"""The movement between two stored runs."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import polars as pl

from valuation.analysis.change.ceded import ceded_steps
from valuation.analysis.change.ledger import Step
from valuation.analysis.change.movement import Movement, movement
from valuation.analysis.parts import IN_TURN, Pool
from valuation.close.analysing import booked_reserves
from valuation.close.between_runs import doubts_of, exits_between, position_of
from valuation.close.booking import Draft, booked_provision, movement_between
from valuation.close.engine_version import is_todays_engine
from valuation.close.inputs import RunInputs, run_inputs
from valuation.close.interest_change import interest_change
from valuation.store.analysis_kinds import Kind
from valuation.store.database import Database
from valuation.store.kept import policies_kept
from valuation.store.provisions import stored_provision


def explain_movement(
    database: Database,
    from_run_id: int,
    to_run_id: int,
    exits: Path | None = None,
    pool: Pool = IN_TURN,
) -> Movement:
    """Store and return the steps from one run's reserve to another's.

    If both have a provision, the movement between those is stored too.
    """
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
    definition = causes.definition(found.warnings)
    drafts = [
        Draft(Kind.MOVEMENT, to_run_id, found.steps, definition, from_run_id),
        Draft(Kind.ASSUMPTION_MOVEMENT, to_run_id, found.assumptions, None, from_run_id),
        *_booked(earlier, later, interest.closing, found, causes.rows, pool),
    ]
    with database.writing() as connection:
        for draft in drafts:
            draft.write(connection)
    return found


def _booked(
    earlier: RunInputs,
    later: RunInputs,
    on_old_interest: RunInputs,
    found: Movement,
    exits: pl.DataFrame | None,
    pool: Pool,
) -> Iterator[Draft]:
    """The movement between the runs' provisions, if both have one."""
    opening = booked_provision(earlier.database, earlier.run.id)
    closing = stored_provision(later.database, later.run.id)
    if opening is None or closing is None:
        return
    first, last, moved = (
        partial(position_of, one, stored=False) for one in (earlier, on_old_interest, later)
    )
    treaties = opening.rules.treaty, closing.rules.treaty
    with policies_kept(earlier.database):
        ceded = ceded_steps(
            first, last, treaties, exits, None if on_old_interest is later else moved, pool
        )
    if exits is None and found.steps.filter(step=Step.EXITS.value)["amount"].abs().sum():
        # The whole book has exits of unknown cause, though its ceded part may have none.
        causes = pl.col("step").replace([Step.DEATHS.value, Step.LAPSES.value], Step.EXITS.value)
        ceded = ceded.with_columns(causes)
    yield movement_between(opening, closing, found.steps, ceded)
