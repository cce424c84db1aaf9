"""The premiums that a policy has paid, and the date on which it became paid-up."""

from alembic import op

from valuation.migrations.tables import columns

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    for column in columns(number="premiums_paid?", date="paid_up_date?"):
        op.add_column("policies", column)
