"""A policy's premiums paid and paid-up date; a basis's causes of claim and paid-up share."""

from alembic import op

from valuation.migrations.tables import columns

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    for column in columns(number="premiums_paid?", date="paid_up_date?"):
        op.add_column("policies", column)
    for column in columns(json="causes?", number="paid_up_share?"):
        op.add_column("bases", column)
    for column in columns(integer="further_covers?"):
        op.add_column("snapshots", column)
    for column in columns(json="interest? purpose_columns?"):
        op.add_column("runs", column)
