"""The sensitivity of a stored run's reserve to interest."""

from collections.abc import Sequence

import polars as pl
from pydantic import JsonValue

from valuation.analysis.accuracy import CENT, SHARE_BY_DURATION, gross_value
from valuation.analysis.parts import IN_TURN, Pool
from valuation.analysis.stress.duration import KEY_RATES, Durations, derivatives, durations
from valuation.close.inputs import run_inputs
from valuation.close.workers import RunBooks
from valuation.errors import InputError
from valuation.store.analyses import save_analysis
from valuation.store.analysis_kinds import Kind
from valuation.store.database import Database
from valuation.store.results import load_totals


def run_duration(
    database: Database, run_id: int, key_rates: Sequence[float] = KEY_RATES, pool: Pool = IN_TURN
) -> Durations:
    """Store and return the duration, convexity and key-rate sensitivities of a run's reserve."""
    inputs = run_inputs(database, run_id)
    found = derivatives(RunBooks(inputs, pool), inputs.products, inputs.date, key_rates)
    totals = load_totals(database, run_id).group_by("product")
    booked = totals.agg(booked=pl.sum("reserve"), gross=gross_value().sum())
    found = found.join(booked, on="product", maintain_order="left")
    allowed = SHARE_BY_DURATION * pl.col("gross") + CENT
    if not found.select(((pl.col("reserve") - pl.col("booked")).abs() <= allowed).all()).item():
        raise InputError.of(
            f"the cash flows of run {run_id} are now worth {found['reserve'].sum():,.2f}, and not "
            f"its reserve of {found['booked'].sum():,.2f}",
            "See `runs reproduce`, and take the duration of a new run",
        )
    result = durations(found.with_columns(reserve="booked"), key_rates)
    definition: dict[str, JsonValue] = {"total": dict(result.total)}
    save_analysis(database, Kind.DURATION, run_id, result.products, definition)
    save_analysis(database, Kind.KEY_RATES, run_id, result.key_rates)
    return result
