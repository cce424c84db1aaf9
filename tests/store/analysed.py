"""Made-up analyses, to fill every table."""

import polars as pl

from tests.small_book import DATE
from valuation.store import analyses
from valuation.store.analysis_kinds import Kind


def frame_of(kind, amount=1.0, **others):
    """Two rows, in which every number is `amount`."""
    cells = {pl.String: ["life", "other"], pl.Float64: [amount] * 2, pl.Date: [DATE] * 2}
    cells[pl.Int64] = [1, 2]
    return pl.DataFrame({name: cells[of.base_type()] for name, of in kind.columns.items()} | others)


def analyse(database, from_run_id, run_id):
    for kind in Kind:
        frame = frame_of(kind, **({kind.named_by: ["up", "up"]} if kind.named_by else {}))
        earlier = from_run_id if kind.between_runs else None
        analyses.save_analysis(database, kind, run_id, frame, from_run_id=earlier)
