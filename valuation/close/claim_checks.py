"""Every claim of a stored run that contradicts its cover. Its warnings name only the first."""

import polars as pl

from valuation.analysis.books import in_claim
from valuation.analysis.doubtful_claims import SCHEMA, doubtful_claims
from valuation.close.inputs import run_inputs
from valuation.engine.reserves import value_policies
from valuation.store.database import Database


def check_claims(database: Database, run_id: int) -> pl.DataFrame:
    """A run's claims that are dated after their cover or in their waiting period, or are cut off.

    Each row has the `finding`, the date that the claim goes `against`, and the amount `at_stake`.
    """
    inputs, found = run_inputs(database, run_id), [SCHEMA.to_frame()]
    for basis, book in inputs.books():
        if (claims := book.filter(in_claim(inputs.products))).height:
            values = value_policies(claims.drop("row_number"), inputs.products, basis, inputs.date)
            found.append(doubtful_claims(claims, values, inputs.products, basis, inputs.date))
    return pl.concat(found).sort("finding", "row_number").drop("row_number")
