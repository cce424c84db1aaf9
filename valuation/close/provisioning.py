"""A stored run's provision. It is stored with its journal and its movements, all or none."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import polars as pl
from pydantic import JsonValue

from valuation.analysis.parts import IN_TURN, Pool
from valuation.analysis.provisions.totals import (
    Provision,
    Tally,
    provide_for,
    provision_of,
    with_names_of,
)
from valuation.close.booking import journal_of, movements_around, provision_beside
from valuation.close.inputs import RunInputs, run_inputs
from valuation.close.workers import each_range
from valuation.errors import InputError
from valuation.intake.settings.products import Tell
from valuation.intake.settings.provision_rules import read_rules
from valuation.intake.text.toml_file import TomlFile
from valuation.model.coded_warning import coded
from valuation.model.provision import SIDES, ProvisionRules
from valuation.model.purposes import purpose_key
from valuation.store.analyses import list_analyses, write_analysis
from valuation.store.analysis_kinds import Kind
from valuation.store.database import Database
from valuation.store.log import current_user
from valuation.store.products import product_names
from valuation.store.provisions import StoredProvision, runs_on, stored_provision, treaties_of
from valuation.store.results import load_results
from valuation.store.runs import Run, finished_run, official_run
from valuation.store.snapshots import policy_rows

#: With this many policies at once, the memory stays near a run's.
_ROWS = 150_000
#: Sums of large amounts of both signs round otherwise when workers share out the policies.
_TRACE = 1e-4
#: The analyses that are stored net of a run's treaties.
_REINSURED = (Kind.RUNOFF, Kind.SCENARIO, Kind.SOLVENCY)


@dataclass(frozen=True, eq=False)
class BookedProvision(Provision):
    """A provision as it was stored. `other_run_id` is the run that `at_least` stood for."""

    rules: ProvisionRules
    other_run_id: int | None


def provision_from_file(
    database: Database,
    run_id: int,
    path: Path,
    pool: Pool = IN_TURN,
    other_run_id: int | None = None,
    tell: Tell | None = None,
    opening_run_id: int | None = None,
) -> BookedProvision:
    """As `provision_run`, with each fault in the rules placed at its line."""
    rules = read_rules(path, finished_run(database, run_id).date, tell)
    try:
        return provision_run(database, run_id, rules, pool, other_run_id, opening_run_id)
    except InputError as error:
        if path.stat().st_size and all(fault.key and not fault.file for fault in error.faults):
            raise TomlFile.read(path).place(error) from None
        raise


def provision_run(
    database: Database,
    run_id: int,
    rules: ProvisionRules,
    pool: Pool = IN_TURN,
    other_run_id: int | None = None,
    opening_run_id: int | None = None,
) -> BookedProvision:
    """Store and return a run's provision, in place of any earlier one.

    `opening_run_id` is as for `journal_of`.
    """
    inputs = run_inputs(database, run_id)
    rules = _with_authors(
        database, run_id, with_names_of(rules, inputs.products, product_names(database))
    )
    other, doubts = _other_run(database, inputs.run, rules.at_least, other_run_id)
    found = calculate(inputs, rules, other, pool)
    new = StoredProvision(run_id, rules, other, found.items)
    warnings = [*doubts, *found.warnings]
    definition: dict[str, JsonValue] = {"rules": rules.record(), "other_run_id": other}
    definition["warnings"] = [*warnings]
    journal = journal_of(database, inputs.run, new, opening_run_id)
    movements = movements_around(database, new)
    told = [*_outdated(database, new), *journal.warnings]
    with database.writing() as connection:
        write_analysis(connection, Kind.PROVISION, run_id, found.items, definition)
        journal.write(connection)
        for movement in movements:
            movement.write(connection)
            told += movement.warnings
    return BookedProvision(found.items, (*warnings, *told), rules, other)


def provision_as_stored(database: Database, run_id: int) -> BookedProvision:
    """The provision that was stored last beside a run."""
    stored = provision_beside(database, finished_run(database, run_id).id)
    return BookedProvision(stored.items, stored.warnings, stored.rules, stored.other_run_id)


def calculate(
    inputs: RunInputs, rules: ProvisionRules, other_run_id: int | None, pool: Pool = IN_TURN
) -> Provision:
    """A run's provision, a range of policies at a time. Nothing is stored."""
    parts = each_range(inputs, pool, partial(_tallies, rules, other_run_id), _ROWS)
    return provision_of((tally for part in parts for tally in part), rules)


def unreproduced_items(inputs: RunInputs, within: float, pool: Pool) -> pl.DataFrame | None:
    """The items that the stored rules do not give again, `within` a share of each; if it has any.

    Where a later provision has displaced the signed one, both are checked.
    """
    database, run_id, found = inputs.database, inputs.run.id, []
    listed = [one for one in list_analyses(database, run_id) if one.kind is Kind.PROVISION]
    for signed in (False, True)[: len(listed) + any(one.displaces for one in listed)]:
        if stored := stored_provision(database, run_id, signed=signed):
            again = calculate(inputs, stored.rules, stored.other_run_id, pool).items
            keys = ["product", "item", "side"]
            before, after = (
                items.unpivot(list(SIDES), index=keys[:2], variable_name="side", value_name=name)
                for items, name in ((stored.items, "stored"), (again, "recomputed"))
            )
            both = before.join(after, on=keys, how="full", coalesce=True).sort(keys)
            gap = (pl.col("recomputed") - pl.col("stored")).abs()
            limit = within * (pl.col("stored").abs().max().over(keys[:2]) + 1) + _TRACE
            found.append(both.filter((gap > limit).fill_null(True)))
    return pl.concat(found) if found else None


