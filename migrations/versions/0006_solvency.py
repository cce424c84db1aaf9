"""A curve's basic rates, Solvency II's templates, and a reserve's sensitivity to interest."""

from alembic import op

from valuation.migrations.guards import ALWAYS, logged, refuse
from valuation.migrations.tables import columns, create_keyed, refers

revision = "0006"
down_revision = "0005"

TABLES = {
    "s12_01": {"text": "code item", "number": "amount"},
    "s13_01": {"text": "code years", "number": "benefits expenses premiums recoverables"},
    "durations": {"text": "product", "number": "reserve dv01 duration? convexity?"},
    "key_rates": {"text": "product", "number": "maturity dv01 duration?"},
}
OF_AN_APPROVED_RUN = (
    "EXISTS (SELECT 1 FROM analyses JOIN runs ON runs.id = analyses.run_id "
    "WHERE analyses.id = {row}.analysis_id AND runs.status = 'approved')"
)


def upgrade() -> None:
    op.add_column("bases", *columns(json="curve_terms?"))
    for table, own in TABLES.items():
        key = "analysis_id row_number"
        create_keyed(
            table, key, *columns(integer=key), *columns(**own), refers("analysis_id", "analyses")
        )
        stored = logged("analysis stored", "analysis_id")
        refuse("INSERT", table, stored, "a stored analysis cannot gain rows")
        refuse("UPDATE", table, ALWAYS, "a stored analysis cannot be changed")
        refuse(
            "DELETE", table, OF_AN_APPROVED_RUN, "an analysis of an approved run cannot be removed"
        )
