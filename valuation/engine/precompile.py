"""Compiles the usual kernels ahead of their first use, by valuing one small book."""

from datetime import date

import numpy as np
import polars as pl

from valuation.engine.projection import LEAST_POOLED, project_totals
from valuation.engine.reserves import value_policies
from valuation.model.basis import Basis
from valuation.model.curve import Curve
from valuation.model.product import Annuity, Product
from valuation.model.states import StateSpace
from valuation.model.transitions import Transitions

#: Enough for pools, which need a whole cycle of leap years.
_YEARS = 5


def compile_engine() -> None:
    """Compile valuation and projection in continuous time, for up to four living states."""
    states, today = StateSpace(), date(2000, 6, 30)
    rates = np.zeros((2, 1, 1, _YEARS, len(states), len(states)))
    transitions = Transitions(states, np.arange(_YEARS + 1.0), rates, rates[:, 0])
    basis = Basis("blank", transitions, Curve.flat(0))
    products = {
        name: Product(name=name, annuity=Annuity(multiple={"grade1": 1}, deferred_months=months))
        for name, months in (("plain", 0), ("deferred", 1))
    }
    policies = pl.DataFrame({"policy_id": list(products), "product": list(products)}).with_columns(
        sex=pl.lit("male"), birth_date=date(2000, 1, 1), issue_date=today, state=pl.lit("active")
    )
    value_policies(policies, products, basis, today)
    many = policies[[0] * LEAST_POOLED + [1]]
    ends = [today.replace(year=today.year + years + 1) for years in range(_YEARS)]
    project_totals(many, products, basis, today, ends, np.zeros(len(many), dtype=np.int64))
