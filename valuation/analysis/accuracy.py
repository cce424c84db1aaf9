"""The accuracy that a valuation promises, as docs/methods.md states it."""

import polars as pl

from valuation.analysis.books import Products, own_term
from valuation.model.arrays import FloatArray
from valuation.model.basis import Basis

#: Shares of a policy's gross present value; the second holds where claim duration matters.
SHARE, SHARE_BY_DURATION = 5e-4, 2e-3
CENT = 0.01
PROMISE = (
    f"{SHARE:.2%} of a policy's three present values added together, plus a cent; "
    f"{SHARE_BY_DURATION:.1%} where claim duration matters"
)


class AccuracyError(ArithmeticError):
    """Two of the engine's own calculations differ by more than it promises."""


def promised_accuracy(
    policies: pl.DataFrame, values: pl.DataFrame, products: Products, basis: Basis
) -> FloatArray:
    """For each policy, how far its `values` may be from the exact ones, as an amount."""

    def has(name: str) -> pl.Expr:
        months = own_term(policies, name, products, lambda one: getattr(one.annuity, name, None))
        return months.fill_null(0) > 0

    has_bands = len(basis.transitions.durations) > 1
    by_duration = has("deferred_months") | has("max_months") | has_bands
    share = policies.select(pl.when(by_duration).then(SHARE_BY_DURATION).otherwise(SHARE))
    return (share.to_series() * values.select(gross_value()).to_series() + CENT).to_numpy()


def gross_value(suffix: str = "") -> pl.Expr:
    """The three present values added together: the scale that a difference is judged on."""
    names = ("pv_benefits", "pv_expenses", "pv_premiums")
    return pl.sum_horizontal(pl.col(name + suffix).abs() for name in names)
