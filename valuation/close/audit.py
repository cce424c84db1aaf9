"""Checking a stored run: against a fresh calculation, and against another run."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain

import polars as pl

from valuation.analysis.accuracy import PROMISE, SHARE_BY_DURATION, gross_value, promised_accuracy
from valuation.analysis.parts import IN_TURN, PART_ROWS, Pool, by_policy
from valuation.close.engine_version import code_version, is_todays_engine
from valuation.close.inputs import RunInputs, run_inputs
from valuation.close.planning import Change, changes
from valuation.close.provisioning import unreproduced_items
from valuation.close.workers import each_range
from valuation.engine.reserves import value_policies
from valuation.intake.policies.spool import spool
from valuation.model.covers import COVER, side_by_side
from valuation.store.database import Database
from valuation.store.results import GROUP, SUMS, load_results, load_totals, totals_of
from valuation.store.runs import Run, finished_run
from valuation.store.schema import BY_KIND, RESULTS
from valuation.store.signatures import digest_in_force, digest_today
from valuation.store.snapshots import Snapshot, load_policies, snapshot_by_id

# Of a policy's gross present value: far below a cent, and above another processor's rounding.
TOLERANCE = 1e-9
BEFORE, AFTER = "_from", "_to"
_FROM, _TO = pl.col(f"reserve{BEFORE}"), pl.col(f"reserve{AFTER}")
_CHANGE = _TO.fill_null(0) - _FROM.fill_null(0)
_SAMPLED = 100


@dataclass(frozen=True, eq=False)
class Reproduction:
    """`differences` has `policy_id`, the stored and recomputed reserves, and `product`.

    `totals` has the same by `product` and `state`, for the totals that were stored with the run.
    `largest_difference` is in any figure of any policy, and `largest_policy_id` has it.
    `largest_share` is the greatest part of its own limit that a policy's difference takes up.
    `provision` has the items of the run's provision that differ, and is None if none was compared.
    `digest_holds` is whether what was signed still gives its digest, if one was recorded.
    """

    run: Run
    code_version: str
    policies: int
    largest_difference: float
    differences: pl.DataFrame
    totals: pl.DataFrame
    largest_policy_id: str | None
    largest_share: float
    provision: pl.DataFrame | None = None
    digest_holds: bool | None = None

    @property
    def reproduced(self) -> bool:
        """Whether no policy, no total and no item of a provision differs, nor the digest."""
        found = self.differences, self.totals, self.provision
        return self.digest_holds is not False and all(
            one is None or one.is_empty() for one in found
        )

    @property
    def same_engine(self) -> bool:
        """If so, figures must agree to a billionth; if not, within the promised accuracy."""
        return is_todays_engine(self.run.code_version)

    @property
    def findings(self) -> list[str]:
        """What was compared and found, in words. An exact reproduction needs none."""
        run, differing, said = self.run, self.differences, []
        if not self.same_engine:
            where = f", in policy {self.largest_policy_id}" if self.largest_policy_id else ""
            said.append(
                f"Run {run.id} was valued by an earlier or other engine ({run.code_version}), so "
                f"it is compared within the promised accuracy: {PROMISE}. The largest gap is "
                f"{self.largest_difference:,.4f}{where}."
            )
        failed = f"Run {run.id} was not reproduced:"
        if differing.height:
            said.append(f"{failed} {differing.height:,} of its policies differ.")
        elif self.totals.height:
            said.append(f"{failed} its totals are not the sums of its policies.")
        elif self.digest_holds is False:
            said.append(f"{failed} what was signed no longer gives the digest of its approval.")
        elif not self.reproduced:
            said.append(f"{failed} its provision is not what the stored rules give.")
        if differing.height and not self.same_engine:
            change = (differing["recomputed"] - differing["stored"]).sum()
            said.append(
                f"This engine changes their reserves by {change:+,.2f} in all. Either one engine "
                "values them wrongly, as when a later release has corrected a fault, or the "
                "stored figures were altered. To tell which, reproduce the run with "
                f"ltc-valuation {run.code_version}, on a backup from before the upgrade: if that "
                "agrees, nothing was altered. To book today's figures, run again with --reason."
            )
        return said


@dataclass(frozen=True, eq=False)
class Difference:
    """What sets two runs apart.

    `totals` is by product and state. `policies` has the covers that were `added`, `removed` or
    `changed`, the largest change of reserve first.
    """

    inputs: list[Change]
    totals: pl.DataFrame
    policies: pl.DataFrame


def reproduce_run(database: Database, run_id: int, pool: Pool = IN_TURN) -> Reproduction:
    """Value a run's pinned inputs again, and compare every figure of every policy and total.

    The policies of a run by another engine are held to the promised accuracy. Its totals must
    still be the sums of its own policies, to a billionth.
    """
    inputs = run_inputs(database, run_id)
    same_engine = is_todays_engine(inputs.run.code_version)
    books = chain.from_iterable(each_range(inputs, pool, partial(_recomputed, same_engine)))
    largest, differences, parts = zip(*books, strict=True)
    sums = pl.concat(parts).group_by(GROUP).sum()
    totals = _side_by_side(load_totals(database, run_id, SUMS), sums, GROUP).sort(GROUP)
    worst = pl.concat(largest).with_columns(pl.max("share")).fill_null(0.0)
    policy_id, gap, share = worst.top_k(1, by="gap").row(0)
    signed = digest_in_force(database, run_id)
    found = Reproduction(
        run=inputs.run,
        code_version=code_version(),
        policies=inputs.snapshot.policies,
        largest_difference=gap,
        differences=pl.concat(differences).select(pl.exclude("product"), "product"),
        totals=_differing(totals, _rounding(), *GROUP),
        largest_policy_id=policy_id if gap else None,
        largest_share=share,
        digest_holds=signed == digest_today(database, inputs.run) if signed else None,
    )
    if not found.reproduced:
        return found
    within = TOLERANCE if same_engine else SHARE_BY_DURATION
    return replace(found, provision=unreproduced_items(inputs, within, pool))


def _recomputed(
    same_engine: bool, inputs: RunInputs, rows: range
) -> list[tuple[pl.DataFrame, pl.DataFrame, pl.DataFrame]]:
    """For each book of some rows: its largest gap, the policies that differ, and its totals."""
    results, found = load_results(inputs.database, inputs.run.id, rows, by_kind=True), []
    for basis, book in inputs.split(inputs.read(rows)):
        values = value_policies(book.drop("row_number"), inputs.products, basis, inputs.date)
        stored = book.select("row_number").join(
            results, on="row_number", how="left", maintain_order="left"
        )
        limit = _rounding()
        if not same_engine:
            limit = pl.lit(promised_accuracy(book, values, inputs.products, basis))
        figures = stored.select(*RESULTS, *BY_KIND)
        both = _suffixed(values, AFTER).hstack(_suffixed(figures, BEFORE))
        gaps = both.select("policy_id", gap=_gap(both), share=(_gap(both) / limit).max())
        # No difference in the figures is small enough to excuse the wrong side of a claim.
        limit = pl.when(stored["in_claim"] != values["in_claim"]).then(-1.0).otherwise(limit)
        differing = _differing(both.with_columns(book["product"]), limit, *COVER)
        totals = totals_of(book, values if same_engine else values.with_columns(figures))
        found.append((gaps.top_k(1, by="gap"), differing, totals))
    return found


def diff_runs(database: Database, from_run_id: int, to_run_id: int) -> Difference:
    """Compare the inputs, totals and policies of any two finished runs."""
    with streamed_difference(database, from_run_id, to_run_id) as (found, _, chunks):
        return replace(found, policies=pl.concat([found.policies, *chunks]))


@contextmanager
def streamed_difference(
    database: Database, from_run_id: int, to_run_id: int
) -> Iterator[tuple[Difference, Counter[str], Iterator[pl.DataFrame]]]:
    """As `diff_runs` with no policies; their number by status; and the policies in chunks."""
    runs = finished_run(database, from_run_id), finished_run(database, to_run_id)
    totals = _side_by_side(
        load_totals(database, from_run_id), load_totals(database, to_run_id), GROUP
    )
    totals = totals.select(*GROUP, _FROM.fill_null(0), _TO.fill_null(0), change=_CHANGE)
    size, counts, samples = -pl.col("change").abs(), Counter[str](), []
    with spool() as found, spool() as by_size:
        for part in _changed_policies(database, *runs):
            found.add(part)
            counts.update(dict(part["status"].value_counts().iter_rows()))
            samples.append(part.select(size).gather_every(_SAMPLED))
        # A sample of the changes tells where to cut them into ranges that can each be sorted.
        cuts = pl.concat(samples).to_series().sort().gather_every(PART_ROWS // _SAMPLED)
        for part in found:
            ranges = cuts.search_sorted(part.select(size).to_series()).alias("range")
            for (number,), rows in part.group_by(ranges):
                by_size.add(rows, number)
        blank = part.clear()
        in_order = (
            pl.concat([blank, *by_size.part(number)]).sort(size, *COVER)
            for number in range(len(cuts) + 1)
        )
        yield Difference(changes(database, *runs), totals.sort(GROUP), blank), counts, in_order


def _changed_policies(database: Database, earlier: Run, later: Run) -> Iterator[pl.DataFrame]:
    first, second = (snapshot_by_id(database, run.snapshot_id) for run in (earlier, later))
    parts = IN_TURN.parts(max(first.policies, second.policies))
    status = (
        pl.when(_FROM.is_null())
        .then(pl.lit("added"))
        .when(_TO.is_null())
        .then(pl.lit("removed"))
        .otherwise(pl.lit("changed"))
    )
    product = pl.coalesce(f"product{AFTER}", "product")
    with (
        by_policy(_results(database, earlier, first), parts) as before,
        by_policy(_results(database, later, second), parts) as after,
    ):
        for part in range(parts):
            both = side_by_side(
                _suffixed(before(part), BEFORE), _suffixed(after(part), AFTER), AFTER
            )
            yield both.filter(_differs(both, _rounding())).select(
                "policy_id", status.alias("status"), _FROM, _TO, change=_CHANGE, product=product
            )


def _differing(both: pl.DataFrame, limit: pl.Expr, *keys: str) -> pl.DataFrame:
    reserves = {"stored": f"reserve{BEFORE}", "recomputed": f"reserve{AFTER}"}
    return both.filter(_differs(both, limit)).select(*keys, **reserves)


def _results(database: Database, run: Run, snapshot: Snapshot) -> Iterator[pl.DataFrame]:
    for rows in snapshot.row_ranges():
        results = load_results(database, run.id, rows)
        covers = load_policies(database, snapshot, COVER, rows)
        yield covers[results["row_number"] - rows[0]].hstack(results.select(RESULTS))


def _side_by_side(before: pl.DataFrame, after: pl.DataFrame, on: tuple[str, ...]) -> pl.DataFrame:
    return _suffixed(before, BEFORE).join(_suffixed(after, AFTER), on=on, how="full", coalesce=True)


def _suffixed(frame: pl.DataFrame, suffix: str) -> pl.DataFrame:
    return frame.rename({name: name + suffix for name in SUMS}, strict=False)


def _gap(frame: pl.DataFrame) -> pl.Expr:
    """The largest difference in the figures that both sides have; null if one lacks the row."""
    names = [name for name in SUMS if name + BEFORE in frame]
    return pl.max_horizontal((pl.col(name + AFTER) - pl.col(name + BEFORE)).abs() for name in names)


def _rounding() -> pl.Expr:
    return TOLERANCE * (gross_value(AFTER) + 1)


def _differs(frame: pl.DataFrame, limit: pl.Expr) -> pl.Expr:
    return (_gap(frame) > limit).fill_null(True)
