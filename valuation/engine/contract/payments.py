"""What a contract pays. This is the engine's only file that names a benefit or an expense."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from valuation.engine.contract.legs import Kind, Leg, When
from valuation.engine.contract.premiums_paid import PremiumsPaid
from valuation.engine.contract.schedules import Profiles, Schedule
from valuation.engine.contract.statuses import Graph, Indexation, Move, Outcome, Status
from valuation.engine.inputs.batches import Batch
from valuation.engine.inputs.calendar import NEVER
from valuation.engine.inputs.faults import undated_claims
from valuation.engine.inputs.refusals import Refusal
from valuation.errors import InputError
from valuation.model.arrays import BoolArray, FloatArray
from valuation.model.basis import Expenses
from valuation.model.product import Premium, Timing


@dataclass(frozen=True, eq=False)
class Contract:
    """The terms of a batch of policies in force. `degree` is as for a `Graph`."""

    batch: Batch
    degree: int = 1

    @cached_property
    def legs(self) -> list[Leg]:
        """Every cash flow of the policies."""
        legs = (
            *self._premiums(),
            *self._annuities(),
            *self._lump_sums(),
            *self._on_death("death_benefit", Kind.DEATH_BENEFITS, self._states("death_benefit")),
            *self._maturity(),
            *self._refunds(),
            *self._surrenders(),
            *self._expenses(),
        )
        paid = [leg for leg in legs if leg.multiples.any() and np.any(leg.amount)]
        # With a leg that pays nothing, a policy whose rates are missing is still found out.
        return paid or [Leg({}, 0.0, When.IN_STATUS, np.ones(len(self.graph.statuses)))]

    def _premiums(self) -> Iterator[Leg]:
        expenses = self.expenses

        def leg(counts_as: dict[Kind, float], level: Schedule) -> Leg:
            return Leg(
                counts_as,
                self.premium,
                When.IN_STATUS,
                self._in(self._states("premium"), lambda status: not status.paid_up),
                level,
                frequency=self.batch.premium_frequency,
                in_advance=True,
                until=self.batch.premium_end,
            )

        yield leg({Kind.PREMIUMS: 1, Kind.EXPENSES: expenses.premium_share}, self._paid.levels)
        if expenses.first_year_share is not None:
            first_year = self.profiles.listed([1, 0]) * (self.profiles.now == 0)
            extra = expenses.first_year_share - expenses.premium_share
            yield leg({Kind.EXPENSES: extra}, first_year)

    def _annuities(self) -> Iterator[Leg]:
        batch, terms, paid_up = self.batch, self.batch.product.annuity, self.batch.product.paid_up
        if terms is None:
            return
        own = batch.own_annuities
        usual = ((state, share * (state not in own)) for state, share in terms.multiple.items())
        by_column = {"annuity": batch.by_state(usual, "annuity.multiple")}
        by_column |= {name: batch.by_state([(state, 1)], name) for state, name in own.items()}
        stay_covered = (paid_up and paid_up.states) or batch.basis.states.living
        kept = batch.by_state(((state, 1) for state in stay_covered), "paid_up.states")
        for column, multiples in by_column.items():
            amount = batch.column(column, 0.0) * self.graph.out_of_claim("annuity")
            paid = self._in(multiples, lambda status: not status.paid_up or kept[status.state])
            for level, weights in self.graph.levels("annuity"):
                yield Leg(
                    {Kind.ANNUITIES: 1, Kind.EXPENSES: self.expenses.annuity_share},
                    amount,
                    When.IN_STATUS,
                    paid * weights,
                    level,
                    frequency=batch.annuity_frequency,
                    in_advance=terms.timing is Timing.ADVANCE,
                    windowed=bool(batch.deferred_months or batch.max_months),
                )

    def _lump_sums(self) -> Iterator[Leg]:
        multiples, amount = self._lump_sum_multiples, self._amount("lump_sum")
        statuses = self.graph.statuses

        def pays(move: Move) -> float:
            left, goes_on = (
                statuses[move.origin],
                move.outcome in (Outcome.NEW_CLAIM, Outcome.OTHER),
            )
            return float(multiples[left.state, move.cause]) if goes_on else 0.0

        for level, weights in self.graph.levels("lump_sum"):
            weights = weights * [not status.lump_sum_paid for status in statuses]
            on_moves = self._on(pays) * weights[self._origins]
            yield Leg({Kind.LUMP_SUMS: 1}, amount, When.ON_MOVE, on_moves, level)
        yield from self._on_death(
            "lump_sum", Kind.LUMP_SUMS, multiples[:, -1], lambda status: not status.lump_sum_paid
        )

    def _on_death(
        self, name: str, kind: Kind, multiples: FloatArray, due: Callable[[Status], bool] = bool
    ) -> Iterator[Leg]:
        """While cover lasts. Those who reach the limiting age die on that day."""
        if multiples.any():
            batch, amount = self.batch, self._amount(name)
            deaths = self._on(lambda move: move.outcome is Outcome.DEATH)
            at_limit = amount * (batch.limit <= np.minimum(batch.end, batch.cover_end))
            for level, weights in self.graph.levels(name):
                paid = self._in(multiples, due) * weights
                on_moves = deaths * paid[self._origins]
                yield Leg({kind: 1}, amount, When.ON_MOVE, on_moves, level, until=batch.cover_end)
                yield Leg({kind: 1}, at_limit, When.AT_END, paid, level)

    def _maturity(self) -> Iterator[Leg]:
        batch = self.batch
        paid = self._in(self._states("maturity"), lambda status: not status.paid_up)
        if paid.any():
            matures = (batch.end < batch.limit) & (batch.end <= batch.cover_end)
            amount = batch.column("maturity_benefit") * matures
            yield Leg({Kind.OTHER_BENEFITS: 1}, amount, When.AT_END, paid)

    def _refunds(self) -> Iterator[Leg]:
        if self._refunded.any():
            statuses = self.graph.statuses
            refused = self._on(
                lambda move: (
                    move.outcome is Outcome.EXPIRY
                    and not (statuses[move.origin].in_claim or statuses[move.origin].paid_up)
                )
            )
            refund = Leg(
                {Kind.OTHER_BENEFITS: 1}, self._refunded.astype(float), When.ON_MOVE, refused
            )
            yield from self._paid.times(refund)

    def _surrenders(self) -> Iterator[Leg]:
        terms, states = self.batch.product.surrender, self._in(self._states("surrender"))
        if terms.paid:
            kind = {Kind.OTHER_BENEFITS: 1.0}
            lapses = self._on(lambda move: move.outcome is Outcome.LAPSE) * states[self._origins]
            if terms.premium_share:
                share = self.profiles.scale(terms.premium_share)
                yield from self._paid.times(Leg(kind, 1.0, When.ON_MOVE, lapses, share))
            else:
                value = self.batch.column("surrender_value", terms.value)
                yield Leg(
                    kind, value, When.ON_MOVE, lapses, self.profiles.growing(terms.indexation)
                )

    def _expenses(self) -> Iterator[Leg]:
        expenses, kind = self.expenses, {Kind.EXPENSES: 1.0}
        everyone = np.ones(len(self.graph.statuses))
        upkeep = expenses.per_policy + expenses.in_claim * self._in(
            self.batch.claim_states.astype(float)
        )
        yield Leg(kind, 1.0, When.IN_STATUS, upkeep, inflation=expenses.inflation)
        claims = self._on(lambda move: move.outcome is Outcome.NEW_CLAIM)
        yield Leg(kind, expenses.per_claim, When.ON_MOVE, claims, inflation=expenses.inflation)
        # It is due on the day of issue, which only a price has not passed.
        at_issue = expenses.acquisition * self.batch.calendar.ideal
        once = self.profiles.listed([1, 0])
        yield Leg(kind, at_issue, When.IN_STATUS, everyone, once, frequency=1, in_advance=True)

    @cached_property
    def surrender_values(self) -> FloatArray:
        """What each policy would get today, if its product paid surrender values."""
        batch, terms = self.batch, self.batch.product.surrender
        value = batch.column("surrender_value", terms.value)
        if terms.premium_share:
            share = self.profiles.at(self.profiles.scale(terms.premium_share), batch.policy_year)
            value = share * self.premiums_paid * (not batch.is_paid_up)
        return value * self._states("surrender").take(batch.state)

    @cached_property
    def floors(self) -> FloatArray:
        """The least that each reserve is booked at."""
        batch, terms = self.batch, self.batch.product.surrender
        given = batch.column("surrender_value", terms.value)
        given *= self._states("surrender").take(batch.state)
        return np.maximum(given, self.surrender_values) if terms.premium_share else given

    @property
    def premiums_paid(self) -> FloatArray:
        return self._paid.today

    @cached_property
    def premium(self) -> FloatArray:
        """Today's yearly premium, where the product collects one."""
        collects = self._states("premium").any() and not self.batch.is_paid_up
        return self.batch.column("premium") * collects

    @cached_property
    def expenses(self) -> Expenses:
        return self.batch.basis.expenses.of(self.batch.product.name)

    @cached_property
    def profiles(self) -> Profiles:
        return Profiles.of_batch(self.batch)

    @cached_property
    def graph(self) -> Graph:
        batch, product, growing = self.batch, self.batch.product, self.profiles.growing
        usual = {
            name: growing(section.indexation if section else 0.0)
            for name, section in (
                ("lump_sum", product.lump_sum),
                ("death_benefit", product.death_benefit),
            )
        }
        benefits = {name: Indexation(level, level) for name, level in usual.items()}
        level, other = growing(self.profiles.indexation), product.annuity
        in_claim = level
        if other is not None and other.claim_indexation is not None:
            in_claim = growing(other.claim_indexation)
        return Graph(
            batch,
            self.profiles,
            benefits | {"annuity": Indexation(level, in_claim)},
            paid_once=(self._lump_sum_multiples > 0) & batch.lump_sum_once,
            payers=self._states("premium") > 0,
            paying_until=np.where(self.premium > 0, batch.premium_end, -NEVER),
            degree=self.degree,
        )

    @cached_property
    def lump_sum_paid(self) -> BoolArray:
        """By default it has been, in a state whose entry pays one."""
        usual = self._lump_sum_multiples.any(axis=0).take(self.batch.state)
        return self.batch.column("lump_sum_paid", usual.astype(float)) > 0

    def faults(self) -> Iterator[Refusal]:
        """The policies whose payments cannot be worked out."""
        batch, product = self.batch, self.batch.product
        if self.graph.claim_dates_matter:
            yield undated_claims(batch)
        if product.premium and product.premium.tariff:
            looks_back = self._refunded | bool(product.surrender.premium_share)
            looks_back &= np.isnan(batch.column("premiums_paid"))
            first_year = np.where(looks_back, 0, batch.policy_year)
            needed = (self.premium > 0) & (looks_back | (batch.premium_end > 0))
            yield Refusal(
                needed & np.isnan(self.profiles.at(self._premium_levels, first_year)),
                "birth_date",
                f"an age of the insured is below the first in the tariff of '{product.name}'",
                "Start the tariff at the age at issue or, for an earlier year, give premiums_paid",
            )

    @cached_property
    def _premium_levels(self) -> Schedule:
        return self.profiles.premiums(self.batch.product.premium or Premium())

    @cached_property
    def _paid(self) -> PremiumsPaid:
        levels = self._premium_levels
        known = np.nan_to_num(levels) if np.isnan(levels).any() else levels
        return PremiumsPaid(self.batch, self.profiles, self.premium, known)

    @cached_property
    def _refunded(self) -> BoolArray:
        """The policies that would still get their premiums back for an early claim."""
        batch, cover = self.batch, self.batch.product.cover
        waits = batch.column("waiting_months", cover.longest_wait) > batch.months
        return waits & (batch.column("refund_premiums", cover.refund_premiums) > 0)

    @cached_property
    def _lump_sum_multiples(self) -> FloatArray:
        """(living state left, state entered)."""
        batch, terms = self.batch, self.batch.product.lump_sum
        states = batch.basis.states
        matrix = np.zeros((len(states.living), len(states)))
        for left, entries in (terms.multiple if terms else {}).items():
            key = f"lump_sum.multiple.{left}"
            if left in entries:
                problem = "staying in a state is no transition"
                raise batch.in_product(InputError.of(problem, "Remove the entry", key=key))
            for entered, multiple in entries.items():
                matrix[:, batch.state_number(entered, key)] += batch.by_state(
                    [(left, multiple)], key
                )
        return matrix

    def _amount(self, name: str) -> FloatArray:
        return self.batch.column(name) * self.graph.out_of_claim(name)

    def _states(self, section: str) -> FloatArray:
        """1 in each state in which a section of the product applies."""
        terms, living = getattr(self.batch.product, section), self.batch.basis.states.living
        named: Iterable[str] = () if terms is None else terms.states
        if named is None:
            named = living[:1] if section == "premium" else living
        return self.batch.by_state(((name, 1) for name in named), f"{section}.states")

    def _in(self, by_state: FloatArray, due: Callable[[Status], object] = bool) -> FloatArray:
        return np.array([by_state[one.state] * bool(due(one)) for one in self.graph.statuses])

    def _on(self, multiple: Callable[[Move], float]) -> FloatArray:
        return np.array([multiple(move) for move in self.graph.moves], dtype=np.float64)

    @cached_property
    def _origins(self) -> list[int]:
        return [move.origin for move in self.graph.moves]
