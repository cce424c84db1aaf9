"""Carries opening reserves to a later date: as the basis expects, and then as it turned out."""

from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import polars as pl

from valuation.analysis.ageing import basis_after, indexed, within_limit, years_between
from valuation.analysis.books import Products, codes_of, column, in_claim, lump_sum_paid, own_term
from valuation.analysis.change.expectation import Expectation, expectation
from valuation.analysis.change.ledger import Ledger, Step
from valuation.analysis.stress.transition_shocks import kinds_of_move
from valuation.engine.projection import last_date, project_policies
from valuation.engine.reserves import value_policies
from valuation.model.arrays import BoolArray, FloatArray, IntArray
from valuation.model.basis import Basis, Time
from valuation.model.exits import Cause
from valuation.model.product import Product
from valuation.model.scenario import Move
from valuation.model.states import DEAD

_EXPERIENCE = (Step.NEW_CLAIMS, Step.WORSENING, Step.RECOVERY)
_STEP_OF_MOVE = {
    Move.INCIDENCE: Step.NEW_CLAIMS,
    Move.WORSENING: Step.WORSENING,
    Move.RECOVERY: Step.RECOVERY,
    Move.IMPROVEMENT: Step.RECOVERY,
}


def roll_forward(
    policies: pl.DataFrame, products: Products, basis: Basis, start: date, end: date, ledger: Ledger
) -> pl.DataFrame:
    """Post interest, the expected cash flows and experience, for policies on the basis's curve.

    Besides its own columns, each policy has its outcome: a `cause` of exit, or `next_state`,
    `next_claim_date` and `next_lump_sum_paid`. The result has `policy_id`, `product`, the `carried`
    reserve at `end`, and `vanished` for an exit that neither a cause nor the term explains.
    """
    years = years_between(start, end)
    later, aged = basis_after(basis, years), indexed(policies, products, basis, start, end)

    def at_end(policies: pl.DataFrame) -> pl.DataFrame:
        return value_policies(within_limit(policies, basis, end), products, later, end)

    opening = value_policies(policies, products, basis, start)["reserve"].to_numpy()
    expected = expectation(policies, products, basis, start, end)
    growth = 1 / basis.curve.discount(np.array(years))
    changes = _expected_changes(opening, expected, growth)
    if basis.time is Time.ANNUAL:
        by_state = [at_end(_in_state(aged, products, s))["reserve"] for s in basis.states.names]
        expected = replace(expected, reserve=expected.lives * np.column_stack(by_state))
        # The interpolated reserves and the claims outstanding, less the value of the later flows.
        changes[Step.INTERPOLATION] = expected.reserve.sum(axis=1) + expected.outstanding
        later_outgo = _outgo_after(policies, products, basis, start, end)
        ledger.post(
            pl.DataFrame({"product": list(products)}), {Step.INTERPOLATION: -growth * later_outgo}
        )

    moved = _as_it_turned_out(aged, basis)
    staying, actual = at_end(aged), at_end(moved)
    stayed, carried = staying["reserve"].to_numpy(), actual["reserve"].to_numpy()
    changes |= _moves(aged, moved, products, basis, expected, stayed, carried)
    ledger.post(policies, changes | _exits(policies["cause"], expected, stayed))
    vanished = staying["in_force"] & policies["cause"].eq_missing(Cause.UNKNOWN.value)
    return policies.select("policy_id", "product", carried=actual["reserve"], vanished=vanished)


def _expected_changes(
    opening: FloatArray, expected: Expectation, growth: FloatArray
) -> dict[Step, FloatArray]:
    """Interest is earned on the opening reserve, and on each cash flow from the day it is due."""
    net_outgo = expected.benefits + expected.expenses - expected.premiums
    return {
        Step.INTEREST: opening * (growth - 1) - (growth * expected.pv_net_outgo - net_outgo),
        Step.EXPECTED_PREMIUMS: expected.premiums,
        Step.EXPECTED_BENEFITS: -expected.benefits - expected.outstanding,
        Step.EXPECTED_EXPENSES: -expected.expenses,
    }


