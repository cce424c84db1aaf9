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
    _add_results()


def _add_results() -> None:
    """Results by kind of benefit, claims in payment, methods and paid-up lives."""
    kinds = "pv_lump_sums? pv_death_benefits? pv_other_benefits?"
    added = {
        "own_columns": columns(text="revision?"),
        "runs": columns(text="revision?"),
        "reserves": columns(number=kinds, boolean="in_claim?", integer="basis_id?"),
        "run_totals": columns(
            number=f"pv_annuities? {kinds} reserve_in_claim?",
            integer="in_claim? method_commutation? method_tabulated? method_exact? method_annual?",
        ),
        "runoff": columns(number="paid_up? made_paid_up?"),
    }
    for table, new in added.items():
        for column in new:
            op.add_column(table, column)
