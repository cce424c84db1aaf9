"""A run's Solvency II templates, as they are stored and as a workbook."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polars as pl

from valuation.analysis.parts import IN_TURN, Pool
from valuation.analysis.stress.scenario_sets import SOLVENCY_2
from valuation.close.analysing import stress_run
from valuation.close.solvency import Settings, for_any_date
from valuation.model.treaty import Treaty
from valuation.reports.files import writer_for
from valuation.reports.templates_workbook import write_workbook
from valuation.store.analyses import Analysis, list_analyses, load_analysis
from valuation.store.analysis_kinds import Kind
from valuation.store.database import Database
from valuation.store.provisions import treaties_of
from valuation.store.runs import finished_run


@dataclass(frozen=True, eq=False)
class Templates:
    """The rows of `bi_s12_01` and `bi_s13_01`, and what Solvency II warned of."""

    s12_01: pl.DataFrame
    s13_01: pl.DataFrame
    warnings: tuple[str, ...]


def solvency_templates(
    database: Database, run_id: int, path: Path | None = None, pool: Pool = IN_TURN
) -> Templates:
    """The stored templates, also written to any `path`.

    A run that lacks them, or whose treaties have changed since, is stressed first.
    """
    write = None if path is None else writer_for(path, {".xlsx": write_workbook})
    run, stored = finished_run(database, run_id), _stored(database, run_id)
    terms = _terms(stored.get(Kind.SOLVENCY))
    treaties = tuple(map(Treaty.model_validate, terms.get("treaties", ())))
    if Kind.S13_01 not in stored or treaties != treaties_of(database, run_id):
        settings = for_any_date(_settings(terms), run.date)
        stress_run(database, run_id, SOLVENCY_2, settings, pool)
        stored = _stored(database, run_id)
    terms = _terms(stored[Kind.SOLVENCY])
    rows = {
        kind: load_analysis(database, kind, run_id)
        for kind in (Kind.S12_01, Kind.S13_01, Kind.SOLVENCY)
    }
    found = Templates(rows[Kind.S12_01], rows[Kind.S13_01], tuple(terms.get("warnings", ())))
    if write is not None and path is not None:
        facts = {
            "Run": f"{run.id}, version {run.version}",
            "Portfolio": run.portfolio,
            "Purpose": run.purpose,
            "Valuation date": run.date,
            "Rules": terms.get("rules"),
            "Covered by an approval": "yes" if all(stored[k].signed for k in rows) else "no",
        }
        write(path, found.s12_01, found.s13_01, rows[Kind.SOLVENCY], facts, found.warnings)
    return found


def _stored(database: Database, run_id: int) -> dict[Kind, Analysis]:
    return {one.kind: one for one in list_analyses(database, run_id)}


def _terms(capital: Analysis | None) -> dict[str, Any]:
    return capital.definition if capital and isinstance(capital.definition, dict) else {}


def _settings(terms: dict[str, Any]) -> Settings:
    """Those of the stored capital. A taper of 1 was stored where none was given."""
    taper = None if terms.get("taper") == 1 else terms.get("taper")
    return Settings(tuple(terms.get("fixed", ())), taper, None, terms.get("default_probability"))
