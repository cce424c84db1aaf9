"""What it means for the engine to agree with the independent solver."""

import numpy as np

from tests.reference.solver import Values, ValuesByKind, solve_by_kind
from valuation.analysis.runoff.in_force import period_ends
from valuation.engine.projection import last_date
from valuation.engine.reserves import value_policies

CENT = 0.01


def assert_agrees(case, share=1.0, cent=CENT):
    """Hold each present value, and each kind of benefit, to a `share` of the promised accuracy.

    Returns the method that each policy in force took.
    """
    found = value_policies(*case.arguments)
    figures = found.select(*ValuesByKind._fields, Values._fields[0]).to_numpy()
    for holder, values, method in zip(case.policies, figures, found["method"], strict=True):
        exact = solve_by_kind(holder, case.product, case.basis, case.date)
        error = np.abs(values - (*exact, exact.totals.pv_benefits)).max()
        allowed = share * case.tolerance(holder) * sum(exact) + cent
        assert error <= allowed, (method, holder, case.product, values, exact)
    return found["method"].drop_nulls().to_list()


def ends_of(case, period):
    """The ends of the periods until every policy is over."""
    policies, _, basis, today = case.arguments
    return period_ends(today, last_date(policies, basis, today), period)
