"""A stored run's IBNR, against the late claims in the snapshots up to a later run's."""

from collections.abc import Iterator
from dataclasses import replace

import polars as pl

from valuation.analysis.change.backtest import COVER, SEEN, Backtest, backtest_of, late_claims
from valuation.analysis.change.pairs import Holding
from valuation.close.booking import booked_provision, provision_beside
from valuation.close.inputs import CHUNK_ROWS, RunInputs, run_inputs
from valuation.close.provisioning import results_of
from valuation.close.sightings import claims_in, snapshot_dates
from valuation.errors import InputError
from valuation.intake.text.codes import name_of
from valuation.model.coded_warning import coded
from valuation.model.curve import DAYS_A_YEAR
from valuation.store.database import Database
from valuation.store.provisions import StoredProvision
from valuation.store.snapshots import find_snapshot, policy_chunks


def backtest_ibnr(database: Database, from_run_id: int, to_run_id: int) -> Backtest:
    """Set a run's IBNR against the late claims that had emerged by a later run. Nothing is stored.

    The provision tested is the signed one, or else the latest.
    """
    earlier, later = (run_inputs(database, run_id) for run_id in (from_run_id, to_run_id))
    if later.date <= earlier.date or later.run.portfolio != earlier.run.portfolio:
        raise InputError.of(
            f"run {to_run_id} is not of the same portfolio as run {from_run_id}, at a later date",
            "Give the run whose IBNR is to be tested, and then a later one",
        )
    stored = booked_provision(database, from_run_id) or provision_beside(database, from_run_id)
    if (ibnr := stored.rules.ibnr) is None:
        raise InputError.of(
            f"the provision of run {from_run_id} has no IBNR", "Add an [ibnr] section to its rules"
        )
    seen, warnings = _claims_seen(earlier, later)
    years = (later.date - earlier.date).days / DAYS_A_YEAR
    found = backtest_of(stored.items, _late_claims(earlier, stored, seen), ibnr, years)
    if ibnr.method != "delay":
        warnings.append(coded("backtest-no-delay", name=ibnr.method))
    return replace(found, warnings=tuple(warnings))


def _claims_seen(earlier: RunInputs, later: RunInputs) -> tuple[pl.DataFrame, list[str]]:
    """Each cover's first sighting, after the earlier date, of a claim that began by that date."""
    database, portfolio, began = earlier.database, earlier.run.portfolio, pl.col("claim_date")
    dates = [day for day in snapshot_dates(database, portfolio) if earlier.date < day < later.date]
    products = {**later.products, **earlier.products}
    seen, undated = SEEN.to_frame(), 0
    for snapshot in (*(find_snapshot(database, day, portfolio) for day in dates), later.snapshot):
        chunks = policy_chunks(database, snapshot, [*COVER, "state", "claim_date"])
        claims = pl.concat(claims_in(chunk, products) for chunk in chunks)
        undated = claims["claim_date"].null_count()
        old = claims.filter(began <= earlier.date).with_columns(seen=snapshot.date, acceptance=1.0)
        seen = pl.concat([seen, old.select(*SEEN)]).unique([*COVER, "claim_date"], keep="first")
    if (stored := booked_provision(database, later.run.id)) and stored.rules.pending:
        waiting = stored.rules.pending.frame().filter(began <= earlier.date)
        waiting = waiting.join(seen, on="policy_id", how="anti").with_columns(seen=later.date)
        seen = pl.concat([seen, _on_each_cover(waiting, later).select(*SEEN)])
    return seen, [coded("backtest-undated", count=undated)] if undated else []


def _on_each_cover(pending: pl.DataFrame, inputs: RunInputs) -> pl.DataFrame:
    """A pending claim that names no product is on every cover of its policy."""
    spelt = {text: name_of(text, inputs.products) for text in pending["product"].drop_nulls()}
    products = pl.DataFrame({"cover": list(inputs.products)})
    product = pl.col("product").replace(spelt)
    covers = pending.join(products, how="cross").filter(
        (product == pl.col("cover")).fill_null(True)
    )
    return covers.with_columns(product="cover")


def _late_claims(
    inputs: RunInputs, stored: StoredProvision, seen: pl.DataFrame
) -> Iterator[pl.DataFrame]:
    for rows in inputs.snapshot.row_ranges(CHUNK_ROWS):
        claimed = inputs.read(rows).join(seen, on="policy_id", how="semi", maintain_order="left")
        values = results_of(inputs.database, inputs.run.id, rows)
        other = None
        if stored.other_run_id is not None:
            other = results_of(inputs.database, stored.other_run_id, rows)
        for basis, book in inputs.split(claimed):
            places, policies = book["row_number"] - rows[0], book.drop("row_number")
            opening = Holding(inputs.date, policies, inputs.products, {basis.name: basis})
            theirs = None if other is None else other[places]
            yield late_claims(opening, values[places], theirs, seen, stored.rules)
