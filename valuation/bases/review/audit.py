"""What a user must be told of a basis: its repairs, stale sources and rates left unused."""

import json
from collections.abc import Iterable, Sequence
from datetime import date

import numpy as np
import polars as pl

from valuation.bases.derivation import age_runs
from valuation.bases.review.claim_clock import differ_by_duration
from valuation.model.adjustment import Adjustment
from valuation.model.basis import Provenance, Repair, Source
from valuation.model.coded_warning import coded
from valuation.model.product import Product
from valuation.model.run_interest import curve_date, misdated
from valuation.model.transitions import Transitions

# ROSSP, article 34.
STALE_AFTER_YEARS = 10
# A repair that moves no one-year probability by this much is on record, but is no news.
NEGLIGIBLE = 1e-9


def stale_sources(sources: Sequence[Source], valuation_date: date) -> list[str]:
    """A warning for each source last observed over ten years ago, and a curve of another date."""
    warnings = (
        coded(
            "stale-table",
            role=source.role,
            citation=source.citation,
            year=source.last_observed,
            years=STALE_AFTER_YEARS,
            date=valuation_date,
        )
        for source in sources
        if source.last_observed is not None
        and valuation_date.year - source.last_observed > STALE_AFTER_YEARS
    )
    return [*dict.fromkeys(warnings), *misdated(curve_date(sources), valuation_date)]


def unused_durations(transitions: Transitions, products: Iterable[Product]) -> list[str]:
    """A warning for each product outside whose claim states the rates differ by duration."""
    varying = [
        transitions.states.names[index] for index in np.flatnonzero(differ_by_duration(transitions))
    ]
    return [
        coded(
            "durations-unused",
            state=", ".join(outside),
            product=product.name,
            duration=transitions.durations[-1],
        )
        for product in products
        if (outside := [state for state in varying if state not in product.claim_states])
    ]


def repair_summary(repairs: Iterable[Repair]) -> str | None:
    """One line for all the repairs that changed a rate: each method, its ages and its distance."""
    by_method: dict[str, list[Repair]] = {}
    for repair in repairs:
        if repair.distance is None or repair.distance >= NEGLIGIBLE:
            by_method.setdefault(repair.method, []).append(repair)
    parts = []
    for method, made in by_method.items():
        ages = [repair.age for repair in made if repair.age is not None]
        distances = [repair.distance for repair in made if repair.distance is not None]
        text = f"{method} at age{'s' * (len(set(ages)) > 1)} {age_runs(ages)}" if ages else method
        size = np.format_float_positional(max(distances, default=0), 4, fractional=False, trim="-")
        parts.append(f"{text} (greatest distance {size})" if distances else text)
    return f"Repairs: {'; '.join(parts)}." if parts else None


def source_table(provenance: Provenance) -> pl.DataFrame:
    """A row for each parent, source and adjustment, with its parameters as JSON text."""
    parents = [Source(role="extends", citation=str(one)) for one in provenance.parents]
    adjustments = [
        Source(role="adjustment", citation=one.name, parameters=one.as_written())
        for one in provenance.adjustments
    ]
    sources = [*parents, *provenance.sources, *adjustments]
    rows = [
        source.model_dump()
        | {"parameters": json.dumps(source.parameters) if source.parameters else None}
        for source in sources
    ]
    years = dict.fromkeys(("first_observed", "last_observed"), pl.Int64)
    return pl.DataFrame(rows, schema=dict.fromkeys(Source.model_fields, pl.String) | years)


def adjustment_table(adjustments: Iterable[Adjustment]) -> pl.DataFrame:
    """A row for each adjustment, in the order in which they were made."""
    rows = [(one.name, one.factor, one.conditions(), one.description) for one in adjustments]
    schema = {"adjustment": pl.String, "factor": pl.Float64}
    schema |= {"conditions": pl.String, "description": pl.String}
    return pl.DataFrame(rows, schema=schema, orient="row")


def repair_table(repairs: Iterable[Repair]) -> pl.DataFrame:
    """A row for each repair. One with no sex or year holds for all."""
    schema = pl.Schema(
        {
            "method": pl.String,
            "sex": pl.String,
            "year": pl.Int64,
            "age": pl.Float64,
            "distance": pl.Float64,
            "description": pl.String,
        }
    )
    return pl.DataFrame([repair.model_dump() for repair in repairs], schema=schema)
