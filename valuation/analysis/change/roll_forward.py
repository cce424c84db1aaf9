"""Carries opening reserves to a later date: as the basis expects, and then as it turned out."""

from datetime import timedelta

import numpy as np
import polars as pl

from valuation.analysis.accuracy import SHARE
from valuation.analysis.ageing import years_between
from valuation.analysis.books import codes_of, column, own_term
from valuation.analysis.change.expectation import CHUNK_ROWS, Expectation, expectation
from valuation.analysis.change.ledger import MADE_PAID_UP, Ledger, Step
from valuation.analysis.change.pairs import RESERVE
from valuation.analysis.change.strain import Moves, Span, shared_out
from valuation.bases.shocks import kinds_of_move
from valuation.engine.projection import last_date, project_policies
from valuation.model.arrays import FloatArray, IntArray
from valuation.model.basis import Basis, Time
from valuation.model.exits import Cause
from valuation.model.policies import AMOUNTS, state_annuity_columns
from valuation.model.product import Product
from valuation.model.scenario import Move

_EXPERIENCE = (Step.NEW_CLAIMS, Step.WORSENING, Step.RECOVERY, MADE_PAID_UP)
_STEP_OF_MOVE = {
    Move.INCIDENCE: Step.NEW_CLAIMS,
    Move.WORSENING: Step.WORSENING,
    Move.RECOVERY: Step.RECOVERY,
    Move.IMPROVEMENT: Step.RECOVERY,
}


def roll_forward(span: Span, closing: pl.DataFrame, ledger: Ledger) -> pl.DataFrame:
    """Post interest, the expected cash flows and experience, for some `corrected` policies.

    The result has `next_row`, `product`, `as_closed`, the `carried` reserve at the end, and
    `vanished` for an exit that neither a cause nor the term explains.
    """
    policies = span.policies
    expected = expectation(policies, span.products, span.basis, span.start, span.end)
    staying = _staying(span, closing)
    moves = Moves.of(span, staying, expected)
    changed = policies.select(pl.arg_where(pl.col("cause").is_null() & ~pl.col("as_closed")))
    rows = changed.to_series().to_numpy()
    kept, actual = _as_it_turned_out(span, closing, staying, rows)
    stay, moved, *found = span.valued([staying, moves.made_midway(), kept, actual])
    stayed, (on_lapsing, at_end) = (
        stay["reserve"].to_numpy(),
        (f["reserve"].to_numpy() for f in found),
    )

    changes, strain = _as_expected(span, expected, moves, stay, moved)
    surprise = -strain
    surprise[rows, -1] += on_lapsing - stayed[rows]
    surprise[rows, codes_of(actual["state"], span.basis.states.names)] += at_end - on_lapsing
    steps = np.array([_steps_of_moves(span.basis, one) for one in span.products.values()])
    kinds = steps[codes_of(policies["product"], tuple(span.products)), span.states]
    changes |= {step: (surprise * (kinds == k)).sum(axis=1) for k, step in enumerate(_EXPERIENCE)}
    ledger.post(policies, changes | _exits(policies["cause"], expected, stayed))

    carried = stayed * policies["cause"].is_null().to_numpy()
    carried[rows] = at_end
    vanished = stay["in_force"] & policies["cause"].eq_missing(Cause.UNKNOWN.value)
    return policies.select("next_row", "product", "as_closed", carried=carried, vanished=vanished)


def _as_expected(
    span: Span, expected: Expectation, moves: Moves, stay: pl.DataFrame, moved: pl.DataFrame
) -> tuple[dict[str, FloatArray], FloatArray]:
    """The steps to the expected closing reserve, and the strain (policy, move) that is within it.

    Interest is earned on the opening reserve, and on each cash flow from the day it is due.
    """
    opening, stayed, growth = (
        span.policies[RESERVE].to_numpy(),
        stay["reserve"].to_numpy(),
        _growth(span),
    )
    implied = growth * (opening - expected.pv_net_outgo)
    outgo = expected.benefits + expected.expenses
    changes: dict[str, FloatArray] = {
        Step.INTEREST: implied - opening + outgo - expected.premiums,
        Step.EXPECTED_PREMIUMS: expected.premiums,
        Step.EXPECTED_BENEFITS: -expected.benefits - expected.outstanding,
        Step.EXPECTED_EXPENSES: -expected.expenses,
    }
    strain = moves.strain(moved, stayed)
    closing = expected.lives[:, :-1].sum(axis=1) * stayed + strain.sum(axis=1)
    if span.basis.time is Time.ANNUAL:
        # The interpolated reserves and the claims outstanding, less the value of the later flows.
        changes[Step.INTERPOLATION] = closing + expected.outstanding - growth * _outgo_after(span)
        return changes, strain
    leeway = stay["accuracy"].to_numpy() + SHARE * (outgo + expected.premiums)
    leeway += expected.detours * stay["gross"].to_numpy()
    shares, rest = shared_out(implied - closing, leeway, expected.detours, moves, moved)
    changes[Step.INTEREST] -= rest
    return changes, strain + shares


