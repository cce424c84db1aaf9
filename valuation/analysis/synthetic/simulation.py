"""A portfolio's next snapshot, drawn from its own basis. The result is synthetic."""

from dataclasses import dataclass
from datetime import date

import numpy as np
import polars as pl

from valuation.analysis.ageing import indexed, reissued
from valuation.analysis.books import (
    Books,
    Products,
    column,
    entry_pays,
    in_claim,
    lump_sum_paid,
    own_term,
)
from valuation.analysis.change.expectation import expectation
from valuation.analysis.change.outcomes import CHUNK_ROWS
from valuation.analysis.synthetic.life_paths import Paths, draw_paths
from valuation.engine.reserves import value_policies
from valuation.errors import InputError
from valuation.model.arrays import FloatArray
from valuation.model.basis import Basis, Time
from valuation.model.exits import Cause
from valuation.model.policies import AMOUNTS, state_annuity_columns

_EXITS = pl.Schema({"policy_id": pl.String, "cause": pl.String, "date": pl.Date})
_CAUSES = [str(cause) for cause in (Cause.DEATH, Cause.LAPSE, Cause.OTHER)]


@dataclass(frozen=True, eq=False)
class Simulated:
    """The `policies` in force at the later date, and the `exits`: `policy_id`, `cause`, `date`."""

    policies: pl.DataFrame
    exits: pl.DataFrame


def simulate(
    books: Books, products: Products, start: date, end: date, seed: int, new_business: int = 0
) -> Simulated:
    """Move each life by its basis from `start` to `end`, and index its amounts, to the cent.

    The `new_business` policies copy contracts in the first state, at the same age at issue, and
    are issued on days drawn from the period. The same arguments give the same result.
    """
    if end <= start:
        raise InputError.of(f"{end} is not after {start}", "Give a later date")
    if seed < 0 or new_business < 0:
        raise InputError.of("a seed or a number of policies is negative", "Give 0 or more")
    random = np.random.default_rng(seed)
    stayers, exits, models = [], [pl.DataFrame(schema=_EXITS)], []
    for basis, book in books:
        if basis.phases:
            problem = f"the rates of basis '{basis.name}' change with the projection year"
            raise InputError.of(problem, "Simulate each phase on its own")
        draw = _draw_outcomes if basis.time is Time.ANNUAL else draw_paths
        book = book.filter(value_policies(book, products, basis, start)["in_force"])
        for chunk in book.iter_slices(CHUNK_ROWS):
            paths = draw(chunk, products, basis, start, end, random)
            staying, leaving = _snapshot(chunk, products, basis, start, paths)
            stayers.append(indexed(staying, products, basis, start, end))
            exits.append(leaving)
            models.append(chunk.filter(state=basis.states.names[0]) if new_business else chunk[:0])
    if not stayers:
        raise InputError.of(f"no policy is in force on {start}", "Start from another portfolio")
    if new_business:
        stayers.append(_sold(pl.concat(models, how="diagonal"), new_business, start, end, random))
    policies = pl.concat(stayers, how="diagonal")
    amounts = [
        *(AMOUNTS.keys() & policies.columns),
        *state_annuity_columns(policies.columns).values(),
    ]
    policies = policies.with_columns(pl.col(amounts).round(2), synthetic=pl.lit("yes"))
    return Simulated(policies, pl.concat(exits))


def _draw_outcomes(
    policies: pl.DataFrame,
    products: Products,
    basis: Basis,
    start: date,
    end: date,
    random: np.random.Generator,
) -> Paths:
    """Annual time has no paths: draw where each life is at `end`, and date any event then."""
    expected = expectation(policies, products, basis, start, end)
    chances = np.column_stack([expected.lives, expected.lapses])
    outcome = (chances.cumsum(axis=1) <= random.random((policies.height, 1))).sum(axis=1)
    time = np.full(policies.height, float((end - start).days))
    names = pl.Series(basis.states.names).gather(outcome.clip(max=len(basis.states) - 1))
    facts = policies.select(
        "product", "state", claiming=in_claim(products), paid=lump_sum_paid(policies, products)
    )
    later = facts.with_columns(state=names, moved=pl.col("state") != names)
    paid = later.select(pl.col("paid") | (pl.col("moved") & entry_pays(products))).to_series()
    claim_start = np.where(facts["claiming"].to_numpy(), np.nan, time)
    return Paths(outcome, time, claim_start, paid.to_numpy(), time * np.nan)


def _snapshot(
    policies: pl.DataFrame, products: Products, basis: Basis, start: date, paths: Paths
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Those who stay, in their new states, and the exits. An event is dated on the day it falls."""

    def dates(days: FloatArray) -> pl.Expr:
        return start + pl.duration(
            days=pl.lit(pl.Series(np.ceil(days), nan_to_null=True)).cast(int)
        )

    staying = paths.outcome < len(basis.states.living)
    outcomes = pl.Series([*basis.states.living, *_CAUSES]).gather(paths.outcome)
    exits = policies.select("policy_id", cause=outcomes, date=dates(paths.time)).filter(~staying)
    own_annuities = state_annuity_columns(policies.columns).items()
    paid_here = (pl.col("state").eq(state) & (pl.col(name) > 0) for state, name in own_annuities)
    claiming = pl.any_horizontal(in_claim(products), *paid_here)
    claim_date = dates(paths.claim_start).fill_null(column(policies, "claim_date"))
    later = policies.with_columns(state=outcomes)
    later = later.with_columns(claim_date=pl.when(claiming).then(claim_date))
    once = own_term(policies, "lump_sum_once", products, lambda p: p.lump_sum and p.lump_sum.once)
    if policies.select(once.any()).item():
        later = later.with_columns(lump_sum_paid=pl.when(once).then(pl.Series(paths.lump_sum_paid)))
    return later.filter(staying), exits


def _sold(
    models: pl.DataFrame, count: int, start: date, end: date, random: np.random.Generator
) -> pl.DataFrame:
    if models.is_empty():
        problem = "no policy is in the first state, for new business to copy"
        raise InputError.of(problem, "Ask for no new business")
    days = pl.Series(random.integers(1, (end - start).days, count, endpoint=True))
    number = pl.int_range(1, count + 1).cast(pl.String).str.zfill(6)
    sold = reissued(
        models[random.integers(0, models.height, count)], start + pl.duration(days=pl.lit(days))
    )
    return sold.with_columns(policy_id=f"SYN-{end:%Y%m%d}-" + number)
