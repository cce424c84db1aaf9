"""The movement between two runs that set different interest for themselves.

A run's interest also replaces or caps technical rates, which a movement would take for changes of
data and products. So the movement is made to the later run on the earlier run's interest, and the
rest of the way is a change of curve.
"""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import polars as pl

from valuation.analysis.change.ledger import Step
from valuation.analysis.change.movement import Movement
from valuation.close.inputs import RunInputs, inputs_of
from valuation.engine.reserves import value_policies


@dataclass(frozen=True)
class InterestChange:
    """`closing` is the later run as the movement takes it. `effect` is the rest, by product."""

    closing: RunInputs
    effect: dict[str, float] = field(default_factory=dict)

    def before(self, booked: Mapping[str, float]) -> dict[str, float]:
        """The later run's booked reserves, without the effect."""
        return {name: reserve - self.effect.get(name, 0.0) for name, reserve in booked.items()}

    def after(self, found: Movement, booked: Mapping[str, float]) -> Movement:
        """The movement to `closing`, carried on to the booked reserves."""
        effect = pl.col("product").replace_strict(self.effect, default=0.0, return_dtype=pl.Float64)
        added = pl.when(pl.col("step") == Step.CURVE.value).then(effect).otherwise(0.0)
        steps = found.steps.with_columns(pl.col("amount") + added)
        return replace(found, steps=steps, closing=dict(booked))


def interest_change(earlier: RunInputs, later: RunInputs) -> InterestChange:
    """Value the later run on each run's interest, if that can move a technical rate."""
    if earlier.run.interest == later.run.interest:
        return InterestChange(later)
    as_before = inputs_of(later.database, replace(later.run, interest=earlier.run.interest))
    columns = [*later.snapshot.columns, *later.run.purpose_columns]
    if "technical_rate" not in columns and as_before.products == later.products:
        return InterestChange(later)
    effect: dict[str, float] = defaultdict(float)
    for sign, inputs in ((1, later), (-1, as_before)):
        for basis, book in inputs.books():
            values = value_policies(book.drop("row_number"), inputs.products, basis, inputs.date)
            totals = values.group_by(book["product"]).agg(pl.sum("reserve"))
            for product, reserve in totals.iter_rows():
                effect[product] += sign * reserve
    return InterestChange(as_before, dict(effect))
