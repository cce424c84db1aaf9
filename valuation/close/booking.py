"""What leads from one stored provision to another: the journal, and the booked movement."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from pathlib import Path

import polars as pl
import sqlalchemy as sa
from pydantic import JsonValue

from valuation.analysis.provisions.booked_movement import TREATIES, booked_movement, bridge
from valuation.analysis.provisions.journal import NO_ENTRIES, Booked, journal
from valuation.errors import InputError
from valuation.model.coded_warning import coded
from valuation.model.provision import SIDES, Item
from valuation.reports.export import WRITERS, export_rows
from valuation.reports.files import writer_for
from valuation.reports.language import Language
from valuation.reports.section_provision import in_words
from valuation.store.analyses import load_analysis, write_analysis
from valuation.store.analysis_kinds import Kind
from valuation.store.database import Database
from valuation.store.provisions import (
    StoredProvision,
    definition_of,
    last_run_before,
    movements_of,
    signed_entries,
    signed_provisions,
    stored_provision,
)
from valuation.store.runs import Run, finished_run


@dataclass(frozen=True, eq=False)
class Draft:
    """An analysis that is ready to be stored. Its `warnings` are for whoever asked for it."""

    kind: Kind
    run_id: int
    rows: pl.DataFrame
    definition: Mapping[str, JsonValue] | None
    from_run_id: int | None = None
    warnings: list[str] = field(default_factory=list)

    def write(self, connection: sa.Connection) -> None:
        """Store it, unless the run has the same already."""
        what = self.kind, self.run_id, self.rows, self.definition
        write_analysis(connection, *what, from_run_id=self.from_run_id)


def provision_beside(database: Database, run_id: int) -> StoredProvision:
    """The provision that a run must have."""
    if (stored := stored_provision(database, run_id)) is None:
        remedy = f"Store one with `valuation provision --run {run_id} --rules FILE`"
        raise InputError.of(f"run {run_id} has no provision", remedy)
    return stored


def booked_provision(database: Database, run_id: int) -> StoredProvision | None:
    """The provision that a later period starts from: the signed one, or else the latest."""
    return stored_provision(database, run_id, signed=True) or stored_provision(database, run_id)


def stored_bridge(database: Database, from_run_id: int, run_id: int) -> pl.DataFrame | None:
    """The stored movement between two runs' provisions, in all, with both ends; if there is one."""
    what = database, Kind.BOOKED_MOVEMENT, run_id
    if (definition := definition_of(*what, from_run_id=from_run_id)) is None:
        return None
    return bridge(load_analysis(*what, from_run_id=from_run_id), definition["opening"])


def with_run(rows: pl.DataFrame, run_id: int) -> pl.DataFrame:
    """An analysis's rows, headed by their `run_id` as in its view."""
    return rows.select(pl.lit(run_id, pl.Int64).alias("run_id"), pl.all())


def store_journal(
    database: Database,
    run_id: int,
    path: Path | None = None,
    opening_run_id: int | None = None,
    language: str = "en",
) -> Draft:
    """Store and return the entries of a run's provision, and write them to any `path`."""
    tongue = Language.named(language)
    if path is not None:
        writer_for(path, WRITERS)
    run = finished_run(database, run_id)
    found = journal_of(database, run, provision_beside(database, run_id), opening_run_id)
    with database.writing() as connection:
        found.write(connection)
    found = replace(found, rows=in_words(found.rows, tongue))
    if path is not None:
        export_rows([with_run(found.rows, run_id)], path)
    return found


