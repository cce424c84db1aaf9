"""What the claims that a snapshot does not show are worth: those pending, and those unreported."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property

import numpy as np
import polars as pl

from valuation.analysis.books import codes_of, column
from valuation.analysis.provisions.fallen_due import (
    BENEFITS,
    Claims,
    annuities_of,
    lump_sum_multiples,
)
from valuation.analysis.provisions.late_claims import Claimants, Hidden, unreported_claims
from valuation.analysis.provisions.treaties import Cession
from valuation.engine.contract.payments import Contract
from valuation.engine.inputs.batches import Batch, batches
from valuation.engine.inputs.portfolio import Portfolio
from valuation.engine.reserves import value_policies
from valuation.model.arrays import BoolArray, FloatArray, IntArray
from valuation.model.ibnr import Ibnr
from valuation.model.policies import state_annuity_columns

#: The years of delay of all the policies that are worked on at once, which bounds the memory.
_YEARS_AT_ONCE = 16_000
#: The most claimants that go to the engine at once.
_CLAIMANTS_AT_ONCE = 50_000

#: Gives (2, policy): some results as they are booked, gross and ceded.
Worth = Callable[[pl.DataFrame, Cession], FloatArray]


@dataclass(frozen=True, eq=False)
class HiddenClaims:
    """Of a portfolio at a `date`. `pending` matches it row by row, and is null with no claim."""

    portfolio: Portfolio
    date: date
    pending: pl.DataFrame | None
    ibnr: Ibnr | None

    def expected(self, cession: Cession, worth: Worth) -> tuple[FloatArray, FloatArray]:
        """Each policy's chance of such a claim; and that times its value, gross and ceded."""
        count, delay = len(self.portfolio), self.ibnr.longest_delay if self.ibnr else 0
        chance, expected = np.zeros(count), np.zeros((2, count))
        products = {product.name: product for product in self.portfolio.products}
        # A batch is of a few ages, so the engine makes the tables of each age about once.
        for rows in batches(self.portfolio, int(_YEARS_AT_ONCE / max(delay, 1))):
            lives = []
            for batch, found in self._in(Batch(self.portfolio, rows)):
                chance[batch.rows] = found.chance
                expected[0, batch.rows] = found.fallen_due
                expected[1, batch.rows] = found.fallen_due * cession[batch.rows].share
                lives += [replace(one, row=batch.rows[one.row]) for one in found.claimants]
            for some in _in_turn(lives, self.portfolio.columns["birth_date"]):
                values = value_policies(self._rows(some), products, self.portfolio.basis, self.date)
                reserves = worth(values, cession[some.row]) * some.weight
                for total, amounts in zip(expected, reserves, strict=True):
                    np.add.at(total, some.row, amounts)
        return chance, expected

    @cached_property
    def reported(self) -> BoolArray:
        """Which policies have a pending claim."""
        if self.pending is None:
            return np.zeros(len(self.portfolio), dtype=bool)
        return self.pending["state"].is_not_null().to_numpy()

    def _in(self, batch: Batch) -> Iterator[tuple[Batch, Hidden]]:
        """A claim that began earlier can still be paid, though new cover may have ended."""
        exposed = (batch.state < len(batch.claim_states)) & ~batch.in_claim & (batch.stop > 0)
        reported = self.reported[batch.rows]
        if self.pending is not None and (exposed & reported).any():
            some = batch.only(exposed & reported)
            yield some, self._pending(Contract(some), self.pending[some.rows])
        exposed &= ~reported & (batch.issue < 0) & batch.claim_states.any()
        if self.ibnr is not None and self.ibnr.longest_delay and exposed.any():
            some = batch.only(exposed)
            yield some, unreported_claims(Contract(some), self.ibnr)

    def _pending(self, contract: Contract, listed: pl.DataFrame) -> Hidden:
        """Each claim is taken to have been in its state from its date."""
        batch, acceptance = contract.batch, listed["acceptance"].to_numpy()
        state = codes_of(listed["state"], batch.basis.states.names)
        day = (listed["claim_date"] - self.date).dt.total_days().cast(pl.Float64).to_numpy()
        claims, was_paid = Claims(contract, day[None]), contract.lump_sum_paid & batch.lump_sum_once
        multiple = lump_sum_multiples(contract)[batch.state, state] * ~was_paid
        paid = batch.column("lump_sum") * multiple * claims.level_then("lump_sum")[0]
        for amount, multiples in annuities_of(contract):
            paid += amount * multiples[state] * claims.annuity[0][0]
        levels = np.vstack([claims.level_now(name) for name in BENEFITS])
        levels[:, ~batch.claim_states[state]] = 1
        everyone, is_paid = np.arange(len(batch)), was_paid | (multiple > 0)
        lives = Claimants(everyone, state, is_paid, day, acceptance, levels)
        return Hidden(acceptance, acceptance * paid, [lives])

    def _rows(self, lives: Claimants) -> pl.DataFrame:
        """The claimants as the snapshot would show them."""
        policies = self.portfolio.policies[lives.row]
        levels = dict(zip(BENEFITS, map(pl.Series, lives.levels), strict=True))
        own = state_annuity_columns(policies.columns).values()
        return policies.with_columns(
            *((column(policies, name) * level).alias(name) for name, level in levels.items()),
            *(pl.col(name) * levels["annuity"] for name in own),
            state=pl.Series(self.portfolio.basis.states.names).gather(lives.state),
            claim_date=pl.Series(np.datetime64(self.date) + lives.day.astype(np.int64)),
            lump_sum_paid=pl.Series(lives.lump_sum_paid),
        )


def _in_turn(parts: Sequence[Claimants], born: IntArray) -> Iterator[Claimants]:
    """All the claimants, in a few even groups of like ages."""
    fields = [
        np.concatenate(one, axis=-1)
        for one in zip(*(vars(part).values() for part in parts), strict=True)
    ]
    order: IntArray = np.argsort(born[fields[0]], kind="stable") if fields else np.arange(0)
    for some in np.array_split(order, -(-len(order) // _CLAIMANTS_AT_ONCE)) if len(order) else ():
        yield Claimants(*(field[..., some] for field in fields))
