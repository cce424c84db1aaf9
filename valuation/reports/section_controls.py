"""The section that an auditor reads first: reconciliations, warnings, and the account of rows."""

from collections.abc import Iterator
from dataclasses import dataclass

import polars as pl

from valuation.analysis.accuracy import CENT, SHARE
from valuation.analysis.change.ledger import Step
from valuation.reports.document import Block, Table, Text, columns_of, table_of, translated
from valuation.reports.language import Language, Unit
from valuation.reports.record import RunRecord
from valuation.reports.section_close import close_controls, warnings
from valuation.reports.section_runoff import in_force_only
from valuation.reports.standing import stale_comparisons

# Shares of the gross present value.
ROUNDING, RUNOFF_LIMIT, UNEXPLAINED_LIMIT = 1e-11, SHARE, 1e-4


@dataclass(frozen=True)
class Check:
    """Two figures that must agree within `limit`."""

    name: str
    expected: float
    found: float
    limit: float

    @property
    def passes(self) -> bool:
        """Whether they do."""
        return abs(self.found - self.expected) <= self.limit


def checks(record: RunRecord, language: Language) -> list[Check]:
    """Each reconciliation that the stored figures allow."""
    rows, reserve = record.inputs.controls, record.total("reserve")

    def counted(key: str, expected: int, found: int) -> Check:
        return Check(language.say(f"check.{key}"), expected, found, 0)

    def valued(key: str, expected: float, found: float, share: float, **fields: int) -> Check:
        limit = CENT + share * record.gross_value
        return Check(language.say(f"check.{key}", **fields), expected, found, limit)

    made = [
        counted("rows", rows.read, rows.accepted + rows.rejected + rows.not_data),
        counted("policies", rows.accepted, int(record.ages["policies"].sum())),
        valued("reserves", reserve, float(record.ages["reserve"].sum()), ROUNDING),
    ]
    if runoff := record.single("runoff"):
        outgo = float(in_force_only(runoff)["pv_net_outgo"].sum())
        made.append(valued("runoff", reserve, outgo, RUNOFF_LIMIT))
    for bridge in record.comparisons("movements"):
        steps = bridge.rows.filter(pl.col("step") != Step.UNEXPLAINED.value)["amount"]
        reached = sum(bridge.reserves.values()) + float(steps.sum())
        made.append(valued("movement", reserve, reached, UNEXPLAINED_LIMIT, run=bridge.run_id))
    openings = {one.run_id: one for one in stale_comparisons(record)}
    for run, stale in openings.items():
        official, booked = stale.replaced_by or (run, 0.0)
        opened = sum(stale.reserves.values())
        made.append(valued("opening", booked, opened, 0, run=run, official=official))
    return made


def controls(record: RunRecord, language: Language) -> Iterator[Block]:
    """The checks, the warnings, and how the policy file was read."""
    figures = dict.fromkeys(("should_be", "found", "difference"), Unit.DECIMAL)
    yield Table(
        language.say("table.checks"),
        columns_of(language, check=Unit.PLAIN, **figures, result=Unit.PLAIN),
        [
            (
                *(check.name, check.expected, check.found, check.found - check.expected),
                language.say("check.passes" if check.passes else "check.fails"),
            )
            for check in checks(record, language)
        ],
    )
    runoff, movement = map(language.percent, (RUNOFF_LIMIT, UNEXPLAINED_LIMIT))
    yield Text(language.say("check.limits", runoff=runoff, movement=movement))
    yield from close_controls(record, language)
    yield from warnings(record, language)
    yield from _account(record, language)


def _account(record: RunRecord, language: Language) -> Iterator[Block]:
    rows, in_force = record.inputs.controls, int(record.total("in_force"))
    counts = {
        "read": rows.read,
        "not_data": rows.not_data,
        "rejected": rows.rejected,
        "accepted": rows.accepted,
        **({"lives": rows.lives} if rows.further_covers else {}),
        "ended": int(record.total("policies")) - in_force,
        "in_force": in_force,
    }
    yield table_of(language, "rows", pl.DataFrame([counts]))
    if rows.totals:
        amounts = {"item": list(rows.totals), "amount": list(map(float, rows.totals.values()))}
        named = translated(language, pl.DataFrame(amounts), item="amount")
        yield table_of(language, "amounts", named)
    if rows.decisions:
        yield table_of(language, "decisions", pl.DataFrame({"decision": rows.decisions}))