def journal_of(
    database: Database, run: Run, provision: StoredProvision, opening_run_id: int | None = None
) -> Draft:
    """A run's signed entries, if any, and those that the ledger still needs for its provision.

    The ledger is taken to hold every signed journal of the portfolio and purpose, which therefore
    add up to the last official provision. With an `opening_run_id` it holds that run's alone.
    """
    signed = load_analysis(database, Kind.JOURNAL, run.id, signed=True)
    if opening_run_id is None:
        held, warnings = _ledger(database, run)
        posted = signed_entries(database, run)
    else:
        opening = finished_run(database, opening_run_id)
        if opening.id == run.id or opening.date > run.date or signed.height:
            why = "has a signed journal" if signed.height else f"does not follow run {opening.id}"
            raise InputError.of(f"run {run.id} {why}", "Start from the last official provision")
        start = booked_provision(database, opening.id) or provision_beside(database, opening.id)
        held, warnings = {opening.date: start}, []
        posted = journal(_booked(held), opening.date, NO_ENTRIES)
    before = [held[day].run_id for day in sorted(held) if day <= run.date]
    definition = definition_of(database, Kind.JOURNAL, run.id, signed=True) or {}
    new = journal(_booked(held | {run.date: provision}), run.date, posted, signed.height // 2 + 1)
    if run.date in held and (finished_run(database, before[-1]).version or 0) > (run.version or 0):
        new, warnings = new.clear(), [coded("journal-restated", run=run.id, official=before[-1])]
    elif signed.height and new.height:
        warnings.append(coded("journal-amended", run=run.id, count=signed.height // 2))
    if not definition or (new.height and definition["opening_run_id"] is None):
        restated = run.date in held and before[-1] != run.id
        opening_ids = [one for one in before if one != run.id]
        definition = {"opening_run_id": opening_ids[-1] if opening_ids else None}
        definition["corrects"] = restated
    return Draft(Kind.JOURNAL, run.id, pl.concat([signed, new]), definition, warnings=warnings)


def stale_journal(database: Database, run: Run) -> list[str]:
    """A warning, if the run's stored journal is not what the official provisions now need."""
    provision = stored_provision(database, run.id)
    if provision is None or load_analysis(database, Kind.JOURNAL, run.id).equals(
        journal_of(database, run, provision).rows
    ):
        return []
    return [coded("journal-stale", run=run.id)]


def _booked(provisions: Mapping[date, StoredProvision]) -> dict[date, Booked]:
    return {day: Booked(one.items, one.rules.accounts) for day, one in provisions.items()}


def movements_around(database: Database, new: StoredProvision) -> list[Draft]:
    """The booked movement for each stored movement that starts or ends at a provision's run."""
    drafts = []
    for first, last in movements_of(database, new.run_id):
        opening, closing = booked_provision(database, first), stored_provision(database, last)
        if last == new.run_id:
            closing = new
        elif not stored_provision(database, first, signed=True):
            opening = new
        if opening is not None and closing is not None:
            steps = load_analysis(database, Kind.MOVEMENT, last, from_run_id=first)
            ceded = _ceded_steps(database, opening, closing)
            drafts.append(movement_between(opening, closing, steps, ceded))
    return drafts


def movement_between(
    opening: StoredProvision,
    closing: StoredProvision,
    steps: pl.DataFrame,
    ceded: pl.DataFrame | None,
) -> Draft:
    """The booked movement, from the `steps` of the reserve and any of its `ceded` part."""
    rows = booked_movement(steps, opening.items, closing.items, ceded)
    treaties = _treaties(opening, closing)
    unsplit = ceded is None and any(treaties)
    warnings: list[str] = [coded("ceded-unsplit", run=opening.run_id)] if unsplit else []
    definition: dict[str, JsonValue] = {
        "opening": {side: opening.items[side].cum_sum()[-1] for side in SIDES},
        "split_for": None if ceded is None else treaties,
        "warnings": [*warnings],
    }
    return Draft(Kind.BOOKED_MOVEMENT, closing.run_id, rows, definition, opening.run_id, warnings)


def _treaties(*provisions: StoredProvision) -> list[JsonValue]:
    return [one.rules.record().get("treaty") for one in provisions]


def _ceded_steps(
    database: Database, opening: StoredProvision, closing: StoredProvision
) -> pl.DataFrame | None:
    """Those of the stored booked movement, as long as the treaties are the same."""
    what = Kind.BOOKED_MOVEMENT, closing.run_id
    definition = definition_of(database, *what, from_run_id=opening.run_id) or {}
    if definition.get("split_for") != _treaties(opening, closing):
        return None
    rows = load_analysis(database, *what, from_run_id=opening.run_id)
    of_reserve = ~pl.col("step").is_in([TREATIES, *map(str, Item)])
    return rows.filter(of_reserve).select("step", "product", amount="ceded")


def _ledger(database: Database, run: Run) -> tuple[dict[date, StoredProvision], list[str]]:
    """The signed provisions on the run's date and on either side of it, and any doubt of them."""
    signed = signed_provisions(database, run)
    before = max((day for day in signed if day < run.date), default=None)
    after = min((day for day in signed if day > run.date), default=None)
    held = {
        day: found
        for day in signed.keys() & {before, run.date, after}
        if (found := stored_provision(database, signed[day], signed=True))
    }
    last = last_run_before(database, run)
    if last is None or last.date in signed:
        return held, []
    if stored_provision(database, last.id):
        return held, [coded("opening-unsigned", run=last.id, date=last.date)]
    missing = last.approved_by is not None
    return held, [coded("opening-missing", run=last.id, date=last.date)] if missing else []
