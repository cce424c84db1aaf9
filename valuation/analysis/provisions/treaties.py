"""What reinsurance treaties take of each policy, on its original terms."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import polars as pl

from valuation.analysis.books import Products, column, own_term
from valuation.model.arrays import FloatArray, IntArray
from valuation.model.basis import Basis, Expenses
from valuation.model.policies import AMOUNTS, state_annuity_columns
from valuation.model.treaty import Treaty


@dataclass(frozen=True, eq=False)
class Cession:
    """`shares` is (treaty, policy): the share of the whole policy that each treaty takes."""

    treaties: Sequence[Treaty]
    shares: FloatArray

    @classmethod
    def of(cls, policies: pl.DataFrame, treaties: Sequence[Treaty]) -> Self:
        """The treaties apply in their order, each to what those before it have left."""
        shares, left = np.zeros((len(treaties), policies.height)), np.ones(policies.height)
        for treaty, share in zip(treaties, shares, strict=True):
            if treaty.retention is None:
                share[:] = left * (treaty.share or 0.0)
            else:
                annuity = yearly_annuity(policies)
                surplus = np.clip(left * annuity - treaty.retention, 0, treaty.capacity)
                np.divide(surplus, annuity, out=share, where=annuity > 0)
            share *= covered_by(treaty, policies).to_numpy()
            left -= share
        return cls(treaties, shares)

    def __getitem__(self, rows: IntArray) -> Self:
        return type(self)(self.treaties, self.shares[:, rows])

    @property
    def share(self) -> FloatArray:
        """The share of each policy that is ceded in all."""
        total: FloatArray = self.shares.sum(axis=0)
        return total

    @property
    def commission(self) -> FloatArray:
        """The commission that comes back, as a share of each policy's whole premium."""
        rates = np.array([treaty.commission for treaty in self.treaties])
        total: FloatArray = (rates[:, None] * self.shares).sum(axis=0)
        return total

    def at(self, commission: float) -> pl.Series:
        """The share of each policy that is ceded at one rate of commission."""
        chosen = np.array([treaty.commission == commission for treaty in self.treaties], dtype=bool)
        return pl.Series(self.shares[chosen].sum(axis=0))

    def value(self, values: pl.DataFrame) -> FloatArray:
        """The reinsurers' part of each reserve, from `pv_benefits` and `pv_premiums`."""
        benefits, premiums = values["pv_benefits"].to_numpy(), values["pv_premiums"].to_numpy()
        ceded: FloatArray = self.share * (benefits - premiums) + self.commission * premiums
        return ceded

    def sides(self, values: pl.DataFrame) -> FloatArray:
        """(2, policy): each gross `reserve`, and its ceded part."""
        return np.stack([values["reserve"].to_numpy(), self.value(values)])


def reinsurers_books(
    policies: pl.DataFrame, products: Products, basis: Basis, treaties: Sequence[Treaty]
) -> Iterator[tuple[Basis, pl.DataFrame]]:
    """The ceded part of the policies, as books whose only expense is the commission."""
    cession = Cession.of(policies, treaties)
    for commission in sorted({treaty.commission for treaty in treaties}):
        if ((share := cession.at(commission)) > 0).any():
            yield reinsurers_book(policies, products, basis, share, commission)


def reinsurers_book(
    policies: pl.DataFrame, products: Products, basis: Basis, share: pl.Series, commission: float
) -> tuple[Basis, pl.DataFrame]:
    """A `share` of each policy that has any. Its values are that share of the whole's."""
    value = own_term(policies, "surrender_value", products, lambda one: one.surrender.value)
    whole = policies.with_columns(surrender_value=value)
    amounts = {*AMOUNTS, "premiums_paid", *state_annuity_columns(whole.columns).values()}
    ceded = whole.with_columns(pl.col(name) * share for name in amounts & {*whole.columns})
    return replace(basis, expenses=Expenses(premium_share=commission)), ceded.filter(share > 0)


def covered_by(treaty: Treaty, policies: pl.DataFrame) -> pl.Series:
    """Whether each policy's product and date of issue fall under a treaty."""
    covered = pl.repeat(True, policies.height, eager=True)
    if treaty.products is not None:
        covered &= policies["product"].is_in(treaty.products)
    if treaty.issued_from is not None:
        covered &= policies["issue_date"] >= treaty.issued_from
    if treaty.issued_to is not None:
        covered &= policies["issue_date"] <= treaty.issued_to
    return covered


def yearly_annuity(policies: pl.DataFrame) -> FloatArray:
    """What a surplus is measured on: `annuity` or, with none, the greatest of a state's own."""
    usual = column(policies, "annuity").fill_null(0)
    own = pl.max_horizontal(0.0, *state_annuity_columns(policies.columns).values())
    chosen = policies.with_columns(annuity=pl.when(usual > 0).then(usual).otherwise(own))
    return chosen["annuity"].to_numpy()
