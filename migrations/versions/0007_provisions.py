"""The booked provision, its journal and its movement; the ceded part of run-offs and scenarios."""

from alembic import op

from valuation.migrations.analysis_tables import create_analysis
from valuation.migrations.tables import columns

revision = "0007"
down_revision = "0006"

CEDED = {
    "runoff": "ceded_premiums? ceded_benefits? ceded_commission? ceded_pv_net_outgo? "
    "ceded_reserve? net_reserve?",
    "scenarios": "ceded_reserve? ceded_change? net_reserve? net_change?",
}


def upgrade() -> None:
    sides = "gross ceded net"
    create_analysis("provisions", text="product item", number=sides, integer="policies?")
    create_analysis("booked_movements", text="step product", number=sides)
    create_analysis(
        "journal",
        text="account description",
        number="debit credit",
        integer="entry",
        date="entry_date",
    )
    for table, names in CEDED.items():
        for column in columns(number=names):
            op.add_column(table, column)