def _outgo_after(
    policies: pl.DataFrame, products: Products, basis: Basis, start: date, end: date
) -> FloatArray:
    """By product, the value at `start` of the net outgo that is projected after `end`."""
    ends = [end, max(last_date(policies, basis, start), end + timedelta(days=1))]
    codes = codes_of(policies["product"], tuple(products))
    outgo = project_policies(policies, products, basis, start, ends, codes).pv_net_outgo
    return np.pad(outgo[:, 2].sum(axis=-1), (0, len(products) - len(outgo)))


def _in_state(policies: pl.DataFrame, products: Products, state: str) -> pl.DataFrame:
    paid = lump_sum_paid(policies, products)
    kept = pl.when(paid | (pl.col("state") == state)).then(paid)
    return policies.with_columns(state=pl.lit(state), lump_sum_paid=kept)


def _as_it_turned_out(aged: pl.DataFrame, basis: Basis) -> pl.DataFrame:
    """A move to a state that this basis lacks is left to the change of assumptions."""
    state = pl.col("next_state")
    known = pl.when(state.is_in(basis.states.names)).then(state).otherwise("state")
    return aged.with_columns(
        state=pl.when(state.is_null()).then(pl.lit(DEAD)).otherwise(known),
        claim_date=pl.coalesce("next_claim_date", column(aged, "claim_date")),
        lump_sum_paid="next_lump_sum_paid",
    )


def _moves(
    aged: pl.DataFrame,
    moved: pl.DataFrame,
    products: Products,
    basis: Basis,
    expected: Expectation,
    stayed: FloatArray,
    carried: FloatArray,
) -> dict[Step, FloatArray]:
    """For each kind of move, the change of reserve that it made, less that expected of it.

    Both are measured from the reserve that the policy would have had by staying where it was.
    """
    rows, left = np.arange(aged.height), codes_of(aged["state"], basis.states.names)
    expected_strain = expected.reserve - expected.lives * stayed[:, None]
    # A life that is back where it began has moved only if its reserve remembers the journey.
    # For any other, a gap between the projection and the valuation is left unexplained.
    expected_strain[rows, left] *= _remembers(aged, products, basis) & _can_return(basis)[left]
    strain = -expected_strain
    strain[rows, codes_of(moved["state"], basis.states.names)] += carried - stayed
    steps = np.array([_steps_of_moves(basis, product) for product in products.values()])
    kinds = steps[codes_of(aged["product"], tuple(products)), left]
    return {step: (strain * (kinds == kind)).sum(axis=1) for kind, step in enumerate(_EXPERIENCE)}


def _exits(causes: pl.Series, expected: Expectation, stayed: FloatArray) -> dict[Step, FloatArray]:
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
    """(from, to): a position in `_EXPERIENCE`, or -1 for a death."""
    kinds = kinds_of_move(basis.states, product.claim_states)
    for index, name in enumerate(basis.states.living):
        kinds[index, index] = Move.RECOVERY if name in product.claim_states else Move.INCIDENCE
    positions = [_EXPERIENCE.index(step) for step in _STEP_OF_MOVE.values()]
    return np.select([kinds == move for move in _STEP_OF_MOVE], positions, -1)


def _can_return(basis: Basis) -> BoolArray:
    """By state, whether some path leads out of it and back."""
    size = len(basis.states)
    phases = (basis.transitions, *(phase.transitions for phase in basis.phases))
    rates = (t.probabilities if basis.time is Time.ANNUAL else t.intensities for t in phases)
    moves = np.any([(r > 0).reshape(-1, size, size).any(axis=0) for r in rates], axis=0)
    stays = np.eye(size, dtype=bool)
    moves &= ~stays
    return np.diagonal(moves @ np.linalg.matrix_power(moves | stays, size))


def _remembers(policies: pl.DataFrame, products: Products, basis: Basis) -> BoolArray:
    """Whether a claim's date, or a lump sum already paid, bears on the reserve."""

    def given(name: str, section: str, key: str) -> pl.Expr:
        term = own_term(policies, name, products, lambda p: getattr(getattr(p, section), key, None))
        return term.cast(pl.Boolean).fill_null(False)

    timed = pl.any_horizontal(
        given("deferred_months", "annuity", "deferred_months"),
        given("max_months", "annuity", "max_months"),
        pl.lit(len(basis.transitions.durations) > 1),
    )
    remembers = (timed & in_claim(products)) | given("lump_sum_once", "lump_sum", "once")
    return policies.select(remembers).to_series().to_numpy()
