"""Creates a kind of analysis's table, with its guards. A released migration may call this."""

from valuation.migrations.guards import ALWAYS, logged, refuse
from valuation.migrations.tables import columns, create_keyed, refers

_KEY = "analysis_id row_number"
_OF_AN_APPROVED_RUN = (
    "EXISTS (SELECT 1 FROM analyses JOIN runs ON runs.id = analyses.run_id "
    "WHERE analyses.id = {row}.analysis_id AND runs.status = 'approved')"
)


def create_analysis(table: str, **own: str) -> None:
    """`own` lists its columns, as `columns` takes them."""
    create_keyed(
        table, _KEY, *columns(integer=_KEY), *columns(**own), refers("analysis_id", "analyses")
    )
    stored = logged("analysis stored", "analysis_id")
    refuse("INSERT", table, stored, "a stored analysis cannot gain rows")
    refuse("UPDATE", table, ALWAYS, "a stored analysis cannot be changed")
    refuse("DELETE", table, _OF_AN_APPROVED_RUN, "an analysis of an approved run cannot be removed")
