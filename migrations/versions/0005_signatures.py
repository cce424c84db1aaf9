"""Each approval of a run, with the analyses that it covers and a digest of their figures."""

from alembic import op

from valuation.migrations.guards import ALWAYS, refuse, refuse_replacement
from valuation.migrations.tables import columns, create_keyed, refers

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    create_keyed(
        "signatures",
        "run_id number",
        *columns(integer="run_id number", text="approved_by", time="approved_at"),
        *columns(text="digest?"),
        refers("run_id", "runs"),
    )
    key = "run_id number analysis_id"
    create_keyed("signed_analyses", key, *columns(integer=key), refers("analysis_id", "analyses"))
    _copy_earlier_approvals()
    _guard()


def _copy_earlier_approvals() -> None:
    """An earlier approval covers the analyses that the log shows were there when it was given."""
    op.execute(
        "INSERT INTO signatures (run_id, number, approved_by, approved_at) "
        "SELECT run_id, 1, approved_by, approved_at FROM approvals"
    )
    op.execute(
        "INSERT INTO signed_analyses (run_id, number, analysis_id) "
        "SELECT DISTINCT analyses.run_id, 1, analyses.id FROM analyses "
        "JOIN events AS saved ON saved.action = 'analysis stored' "
        "AND saved.subject_id = analyses.id "
        "JOIN events AS approved ON approved.action = 'run approved' "
        "AND approved.subject_id = analyses.run_id "
        "WHERE saved.id < approved.id"
    )


def _guard() -> None:
    for table in ("signatures", "signed_analyses"):
        for operation in ("UPDATE", "DELETE"):
            refuse(operation, table, ALWAYS, f"the rows of {table} cannot be changed")
    refuse_replacement("signatures", "run_id number")
    unlogged = (
        "{row}.number > "
        "(SELECT count(*) FROM events WHERE action = 'run approved' AND subject_id = {row}.run_id)"
    )
    refuse("INSERT", "signatures", unlogged, "an approval cannot be given outside the log")
    # What an approval covers is written first, and its own row then closes the list.
    closed = (
        "EXISTS (SELECT 1 FROM signatures WHERE signatures.run_id = {row}.run_id "
        "AND signatures.number = {row}.number) OR "
    )
    refuse("INSERT", "signed_analyses", closed + unlogged, "an approval cannot gain analyses")
