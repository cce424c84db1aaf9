"""One entrant's rates and amounts through time, for the methods that stand beside the engine.

Times are years from issue, and vectors are by living state. Nothing here depends on how long a
claim has run.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import polars as pl

from valuation.engine.catalogue import CONTINUOUS, Catalogue, Policy
from valuation.engine.portfolio import Portfolio
from valuation.engine.reserves import PRESENT_VALUES
from valuation.errors import InputError
from valuation.model.arrays import BoolArray, FloatArray, IntArray
from valuation.model.basis import Basis
from valuation.model.curve import DAYS_A_YEAR, Curve
from valuation.model.product import Product
from valuation.model.transitions import Transitions

#: Times closer than this, about half a minute, are the same.
INSTANT = 1e-6


@dataclass(frozen=True, eq=False)
class Timeline:
    """`policy` is the engine's record of the entrant; `claims` holds 1 in each claim state."""

    basis: Basis
    catalogue: Catalogue
    policy: Policy
    annuity: FloatArray
    claims: FloatArray

    def years_to(self, event: str) -> float:
        """The time of one of the record's dates, such as `cover_end`."""
        return float(self.policy[event] / DAYS_A_YEAR)

    @property
    def length(self) -> float:
        """When every cash flow stops."""
        return min(self.years_to("end"), self.years_to("limit"))

    @property
    def payers(self) -> FloatArray:
        """1 in each state where a premium is due."""
        payers: FloatArray = self.catalogue.premiums[self.policy["product"]]
        return payers * float(self.policy["premium"] > 0)

    @property
    def curve(self) -> Curve:
        """The basis's interest, unless the policy has a rate of its own."""
        own = float(self.policy["technical_rate"])
        return self.basis.curve if np.isnan(own) else Curve.flat(own)

    def changes_of_terms(self) -> FloatArray:
        """When an instalment falls due, or a term or level of the contract changes."""
        policy, basis = self.policy, self.basis
        growth = ("premium_indexation", "indexation", "lump_sum_indexation", "death_indexation")
        turns = any(policy[rate] for rate in growth) or len(basis.lapse.rates) > 1
        paying = min(self.years_to("premium_end"), self.length) if self.payers.any() else 0.0
        series = [
            (int(turns), self.length),
            (int(policy["premium_frequency"]), paying),
            (int(policy["annuity_frequency"]), self.length if self.annuity.any() else 0.0),
        ]
        regular = [np.arange(0, end - INSTANT, 1 / a_year) for a_year, end in series if a_year]
        ends = [self.years_to("waiting_end"), self.years_to("cover_end")]
        if policy["premium_frequency"] == CONTINUOUS or any(basis.lapse.rates):
            ends.append(paying)
        times = np.concatenate([*regular, ends, [phase.start for phase in basis.phases]])
        return np.unique(times[times < self.length - INSTANT])

    def level(self, indexation: str, times: FloatArray) -> FloatArray:
        """(time, 1): what an amount of 1 at issue has risen to."""
        levels: FloatArray = (1 + self.policy[indexation]) ** np.floor(times + INSTANT)
        return levels[:, None]

    def before(self, event: str, times: FloatArray) -> BoolArray:
        """(time, 1): whether one of the record's dates is yet to come."""
        return times[:, None] < self.years_to(event) - INSTANT

    def insured(self, times: FloatArray) -> FloatArray:
        """(time, state): 1 where the policy goes on, as a claim does after the end of cover."""
        return np.maximum(self.claims, self.before("cover_end", times))

    def instalments(self, stream: str, times: FloatArray) -> FloatArray:
        """(time, 1): what falls due of 1 a year of `premium` or `annuity`, before indexation."""
        frequency = int(self.policy[f"{stream}_frequency"])
        if frequency == CONTINUOUS:
            return np.zeros((len(times), 1))
        due = np.abs(times - np.round(times * frequency) / frequency) < INSTANT
        in_advance = stream == "premium" or self.policy["in_advance"]
        due &= times < self.length - INSTANT if in_advance else times > INSTANT
        shares: FloatArray = due[:, None] / frequency
        return shares

    def lapse_rates(self, times: FloatArray) -> FloatArray:
        """(time, state): the yearly rate of the policy year, while premiums are due."""
        rates = np.array(self.basis.lapse.rates)[:, None]
        year = np.minimum(times.astype(np.int64), len(rates) - 1)
        yearly: FloatArray = rates[year] * self.payers * self.before("premium_end", times)
        return yearly

    def forces(self, during: FloatArray, at: FloatArray, cell_at: FloatArray) -> FloatArray:
        """(time, from, to), with `dead` as the last column, and minus all exits on the diagonal.

        The contract's terms are those of `during`. The intensities are those of `at`, read in the
        cell of age that holds `cell_at`.
        """
        age, edges = -self.years_to("birth"), self.basis.transitions.ages
        cell = np.searchsorted(edges[:-1], age + cell_at, side="right") - 1
        place = (self.policy["sex"], self._year_index(edges[cell]), 0, cell)
        into_cell = (age + at - edges[cell])[:, None, None]
        by_phase = [
            rates.intensities[place]
            + (0 if rates.slopes is None else rates.slopes[place]) * into_cell
            for rates in self._phases()
        ]
        lapses = -np.log1p(-self.lapse_rates(during))
        return self._under_terms(np.stack(by_phase), during, lapses)

    def yearly_moves(self, starts: FloatArray) -> FloatArray:
        """In annual time, each policy year's matrix less the identity; shaped as `forces`."""
        ages = self.policy["issue_age"] + starts
        cell = (ages - self.basis.transitions.whole_ages[0]).astype(np.int64)
        place = (self.policy["sex"], self._year_index(ages), cell)
        by_phase = np.stack([rates.probabilities[place] for rates in self._phases()])
        return self._under_terms(by_phase * (1 - np.eye(by_phase.shape[-1])), starts, 0.0)

    def _phases(self) -> list[Transitions]:
        return [self.basis.transitions, *(phase.transitions for phase in self.basis.phases)]

    def _year_index(self, ages: FloatArray) -> IntArray:
        years = int(self.policy["birth_year"]) + ages.astype(np.int64)
        index = self.basis.transitions.year_index(years)
        if (index < 0).any():
            problem = f"basis '{self.basis.name}' has no rates for the year of issue"
            raise InputError.of(problem, "Give a later year")
        return index

    def _under_terms(
        self, by_phase: FloatArray, times: FloatArray, lapses: FloatArray | float
    ) -> FloatArray:
        starts = [phase.start for phase in self.basis.phases]
        rates = by_phase[np.searchsorted(starts, times, side="right"), np.arange(len(times)), :-1]
        moves, claims = rates[:, :, :-1], self.claims
        entries = np.outer(1 - claims, claims)
        moves *= 1 + self.policy["medical_loading"] * entries
        exits = rates.sum(axis=-1) + lapses
        moves *= 1 - entries * self.before("waiting_end", times)[:, None]
        moves *= np.maximum(np.outer(claims, claims), self.before("cover_end", times)[:, None])
        moves -= exits[:, :, None] * np.eye(len(claims))
        return rates


