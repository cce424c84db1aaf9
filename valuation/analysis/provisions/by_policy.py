"""Each policy's part of the provision, gross and ceded."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
import polars as pl

from valuation.analysis.books import Products, codes_of, column
from valuation.analysis.provisions.fallen_due import (
    BENEFITS,
    Claims,
    annuities_of,
    lump_sum_multiples,
)
from valuation.analysis.provisions.late_claims import Claimants, unreported_claims
from valuation.analysis.provisions.treaties import Cession
from valuation.engine.contract.payments import Contract
from valuation.engine.inputs.batches import Batch, batches
from valuation.engine.inputs.portfolio import Portfolio
from valuation.engine.reserves import value_policies
from valuation.model.arrays import BoolArray, FloatArray, IntArray
from valuation.model.basis import Basis
from valuation.model.policies import state_annuity_columns
from valuation.model.provision import Item, ProvisionRules

#: The items that are found policy by policy.
OF_POLICIES = (
    Item.ACTIVE_LIVES,
    Item.CLAIMS_IN_PAYMENT,
    Item.FLOOR,
    Item.OTHER_BASIS,
    Item.PENDING_CLAIMS,
    Item.IBNR,
)
#: The years of delay of all the policies that are worked on at once, which bounds the memory.
_YEARS_AT_ONCE = 16_000
#: The most claims that go to the engine at once.
_CLAIMS_AT_ONCE = 100_000


def gross_column(item: Item) -> str:
    """The name of an item's column in `policy_items`."""
    return item.name.lower()


def ceded_column(item: Item) -> str:
    """The name of the column of its ceded part."""
    return f"ceded_{gross_column(item)}"


def policy_items(
    policies: pl.DataFrame,
    values: pl.DataFrame,
    products: Products,
    basis: Basis,
    date: date,
    rules: ProvisionRules,
    other: pl.DataFrame | None = None,
    pending: pl.DataFrame | None = None,
) -> pl.DataFrame:
    """A row for each policy, in order, with the gross and ceded column of each of `OF_POLICIES`.

    `values` has the run's results, `other` those of the `at_least` run, and `pending` the claims as
    `pending_claims` gives them: all three match the policies row by row.

    The result also has `policy_id`, `product`, `in_claim`, what `binds`, the `ceded_share`, the
    `commission` on the ceded premiums, and the sums `gross`, `ceded` and `net`. For a life with a
    pending or late claim, `claim_chance` is its chance, and `claim_value` what it would be worth.
    """
    book = _Book(Portfolio.in_force(policies, products, basis, date), rules, date)
    cession, claiming = book.cession(), book.in_claim()
    reserve = cession.sides(values)
    floored = booked = book.worth(values, cession)
    if other is not None:
        theirs = book.worth(other, cession)
        booked = np.where(theirs[0] > floored[0], theirs, floored)
    reported = np.zeros(policies.height, dtype=bool)
    chance, expected = np.zeros(policies.height), np.zeros((2, policies.height))
    if pending is not None:
        reported = pending["state"].is_not_null().to_numpy()
        book.add_pending(pending, reported & ~claiming, cession, chance, expected)
    book.add_unreported(~reported & ~claiming, cession, chance, expected)
    strain = expected - chance * booked
    items = {
        Item.ACTIVE_LIVES: reserve * ~claiming,
        Item.CLAIMS_IN_PAYMENT: reserve * claiming,
        Item.FLOOR: floored - reserve,
        Item.OTHER_BASIS: booked - floored,
        Item.PENDING_CLAIMS: strain * reported,
        Item.IBNR: strain * ~reported,
    }
    gross, ceded = booked + strain
    binds = np.where(booked[0] > floored[0], 2, floored[0] > reserve[0])
    found = pl.DataFrame(
        {
            "in_claim": claiming,
            "binds": pl.Series(["reserve", str(Item.FLOOR), str(Item.OTHER_BASIS)]).gather(binds),
            # Adding 0 turns -0, which a negative reserve times False is, into 0.
            **{gross_column(item): both[0] + 0.0 for item, both in items.items()},
            **{ceded_column(item): both[1] + 0.0 for item, both in items.items()},
            "gross": gross,
            "ceded": ceded + 0.0,
            "net": gross - ceded,
            "ceded_share": cession.share,
            "commission": cession.commission,
            "claim_chance": chance,
            "claim_value": expected[0],
        }
    )
    found = found.with_columns(
        pl.when(pl.col(whole) > 0).then(pl.col(part) / pl.col(whole)).alias(part)
        for part, whole in (("commission", "ceded_share"), ("claim_value", "claim_chance"))
    )
    return policies.select("policy_id", "product").hstack(found)


