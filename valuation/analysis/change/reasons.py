"""Why a cover's later row is not its earlier one a period on: the business, or an error.

Each test takes two frames that match row by row. A row is blank where a snapshot lacks the cover.
"""

from collections.abc import Collection
from datetime import date, timedelta
from math import log10

import polars as pl

from valuation.analysis.books import in_claim
from valuation.analysis.change.ledger import Step
from valuation.analysis.change.pairs import Pair
from valuation.model.policies import AMOUNTS, HISTORY, KNOWN, REQUIRED, state_annuity_columns
from valuation.model.states import DEAD

#: The dates that a renewal puts off.
ENDS = ("end_date", "cover_end_date")
#: Rounding is no difference: up to half a cent, a little more once taken back through indexation,
#: and at most this share of the amount, which is well within the promised accuracy.
_HALF_A_CENT, _ROUNDING = 0.0055, 1e-4
#: Covers are renewed before they fall due, but to put off a more distant end changes the contract.
_RENEWED_AHEAD = timedelta(days=366)


def reported_late(before: pl.DataFrame, after: pl.DataFrame, pair: Pair) -> pl.Series:
    """A claim that began by the opening date, and that the opening snapshot does not show."""
    opening, began = pair.opening, _cells(after, "claim_date")
    at_issue = [basis.states.names[0] for basis in opening.bases.values()]
    # A file may date a claim from a milder grade, which the product does not pay.
    dated_then = began.eq_missing(_cells(before, "claim_date")) & ~before["state"].is_in(at_issue)
    late = (
        after.select(in_claim(pair.closing.products)).to_series()
        & (began <= opening.date)
        & ~before.select(in_claim(opening.products)).to_series().fill_null(False)
        & before["state"].ne_missing(after["state"])
        & before["state"].ne_missing(DEAD)
        & ~dated_then
    )
    return late.fill_null(False)


def renewed(before: pl.DataFrame, after: pl.DataFrame, pair: Pair) -> pl.Series:
    """A cover whose end was at hand, and has been put off or taken away."""
    due = max(pair.closing.date, pair.opening.date + _RENEWED_AHEAD)
    put_off = pl.repeat(False, before.height, eager=True)
    for name in ENDS:
        end = _cells(before, name)
        put_off |= ((end <= due) & (_cells(after, name).fill_null(date.max) > end)).fill_null(False)
    same = (before["product"] == after["product"]) & (before["state"] != DEAD)
    return (put_off & same).fill_null(False)


def amended(
    before: pl.DataFrame, after: pl.DataFrame, taken_back: pl.DataFrame | None = None
) -> pl.Series:
    """Some amount, date or term of the contract is another.

    `taken_back` is `after` less the rises that were due: an amount that only rose so is the same.
    So is one whose decimal mark has moved, since that is an error put right, or made.
    """
    changed = pl.repeat(False, before.height, eager=True)
    for name in _compared(before, after, but=[*REQUIRED, *HISTORY]):
        differs = pl.repeat(True, before.height, eager=True)
        for later in [after] if taken_back is None else [after, taken_back]:
            differs &= ~_same(before, later, name, rounded=True) & ~_slipped(before, later, name)
        changed |= differs
    return changed


def steps_of_rows(before: pl.DataFrame, pair: Pair) -> pl.Series:
    """For each closing policy, the step that takes what carrying it forward does not explain."""
    start, after = pair.opening.date, pair.closing.policies
    held = before["state"].ne_missing(DEAD) & before["state"].is_not_null()
    rules = {Step.LATE_CLAIMS: reported_late(before, after, pair)}
    if pair.closing.date > start:
        reissued = held & (after["issue_date"] > start) & (before["product"] == after["product"])
        converted = held & (before["product"] != after["product"])
        changed = held & (before["issue_date"] == after["issue_date"]) & amended(before, after)
        rules |= {
            Step.NEW_BUSINESS: before["state"].is_null() & (after["issue_date"] > start),
            Step.RENEWALS: renewed(before, after, pair) | reissued,
            Step.CONTRACT_CHANGES: converted | changed,
        }
    steps = (pl.when(holds).then(pl.lit(step.value)) for step, holds in rules.items())
    return pl.select(pl.coalesce(*steps, pl.lit(Step.DATA_CORRECTIONS.value))).to_series()


def alike(
    first: pl.DataFrame, second: pl.DataFrame, *, rounded: bool = False, but: Collection[str] = ()
) -> pl.Series:
    """Whether two rows hold the same policy, perhaps with `rounded` amounts."""
    same = pl.repeat(True, first.height, eager=True)
    for name in _compared(first, second, but):
        same &= _same(first, second, name, rounded)
    return same


def _compared(first: pl.DataFrame, second: pl.DataFrame, but: Collection[str]) -> set[str]:
    names = {*first.columns, *second.columns}
    read = names & KNOWN.keys() | set(state_annuity_columns(names).values())
    return read - {"policy_id", "basis", *but}


def _same(first: pl.DataFrame, second: pl.DataFrame, name: str, rounded: bool) -> pl.Series:
    if name not in first or name not in second:
        return _cells(first if name in first else second, name).is_null()
    equal = first[name].eq_missing(second[name])
    if not rounded or (name in KNOWN and name not in (*AMOUNTS, "premiums_paid")):
        return equal
    near = (first[name] - second[name]).abs() <= (first[name] * _ROUNDING).clip(0, _HALF_A_CENT)
    return equal | near.fill_null(False)


def _slipped(first: pl.DataFrame, second: pl.DataFrame, name: str) -> pl.Series:
    """Whether one amount is 10, 100 or 1,000 times the other."""
    if name in KNOWN and name not in AMOUNTS:
        return pl.repeat(False, first.height, eager=True)
    places = (_cells(first, name) / _cells(second, name)).log10().abs()
    whole = places.round()
    return (whole.is_between(1, 3) & ((places - whole).abs() <= log10(1 + _ROUNDING))).fill_null(
        False
    )


def _cells(policies: pl.DataFrame, name: str) -> pl.Series:
    if name in policies:
        return policies[name]
    return pl.repeat(None, policies.height, dtype=KNOWN.get(name, pl.Float64), eager=True)
