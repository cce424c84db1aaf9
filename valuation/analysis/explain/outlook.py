"""One policy's expected future on a grid of dates, and that of its variants."""

import datetime
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from valuation.engine.contract.payments import Contract
from valuation.engine.dispatch import contract_of, each_batch
from valuation.engine.inputs.portfolio import Portfolio
from valuation.engine.projection import project_policies
from valuation.model.arrays import BoolArray, FloatArray, IntArray
from valuation.model.basis import Basis
from valuation.model.curve import Curve
from valuation.model.product import Product
from valuation.model.projection import Workings

#: Below this chance of being in a state, the mean reserve of those in it is mostly rounding.
NEGLIGIBLE = 1e-9


@dataclass(frozen=True, eq=False)
class Outlook:
    """`grid` has each `date` from the valuation date on, and whether it `is_middle` of a month.

    Arrays go by date, and then by state.
    """

    policy: pl.DataFrame
    product: Product
    basis: Basis
    grid: pl.DataFrame

    @property
    def date(self) -> datetime.date:
        """The valuation date."""
        first: datetime.date = self.grid["date"][0]
        return first

    @property
    def curve(self) -> Curve:
        """The basis's, unless the policy or its product has a technical rate."""
        own = self.policy.row(0, named=True).get("technical_rate")
        own = self.product.technical_rate if own is None else own
        return self.basis.curve if own is None else Curve.flat(own)

    @cached_property
    def projection(self) -> Workings:
        """The engine's, with the policy as its one group."""
        ends, group = self.grid["date"].to_list()[1:], np.zeros(1, np.int64)
        products = {self.product.name: self.product}
        return project_policies(self.policy, products, self.basis, self.date, ends, group)

    @cached_property
    def contract(self) -> Contract | None:
        """The engine's reading of the terms, if the policy is in force."""
        products = {self.product.name: self.product}
        portfolio = Portfolio.in_force(self.policy, products, self.basis, self.date)
        return next(iter(each_batch(portfolio, contract_of)), None)

    def living(self, name: str) -> FloatArray:
        """One of the projection's figures, for the living states."""
        return np.array(getattr(self.projection, name)[0, :, :-1])

    @cached_property
    def reserves(self) -> FloatArray:
        """The mean for those in each state, or else that of a life that enters it on the date."""
        chance, entering = self.projection.policies[0], self.projection.state_reserves[0].copy()
        means: FloatArray = np.divide(
            self.projection.reserve[0], chance, out=entering, where=chance > NEGLIGIBLE
        )
        return means

    @cached_property
    def begins_claim(self) -> BoolArray:
        """(living state left, state entered)."""
        claims = np.zeros(len(self.basis.states), dtype=bool)
        if self.contract is not None:
            claims[:-1] = self.contract.batch.claim_states
        return np.outer(~claims[:-1], claims)

    def reserves_entered(self, means: FloatArray) -> FloatArray:
        """(date, living state left, state entered), given the `means` by state.

        A new claim has its deferred and maximum periods ahead of it, and has had no indexation of
        its own, unlike those under way.
        """
        new = self.projection.state_reserves[0, :, None]
        return np.where(self.begins_claim, new, means[:, None])

    @cached_property
    def reserve_dates(self) -> IntArray:
        """Moves on either side of a middle take its reserves; any others, those of their end."""
        after_middle = self.grid["is_middle"].shift(fill_value=False).to_numpy()
        dates: IntArray = np.arange(len(self.grid)) - after_middle
        return dates