@dataclass(frozen=True, eq=False)
class _Book:
    """Amounts are (2, policy): gross, and ceded."""

    portfolio: Portfolio
    rules: ProvisionRules
    date: date

    def cession(self) -> Cession:
        return Cession.of(self.portfolio.policies, self.rules.treaty)

    def in_claim(self) -> BoolArray:
        """As the engine has it, since a run of an earlier release did not store it."""
        found = np.zeros(len(self.portfolio), dtype=bool)
        for rows in batches(self.portfolio, len(self.portfolio)):
            batch = Batch(self.portfolio, rows)
            found[rows] = batch.in_claim & batch.in_force
        return found

    def worth(self, values: pl.DataFrame, cession: Cession) -> FloatArray:
        """Some results as they are booked: with the floor, if the rules have it."""
        if self.rules.floor:
            return np.stack([values["reserve_floored"].to_numpy(), cession.value(values).clip(0)])
        return cession.sides(values)

    def add_pending(
        self,
        pending: pl.DataFrame,
        chosen: BoolArray,
        cession: Cession,
        chance: FloatArray,
        expected: FloatArray,
    ) -> None:
        """Each claim is taken to have been in its state from its date."""
        states = codes_of(pending["state"], self.portfolio.basis.states.names)
        days = (pending["claim_date"] - self.date).dt.total_days().cast(pl.Float64).to_numpy()
        for contract in self._contracts(chosen, _CLAIMS_AT_ONCE):
            batch, rows = contract.batch, contract.batch.rows
            state, claims = states[rows], Claims(contract, days[None, rows])
            chance[rows] = weight = pending["acceptance"].to_numpy()[rows]
            was_paid = contract.lump_sum_paid & batch.lump_sum_once
            multiple = lump_sum_multiples(contract)[batch.state, state] * ~was_paid
            paid = batch.column("lump_sum") * multiple * claims.level_then("lump_sum")[0]
            for amount, multiples in annuities_of(contract):
                paid += amount * multiples[state] * claims.annuity[0][0]
            levels = np.vstack([claims.level_now(name) for name in BENEFITS])
            levels[:, ~batch.claim_states[state]] = 1
            everyone, is_paid = np.arange(len(rows)), was_paid | (multiple > 0)
            lives = Claimants(everyone, state, is_paid, days[rows], weight, levels)
            expected[:, rows] = self._expected(batch, [lives], weight * paid, cession[rows])

    def add_unreported(
        self, chosen: BoolArray, cession: Cession, chance: FloatArray, expected: FloatArray
    ) -> None:
        ibnr = self.rules.ibnr
        if ibnr is None or not ibnr.longest_delay:
            return
        covered = chosen & (self.portfolio.columns["issue_date"] < 0)
        for contract in self._contracts(covered, int(_YEARS_AT_ONCE / max(ibnr.longest_delay, 1))):
            batch, rows = contract.batch, contract.batch.rows
            if batch.claim_states.any():
                found = unreported_claims(contract, ibnr)
                sums = self._expected(batch, found.claimants, found.fallen_due, cession[rows])
                chance[rows] = found.weight / (1 + found.weight)
                expected[:, rows] = sums / (1 + found.weight)

    def _contracts(self, chosen: BoolArray, most: int) -> Iterator[Contract]:
        """Of those chosen that a claim could still be paid on, though new cover may have ended."""
        for rows in batches(self.portfolio, most):
            batch = Batch(self.portfolio, rows[chosen[rows]])
            if len(batch):
                batch = batch.only((batch.state < len(batch.claim_states)) & (batch.stop > 0))
            if len(batch):
                yield Contract(batch)

    def _expected(
        self, batch: Batch, parts: Sequence[Claimants], paid: FloatArray, cession: Cession
    ) -> FloatArray:
        """What has been `paid`, plus the claimants' reserves times their weights."""
        lives = Claimants(
            *(np.concatenate(one, axis=-1) for one in zip(*map(_fields, parts), strict=True))
        )
        sums = np.stack([paid, paid * cession.share])
        order = np.argsort(lives.row, kind="stable")
        for some in np.array_split(order, -(-len(order) // _CLAIMS_AT_ONCE)) if len(order) else ():
            rows = lives.row[some]
            claimants = self._as_policies(batch.rows[rows], lives, some)
            products = {batch.product.name: batch.product}
            values = value_policies(claimants, products, batch.basis, self.date)
            for total, amounts in zip(sums, self.worth(values, cession[rows]), strict=True):
                total += np.bincount(rows, amounts * lives.weight[some], len(batch))
        return sums

    def _as_policies(self, rows: IntArray, lives: Claimants, some: IntArray) -> pl.DataFrame:
        policies = self.portfolio.policies[rows]
        levels = {name: pl.Series(lives.levels[n, some]) for n, name in enumerate(BENEFITS)}
        own = state_annuity_columns(policies.columns).values()
        days = (np.datetime64(self.date) + lives.day[some].astype(np.int64)).astype("datetime64[D]")
        return policies.with_columns(
            *((column(policies, name) * level).alias(name) for name, level in levels.items()),
            *(pl.col(name) * levels["annuity"] for name in own),
            state=pl.Series(self.portfolio.basis.states.names).gather(lives.state[some]),
            claim_date=pl.Series(days),
            lump_sum_paid=pl.Series(lives.lump_sum_paid[some]),
        )


def _fields(lives: Claimants) -> list[FloatArray]:
    return list(vars(lives).values())
