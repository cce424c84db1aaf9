"""A curve's basic rates, Solvency II's net capital and templates, and a reserve's durations."""

from alembic import op

from valuation.migrations.analysis_tables import create_analysis
from valuation.migrations.tables import columns

revision = "0006"
down_revision = "0005"

TABLES = {
    "s12_01": {"text": "code item", "number": "amount"},
    "s13_01": {"text": "code years", "number": "benefits expenses premiums recoverables"},
    "durations": {"text": "product", "number": "reserve dv01 duration? convexity?"},
    "key_rates": {"text": "product", "number": "maturity dv01 duration?"},
}


def upgrade() -> None:
    op.add_column("bases", *columns(json="curve_terms?"))
    for column in columns(number="ceded? net?"):
        op.add_column("solvency", column)
    for table, own in TABLES.items():
        create_analysis(table, **own)
