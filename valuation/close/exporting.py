"""A view or an explanation, as a file."""

from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING

from valuation.errors import InputError
from valuation.reports.export import export_rows
from valuation.reports.language import Language
from valuation.store.database import Database
from valuation.store.runs import find_run
from valuation.store.views import view_chunks

if TYPE_CHECKING:
    from valuation.analysis.explain.explanation import Explanation

WORKBOOK, CHARTS = ".xlsx", (".png", ".svg", ".pdf")


def export_view(database: Database, view: str, path: str | Path, run_id: int | None = None) -> int:
    """Write a view, or one run's part of it, to CSV, Parquet or Excel. Gives the rows written."""
    only = {} if run_id is None else {"run_id": find_run(database, run_id).id}
    with closing(view_chunks(database, view, **only)) as chunks:
        return export_rows(chunks, Path(path))


def explanation_format(path: Path) -> str:
    """The ending of a file that an explanation can be written to."""
    if (ending := path.suffix.lower()) not in (WORKBOOK, *CHARTS):
        remedy = f"End the name with {', '.join((WORKBOOK, *CHARTS))}, or print it with --format"
        raise InputError.of("an explanation cannot be written so", remedy, file=str(path))
    return ending


def write_explanation(explanation: "Explanation", path: str | Path, language: str = "en") -> None:
    """Write an explanation as a workbook or as a chart, by the file's ending, in `en` or `es`."""
    words = Language.named(language)
    if explanation_format(Path(path)) == WORKBOOK:
        from valuation.reports.explanation_workbook import write_workbook

        write_workbook(explanation, Path(path), words)
    else:
        from valuation.reports.explanation_chart import explanation_chart
        from valuation.reports.fit_chart import save_chart

        save_chart(explanation_chart(explanation, words), Path(path))
