"""The controls of a close. Those of its extract come before anything is stored."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace

import polars as pl
from pydantic import JsonValue

from valuation.analysis.accuracy import CENT
from valuation.analysis.change.reconciliation import Finding, Reconciliation
from valuation.close.analysing import booked_reserves
from valuation.errors import InputError
from valuation.intake.settings.close_file import CloseFile, Limits, Valuation
from valuation.model.coded_warning import CodedWarning, all_recognised, coded, some_of
from valuation.model.controls import CODES, NOTABLE_CHANGE, Control, Outcome, Result
from valuation.store.analyses import save_analysis
from valuation.store.analysis_kinds import Kind
from valuation.store.bases import load_curve
from valuation.store.database import Database
from valuation.store.results import load_reserves
from valuation.store.runs import Run, official_run, runs_at
from valuation.store.snapshots import Snapshot, load_policies

_FINDINGS = {
    Control.IMPOSSIBLE_MOVES: ("impossible-moves", [Finding.IMPOSSIBLE_MOVE]),
    Control.CHANGED_LIVES: ("lives-changed", [Finding.BIRTH_DATE, Finding.SEX]),
}
_ACCEPT = 'If it is right, close again with --accept "the reason"'

Found = tuple[Outcome, Sequence[CodedWarning]]


@dataclass(frozen=True, eq=False)
class Tied:
    """An extract against the `last` snapshot, if there is one, and the `totals` that it came to."""

    last: Snapshot | None
    reconciliation: Reconciliation | None
    totals: Mapping[str, float]
    warnings: tuple[str, ...] = ()

    def policies(self, *findings: Finding) -> pl.Series:
        """The policy numbers that have any of these findings."""
        if self.reconciliation is None:
            return pl.Series([], dtype=pl.String)
        rows = self.reconciliation.findings.filter(pl.col("finding").is_in([*map(str, findings)]))
        return rows["policy_id"].unique(maintain_order=True)

    @property
    def vanished(self) -> pl.Series:
        """The lives that have lost a cover, or all, with no known cause."""
        return self.policies(Finding.VANISHED, Finding.COVER_VANISHED)


def stop_for_extract(close: CloseFile, tied: Tied, accepted: str | None) -> None:
    """Refuse an extract that has lost more lives than the close allows."""
    outcome, told = _vanished(tied, close.settings.controls, None)
    if outcome.result is Result.BREACH and not accepted:
        remedy = f"Nothing is stored. Mend the extract, or list the exits. {_ACCEPT}"
        problem = f"{told[0]} The limit is {outcome.allowed:.2%}"
        raise close.refusal(problem, remedy, "controls.max_vanished")


def control_run(
    database: Database,
    close: CloseFile,
    valuation: Valuation,
    run: Run,
    tied: Tied,
    accepted: str | None = None,
) -> tuple[list[str], list[InputError]]:
    """Store a run's controls beside it. Gives their warnings, and each breach that stops it."""
    limits = close.settings.controls
    before = official_run(database, run.portfolio, run.purpose, before=run.date)
    found = [
        _vanished(tied, limits, _vanished_reserve(database, run, tied)),
        *_other_findings(tied),
        *_totals(tied),
        _change(database, run, before, limits),
        _curve(database, valuation, run, before),
        _claims(run),
    ]
    outcomes, stops = [], []
    for outcome, told in found:
        chosen = [one for one in told if one.code in limits.stop_on]
        if outcome.result is Result.BREACH or chosen:
            outcome = replace(outcome, result=Result.ACCEPTED if accepted else Result.BREACH)
            stops.append(_stop(close, run, outcome, chosen, told))
        outcomes.append(outcome)
    warnings = [*tied.warnings, *(one for _, told in found for one in told)]
    warnings = [one for one in warnings if one not in run.warnings]
    definition: dict[str, JsonValue] = {
        "warnings": [*warnings],
        "accepted": accepted if stops else None,
        **_reconciled(tied),
    }
    rows = pl.DataFrame([asdict(one) for one in outcomes], Kind.CONTROLS.columns)
    save_analysis(database, Kind.CONTROLS, run.id, rows, definition)
    return warnings, [] if accepted else stops


def _stop(
    close: CloseFile,
    run: Run,
    outcome: Outcome,
    chosen: Sequence[CodedWarning],
    told: Sequence[CodedWarning],
) -> InputError:
    remedy = f"Run {run.id} is stored for you to look into, with no analysis or report. {_ACCEPT}"
    if chosen:
        return close.refusal(" ".join(chosen), remedy, "controls.stop_on")
    key = "max_change" if outcome.control is Control.CHANGE else "max_vanished"
    return close.refusal(f"{told[0]} The limit is {outcome.allowed:.2%}", remedy, f"controls.{key}")


