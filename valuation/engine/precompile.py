"""Compiles every kernel ahead of its first use, by working on one small book.

No kernel depends on the number of states or on a contract's terms, so one book serves for all.
"""

from dataclasses import replace
from datetime import date

import numpy as np
import polars as pl

from valuation.engine.projection import project_totals
from valuation.engine.reserves import value_policies
from valuation.engine.risk import policy_moments
from valuation.model.basis import Basis, Time
from valuation.model.curve import Curve
from valuation.model.product import Premium, Product
from valuation.model.states import StateSpace
from valuation.model.transitions import Transitions

_YEARS = 20


def compile_engine() -> None:
    """Compile valuation, projection and risk, in both models of time."""
    states, today, group = StateSpace(), date(2000, 6, 30), np.arange(2)
    rates = np.zeros((2, 1, 1, _YEARS, len(states), len(states)))
    transitions = Transitions(states, np.arange(_YEARS + 1.0), rates, rates[:, 0])
    products = {"blank": Product(name="blank", premium=Premium())}
    policies = pl.DataFrame({"policy_id": group.astype(str), "product": "blank", "sex": "male"})
    policies = policies.with_columns(
        birth_date=date(2000, 1, 1), issue_date=today, state=pl.lit("active"), premium=1.0
    )
    # The first takes commutation functions. A rate of its own sends the second to be tabulated.
    policies = policies.with_columns(technical_rate=pl.Series([None, 0.01]))
    ends = [today.replace(year=today.year + 1)]
    for time in Time:
        book = products, replace(Basis("blank", transitions, Curve.flat(0)), time=time), today
        value_policies(policies, *book)
        project_totals(policies, *book, ends, group)
        policy_moments(policies, *book)
