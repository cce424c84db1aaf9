"""A stored snapshot against an earlier one."""

from dataclasses import dataclass
from pathlib import Path

from valuation.analysis.change.reconciliation import COLUMNS, Reconciliation, reconcile
from valuation.analysis.parts import IN_TURN
from valuation.close.exits import listed_exits
from valuation.store.bases import find_basis, list_bases, load_basis_by_id
from valuation.store.database import Database
from valuation.store.snapshots import Snapshot, policy_chunks
from valuation.store.versions import Version


@dataclass(frozen=True)
class Comparison:
    """Two snapshots reconciled. `basis` is the one that judged their moves, if any is stored."""

    opening: Snapshot
    closing: Snapshot
    basis: Version | None
    reconciliation: Reconciliation


def judging_basis(database: Database, name: str | None = None) -> Version | None:
    """The basis named, or else the newest that is stored."""
    if name is None:
        stored = list_bases(database).sort("id")["name"]
        if stored.is_empty():
            return None
        name = stored[-1]
    return find_basis(database, name)


def compare_snapshots(
    database: Database,
    opening: Snapshot,
    closing: Snapshot,
    basis: Version | None,
    exits: Path | None = None,
) -> Comparison:
    """Reconcile two snapshots, a chunk at a time, with a file of `exits` or else those stored."""
    reconciliation = reconcile(
        policy_chunks(database, opening, COLUMNS),
        policy_chunks(database, closing, COLUMNS),
        load_basis_by_id(database, basis.id, inputs=False) if basis else None,
        closing.date,
        IN_TURN.parts(max(opening.policies, closing.policies)),
        listed_exits(database, opening, closing, [exits] if exits else [])[0],
    )
    return Comparison(opening, closing, basis, reconciliation)