def _vanished(tied: Tied, limits: Limits, reserve: float | None) -> Found:
    if tied.last is None:
        return Outcome(Control.VANISHED, Result.NOT_CHECKED), []
    gone, lives, limit = tied.vanished, tied.last.lives, limits.max_vanished
    share = len(gone) / lives
    result = _judged(share > (limit or 0), limit)
    outcome = Outcome(Control.VANISHED, result, None, lives, len(gone), share, limit, reserve)
    fields = {"count": len(gone), "lives": lives, "share": share, "date": tied.last.date}
    key = "vanished" if reserve is None else "vanished.valued"
    return outcome, [coded(key, **fields, policy=some_of(gone), amount=reserve)] * bool(share)


def _vanished_reserve(database: Database, run: Run, tied: Tied) -> float | None:
    """What the lives that vanished held, in the last snapshot's official or else latest run."""
    if tied.last is None or tied.reconciliation is None or tied.vanished.is_empty():
        return None
    runs = runs_at(database, run.portfolio, tied.last.date, run.purpose)
    runs = [one for one in runs if one.snapshot_id == tied.last.id]
    if not runs:
        return None
    valued, total = ([one for one in runs if one.approved_by] or runs)[-1], 0.0
    for rows in tied.last.row_ranges():
        covers = load_policies(database, tied.last, ["policy_id", "product"], rows)
        covers = covers.hstack([load_reserves(database, valued.id, rows)])
        lost = covers.join(tied.reconciliation.vanished, on=["policy_id", "product"], how="semi")
        total += float(lost["reserve"].sum())
    return round(total, 2)


def _other_findings(tied: Tied) -> Iterator[Found]:
    for control, (code, findings) in _FINDINGS.items() if tied.last else ():
        named = tied.policies(*findings)
        told = [coded(code, count=len(named), policy=some_of(named))] * bool(len(named))
        yield Outcome(control, _judged(bool(told), None), found=len(named)), told


def _totals(tied: Tied) -> list[Found]:
    """A total that does not tie has stopped the close already."""
    passed = [
        Outcome(Control.TOTALS, Result.PASSED, name, to, to) for name, to in tied.totals.items()
    ]
    return [(one, []) for one in passed or [Outcome(Control.TOTALS, Result.NOT_CHECKED)]]


def _change(database: Database, run: Run, before: Run | None, limits: Limits) -> Found:
    now, limit = _reserve(database, run), limits.max_change
    if before is None:
        return Outcome(Control.CHANGE, Result.NOT_CHECKED, found=now), []
    then = _reserve(database, before)
    change, share = now - then, (now - then) / abs(then) if then else None
    large = abs(change) > CENT + (NOTABLE_CHANGE if limit is None else limit) * abs(then)
    result = _judged(large, limit)
    outcome = Outcome(Control.CHANGE, result, None, then, now, share, limit, change)
    fields = {"amount": change, "share": share, "run": before.id, "since": before.date}
    key = "reserve-change.from-nothing" if share is None else "reserve-change"
    return outcome, [coded(key, **fields)] * large


def _curve(database: Database, valuation: Valuation, run: Run, before: Run | None) -> Found:
    """A file need not state its date, but a date's own curve is never the last one over again."""
    told = [one for one in all_recognised(run.warnings) if one.code in CODES[Control.CURVE]]
    compared = valuation.curve is not None and before is not None
    if before is not None and compared and _curves(database, run) == _curves(database, before):
        told.append(coded("curve-unchanged", run=before.id, since=before.date))
    checked = told or compared or run.interest.dated is not None
    result = _judged(bool(told), None) if checked else Result.NOT_CHECKED
    return Outcome(Control.CURVE, result), told


def _curves(database: Database, run: Run) -> list[tuple[Sequence[float], Sequence[float]]]:
    curves = (run.interest.curve_of(load_curve(database, basis.id)) for basis in run.bases)
    return [(curve.maturities, curve.spots) for curve in curves]


def _claims(run: Run) -> Found:
    told = [one for one in all_recognised(run.warnings) if one.code in CODES[Control.CLAIMS]]
    count, amount = sum(one.cases for one in told), sum(one.amount or 0 for one in told)
    return Outcome(Control.CLAIMS, _judged(bool(told), None), found=count, amount=amount), told


def _judged(beyond: bool, limit: float | None) -> Result:
    if not beyond:
        return Result.PASSED
    return Result.WARNING if limit is None else Result.BREACH


def _reserve(database: Database, run: Run) -> float:
    return sum(reserve for _, reserve in sorted(booked_reserves(database, run.id).items()))


def _reconciled(tied: Tied) -> dict[str, JsonValue]:
    if tied.last is None or tied.reconciliation is None:
        return {}
    return {
        "since": tied.last.date.isoformat(),
        "by_state": [*tied.reconciliation.lives.to_dicts()],
        "gone": dict(tied.reconciliation.gone.iter_rows()),
    }
