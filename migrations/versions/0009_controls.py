"""A close's controls and its exits, and an index of the warnings of runs and their analyses."""

import sqlalchemy as sa

from valuation.migrations.analysis_tables import create_analysis
from valuation.migrations.guards import ALWAYS, logged, refuse, refuse_replacement
from valuation.migrations.tables import columns, create_keyed, create_numbered, refers

revision = "0009"
down_revision = "0008"


def upgrade() -> None:
    create_analysis(
        "controls",
        text="control subject? result",
        number="expected? found? share? allowed? amount?",
    )
    _add_exits()
    _add_warnings()


def _add_exits() -> None:
    create_numbered(
        "exit_lists",
        *columns(text="portfolio", date="valuation_date", integer="version"),
        *columns(text="digest loaded_by source", time="loaded_at"),
        sa.UniqueConstraint("portfolio", "valuation_date", "version", name="exit_lists_version"),
    )
    create_keyed(
        "exits",
        "list_id row_number",
        *columns(integer="list_id row_number", text="policy_id cause product?", date="date?"),
        refers("list_id", "exit_lists"),
    )
    refuse_replacement("exit_lists", "id", "portfolio valuation_date version")
    refuse(
        "INSERT", "exits", logged("exits loaded", "list_id"), "a stored version cannot gain exits"
    )
    for table in ("exit_lists", "exits"):
        for operation in ("UPDATE", "DELETE"):
            refuse(operation, table, ALWAYS, f"the rows of {table} cannot be changed")


def _add_warnings() -> None:
    key = "run_id analysis_id position"
    create_keyed(
        "warnings",
        key,
        *columns(integer=f"{key} cases", text="code topic message policies?", number="amount?"),
        refers("run_id", "runs"),
    )
    approved = "EXISTS (SELECT 1 FROM runs WHERE runs.id = {row}.run_id AND status = 'approved')"
    refuse("UPDATE", "warnings", ALWAYS, "the rows of warnings cannot be changed")
    refuse("DELETE", "warnings", approved, "an approved run cannot be changed")
    refuse_replacement("warnings", key)
