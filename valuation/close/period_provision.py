"""A close's provision: the rules that it names for a date, and the file of its journal."""

import datetime
from collections.abc import Sequence
from pathlib import Path

from valuation.analysis.parts import IN_TURN, Pool
from valuation.analysis.provisions.pending import refuse_unused
from valuation.analysis.stress.scenario_sets import SOLVENCY_2
from valuation.close.booking import with_run
from valuation.close.provisioning import provision_from_file
from valuation.intake.settings.close_file import CloseFile, Valuation, filled
from valuation.intake.settings.provision_rules import read_rules
from valuation.intake.text.toml_file import TomlFile
from valuation.model.coded_warning import coded, recognised
from valuation.model.purposes import purpose_key
from valuation.model.snapshot import Extract
from valuation.reports.export import export_rows
from valuation.reports.language import Language
from valuation.reports.section_provision import in_words
from valuation.store.analyses import load_analysis
from valuation.store.analysis_kinds import Kind
from valuation.store.database import Database
from valuation.store.runs import Run

_KEY = "valuation.provision"


def check_rules(close: CloseFile, valuation: Valuation, date: datetime.date) -> None:
    """Read any rules and their pending claims, to find a fault before anything is stored."""
    if valuation.provision is not None:
        read_rules(close.match(valuation.provision, date, _KEY), date)


def check_pending(close: CloseFile, date: datetime.date, extract: Extract) -> None:
    """Refuse a pending claim on a policy that the date's extract lacks."""
    patterns = dict.fromkeys(one.provision for one in close.settings.valuation if one.provision)
    for pattern in patterns:
        if pending := read_rules(close.match(pattern, date, _KEY), date).pending:
            ids, found = pending.frame()["policy_id"], set[int]()
            for chunk in extract.chunks():
                found.update(ids.is_in(chunk["policy_id"].implode()).arg_true())
            refuse_unused(pending, found, found)


def provide(
    database: Database,
    close: CloseFile,
    valuation: Valuation,
    run: Run,
    opening: Run | None = None,
    peers: Sequence[Run] = (),
    pool: Pool = IN_TURN,
) -> list[str]:
    """Store a run's provision, and give its warnings. `peers` are the close's other runs.

    The journal starts from the last official provision, unless the `opening` is a draft.
    """
    pattern = valuation.provision or ""
    path = close.match(pattern, run.date, _KEY)
    rules = read_rules(path, run.date)
    wanted = rules.at_least and purpose_key(rules.at_least)
    other = next((one.id for one in peers if purpose_key(one.purpose) == wanted), None)
    draft = opening.id if opening and not opening.approved_by and not run.approved_by else None
    found = provision_from_file(database, run.id, path, pool, other, opening_run_id=draft)
    # A close goes on to store those other analyses again itself.
    warnings = [one for one in found.warnings if not _is_redone(valuation, one)]
    is_dated = filled(pattern, run.date) != pattern
    if rules.pending and not is_dated and rules.pending.file in TomlFile.read(path).text:
        warnings.append(coded("pending-undated", name=rules.pending.file))
    return warnings


def _is_redone(valuation: Valuation, warning: str) -> bool:
    asked = {
        Kind.RUNOFF: valuation.runoff,
        Kind.SCENARIO: valuation.scenarios,
        Kind.SOLVENCY: SOLVENCY_2 in valuation.scenarios,
    }
    outdated = [coded("treaties-changed", name=str(kind)) for kind in asked if asked[kind]]
    return warning in outdated or (
        valuation.movement and recognised(warning).code == "ceded-unsplit"
    )


def write_journal(database: Database, run: Run, path: Path, language: str) -> None:
    """Write the journal that is stored beside a run."""
    entries = in_words(load_analysis(database, Kind.JOURNAL, run.id), Language.named(language))
    path.parent.mkdir(parents=True, exist_ok=True)
    export_rows([with_run(entries, run.id)], path)