def _growth(span: Span) -> FloatArray:
    """What 1 grows to over the period, at each policy's own rate or else on the curve."""
    years = years_between(span.start, span.end)
    rate = own_term(span.policies, "technical_rate", span.products, lambda p: p.technical_rate)
    on_curve = 1 / float(span.basis.curve.discount(np.array(years)))
    return span.policies.select(((1 + rate) ** years).fill_null(on_curve)).to_series().to_numpy()


def _outgo_after(span: Span) -> FloatArray:
    """The value at the start of each policy's net outgo that is projected after the end."""
    start, end, found = span.start, span.end, []
    for some in span.policies.iter_slices(CHUNK_ROWS):
        ends = [end, max(last_date(some, span.basis, start), end + timedelta(days=1))]
        ahead = project_policies(
            some, span.products, span.basis, start, ends, np.arange(some.height), reserves=False
        )
        found.append(ahead.pv_net_outgo[:, 2].sum(axis=-1))
    return np.concatenate(found)


def _staying(span: Span, closing: pl.DataFrame) -> pl.DataFrame:
    """Each row at the end, had nothing happened to it. For most, that is the closing row."""
    policies = span.policies.with_row_index("row")
    quiet, others = policies.filter("as_closed"), policies.filter(~pl.col("as_closed"))
    rows = [span.aged(others), closing[quiet["next_row"]].with_columns(quiet["row"])]
    return pl.concat(rows, how="diagonal").sort("row")


def _as_it_turned_out(
    span: Span, closing: pl.DataFrame, staying: pl.DataFrame, rows: IntArray
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Some rows at the end: after any lapse into paid-up cover, and then after their moves too.

    A state that this basis lacks, or paid-up cover that the product does, is left to later steps.
    """
    policies = span.policies[rows]
    later, state = closing[policies["next_row"]], pl.col("state")
    before = policies.with_columns(column(policies, "claim_date").alias("claim_date"))
    outcomes = later.with_columns(
        state=pl.when(state.is_in(span.basis.states.living)).then(state).otherwise(before["state"]),
        claim_date=column(later, "claim_date").fill_null(before["claim_date"]),
        lump_sum_paid=column(later, "lump_sum_paid"),
    )
    moved = span.aged(policies, outcomes.select("state", "claim_date", "lump_sum_paid"))
    offered = [name for name, one in span.products.items() if one.paid_up is not None]
    lapsed = policies["made_paid_up"] & policies["product"].is_in(offered)
    both = pl.concat([later[:0], staying[:0]], how="diagonal")
    names = [*AMOUNTS, "paid_up_date", *state_annuity_columns(both.columns).values()]

    def with_kept_amounts(frame: pl.DataFrame) -> pl.DataFrame:
        return frame.with_columns(
            pl.when(lapsed)
            .then(later.get_column(name, default=None))
            .otherwise(name if name in frame else None)
            .cast(both.schema[name])
            .alias(name)
            for name in names
            if name in both
        )

    return with_kept_amounts(staying[rows]), with_kept_amounts(moved)


def _exits(causes: pl.Series, expected: Expectation, stayed: FloatArray) -> dict[str, FloatArray]:
    def released(chance: FloatArray, *named: Cause) -> FloatArray:
        happened = causes.is_in(list(map(str, named))).fill_null(False).to_numpy()
        amounts: FloatArray = (chance - happened) * stayed
        return amounts

    return {
        Step.DEATHS: released(expected.lives[:, -1], Cause.DEATH),
        Step.LAPSES: released(expected.lapses, Cause.LAPSE),
        Step.EXITS: released(expected.expiries, Cause.OTHER, Cause.UNKNOWN),
    }


def _steps_of_moves(basis: Basis, product: Product) -> IntArray:
    """(from, move), as in `Moves`: a position in `_EXPERIENCE`."""
    kinds = kinds_of_move(basis.states, product.claim_states)
    for index, name in enumerate(basis.states.living):
        kinds[index, index] = Move.RECOVERY if name in product.claim_states else Move.INCIDENCE
    positions = [_EXPERIENCE.index(step) for step in _STEP_OF_MOVE.values()]
    moves = [kinds == move for move in _STEP_OF_MOVE]
    return np.select(moves, positions, _EXPERIENCE.index(MADE_PAID_UP))
