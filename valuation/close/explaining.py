"""A stored run's reserves, explained from the very inputs that it pinned."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import polars as pl

from valuation.analysis.explain.booking import booked_items, booking_facts
from valuation.analysis.explain.covers import together
from valuation.analysis.explain.explanation import Explanation, Facts, explain_policy
from valuation.analysis.parts import IN_TURN, Pool
from valuation.analysis.stress.cover_risk import risk_of_lives
from valuation.analysis.stress.risk import Risk, policy_risks
from valuation.close.engine_version import is_todays_engine
from valuation.close.inputs import RunInputs, run_inputs
from valuation.close.provisioning import booked_policy
from valuation.close.summary import run_heading
from valuation.close.workers import RunBooks, each_range
from valuation.errors import InputError
from valuation.model.basis import Basis
from valuation.model.coded_warning import coded
from valuation.model.covers import repeated_hashes
from valuation.model.periods import Period
from valuation.store.analyses import list_analyses
from valuation.store.analysis_kinds import Kind
from valuation.store.database import Database
from valuation.store.provisions import StoredProvision, stored_provision
from valuation.store.results import load_results
from valuation.store.runs import Run
from valuation.store.snapshots import policy_chunks

HALF_A_CENT = 0.005


def explain_reserve(
    database: Database, run_id: int, policy_id: str, period: Period | None = Period.YEAR
) -> Explanation:
    """The policy's calculation, with the versions of its inputs and the values that were stored."""
    inputs = run_inputs(database, run_id)
    covers = inputs.covers(policy_id)
    found = [_explain_cover(inputs, *cover, period) for cover in covers]
    if (stored := stored_provision(database, run_id)) is not None:
        rows = [policy["row_number"][0] for _, policy in covers]
        found = list(_with_bookings(inputs, stored, policy_id, rows, found))
    return together(found)


def _with_bookings(
    inputs: RunInputs,
    stored: StoredProvision,
    policy_id: str,
    rows: Sequence[int],
    covers: Sequence[Explanation],
) -> Iterator[Explanation]:
    """Each cover's explanation, carried on to what the run's latest provision books for it."""
    database, rules = inputs.database, stored.rules
    try:
        booked = booked_policy(inputs, policy_id)
    except InputError as error:  # The reserve can be explained although the other run is gone.
        told = coded("booking-unexplained", problem=error.faults[0].problem)
        yield from (replace(cover, warnings=(*cover.warnings, told)) for cover in covers)
        return
    assert booked is not None
    listed = list_analyses(database, inputs.run.id)
    signed = next(one.signed for one in listed if one.kind is Kind.PROVISION)
    for row, cover, items in zip(rows, covers, booked.iter_rows(named=True), strict=True):
        floor = float(cover.first_year.contract.floors[0]) if cover.first_year else 0.0
        facts = {"signed": signed, **booking_facts(items, rules, floor, stored.items)}
        if stored.other_run_id is not None:
            other = load_results(database, stored.other_run_id, range(row, row + 1))
            facts |= {"at_least": rules.at_least, "other_run_id": stored.other_run_id}
            facts["other_amount"] = other["reserve_floored" if rules.floor else "reserve"][0]
        sections = cover.inputs | {"provision": facts}
        yield replace(cover, inputs=sections, booked=booked_items(items))


def _explain_cover(
    inputs: RunInputs, basis: Basis, policy: pl.DataFrame, period: Period | None
) -> Explanation:
    database, run_id = inputs.database, inputs.run.id
    row = policy["row_number"][0]
    found = explain_policy(policy.drop("row_number"), inputs.products, basis, inputs.date, period)
    stored = load_results(database, run_id, range(row, row + 1), by_kind=True)
    values = {name: stored[name][0] for name in found.values if stored[name][0] is not None}
    method = values["reserve"] - found.values["reserve"]
    if is_todays_engine(inputs.run.code_version):
        method = 0.0
    warnings = (*found.warnings, *_disagreement(inputs.run, values, found))
    sections = {"run": _run_facts(inputs), **found.inputs}
    for section, pinned in (("product", inputs.run.products), ("basis", inputs.run.bases)):
        name = sections[section]["name"]
        version = next(one.version for one in pinned if one.name == name)
        sections[section] = {"name": name, "version": version} | sections[section]
    return replace(found, inputs=sections, values=values, warnings=warnings, method=method)


def run_risk(
    database: Database, run_id: int, policy_id: str | None = None, pool: Pool = IN_TURN
) -> Risk:
    """The risk of a run's whole portfolio, or of one of its policies."""
    inputs = run_inputs(database, run_id)
    books = RunBooks(inputs, pool) if policy_id is None else inputs.covers(policy_id)
    numbers: Iterable[pl.DataFrame] = ()
    if policy_id is not None:
        numbers = (cover for _, cover in books)
    elif inputs.snapshot.lives < inputs.snapshot.policies:
        numbers = policy_chunks(database, inputs.snapshot, ["policy_id"])
    return risk_of_lives(books, repeated_hashes(numbers), inputs.products, inputs.date)


def risks_by_policy(
    database: Database, run_id: int, pool: Pool = IN_TURN
) -> Iterator[pl.DataFrame]:
    """The risk of each of a run's policies, in chunks, in the snapshot's order."""
    return each_range(run_inputs(database, run_id), pool, _risks)


def _risks(inputs: RunInputs, rows: range) -> pl.DataFrame:
    found = (
        policy_risks(book, inputs.products, basis, inputs.date).hstack(
            book["product", "row_number"]
        )
        for basis, book in inputs.split(inputs.read(rows))
    )
    return pl.concat(found).sort("row_number").drop("row_number")


def _disagreement(run: Run, stored: dict[str, float], found: Explanation) -> list[str]:
    gap = max(abs(found.values[name] - value) for name, value in stored.items())
    if gap <= HALF_A_CENT:
        return []
    if is_todays_engine(run.code_version):
        meaning = "The engine is the same, so they should agree: see `runs reproduce`"
    elif gap <= found.accuracy:
        meaning = "That is a change of method, within the promised accuracy"
    else:
        meaning = "That is beyond the promised accuracy: see `runs reproduce`"
    return [
        f"run {run.id} stored a reserve of {stored['reserve']:,.2f} with code version "
        f"{run.code_version}; this code finds {found.values['reserve']:,.2f}. {meaning}."
    ]


def _run_facts(inputs: RunInputs) -> Facts:
    run, snapshot = inputs.run, inputs.snapshot
    return {
        **run_heading(run),
        "snapshot_version": snapshot.version,
        "snapshot_source": snapshot.source,
        **{f"column {column}": name for column, name in snapshot.replacements(run.purpose).items()},
        **run.interest.in_words(),
        "code_version": run.code_version,
    }