def solve_each(
    solve: Callable[[Timeline], FloatArray],
    method: str,
    entrants: pl.DataFrame,
    products: Mapping[str, Product],
    basis: Basis,
    year: int | None,
) -> pl.DataFrame:
    """As `value_at_issue`, with the three present values that `solve` finds for each entrant.

    One whose value depends on claim duration is refused in the name of the `method`.
    """
    if year is None and basis.transitions.first_year is not None:
        raise InputError.of(f"{method} needs the year of issue on this basis", "Give it")
    portfolio = Portfolio.at_issue(entrants, products, basis, year or 0)
    book, catalogue = portfolio.book(), portfolio.catalogue
    if len(basis.transitions.durations) > 1:
        raise beyond(method, "rates that depend on a claim's duration")
    for term in ("deferred_months", "max_months"):
        if book.records[term].any():
            raise beyond(method, term)
    values = np.zeros((len(entrants), len(PRESENT_VALUES)))
    for row in np.flatnonzero(book.in_force):
        policy, annuity, claims = book.records[row], book.annuities[row], book.claims[row]
        values[row] = solve(Timeline(basis, catalogue, policy, annuity, claims))
    portfolio.refuse_unsolved(book, values)
    return pl.DataFrame(values, schema=PRESENT_VALUES, orient="row")


def beyond(method: str, term: str) -> InputError:
    """The refusal of a term that a method cannot honour."""
    remedy = "Use the default solver and method, which honour every term"
    return InputError.of(f"{method} cannot honour {term}", remedy)
