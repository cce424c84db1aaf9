"""The analyses between two stored runs."""

from collections.abc import Iterable
from pathlib import Path

from valuation.analysis.change.experience import Experience
from valuation.analysis.change.movement import Movement
from valuation.analysis.change.study import Study
from valuation.api.arguments import File, path_of, paths_of, several
from valuation.api.notices import log_decisions
from valuation.api.pools import pool_for
from valuation.close import analysing_change, studying, suggesting
from valuation.close.booking import stored_bridge as stored_bridge
from valuation.close.suggesting import Suggested as Suggested
from valuation.model.basis import Basis
from valuation.store.database import Database

__all__ = ["compare_experience", "explain_movement", "suggest_basis"]


def explain_movement(
    database: Database,
    from_run_id: int,
    to_run_id: int,
    *,
    exits: File | None = None,
    workers: int | None = None,
    cluster: str | None = None,
) -> Movement:
    """Store and return the `steps` from one run's reserve to another's."""
    with pool_for(workers, cluster) as pool:
        return analysing_change.explain_movement(
            database, from_run_id, to_run_id, path_of(exits), pool
        )


def compare_experience(
    database: Database,
    from_run_id: int,
    to_run_id: int,
    *,
    exits: File | Iterable[File] | None = None,
    band_years: int = 10,
    confidence: float = 0.95,
    chain: bool = False,
    group_by: str | Iterable[str] = (),
    weight: str | None = None,
    basis: Basis | None = None,
    workers: int | None = None,
    cluster: str | None = None,
) -> Experience:
    """Actual against expected, on each opening run's bases or else on `basis`.

    A `chain` adds up the periods between the official runs. It is stored unless it has a `basis`,
    a `weight`, or other groups than sex and age band.
    """
    span = studying.Span(from_run_id, to_run_id, paths_of(exits), chain)
    study = Study.of(band_years, confidence, several(group_by), weight)
    with pool_for(workers, cluster) as pool:
        found = studying.study_experience(database, span, study, basis, pool)
    if basis is not None or not studying.is_stored(study):
        log_decisions(["This study is not stored: bi_experience holds lives by sex and age band."])
    return found


def suggest_basis(
    database: Database,
    from_run_id: int,
    to_run_id: int,
    path: File,
    *,
    exits: File | Iterable[File] | None = None,
    band_years: int = 10,
    confidence: float = 0.95,
    chain: bool = False,
    group_by: str | Iterable[str] = (),
    weight: str | None = None,
    basis: File | None = None,
    workers: int | None = None,
    cluster: str | None = None,
) -> Suggested:
    """Write the later run's basis, updated for its experience, to `path`. Nothing is stored.

    `basis` names another to update: a stored one, or a file. The rest is as in
    `compare_experience`, and the groups play no part in the factors.
    """
    span = studying.Span(from_run_id, to_run_id, paths_of(exits), chain)
    study = Study.of(band_years, confidence, several(group_by), weight)
    named = None if basis is None else str(basis)
    with pool_for(workers, cluster) as pool:
        return suggesting.suggest_basis(database, span, study, Path(path), named, pool)