def booked_policies(
    database: Database, run_id: int, pool: Pool = IN_TURN
) -> Iterator[pl.DataFrame]:
    """Each policy's part of a run's stored provision, in chunks, in the snapshot's order."""
    inputs, stored = run_inputs(database, run_id), provision_beside(database, run_id)
    return each_range(inputs, pool, partial(_items, stored.rules, stored.other_run_id), _ROWS)


def booked_policy(inputs: RunInputs, policy_id: str) -> pl.DataFrame | None:
    """The same for each cover of one policy, if the run has a provision."""
    stored = stored_provision(inputs.database, inputs.run.id)
    if stored is None:
        return None
    ranges = policy_rows(inputs.database, inputs.snapshot, policy_id)
    return pl.concat(_items(stored.rules, stored.other_run_id, inputs, rows) for rows in ranges)


def _tallies(
    rules: ProvisionRules, other_run_id: int | None, inputs: RunInputs, rows: range
) -> list[Tally]:
    return [tally for _, _, tally in _books(rules, other_run_id, inputs, rows)]


def _items(
    rules: ProvisionRules, other_run_id: int | None, inputs: RunInputs, rows: range
) -> pl.DataFrame:
    books = _books(rules, other_run_id, inputs, rows)
    items = pl.concat(items.with_columns(numbers) for numbers, items, _ in books)
    return items.sort("row_number").drop("row_number")


def _books(
    rules: ProvisionRules, other_run_id: int | None, inputs: RunInputs, rows: range
) -> Iterator[tuple[pl.Series, pl.DataFrame, Tally]]:
    """The reserves are the stored ones, so the provision ties to the run whatever valued it."""
    ours, theirs = (
        None if run_id is None else results_of(inputs.database, run_id, rows)
        for run_id in (inputs.run.id, other_run_id)
    )
    assert ours is not None
    for basis, book in inputs.split(inputs.read(rows)):
        numbers, policies = book["row_number"], book.drop("row_number")
        places = numbers - rows[0]
        other = None if theirs is None else theirs[places]
        terms = inputs.products, basis, inputs.date, rules
        yield numbers, *provide_for(policies, ours[places], *terms, other)


def results_of(database: Database, run_id: int, rows: range) -> pl.DataFrame:
    """The stored results of some rows of a run that a provision rests on."""
    results = load_results(database, run_id, rows)
    if results.height < len(rows):
        raise InputError.of(
            f"the provision rests on run {run_id}, whose results have been removed",
            "Run it again, and then store the provision again",
        )
    return results


def _other_run(
    database: Database, run: Run, purpose: str | None, chosen: int | None
) -> tuple[int | None, list[str]]:
    """The latest run of the purpose on the same snapshot, unless one is `chosen`."""
    if purpose is None:
        if chosen is not None:
            raise InputError.of("the rules have no at_least", "Add it, or name no other run")
        return None, []

    def refusal(problem: str, remedy: str) -> InputError:
        return InputError.of(problem, remedy, key="at_least", value=purpose)

    if purpose_key(purpose) == purpose_key(run.purpose):
        raise refusal("this is the run's own purpose", "Name another, or leave it out")
    value_it = f"Run `valuation run --date {run.date} --purpose {purpose}` on that snapshot"
    candidates = [
        one
        for one in runs_on(database, run.portfolio, run.date)
        if purpose_key(one.purpose) == purpose_key(purpose) and chosen in (None, one.id)
    ]
    if not candidates:
        which = "there is no run" if chosen is None else f"run {chosen} is no finished run"
        raise refusal(f"{which} of this purpose on the snapshot of run {run.id}", value_it)
    alike = [one for one in candidates if one.snapshot_id == run.snapshot_id]
    if not alike:
        raise refusal(
            f"run {candidates[-1].id} of this purpose values another snapshot than run {run.id}",
            "Run both purposes on the same snapshot, since they are compared policy by policy",
        )
    other = alike[-1]
    official = official_run(database, run.portfolio, other.purpose, on=run.date)
    if chosen is None and official is not None and official.id != other.id:
        return other.id, [coded("at-least-unofficial", run=other.id, official=official.id)]
    return other.id, []


def _with_authors(database: Database, run_id: int, rules: ProvisionRules) -> ProvisionRules:
    """An adjustment that the run has already keeps its author, whoever stores it again."""
    stored = stored_provision(database, run_id)
    authors = {
        one.model_copy(update={"author": None}): one.author
        for one in (stored.rules.adjustment if stored else ())
    }
    signed = tuple(
        one.model_copy(update={"author": one.author or authors.get(one) or current_user()})
        for one in rules.adjustment
    )
    return rules.model_copy(update={"adjustment": signed})


def _outdated(database: Database, new: StoredProvision) -> list[str]:
    if treaties_of(database, new.run_id) == new.rules.treaty:
        return []
    stored = {analysis.kind for analysis in list_analyses(database, new.run_id)}
    return [coded("treaties-changed", name=str(kind)) for kind in _REINSURED if kind in stored]
