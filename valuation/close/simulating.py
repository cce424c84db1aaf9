"""The simulation of a run's next snapshot. Nothing is stored."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import date
from pathlib import Path

import polars as pl

from valuation.analysis.parts import IN_TURN, PART_ROWS, by_policy
from valuation.analysis.synthetic.simulation import Simulated, simulate
from valuation.close.inputs import inputs_of
from valuation.intake.policies.spool import spool
from valuation.model.basis import Basis
from valuation.model.run_interest import RunInterest
from valuation.reports.export import export_rows
from valuation.store.database import Database
from valuation.store.runs import finished_run


def simulate_run(
    database: Database,
    run_id: int,
    date: date,
    seed: int,
    new_business: int = 0,
    *,
    basis: Basis | None = None,
) -> Simulated:
    """A synthetic snapshot at a later `date`, drawn from `basis` or else the run's own bases."""
    parts = list(_drawn(database, run_id, date, seed, new_business, basis))
    policies = pl.concat((part.policies for part in parts), how="diagonal")
    return Simulated(policies, pl.concat((part.exits for part in parts), how="diagonal"))


def write_simulation(
    database: Database,
    run_id: int,
    date: date,
    seed: int,
    new_business: int,
    path: Path,
    basis: Basis | None = None,
) -> tuple[int, pl.DataFrame]:
    """Write the policies of `simulate_run` part by part. Gives their number, and the exits."""
    blanks, exits = [], []
    with spool() as kept:
        for part in _drawn(database, run_id, date, seed, new_business, basis):
            kept.add(part.policies)
            blanks.append(pl.DataFrame(schema=part.policies.schema))
            exits.append(part.exits)
        # One part may need a column that another does not.
        written = export_rows((pl.concat([*blanks, one], how="diagonal") for one in kept), path)
    return written, pl.concat(exits, how="diagonal")


def _drawn(
    database: Database, run_id: int, date: date, seed: int, new_business: int, basis: Basis | None
) -> Iterator[Simulated]:
    # Interest plays no part in the draws, so the policies keep their own technical rates.
    inputs = inputs_of(database, replace(finished_run(database, run_id), interest=RunInterest()))
    ranges, parts = inputs.snapshot.row_ranges(PART_ROWS), IN_TURN.parts(inputs.snapshot.policies)
    chunks = (inputs.read(rows, inputs.lasting_columns).drop("row_number") for rows in ranges)
    with by_policy(chunks, parts) as read:
        for part in range(parts):
            books = ((basis or own, book) for own, book in inputs.split(read(part)))
            among = part, parts
            yield simulate(books, inputs.products, inputs.date, date, seed, new_business, among)
