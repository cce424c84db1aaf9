"""Valuing one range of a snapshot's rows: the unit of work that a run hands out."""

from collections import Counter
from dataclasses import dataclass, field, replace

import polars as pl

from valuation.analysis import doubtful_claims as doubtful
from valuation.analysis.unpaid_terms import count_unpaid
from valuation.close.inputs import RunInputs
from valuation.engine.reserves import value_policies
from valuation.errors import InputError
from valuation.store.bases import basis_names
from valuation.store.database import Database
from valuation.store.lifecycle import still_running
from valuation.store.results import as_stored, totals_of, write_results


@dataclass(frozen=True, eq=False)
class Valued:
    """The outcome of a range: totals and results, or else the refusal of some of its policies.

    `results` is None once they have been written. `unpaid` counts the policies to warn of, and
    `doubts` lists the claims.
    """

    rows: range
    totals: pl.DataFrame | None = None
    results: pl.DataFrame | None = None
    refusal: InputError | None = None
    unpaid: Counter[str] = field(default_factory=Counter)
    doubts: pl.DataFrame = field(default_factory=doubtful.SCHEMA.to_frame)


def value_rows(inputs: RunInputs, rows: range) -> Valued:
    """Read a range of policies and value them. Nothing is written."""
    return value_read(inputs, rows, inputs.read(rows))


def value_read(inputs: RunInputs, rows: range, given: pl.DataFrame) -> Valued:
    """Value the policies that `inputs.read(rows)` gave."""
    refusals = list(inputs.terms.without_basis(given, basis_names(inputs.database)))
    totals, results, doubts, unpaid = [], [], [], Counter[str]()
    ids = {} if inputs.run.basis else {found.name: found.id for found in inputs.run.bases}
    for basis, book in inputs.split(given):
        try:
            values = value_policies(book.drop("row_number"), inputs.products, basis, inputs.date)
        except InputError as error:
            refusals.append(error)
        else:
            unpaid += count_unpaid(book.drop("row_number"), inputs.products, basis, inputs.date)
            doubts.append(
                doubtful.doubtful_claims(book, values, inputs.products, basis, inputs.date)
            )
            totals.append(totals_of(book, values))
            as_given = given.select("product", "state")[book["row_number"] - rows[0]]
            results.append(as_stored(as_given, book, values, ids.get(basis.name)))
    if refusals:
        return Valued(rows, refusal=InputError.combined(refusals))
    stored = pl.concat(results).sort("row_number")
    return Valued(rows, pl.concat(totals), stored, unpaid=unpaid, doubts=pl.concat(doubts))


def write_rows(database: Database, run_id: int, valued: Valued) -> Valued:
    """Write a range's results in a transaction of their own. Doing so twice does no harm.

    This is for workers on PostgreSQL: on SQLite the run holds the only write lock.
    """
    if valued.results is not None:
        with database.writing() as connection:
            still_running(connection, run_id)
            write_results(connection, run_id, valued.rows, valued.results)
    return replace(valued, results=None)
