"""The credibility of experience, and the parts of a movement's change of assumptions."""

from alembic import op

from valuation.migrations.analysis_tables import create_analysis
from valuation.migrations.tables import columns

revision = "0008"
down_revision = "0007"


def upgrade() -> None:
    op.add_column("experience", *columns(number="credibility?"))
    create_analysis("assumption_movements", text="kind assumption product", number="amount")
